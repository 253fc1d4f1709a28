"""Plain NumPy arrays take a short way through a call. It must not differ from the long one."""

import functools
import threading

import kernfold as kf
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal


def small_whole_numbers(rng, shape, dtype):
    values = rng.integers(-2, 3, shape) + 1j * rng.integers(-2, 3, shape)
    return (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)


def problem(rng, sizes, dtype="d"):
    """Return a symbol, us, vs, and their form through the dense matrix, which is exact."""
    symbol = small_whole_numbers(rng, [2 * n - 1 for n in sizes], dtype)
    us, vs = ([small_whole_numbers(rng, n, dtype) for n in sizes] for _ in range(2))
    places = np.indices(sizes).reshape(len(sizes), -1)
    dense = symbol[tuple(k[:, None] - k + n - 1 for k, n in zip(places, sizes, strict=True))]
    return symbol, us, vs, functools.reduce(np.kron, us) @ dense @ functools.reduce(np.kron, vs)


def awkward(array):
    """Yield the same values in layouts that need the long way."""
    yield array.tolist()
    yield array.astype(array.dtype.newbyteorder())
    yield np.repeat(array, 2, -1)[..., ::2]
    yield np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)
    yield np.ma.array(array)


@pytest.mark.parametrize("dtype", "fdFD")
def test_form_in_one_call(executor, rng, dtype):
    for sizes in ([3, 4], [4, 3], [4, 3], [5], [2, 1, 3]):
        symbol, us, vs, exact = problem(rng, sizes, dtype)
        for value in (
            kf.toeplitz.form(symbol, us, tuple(vs), executor=executor),
            kf.toeplitz.form(symbol, us, vs),
        ):
            assert value == exact and type(value) is np.dtype(dtype).type


def test_form_takes_any_layout_and_mixed_types(rng):
    symbol, us, vs, exact = problem(rng, [3, 3])
    for other in awkward(symbol):
        assert kf.toeplitz.form(other, us, vs) == exact
    for other in awkward(us[1]):
        assert kf.toeplitz.form(symbol, [us[0], other], vs) == exact
    assert kf.toeplitz.form(symbol.astype(int), np.array(us), np.array(vs)) == exact
    assert kf.toeplitz.form(symbol.astype("f"), us, [vs[0], 1j * vs[1]]) == 1j * exact


def test_form_names_what_does_not_fit(rng):
    symbol, us, vs, exact = problem(rng, [3, 4])
    for arguments, message in (
        ((symbol.T.copy(), us, vs), "symbols has shape"),
        ((symbol, us, vs[::-1]), "v has shape"),
        ((symbol, us, vs[:1]), "one per level"),
        ((symbol, us[:1], vs[:1]), "symbol has 2 axes"),
        ((symbol, [us[0], np.ones((2, 2))], vs), "a vector per level"),
        ((np.ma.array(symbol, mask=symbol > 0), us, vs), "masked"),
        ((np.ones(()), [], []), "number of levels"),
    ):
        with pytest.raises(kf.InvalidArgument, match=message):
            kf.toeplitz.form(*arguments)
        assert kf.toeplitz.form(symbol, us, vs) == exact


def test_threads_have_their_own_forms(rng):
    problems = [problem(rng, [n, 5]) for n in (4, 4, 6, 7)]
    wrong = []

    def repeat(symbol, us, vs, exact):
        wrong.extend(k for k in range(2000) if kf.toeplitz.form(symbol, us, vs) != exact)

    threads = [threading.Thread(target=repeat, args=each) for each in problems]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert not wrong


def test_evaluate_with_sets_every_level(executor, rng):
    symbol, us, vs, exact = problem(rng, [3, 4])
    plan = kf.toeplitz.Form([3, 4], pairs=2, executor=executor)
    left, right = [np.array([u, 2 * u]) for u in us], [np.array([v, v]) for v in vs]
    symbols, expected = np.array([symbol, -symbol, symbol]), np.outer([1, -1, 1], [1, 4]) * exact
    assert_array_equal(plan.evaluate_with(left, right, symbols), expected, strict=True)
    assert_array_equal(plan.evaluate(symbol), expected[0], strict=True)
    for out in (np.empty((3, 2)), np.empty((2, 3)).T):
        assert plan.evaluate_with(left, right, symbols, out=out) is out
        assert_array_equal(out, expected)


@pytest.mark.parametrize("dtype", "fd")
def test_steps_give_the_same_bits_both_ways(rng, dtype):
    short, long = (
        kf.soe.Convolution(kf.soe.terms([1, 2], [3, 4]), dt=0.1, channels=3, dtype=dtype)
        for _ in range(2)
    )
    sigma = rng.normal(size=3).astype(dtype)
    for other in awkward(sigma):
        assert_array_equal(short.step(sigma, length=0.2), long.step(other, length=0.2), strict=True)
        out = np.empty(6, dtype)[::2]
        (history, coefficient), expected = short.history(), long.history(out=out)
        assert expected[0] is out and coefficient == expected[1]
        assert_array_equal(history, out, strict=True)
        short.commit(sigma)
        long.commit(other)


def test_a_step_takes_a_number_and_checks_its_output():
    plan = kf.soe.Convolution(kf.soe.terms([0], [1]), dt=1)
    plan.start(2.0)
    for time, sample in enumerate((2.0, np.float64(2), 2, np.array(2.0)), 1):
        assert_allclose(plan.step(sample), np.array(2.0 * time), rtol=1e-15, strict=True)
    sigma, frozen = np.ones(1), np.ones(1)
    frozen.flags.writeable = False
    for out, error in ((frozen, TypeError), (np.ones(1, "f"), TypeError), (np.ones(2), ValueError)):
        with pytest.raises(error, match="out"):
            plan.step(sigma, out=out)
    with pytest.raises(kf.InvalidArgument, match="overlaps"):
        plan.step(sigma, out=sigma)
    assert plan.time == 4 and frozen == 1
