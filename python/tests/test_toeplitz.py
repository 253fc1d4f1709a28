import pickle

import kernfold as kf
import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.linalg import cg

EPSILON = np.finfo(float).eps


def dense(symbol):
    n = (len(symbol) + 1) // 2
    return linalg.toeplitz(symbol[n - 1 :], symbol[n - 1 :: -1])


@pytest.mark.parametrize("method", ["direct", "fft", "cufft"])
def test_both_methods_give_the_product_by_every_route(executor, rng, method):
    symbol = rng.integers(-9, 9, (5, 7)).astype(float)
    x = rng.integers(-9, 9, (3, 4)).astype(float)
    matrix = kf.toeplitz.Operator(symbol, method=method, executor=executor)
    assert matrix.report().method == method
    rows = [
        [np.sum(symbol[i : i + 3, j : j + 4][::-1, ::-1] * x) for j in range(4)] for i in range(3)
    ]
    out = np.empty((3, 4))
    assert matrix.apply(x, out=out) is out
    for found in (
        out,
        matrix.apply(x.tolist()),
        matrix @ x.ravel(),
        matrix @ x.astype(int).ravel(),
    ):
        # 3 log2(N) epsilon |a| |x|
        np.testing.assert_allclose(found.reshape(3, 4), rows, rtol=0, atol=24 * EPSILON * 54 * 32)
    with pytest.raises(kf.InvalidArgument, match="shape"):
        matrix @ x


def test_a_solve_takes_every_layout_of_b(executor, rng):
    symbol = rng.normal(size=23) + 1j * rng.normal(size=23)
    b = rng.normal(size=(12, 3))
    exact = np.linalg.solve(dense(symbol), b)
    solver = pickle.loads(pickle.dumps(kf.toeplitz.Solver(symbol, executor=executor)))
    for given, expected in ((b, exact), (b.T, exact.T), (b[:, 0], exact[:, 0])):
        x, accuracy = solver.solve(given)
        assert x.shape == given.shape
        assert np.linalg.norm(x - expected) <= 3 * accuracy.error * np.linalg.norm(expected) < 1e-11
    sign, log = solver.log_determinant()
    np.testing.assert_allclose([sign, log], np.linalg.slogdet(dense(symbol)), rtol=1e-12)


def test_solve_takes_its_type_from_both_arguments(executor):
    x, _ = kf.toeplitz.solve([1, 0, 1], [2j, 3], executor=executor)
    np.testing.assert_allclose(x, [3, 2j], atol=16 * EPSILON)


def test_blocks_are_solved_by_iteration(executor, rng):
    symbol = rng.normal(size=(5, 3, 2, 2))
    b = rng.normal(size=(3, 2, 2))
    solver = kf.toeplitz.Solver(symbol, blocks=True, tolerance=1e-10, executor=executor)
    x, accuracy = solver.solve(b)
    residual = kf.toeplitz.Operator(symbol, blocks=True).apply(x) - b
    assert max(accuracy.residual, np.linalg.norm(residual) / np.linalg.norm(b)) <= 1e-10
    assert solver.report().algorithm == "gmres"


def test_a_doubtful_answer_warns_and_a_singular_matrix_raises(executor):
    with pytest.warns(RuntimeWarning, match="condition number"):
        kf.toeplitz.solve([1, 1, 1 + 2e-14], [1, 2], executor=executor)
    with pytest.raises(kf.InvalidArgument, match="singular"):
        kf.toeplitz.solve([1, 1, 1], [1, 2], executor=executor)


def test_the_preconditioner_serves_our_solvers_and_scipys(rng):
    r = np.sqrt(3) * np.abs(np.arange(-1999, 2000)) / 50
    symbol = (1 + r) * np.exp(-r) + 1e-4 * (r == 0)
    b = rng.normal(size=2000)
    matrix, inverse = kf.toeplitz.Operator(symbol), kf.toeplitz.CirculantPreconditioner(symbol)
    assert kf.linalg.cg(matrix, b, preconditioner=inverse)[1].iterations < 60
    assert cg(matrix, b, M=pickle.loads(pickle.dumps(inverse)), rtol=1e-8, maxiter=60)[1] == 0


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_a_solution_outside_its_type_is_refused(scale):
    symbol = np.float32([1, 4, 1]) * np.float32(scale)
    with pytest.raises(kf.InvalidArgument, match="cannot hold"):
        kf.toeplitz.solve(symbol, np.full(2, 5 / scale, np.float32))
