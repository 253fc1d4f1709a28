"""Scattering to a given accuracy. `kernfold.vie` exports it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import dense
from ._bodies import Body, Voxels, native_body
from ._executor import Executor
from ._plan import Convergence, Floats, Progress
from ._team import Communicator, collective, cpu, team_of

Method: TypeAlias = Literal["galerkin", "corrected", "band_limited"]


class PlaneWave(NamedTuple):
    """The incident field E = polarization exp(i k direction . x)."""

    direction: Sequence[float] = (0, 0, 1)
    polarization: Sequence[complex] = (1, 0, 0)


class MagneticDipole(NamedTuple):
    """The incident field E = curl(moment exp(i k r) / (4 pi r))."""

    position: Sequence[float]
    moment: Sequence[complex] = (0, 0, 1)


class ElectricDipole(NamedTuple):
    """The incident field E = (k^2 + grad div) moment exp(i k r) / (4 pi r)."""

    position: Sequence[float]
    moment: Sequence[complex] = (0, 0, 1)


Field: TypeAlias = Callable[[Sequence[float]], Sequence[complex]]
Source: TypeAlias = PlaneWave | MagneticDipole | ElectricDipole | Field


def native_source(source: object) -> tuple[object, ...]:
    """Return the number of a built-in source's kind, and then its point and its vector."""
    for number, kind in enumerate((PlaneWave, MagneticDipole, ElectricDipole)):
        if isinstance(source, kind):
            return (number, *source)
    raise TypeError("a source is a PlaneWave, a MagneticDipole, an ElectricDipole or a function")


class CrossSections(NamedTuple):
    """The powers that are removed, absorbed and scattered, divided by the incident intensity."""

    extinction: float
    absorption: float
    scattering: float


class ScatterOptions(TypedDict, total=False):
    """The keywords of `scatter` and `spectrum`. They mean what those of C++ do."""

    accuracy: float  #: The relative error allowed in all that is asked for: 0.01.
    wave: PlaneWave  #: By default it travels along z, and is polarised along x.
    unpolarized: bool  #: Whether to average over the wave's polarisations.
    average: bool  #: Whether to average over the body's orientations.
    angles: ArrayLike  #: The scattering angles of the Mueller matrices, in degrees.
    points: ArrayLike  #: Rows (x, y, z) at which to give the field, inside or outside.
    directions: ArrayLike  #: Rows (x, y, z) along which to give the far field.
    cell_fields: bool  #: Whether to give the mean field in each of the body's voxels.
    source: Source | None  #: In place of the wave. An `ElectricDipole` gets its decay rates.
    tolerance: float  #: The largest residual of a solve, if you need less than is chosen.
    background: complex  #: The permittivity round the body.
    conducting_plane: bool  #: Whether the plane y = 0 is a perfect conductor.
    gain: bool  #: Whether a material may amplify light. Otherwise that is refused.
    max_iterations: int  #: The most that any one solve may take: 5000.
    single_precision: bool | None  #: By default, float is used where it is enough.
    max_bytes: int  #: The most that a grid may need. By default it is half of the memory.
    executor: Executor | None  #: Where to run.
    progress: Progress | None  #: Takes the fraction done.
    comm: Communicator | None  #: The ranks that share the work, as a communicator of mpi4py.


@dataclass(frozen=True, eq=False)
class Scattering:
    """How a body scatters light of one wavelength."""

    wavelength: float  #: In vacuum.
    sections: CrossSections  #: In the square of the body's unit of length.
    efficiencies: CrossSections  #: The same, over that of a sphere with the body's volume.
    errors: CrossSections  #: The estimated error of each cross section.
    asymmetry: float  #: The mean cosine of the scattering angle.
    error: float  #: An upper estimate of the relative error of all that was asked for.
    angular_error: float  #: That of the asymmetry, or of `mueller` over each angle's S11.
    dipole_moment: NDArray[np.complex128]  #: The integral of J. It is 0 for an average.
    mueller: Floats = field(repr=False)  #: Bohren and Huffman's matrices, (angles, 4, 4).
    grid: dict[str, Any]  #: The finest one, for `Scatterer(body, **grid)`.
    method: Method  #: How the body was discretised.
    grids: int  #: How many grids were solved on.
    directions: int  #: How many directions of incidence were solved for on each.
    convergence: Convergence  #: The slowest solve on the finest grid.
    warnings: list[str]  #: Each is also given as a `RuntimeWarning`.
    mueller_errors: Floats = field(repr=False)  #: The estimated error of each matrix's entries.
    fields: NDArray[np.complex128] = field(repr=False)  #: The total E at the points, (points, 3).
    scattered_fields: NDArray[np.complex128] = field(repr=False)  #: Less the incident field.
    field_errors: Floats = field(repr=False)  #: The estimated length of each one's error.
    far_fields: NDArray[np.complex128] = field(repr=False)  #: F, as (directions, 3).
    far_field_errors: Floats = field(repr=False)  #: The estimated length of each one's error.
    cell_fields: NDArray[np.complex128] = field(repr=False)  #: The voxels' E, (n1, n2, n3, 3).
    decay_rate: float  #: An `ElectricDipole`'s power, over that in the background alone.
    radiative_rate: float  #: The part of that which reaches the far field.
    field_error: float  #: The largest relative error of an intensity, a rate or the voxels' fields.


def _scattering(fields: Sequence[Any], body: Body, options: ScatterOptions) -> Scattering:
    wavelength, triples, (asymmetry, error, angular), moment, mueller, grid, work = fields[:7]
    texts, asked = fields[7:]
    for name in ("fields", "scattered_fields", "far_fields", "cell_fields"):
        asked[name] = asked[name].reshape(-1, 3)
    if isinstance(body, Voxels) and asked["cell_fields"].size:
        asked["cell_fields"] = asked["cell_fields"].reshape(*np.shape(body.values)[:3], 3)
    names = (
        "cells",
        "sides",
        "corner",
        "tolerance",
        "corrected",
        "preconditioner",
        "single_precision",
    )
    shared = ("background", "conducting_plane", "max_iterations", "gain")
    keywords = {name: value for name, value in options.items() if name in shared}
    sections, efficiencies, errors = (CrossSections(*triple) for triple in triples)
    return Scattering(
        wavelength,
        sections,
        efficiencies,
        errors,
        asymmetry,
        error,
        angular,
        np.array(moment),
        np.reshape(mueller, (-1, 4, 4)),
        dict(zip(names, grid, strict=True), wavelength=wavelength, **keywords),
        get_args(Method)[work[0]],
        work[1],
        work[2],
        Convergence(*work[3]),
        texts,
        **asked,
    )


def _solve(
    body: Body, wavelengths: list[float], is_spectrum: bool, options: ScatterOptions
) -> list[Scattering]:
    if unknown := set(options) - set(ScatterOptions.__annotations__):
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    executor = options.get("executor") or cpu(options.get("comm"))
    keywords = dict(options, **PlaneWave(*options.get("wave", ()))._asdict())
    keywords["angles"] = dense(options.get("angles", ()), np.float64, "angles").ravel().tolist()
    for name in ("points", "directions"):
        rows = dense(keywords.get(name, ()), np.float64, name)
        if rows.size and rows.shape[-1:] != (3,):
            raise _core.InvalidArgument(f"{name} has shape {rows.shape}; expected rows (x, y, z)")
        keywords[name] = rows.reshape(-1, 3).tolist()
    if callable(source := keywords.pop("source", None)):
        keywords["incident"] = source
    elif source is not None:
        keywords["source"] = native_source(source)
    keywords["team"] = team_of(keywords.pop("comm", None))
    found = _core.vie.scatter(
        executor._native, native_body(executor, body), wavelengths, is_spectrum, **keywords
    )
    results = [_scattering(fields, body, options) for fields in found]
    for result in results:
        place = f"at the wavelength {result.wavelength:g}, " if is_spectrum else ""
        for text in result.warnings:
            warnings.warn(place + text, RuntimeWarning, stacklevel=4)
    return results


@collective
def scatter(body: Body, wavelength: float, **options: Unpack[ScatterOptions]) -> Scattering:
    """Return how a body scatters a plane wave, to the accuracy that you ask for.

    It picks the method, solves on finer and finer grids, and extrapolates. If the memory or the
    iterations run out first, it returns its best result with a `RuntimeWarning`.
    """
    return _solve(body, [wavelength], False, options)[0]


@collective
def spectrum(
    body: Body, wavelengths: ArrayLike, **options: Unpack[ScatterOptions]
) -> list[Scattering]:
    """Return the same for each wavelength. One that has no result gets NaN and a warning."""
    listed = dense(wavelengths, np.float64, "wavelengths").ravel().tolist()
    return _solve(body, listed, True, options)
