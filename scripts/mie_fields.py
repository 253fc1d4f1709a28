"""Mie's series for the field in and around a layered sphere, after Bohren and Huffman."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import spherical_jn, spherical_yn

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]


def riccati(n: NDArray[np.int64], z: complex) -> Complexes:
    """Return (value or slope, regular or outgoing, order) of the Riccati-Bessel functions."""
    j, y = (
        np.array([z * f(n, z), f(n, z) + z * f(n, z, True)]) for f in (spherical_jn, spherical_yn)
    )
    return np.stack([j, j + 1j * y], axis=1)


class Sphere:
    """Concentric layers, from the core outwards, lit along z and polarised along x, with k = 1."""

    def __init__(self, radii: Sequence[float], indices: Sequence[complex]) -> None:
        self.radii, self.indices = radii, [complex(m) for m in (*indices, 1)]
        self.n = n = np.arange(1, int(radii[-1] + 4 * radii[-1] ** (1 / 3) + 9))
        # (layer, magnetic or electric, regular or outgoing, order)
        terms = np.zeros((len(radii) + 1, 2, 2, len(n)), complex)
        terms[0, :, 0] = 1
        for i, radius in enumerate(radii):
            inner, outer = self.indices[i : i + 2]
            (psi, xi), (dpsi, dxi) = riccati(n, outer * radius)
            for kind in range(2):
                value, slope = (riccati(n, inner * radius) * terms[i, kind]).sum(axis=1)
                if kind == 0:
                    value = value * outer / inner
                else:
                    slope = slope * outer / inner
                terms[i + 1, kind] = (
                    (value * dxi - slope * xi) / 1j,
                    (slope * psi - value * dpsi) / 1j,
                )
        self.terms = terms / terms[-1, :, :1]

    def _angular(self, cosine: float) -> tuple[Floats, Floats]:
        pi = np.zeros(len(self.n) + 1)
        pi[1] = 1
        for n in self.n[:-1]:
            pi[n + 1] = ((2 * n + 1) * cosine * pi[n] - (n + 1) * pi[n - 1]) / n
        return pi[1:], self.n * cosine * pi[1:] - (self.n + 1) * pi[:-1]

    def field(self, x: Floats) -> Complexes:
        """Return the total E."""
        r, n = float(np.linalg.norm(x)), self.n
        theta, phi = np.arccos(x[2] / r), np.arctan2(x[1], x[0])
        layer = int(np.searchsorted(self.radii, r))
        outside = layer == len(self.radii)
        z = self.indices[layer] * r
        terms = self.terms[layer] * ([[0], [1]] if outside else 1)
        weights = 1j**n * (2 * n + 1) / (n * (n + 1)) / z
        (m, _), (e, de) = (weights * (riccati(n, z) * each).sum(axis=1) for each in terms)
        pi, tau = self._angular(np.cos(theta))
        (st, sp), (ct, cp) = np.sin([theta, phi]), np.cos([theta, phi])
        parts = [
            cp * st * (-1j * n * (n + 1) * pi * e / z).sum(),
            cp * (pi * m - 1j * tau * de).sum(),
            sp * (1j * pi * de - tau * m).sum(),
        ]
        axes = [[st * cp, st * sp, ct], [ct * cp, ct * sp, -st], [-sp, cp, 0]]
        field: Complexes = np.array(parts) @ np.array(axes)
        field[0] += outside * np.exp(1j * x[2])
        return field

    def amplitudes(self, angle: float) -> tuple[complex, complex]:
        """Return S1 and S2 at an angle in radians."""
        b, a = -self.terms[-1, :, 1] * (2 * self.n + 1) / (self.n * (self.n + 1))
        pi, tau = self._angular(np.cos(angle))
        return (a * pi + b * tau).sum(), (a * tau + b * pi).sum()

    def mueller(self, angle: float) -> Floats:
        """Return the Mueller matrix at an angle in radians."""
        s1, s2 = self.amplitudes(angle)
        s11, s12 = (abs(s2) ** 2 + abs(s1) ** 2) / 2, (abs(s2) ** 2 - abs(s1) ** 2) / 2
        s33, s34 = (s2 * np.conj(s1)).real, (s2 * np.conj(s1)).imag
        return np.array([[s11, s12, 0, 0], [s12, s11, 0, 0], [0, 0, s33, s34], [0, 0, -s34, s33]])
