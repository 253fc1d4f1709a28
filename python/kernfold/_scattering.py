"""Scattering to a given accuracy. `kernfold.vie` exports it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import dense
from ._bodies import Body, native_body
from ._executor import Executor
from ._plan import Convergence, Floats, Progress
from ._team import Communicator, collective, cpu, team_of

Method: TypeAlias = Literal["galerkin", "corrected", "band_limited"]


class PlaneWave(NamedTuple):
    """The incident field E = polarization exp(i k direction . x)."""

    direction: Sequence[float] = (0, 0, 1)
    polarization: Sequence[complex] = (1, 0, 0)


class CrossSections(NamedTuple):
    """The powers that are removed, absorbed and scattered, divided by the incident intensity."""

    extinction: float
    absorption: float
    scattering: float


class ScatterOptions(TypedDict, total=False):
    """The keywords of `scatter` and `spectrum`. They mean what those of C++ do."""

    accuracy: float  #: The error allowed in each cross section, over the extinction: 0.01.
    wave: PlaneWave  #: By default it travels along z, and is polarised along x.
    unpolarized: bool  #: Whether to average over the wave's polarisations.
    average: bool  #: Whether to average over the body's orientations.
    angles: ArrayLike  #: The scattering angles of the Mueller matrices, in degrees.
    background: complex  #: The permittivity round the body.
    conducting_plane: bool  #: Whether the plane y = 0 is a perfect conductor.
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
    error: float  #: The largest of `errors`, over the extinction.
    angular_error: float  #: That of the asymmetry, or of `mueller` over its largest entry.
    dipole_moment: NDArray[np.complex128]  #: The integral of J. It is 0 for an average.
    mueller: Floats = field(repr=False)  #: Bohren and Huffman's matrices, (angles, 4, 4).
    grid: dict[str, Any]  #: The finest one. `Scatterer(body, **grid)` gives the near field.
    method: Method  #: How the body was discretised.
    grids: int  #: How many grids were solved on.
    directions: int  #: How many directions of incidence were solved for on each.
    convergence: Convergence  #: The slowest solve on the finest grid.
    warnings: list[str]  #: Each is also given as a `RuntimeWarning`.


def _scattering(fields: Sequence[Any], options: ScatterOptions) -> Scattering:
    wavelength, triples, (asymmetry, error, angular), moment, mueller, grid, work, texts = fields
    names = (
        "cells",
        "sides",
        "corner",
        "tolerance",
        "corrected",
        "preconditioner",
        "single_precision",
    )
    shared = ("background", "conducting_plane", "max_iterations")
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
    )


def _solve(
    body: Body, wavelengths: list[float], is_spectrum: bool, options: ScatterOptions
) -> list[Scattering]:
    if unknown := set(options) - set(ScatterOptions.__annotations__):
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    executor = options.get("executor") or cpu(options.get("comm"))
    keywords = dict(options, **PlaneWave(*options.get("wave", ()))._asdict())
    keywords["angles"] = dense(options.get("angles", ()), np.float64, "angles").ravel().tolist()
    keywords["team"] = team_of(keywords.pop("comm", None))
    found = _core.vie.scatter(
        executor._native, native_body(executor, body), wavelengths, is_spectrum, **keywords
    )
    results = [_scattering(fields, options) for fields in found]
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
