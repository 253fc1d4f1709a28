"""Layouts, errors, threads and Ctrl-C."""

import signal
import threading
import tracemalloc

import kernfold as kf
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import convolve


def test_any_layout_gives_the_same(executor, rng):
    symbol, x = rng.normal(size=(5, 7)), rng.integers(-9, 9, (3, 4)).astype(float)
    matrix = kf.toeplitz.Operator(np.asfortranarray(symbol), executor=executor)
    exact = convolve(symbol, x, "valid")
    unaligned = np.frombuffer(b"\0" + x.tobytes(), offset=1).reshape(3, 4)
    strided, reversed_ = np.repeat(x, 2, 1)[:, ::2], x[::-1].copy()[::-1]
    for given in (
        np.asfortranarray(x),
        strided,
        reversed_,
        x.astype(">f8"),
        x.astype("i2"),
        unaligned,
        x.tolist(),
    ):
        assert_allclose(matrix.apply(given), exact, atol=1e-12)
    for out in (np.empty((3, 4)), np.empty((4, 3)).T, np.empty((3, 8))[:, ::2]):
        assert matrix.apply(x, out=out) is out
        assert_allclose(out, exact, atol=1e-12)


def test_dense_arrays_are_not_copied():
    pairs, out = np.full((100_000, 4), [1.0, 0, 2, 0]), np.empty((100_000, 1))
    green = kf.kifmm.Green()
    tracemalloc.start()
    green.evaluate(pairs, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < out.nbytes / 10 and out[0] == out[-1] > 0


def test_masked_values_are_refused():
    masked = np.ma.array([1.0, 2, 3], mask=[0, 1, 0])
    matrix = kf.toeplitz.Operator([1.0, 2, 3, 4, 5])
    for use in (
        lambda: kf.toeplitz.Operator(masked),
        lambda: matrix @ masked,
        lambda: matrix @ np.ma.column_stack([masked, masked]),
        lambda: matrix.apply([masked, masked]),
        lambda: matrix.apply([1, 2, 3], out=masked),
        lambda: kf.linalg.gmres(matrix, masked),
        lambda: kf.soe.fit_samples([1, 2, 3], masked),
        lambda: kf.soe.Convolution(kf.soe.power(1), dt=1).advance(masked),
        lambda: kf.vie.cell_integrals([0, 0, 0], sides=masked),
        lambda: kf.pfft.capacitance([np.eye(3)] * 3, permittivity=masked),
    ):
        with pytest.raises(kf.InvalidArgument, match="masked"):
            use()
    assert_allclose(matrix @ np.ma.array([1.0, 0, 0]), [3, 4, 5])


def test_shapes_are_not_guessed():
    for rates in ([[1, 2], [3, 4]], [[1], [2]]):
        with pytest.raises(kf.InvalidArgument, match="rates has shape"):
            kf.soe.terms(rates, rates)
    with pytest.raises(kf.InvalidArgument, match="times has shape"):
        kf.soe.fit_samples([[1, 2], [3, 4]], [4, 3, 2, 1])
    with pytest.raises(kf.InvalidArgument, match="whole number"):
        kf.toeplitz.Form([2.5])
    factor = kf.vie.Factor()
    with pytest.raises(kf.InvalidArgument, match="2 and 4 factors"):
        kf.vie.cell_integrals([0, 0, 0], [kf.vie.Weight([factor] * 2, [factor] * 4)])
    with pytest.raises(kf.InvalidArgument, match=r"expected \(r, z\)"):
        kf.kifmm.segment((0, 0, 0), (1, 0, 0))
    with pytest.raises(kf.InvalidArgument, match="not indices"):
        kf.pfft.Operator(kf.pfft.laplace(), [np.eye(3), np.eye(3) + 1], normal_derivative=[0, 2])


def test_errors_are_exceptions(executor):
    matrix = kf.toeplitz.Operator([1.0, 2, 3], executor=executor)
    with pytest.raises(ValueError, match="x has shape"):
        matrix.apply([1, 2, 3])
    with pytest.raises(TypeError, match="complex128"):
        matrix.apply([1j, 2])
    with pytest.raises(kf.InvalidArgument, match="how is 'inverse'"):
        matrix.apply([1, 2], how="inverse")
    with pytest.raises(TypeError, match="tolerance"):
        kf.kifmm.Sum([[1, 0]], tolerance="tight")
    with pytest.raises(kf.InvalidArgument, match=r"sources\[1\]"):
        kf.kifmm.Sum([[1, 0], [-1, 0]], executor=executor)
    with pytest.raises(kf.Cancelled):
        kf.soe.fit(kf.soe.power(0.5), dt=1, t_max=1e4, progress=lambda _: False)
    with pytest.raises(ZeroDivisionError):
        kf.soe.fit(kf.soe.from_function(lambda t: 1 / 0), dt=1, t_max=10)
    assert_allclose(matrix @ [1, 0], [2, 3])


def test_long_work_releases_the_gil_and_stops_at_ctrl_c(rng):
    # Minutes of work. The other thread can run only if the GIL is free.
    plan = kf.kifmm.Sum(rng.uniform(size=(300_000, 2)), direct=True, executor=kf.Executor.cpu(1))
    strengths = np.ones(300_000)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    out = np.zeros(300_000)
    with pytest.raises(KeyboardInterrupt):
        plan.apply(strengths, out=out)
    signal.signal(signal.SIGINT, previous)
    assert not out.any()


def test_ctrl_c_stops_advance_and_undoes_it():
    # Minutes of work.
    kernel = kf.soe.terms(np.zeros(60_000), np.ones(60_000))
    plan = kf.soe.Convolution(kernel, dt=1, executor=kf.Executor.cpu(1))
    sigma, out = np.ones(20_000_000), np.zeros(20_000_000)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        plan.advance(sigma, out=out)
    signal.signal(signal.SIGINT, previous)
    assert out[-1] == 0 and plan.time == 0 and plan.step(1) == 30_000


def test_threads_can_share_a_plan(rng):
    matrix = kf.toeplitz.Operator(rng.normal(size=9999))
    xs = rng.normal(size=(4, 20, 5000))
    outs = np.empty_like(xs)
    threads = [
        threading.Thread(target=matrix.apply, args=[x], kwargs={"out": out})
        for x, out in zip(xs, outs, strict=True)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert all(np.array_equal(out, matrix.apply(x)) for x, out in zip(xs, outs, strict=True))
