"""Series and closed forms for scattering, which share no code with the library.

The wavenumber is 1 and the wave travels along z. Each function returns the cross sections of
extinction, absorption and scattering.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import elliprd, sph_harm_y, spherical_jn, spherical_yn

Reals = NDArray[np.float64]
Numbers = NDArray[np.complex128]


def riccati(n: NDArray[np.int64], z: complex | Reals) -> Numbers:
    """Return z j_n(z) and z y_n(z), each with its derivative."""
    return np.array(
        [[z * f(n, z), f(n, z) + z * f(n, z, True)] for f in (spherical_jn, spherical_yn)], complex
    )


def mie_terms(radii: Sequence[float], indices: Sequence[complex], degree: int) -> Numbers:
    """Return Mie's a_n and b_n for a layered sphere. The layers are listed from the outside in."""
    n = np.arange(1, degree + 1)
    share: Numbers = np.zeros((2, degree), complex)  # Of the irregular function, in a layer.
    for radius, inner, outer in reversed(list(zip(radii, indices, [1, *indices], strict=False))):
        regular, irregular = riccati(n, complex(inner * radius))
        slope = (regular[1] - share * irregular[1]) / (regular[0] - share * irregular[0])
        slope *= np.array([[outer / inner], [inner / outer]])
        regular, irregular = riccati(n, complex(outer * radius))
        share = (slope * regular[0] - regular[1]) / (slope * irregular[0] - irregular[1])
    return share / (share + 1j)


def layered_sphere(radii: Sequence[float], indices: Sequence[complex]) -> Reals:
    """Return the cross sections by Mie's series."""
    terms = mie_terms(radii, indices, int(radii[0] + 4 * radii[0] ** (1 / 3) + 4))
    weights = 2 * np.pi * (2 * np.arange(1, terms.shape[1] + 1) + 1)
    extinction, scattering = (weights * terms.real).sum(), (weights * abs(terms) ** 2).sum()
    return np.array([extinction, extinction - scattering, scattering])


def small_ellipsoid(widths: Reals, index: complex, field: Reals) -> Reals:
    """Return the cross sections in Rayleigh's limit. `field` is a unit vector."""
    squares = (widths / 2) ** 2
    factors = widths.prod() / 24 * elliprd(np.roll(squares, 1), np.roll(squares, 2), squares)
    moment = np.pi / 6 * widths.prod() * field / (1 / (index**2 - 1) + factors)
    absorption, scattering = (moment @ field).imag, (abs(moment) ** 2).sum() / (6 * np.pi)
    return np.array([absorption + scattering, absorption, scattering])


def _harmonics(degree: int, points: Reals) -> tuple[NDArray[np.int64], Numbers, Numbers]:
    """Return each mode's degree, Y of shape (modes, points), and X of shape (modes, points, 3)."""
    n, m = np.array([(n, m) for n in range(1, degree + 1) for m in range(-n, n + 1)]).T[..., None]
    x, y, z = points.T
    scalar = sph_harm_y(n, m, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
    up = np.sqrt((n - m) * (n + m + 1)) * np.roll(scalar, -1, 0)
    down = np.sqrt((n + m) * (n - m + 1)) * np.roll(scalar, 1, 0)
    vector = np.stack([(up + down) / 2, (up - down) / 2j, m * scalar], -1)
    return n, scalar, vector / np.sqrt(n * (n + 1))[..., None]


def cluster(
    centres: Reals, radii: Reals, index: complex, field: Reals, degree: int
) -> tuple[Reals, float]:
    """Return the cross sections of small spheres, and how much the last two degrees change them.

    Each sphere radiates the vector waves N and M = curl N. What reaches another is expanded about
    that one, from the radial parts of E and curl E on a sphere of half its radius.
    """
    cosines, weights = np.polynomial.legendre.leggauss(degree + 4)
    turns = np.exp(1j * np.pi * np.arange(2 * degree + 8) / (degree + 4))
    across = np.outer(np.sqrt(1 - cosines**2), turns).ravel()
    normals = np.stack([across.real, across.imag, cosines.repeat(len(turns))], -1)
    n, scalar, _ = _harmonics(degree, normals)
    tests = scalar.conj() * weights.repeat(len(turns)) * 2 * np.pi / len(turns)
    root = 1j * np.sqrt(n * (n + 1))
    degrees = np.arange(1, degree + 1)[:, None]

    count, modes = len(radii), len(n)
    coupling = np.zeros((count, 2 * modes, count, 2 * modes), complex)
    incident = np.zeros((count, 2 * modes), complex)
    for i, (centre, radius) in enumerate(zip(centres, radii / 2, strict=True)):
        expand = tests * radius / (root * spherical_jn(n, radius))
        points = centre + radius * normals
        wave = np.exp(1j * points[:, 2])
        radial = [normals @ field * wave, 1j * normals @ np.cross([0, 0, 1], field) * wave]
        incident[i] = np.concatenate([expand @ part for part in radial])
        for j in set(range(count)) - {i}:
            distance = np.linalg.norm(points - centres[j], axis=1)
            away = (points - centres[j]) / distance[:, None]
            _, scalar, vector = _harmonics(degree, away)
            regular, irregular = riccati(degrees, distance)
            value, slope = (regular + 1j * irregular)[:, n[:, 0] - 1] / distance
            magnetic = value * np.einsum("mpa,pa->mp", vector, normals)
            electric = root * value / distance * scalar * (away * normals).sum(1)
            electric += slope * np.einsum("mpa,pa->mp", vector, np.cross(normals, away))
            same, other = expand @ electric.T, expand @ magnetic.T
            coupling[i, :, j] = np.block([[same, other], [other, same]])

    response = -np.ravel([mie_terms([r], [index], degree)[:, n[:, 0] - 1] for r in radii])
    scale = np.sqrt(response)
    matrix = np.eye(len(scale)) - scale[:, None] * coupling.reshape(len(scale), -1) * scale
    found = []
    for kept in (np.tile(n[:, 0], 2 * count) <= top for top in (degree, degree - 2)):
        given = (scale * incident.ravel())[kept]
        scaled = np.linalg.solve(matrix[np.ix_(kept, kept)], given)
        extinction = -np.vdot(incident.ravel()[kept], scale[kept] * scaled).real
        lost = -(response.real + abs(response) ** 2) / abs(response)
        absorption = abs(scaled) ** 2 @ lost[kept]
        found.append(np.array([extinction, absorption, extinction - absorption]))
    return found[0], abs(found[0] - found[1]).max() / found[0][0]
