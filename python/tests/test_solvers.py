"""The layouts of right-hand sides, against dense solves."""

import kernfold as kf
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

ORDER = 12
DENSE = 4 * np.eye(ORDER) + np.eye(ORDER, k=1) + np.eye(ORDER, k=-1)
SYMBOL = np.r_[DENSE[0, :0:-1], DENSE[0]]
solvers = pytest.mark.parametrize("solve", [kf.linalg.gmres, kf.linalg.cg])


def assert_solves(x, b):
    # The default tolerance, times a b whose norm is under 10.
    assert x.shape == b.shape
    assert_allclose(DENSE @ x, b, rtol=0, atol=1e-7)


@solvers
def test_right_hand_sides_are_columns_or_rows(solve, executor, rng):
    matrix = kf.toeplitz.Operator(SYMBOL, executor=executor)
    for count in (1, 4):
        b = rng.normal(size=(ORDER, count))
        x, _ = solve(matrix, b, preconditioner=lambda v: v / 4)
        assert_solves(x, b)
        assert solve(matrix, b, x0=x)[1].iterations == 0
        assert_solves(solve(matrix, b.T)[0].T, b)
    assert_solves(solve(lambda v: DENSE @ v, b, layout="columns", executor=executor)[0], b)


@solvers
def test_a_square_b_keeps_its_rows_with_a_warning(solve, rng):
    matrix, b = kf.toeplitz.Operator(SYMBOL), rng.normal(size=(ORDER, ORDER))
    with pytest.warns(RuntimeWarning, match="b is square"):
        assert_solves(solve(matrix, b)[0].T, b.T)
    assert_solves(solve(matrix, b, layout="columns")[0], b)


@solvers
def test_numpy_and_scipy_matrices_serve(solve, rng):
    b = rng.normal(size=(ORDER, 3))
    for matrix in (DENSE, csr_array(DENSE), aslinearoperator(DENSE)):
        assert_solves(solve(matrix, b)[0], b)
        assert_solves(solve(matrix, b.T)[0].T, b)
        assert_solves(solve(matrix, b[:, 0])[0], b[:, 0])


@solvers
def test_b_may_have_the_shape_of_the_grid(solve, rng):
    matrix = kf.toeplitz.Operator(np.outer([1, 4, 1], SYMBOL))
    for b in (rng.normal(size=(2, ORDER)), rng.normal(size=(3, 2, ORDER))):
        assert_allclose(matrix.apply(solve(matrix, b)[0]), b, rtol=0, atol=1e-7)


@solvers
def test_other_shapes_are_refused(solve):
    matrix, b = kf.toeplitz.Operator(SYMBOL), np.ones((ORDER, 2))
    for message, arguments, options in (
        ("b has shape", (matrix, np.ones(2 * ORDER)), {}),
        ("b has shape", (matrix, np.ones((6, 4))), {}),
        ("b has shape", (matrix, b), {"layout": "rows"}),
        ("x0 has shape", (matrix, b), {"x0": b.T}),
        ("preconditioner has order 6", (matrix, b), {"preconditioner": np.eye(6)}),
        ("must be square", (kf.toeplitz.Operator([1.0, 2, 3, 4], [(3, 2)]), [1, 1]), {}),
        ("the product has shape", (np.transpose, b), {}),
    ):
        with pytest.raises(kf.InvalidArgument, match=message):
            solve(*arguments, **options)


def test_a_matrix_of_columns_is_one_product(executor, rng, monkeypatch):
    matrix, x = kf.toeplitz.Operator(SYMBOL, executor=executor), rng.normal(size=(ORDER, 7))
    shapes, multiply = [], matrix._multiply
    monkeypatch.setattr(matrix, "_multiply", lambda a, b: (shapes.append(a.shape), multiply(a, b)))
    assert_allclose(matrix @ x, DENSE @ x, atol=1e-13)
    assert shapes == [[7, ORDER]]
    assert_allclose(matrix @ (1j * x).tolist(), 1j * DENSE @ x, atol=1e-13)
    with pytest.raises(kf.InvalidArgument, match="x has shape"):
        matrix @ x.T
