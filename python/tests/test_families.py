"""Each binding against NumPy, SciPy or a closed form, to the plan's tolerance or to rounding."""

import math
import pickle

import kernfold as kf
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special
from scipy.sparse.linalg import aslinearoperator, gmres, lsqr

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], float)


def toeplitz_of(symbol, columns):
    return linalg.toeplitz(symbol[columns - 1 :], symbol[columns - 1 :: -1])


@pytest.mark.parametrize("dtype", "fdFD")
def test_form(executor, rng, dtype):
    a, u, v = rng.integers(-3, 4, 7), rng.integers(-3, 4, 4), rng.integers(-3, 4, 4)
    form = kf.toeplitz.Form(
        [4, kf.toeplitz.Level(4, structure="hankel")], dtype=dtype, executor=executor
    )
    form.set_vectors(0, u, v)
    form.set_polynomials(1, [1], [2])
    exact = u @ toeplitz_of(a, 4) @ v * 2 * linalg.hankel(a[:4], a[3:]).sum()
    assert form.evaluate(np.outer(a, a)).dtype == dtype
    assert_allclose(form.evaluate([np.outer(a, a)] * 2), [exact] * 2, rtol=1e-5)
    assert_allclose(form.evaluate_separable([[a], [a]]), exact, rtol=1e-5)
    assert_allclose(form.beta(0), [np.correlate(u, v, "full")])


def test_toeplitz_operator_serves_scipy(executor, rng):
    symbol = rng.normal(size=8) + 1j * rng.normal(size=8)
    dense = toeplitz_of(symbol, 3)
    matrix = kf.toeplitz.Operator(symbol, [kf.toeplitz.Level(6, 3)], executor=executor)
    x, b = rng.normal(size=(3, 2)), rng.normal(size=6)
    assert_allclose(aslinearoperator(matrix) @ x, dense @ x, atol=1e-13)
    assert_allclose(matrix.apply(b, how="transpose"), dense.T @ b, atol=1e-13)
    assert_allclose(
        lsqr(matrix, b, atol=1e-13, btol=1e-13)[0], np.linalg.pinv(dense) @ b, atol=1e-11
    )

    blocks = rng.normal(size=(1, 1, 2, 3))
    real = kf.toeplitz.Operator(blocks, blocks=True, executor=executor)
    assert_allclose(real @ symbol[:3], blocks[0, 0] @ symbol[:3], atol=1e-13)


def test_convolution(executor, tmp_path):
    kernel = 2 * kf.soe.power(0.5) + kf.soe.from_function(lambda t: math.exp(-t))
    first, second = (
        kf.soe.Convolution(kernel, dt=0.1, t_max=2, channels=2, tolerance=1e-6, executor=executor)
        for _ in range(2)
    )
    first.start([1, 2])
    first.advance(np.tile([1, 2], (8, 1)))
    first.save(tmp_path / "run.soe")
    second.restore(tmp_path / "run.soe")
    history, coefficient = second.history(length=0.2)
    exact = (4 / math.sqrt(math.pi) - math.expm1(-1)) * np.array([1, 2])
    assert_allclose(history + coefficient * np.array([1, 2]), exact, rtol=1e-6)
    second.commit([1, 2])
    later = (4 * math.sqrt(1.1 / math.pi) - math.expm1(-1.1)) * np.array([1, 2])
    assert_allclose(second.step([1, 2]), later, rtol=1e-6)
    assert second.time == pytest.approx(1.1) and second.error < 1e-6 and second.terms > 2


def test_fits_and_rules():
    for kernel in (
        kf.soe.terms([2], [2]),
        kf.soe.havriliak_negami(tau=0.5),
        kf.soe.from_laplace(lambda s: 2 / (s + 2)),
    ):
        rates, weights, _ = kf.soe.fit(kernel, dt=0.01, t_max=1, tolerance=1e-8)
        assert_allclose(weights @ np.exp(-rates / 2), 2 / math.e, rtol=1e-8)
    rates, weights, _ = kf.soe.fit(
        kf.soe.from_density(lambda s: math.exp(-s)), dt=0.1, t_max=10, tolerance=1e-6
    )
    assert_allclose(weights @ np.exp(-rates), 0.5, rtol=1e-6)
    times = np.linspace(0, 3, 12)
    assert_allclose(kf.soe.fit_samples(times, np.exp(-times), tolerance=1e-8).rates, [1], rtol=1e-6)
    for nodes, weights in (
        kf.quadrature.log_rule(2),
        kf.quadrature.generalized_gaussian([lambda x: 1, math.log]),
    ):
        assert_allclose(weights @ np.log(nodes), -1, rtol=1e-12)
    nodes, weights = kf.quadrature.power_rule(2, -0.5)
    assert_allclose(weights @ nodes**-0.5, 2, rtol=1e-12)


def test_tikhonov_and_krylov(executor, rng):
    b, a = rng.normal(size=(2, 5, 3)), rng.normal(size=(2, 5, 4))
    solver = kf.linalg.Tikhonov(5, 3, capacity=2, alpha=0.5, executor=executor)
    exact = np.linalg.solve(b.mT @ b + 0.5 * np.eye(3), b.mT @ a)
    assert_allclose(solver.solve(b, a), exact, atol=1e-13)
    solver.factor(b[0])
    assert_allclose(solver.apply(a[0, :, 0]), exact[0, :, 0], atol=1e-13)

    symbol = 0.3 ** np.abs(np.arange(-7, 8))
    dense, rhs = toeplitz_of(symbol, 8), rng.normal(size=(2, 8))
    matrix = kf.toeplitz.Operator(symbol, executor=executor)
    for solve in (kf.linalg.gmres, kf.linalg.cg):
        for operator in (matrix, lambda x: x @ dense):
            x, convergence = solve(
                operator, rhs, preconditioner=lambda x: x / 2, tolerance=1e-12, executor=executor
            )
            assert_allclose(x @ dense, rhs, atol=1e-11)
            assert (
                solve(operator, rhs, x0=x, executor=executor)[1].iterations
                == 0
                < convergence.iterations
            )
    with pytest.raises(kf.NotConverged, match="residual"):
        kf.linalg.gmres(matrix, rhs, max_iterations=1)


def test_rings(executor, rng):
    sources, targets = rng.uniform(size=(7, 2)), rng.uniform(size=(5, 2))
    (r, z), (rp, zp) = targets.T[:, :, None], sources.T
    far = (r + rp) ** 2 + (z - zp) ** 2
    g = special.ellipk(4 * r * rp / far) / (2 * np.pi**2 * np.sqrt(far))
    green = kf.kifmm.Green(2, executor=executor)
    assert_allclose(green.evaluate([*targets[0], *sources[0]])[0], g[0, 0], rtol=1e-12)

    q = rng.normal(size=7)
    plan = kf.kifmm.Sum(sources, targets, gradients=True, executor=executor)
    potentials, gradients = plan.apply_with_gradients(q)
    assert_allclose([plan @ q, plan.apply(q), potentials], [g @ q] * 3, atol=1e-12)
    up, down = (kf.kifmm.Sum(sources, targets + np.array([0, h])) @ q for h in (1e-7, -1e-7))
    assert_allclose(gradients[:, 1], (up - down) / 2e-7, atol=1e-7)
    assert plan.report().order == 0 and plan.nbytes > 0

    square = kf.kifmm.RevolvedSum([1, 0], angles=4, executor=executor)
    assert_allclose(
        4 * np.pi * square.apply([[1, 0, 0, 0]]), [[0, 0.5**0.5, 0.5, 0.5**0.5]], atol=1e-6
    )
    matrices = kf.kifmm.Translations([("m2m", 0, 1, 0)], points=32, executor=executor).compute()
    assert_allclose(matrices[0, 0].sum(axis=0), 1, atol=1e-5)
    assert_allclose(
        np.hypot(*(kf.kifmm.surface_points("inner", (9, 0), 2, 8) - [9, 0]).T), 2**0.5 + 0.1
    )


def test_single_layer(executor):
    sphere = kf.kifmm.Curve(
        [kf.kifmm.circular_arc((0, 0), 2, -np.pi / 2, np.pi / 2)], panel_length=2
    )
    layer = kf.kifmm.SingleLayer(sphere, tolerance=1e-10, executor=executor)
    ones = np.ones(len(sphere.nodes))
    assert_allclose(layer @ ones, 2, rtol=1e-10)
    assert_allclose(layer.solve(ones)[0] @ sphere.areas, 8 * np.pi, rtol=1e-10)
    x = np.outer(sphere.nodes[:, 0], [1, 0, -1, 0])
    density, modes, _ = kf.kifmm.solve_revolved(sphere, x, tolerance=1e-10, executor=executor)
    assert modes == 2
    assert_allclose(density, 1.5 * x, atol=1e-8)
    assert_allclose(kf.kifmm.Curve([kf.kifmm.segment((0, 0), (1, 0))]).areas.sum(), np.pi)


def test_pfft(executor, rng):
    points, q = rng.uniform(size=(12, 3)), rng.normal(size=12)
    distances = np.linalg.norm(points[:, None] - points, axis=2) + np.diag([np.inf] * 12)
    dense = np.exp(2j * np.nan_to_num(distances, posinf=0)) / (4 * np.pi * distances) + 3 * np.eye(
        12
    )
    matrix = kf.pfft.Operator(
        kf.pfft.helmholtz(2), points, diagonal=[3] * 12, preconditioner=True, executor=executor
    )
    assert_allclose(matrix.apply(q), dense @ q, atol=1e-3)
    assert_allclose(gmres(matrix, dense @ q, rtol=1e-8)[0], q, atol=1e-3)
    assert_allclose(matrix.precondition(dense @ q), q, atol=1e-2)

    own = 4 * math.asinh(1)  # The integral of 1 / r over a unit square, from its centre.
    result = kf.pfft.capacitance([SQUARE], permittivity=2, as_given=True, executor=executor)
    assert_allclose(result.farads, [[2 * 4 * np.pi * 8.8541878e-12 / own]], rtol=1e-3)
    panels = [SQUARE - np.array([0, 0, 1e4]), [*SQUARE[:3], [np.nan] * 3]]
    result = kf.pfft.capacitance(panels, [0, 1], as_given=True, executor=executor)
    assert result.coulombs.shape == (2, 2)
    cube = [
        np.roll(SQUARE + np.array([0, 0, side]), axis, 1) for axis in range(3) for side in (0, 1)
    ]
    assert_allclose(kf.pfft.drag(cube, as_given=True, executor=executor).centre, 0.5)
    assert kf.pfft.Operator(kf.pfft.stokeslet(), [SQUARE], executor=executor).shape == (3, 3)


def test_capacitance_to_an_accuracy():
    with pytest.warns(RuntimeWarning, match="leave out as_given"):
        coarse = kf.pfft.capacitance([SQUARE], as_given=True)
    assert 1 < coarse.error / (40.811e-12 / coarse.farads[0, 0] - 1) < 3
    lossy = kf.pfft.capacitance([SQUARE], permittivity=4 - 1j, accuracy=3e-3, keep_mesh=True)
    assert_allclose(lossy.mesh.coulombs.sum(), lossy.farads.real)
    assert lossy.mesh.elements.shape == (lossy.solved_panels, 4, 3)
    assert_allclose(lossy.farads, [[(4 - 1j) * 40.811e-12]], rtol=3e-3)
    assert lossy.coulombs.shape == lossy.entry_errors.shape == (1, 1)
    assert abs(lossy.farads.imag + 40.811e-12) < lossy.imaginary_errors
    assert lossy.warnings == ()
    assert pickle.loads(pickle.dumps(lossy)).solved_panels == lossy.solved_panels > 1
    assert kf.pfft.drag([SQUARE], accuracy=0.05).error < 0.05
    assert kf.pfft.Operator(kf.pfft.laplace(), [SQUARE]).report().grids == 0


def test_a_python_kernel_on_threads():
    kernel = kf.pfft.from_function(lambda d: 1 / math.hypot(*d))
    matrix = kf.pfft.Operator(
        kernel, [[0, 0, 0], [0, 3, 4]], tolerance=1e-2, executor=kf.Executor.cpu(2)
    )
    assert_allclose(matrix @ np.ones(2), 0.2, rtol=1e-2)


def test_complex_tikhonov(executor):
    b = np.array([[1, 1j], [2j, 1], [0, 3 - 1j]])
    a = np.array([1j, 2, 3])
    solver = kf.linalg.Tikhonov(3, 2, alpha=0.5, dtype=complex, executor=executor)
    exact = np.linalg.solve(b.conj().T @ b + 0.5 * np.eye(2), b.conj().T @ a)
    np.testing.assert_allclose(solver.solve(b, a), exact, rtol=1e-14)


def test_kernels_of_distance(executor):
    pairs = [[1, 0.3, 0.5, 0], [0, 0, 2, 1]]
    angles = 2 * np.pi * np.arange(64) / 64  # The trapezoid rule errs by about 0.45^61.
    distances = np.sqrt([1.34 - np.cos(angles), np.full(64, 5)])
    exact = np.fft.fft(np.exp((3j - 1) * distances) / (4 * np.pi * distances))[:, :3] / 64
    waves = kf.kifmm.Green(3, wavenumber=3 + 1j, gradients=True, executor=executor)
    values, gradients = waves.evaluate(pairs, gradients=True)
    np.testing.assert_allclose(values, exact, atol=1e-14)
    assert gradients[1, 0, 1] == pytest.approx(-exact[1, 0] * (3j - 1 - 5**-0.5) / 5**0.5)
    own = kf.kifmm.Green(
        3, function=lambda r: np.exp((3j - 1) * r) / (4 * np.pi * r), reach=3, executor=executor
    )
    np.testing.assert_allclose(own.evaluate(pairs), exact, atol=1e-13)
    with pytest.raises(kf.InvalidArgument, match="grow"):
        kf.kifmm.Green(wavenumber=1 - 1j, executor=executor)


def test_sums_of_waves(executor):
    rings, k = np.array([[1, 0], [2, 1]]), 3 + 0.5j
    g = kf.kifmm.Green(2, wavenumber=k).evaluate(rings.ravel())
    for kernel in ({"wavenumber": k}, {"function": lambda r: np.exp(1j * k * r) / (4 * np.pi * r)}):
        plan = kf.kifmm.Sum(rings, modes=2, executor=executor, **kernel)
        assert_allclose(plan.apply([[1, 1j], [2, 0]]), [[2 * g[0], 0], g * [1, 1j]], atol=1e-12)
    pair = kf.kifmm.RevolvedSum([1, 0], angles=2, wavenumber=k, executor=executor)
    assert_allclose(pair.apply([[1, 0]]), [[0, np.exp(2j * k) / (8 * np.pi)]], atol=1e-7)
    translations = kf.kifmm.Translations([("m2m", 3, 0, 0)], points=8, wavenumber=k, side=0.5)
    assert translations.compute().dtype == np.complex128


def test_double_layer_and_refinement(executor):
    arcs = [kf.kifmm.circular_arc((0, 0), 2, -np.pi / 2, np.pi / 2)]
    sphere, modes, error = kf.kifmm.refine(arcs, lambda points: 1, executor=executor)
    assert (modes, error < 1e-6) == (1, True)
    assert_allclose(sphere.normals, sphere.nodes / 2, atol=1e-12)
    assert_allclose(pickle.loads(pickle.dumps(kf.kifmm.Curve(arcs))).normals[0], [0, -1], atol=1e-2)
    gauss = kf.kifmm.DoubleLayer(sphere, [[1, 1], [2, 2]], executor=executor)
    assert_allclose(gauss @ np.ones(len(sphere.nodes)), [-1, 0], atol=1e-6)


def test_sound_soft():
    arcs = [kf.kifmm.circular_arc((0, 0), 1, -np.pi / 2, np.pi / 2)]
    body = kf.kifmm.SoundSoft(arcs, wavenumber=2, accuracy=1e-8)
    inside = kf.kifmm.point_source(2, (0, 0, 0))
    assert body.solve(inside).error < 1e-8
    points = np.array([[0, 0, 2], [1.0, 1, 1]])
    assert_allclose(body.scattered(points), -inside(points), atol=1e-9)
    assert_allclose(pickle.loads(pickle.dumps(body)).far_field([1, 0, 0]), -1 / (4 * np.pi), 1e-8)
    body.solve(kf.kifmm.plane_wave(2, (3, 0, 0)))
    assert body.far_field([1, 0, 0]).imag > 0
    with pytest.raises(ZeroDivisionError):
        body.solve(lambda points: 1 // 0)
    with pytest.raises(kf.InvalidArgument, match="returned 2 values"):
        body.solve(lambda points: [1, 2])


def test_coils(executor):
    mu0 = 1.25663706127e-6
    helmholtz_pair = [[1, -0.5, 2], [1, 0.5, 2]]
    field = kf.kifmm.coil_field(helmholtz_pair, [[0, 0], [1, 0.5]], executor=executor)
    assert field[0] == pytest.approx([0, 2 * mu0 * 0.8**1.5, 0], rel=1e-12, abs=0)
    matrix = kf.kifmm.inductances(helmholtz_pair, executor=executor)
    assert matrix[0].tolist() == pytest.approx([np.inf, field[1, 2] / 2], rel=1e-12, abs=0)
    forces = kf.kifmm.axial_forces(helmholtz_pair, executor=executor)
    assert forces[0] == pytest.approx(4 * np.pi * field[1, 0], rel=1e-12, abs=0)
    solenoid = kf.kifmm.coil_field([1, 0, 1, 0, 2, 10], [0, 0], executor=executor)
    assert solenoid[1] == pytest.approx(5 * mu0 / 2**0.5, rel=1e-12, abs=0)
    with pytest.raises(kf.InvalidArgument, match="shape"):
        kf.kifmm.coil_field([[1, 0, 1, 1]], [0, 0], executor=executor)


def test_vie(executor):
    cube = kf.vie.cell_integrals([0, 0, 0], subcells=10, executor=executor)
    assert_allclose(4 * np.pi * cube, [[1.8643522453635006]])
    linear = kf.vie.Weight(f=[kf.vie.Factor([1, 1])] * 3)
    assert_allclose(
        kf.vie.cell_integrals(
            [9, 0, 0], [linear], function=lambda d: 2, sides=2, executor=executor
        ),
        128,
    )

    body = kf.vie.Scatterer(
        [[[4 + 1j]]], sides=1, wavelength=1e4, tolerance=1e-4, executor=executor
    )
    inside = 3 / (6 + 1j)
    for source in (None, lambda x: (1, 0, 0)):
        body.solve(source)
        assert_allclose(body.field()[0, 0, 0], [inside, 0, 0], atol=1e-3)
    moment = body.dipole_moment()
    assert_allclose(body.currents()[0, 0, 0, :, 0], moment)
    assert_allclose(body.radiate(body.currents())[0, 0, 0, 0, 0], -moment[0] / 3, rtol=1e-3)
    assert_allclose(
        body.field_at([20.5, 0.5, 0.5], scattered=True)[0, 0],
        moment[0] / (16000 * np.pi),
        rtol=1e-3,
    )
    k = 2 * np.pi / 1e4
    assert_allclose(body.far_field([0, 1, 0])[0, 0], k * k * moment[0] / (4 * np.pi), rtol=1e-3)
    assert_allclose(body.cross_sections().absorption, k * moment[0].imag, rtol=1e-3)
    with pytest.warns(RuntimeWarning, match="too coarse"):
        coarse = kf.vie.Scatterer([[[2]]], sides=1, wavelength=5, tolerance=0.1, executor=executor)
    assert coarse.solve(kf.vie.MagneticDipole((3, 0, 0))).iterations > 0
