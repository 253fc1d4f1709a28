import pickle
import subprocess
import sys
from pathlib import Path

import kernfold as kf
import numpy as np
import pytest

vie = kf.vie
MIE = 3.51644449003872227, 1.69531143949371603  # Index 3 + i, and size parameter 1.


def test_a_sphere_meets_mie_and_gives_its_grid():
    sphere = vie.sphere(2, 3 + 1j)
    result = vie.scatter(sphere, 2 * np.pi, accuracy=5e-3, angles=[0, 90])
    assert result.efficiencies.extinction == pytest.approx(MIE[0], rel=min(5e-3, 3 * result.error))
    assert result.efficiencies.scattering == pytest.approx(MIE[1], abs=5e-3 * MIE[0])
    assert result.mueller.shape == (2, 4, 4)
    assert (result.method, result.warnings) == ("band_limited", [])

    near = vie.Scatterer(sphere, **result.grid)
    near.solve()
    assert near.report().method == "band_limited"
    copy = pickle.loads(pickle.dumps(near))
    assert copy.cross_sections() == near.cross_sections()
    assert near.dipole_moment() == pytest.approx(result.dipole_moment, abs=0.05)


def test_fields_and_rates_are_results():
    # A small sphere with eps = 4 has half the field inside, and adds 1 / r^3 on the field's axis.
    sphere = vie.sphere(2, 2)
    points = [[0.99, 0, 0], [1.01, 0, 0]]
    result = vie.scatter(sphere, 2e3, accuracy=0.03, points=points, directions=[0, 1, 0])
    assert np.all(abs(result.fields[:, 0] - [0.5, 1 + 1.01**-3]) < result.field_errors)
    assert result.fields - result.scattered_fields == pytest.approx(np.array([[1, 0, 0]] * 2))
    assert result.far_fields[0, 0] == pytest.approx((2 * np.pi / 2e3) ** 2 / 2, rel=0.015)
    # By reciprocity, it does the same to a dipole's moment.
    lit = vie.scatter(sphere, 2e3, accuracy=0.03, source=vie.ElectricDipole((0, 0, 2)))
    assert lit.decay_rate == pytest.approx(1.125**2, rel=0.03)
    # A cube with eps = 4 has the polarizability 1.578 V.
    cube = vie.voxels(np.full((1, 1, 2), 4.0), [1, 1, 0.5])
    static = vie.scatter(cube, np.inf, source=lambda _: (2, 0, 0), cell_fields=True)
    assert static.cell_fields[0, 0, :, 0] == pytest.approx([2 * 1.578 / 3] * 2, rel=0.01)


def test_a_spectrum_reads_a_table():
    table = np.array([[np.pi, 1.5, 0], [3 * np.pi, 4.5, 2]])
    results = vie.spectrum([vie.ellipsoid([2, 2, 2], table)], [2 * np.pi], unpolarized=True)
    assert results[0].efficiencies.extinction == pytest.approx(MIE[0], rel=1e-2)
    with pytest.raises(kf.InvalidArgument, match="outside"):
        vie.spectrum(vie.sphere(2, table), [4, 40])


def test_every_form_of_a_cube_agrees():
    corners = np.array([[x, y, z] for x in (-4, 4) for y in (-4, 4) for z in (-4, 4)])
    quads = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
    triangles = corners[[t for a, b, c, d in quads for t in ((a, b, c), (a, c, d))]]
    for body in (
        vie.box(8, 1.313),
        vie.mesh(triangles, 1.313, offset=[1, 2, 3]),
        vie.voxels([[[1.313**2]]], 8),
        vie.voxels([[[1.313**2 * np.eye(3)]]], 8),
        vie.voxels([[[2, 0]]], 8, indices=[5, 1.313]),
    ):
        assert vie.scatter(body, 2 * np.pi).sections.extinction == pytest.approx(64 * 4.0476, 1e-2)
    with pytest.raises(kf.InvalidArgument, match="hole"):
        vie.scatter(vie.mesh(triangles[1:], 1.313), 2 * np.pi)


def test_warnings_and_refusals():
    rod = vie.cylinder([1, 1, 2], 2)
    with pytest.warns(RuntimeWarning, match="not reached"):
        vie.scatter(rod, 9, accuracy=1e-5, max_bytes=5_000_000)
    with pytest.raises(TypeError, match="acuracy"):
        vie.scatter(rod, 9, acuracy=1e-3)
    with pytest.raises(TypeError, match="body"):
        vie.scatter(np.ones((2, 2, 2)), 9)
    with pytest.raises(kf.NotConverged):
        vie.scatter(rod, 9, max_iterations=1)
    with pytest.raises(kf.Cancelled):
        vie.scatter(rod, 9, progress=lambda _: False)
    with pytest.raises(kf.InvalidArgument, match="cells"):
        vie.Scatterer(rod, sides=1, wavelength=9)


def test_a_body_of_each_kind_in_the_survey_is_within_its_accuracy():
    script = Path(__file__).parents[2] / "scripts" / "scattering_survey.py"
    subprocess.run([sys.executable, script, "--count", "11"], check=True)
