"""Copies, pickles, forks and `repr`. A copy must give the original's very bits."""

import copy
import math
import multiprocessing
import pickle

import kernfold as kf
import numpy as np
import pytest
from numpy.testing import assert_array_equal

duplicates = pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))],
    ids=["copy", "deepcopy", "pickle"],
)


@duplicates
def test_a_convolution_goes_its_own_way(duplicate, executor):
    kernel = kf.soe.caputo(0.5) + kf.soe.from_function(lambda t: math.exp(-t))
    plan = kf.soe.Convolution(kernel, dt=0.1, t_max=1, channels=2, dtype="f", executor=executor)
    plan.start([1, 2])
    plan.step([3, 5])
    other = duplicate(plan)
    first = other.step([2, 1])
    assert plan.time == 0.1 and other.time == 0.2
    assert_array_equal(plan.step([2, 1]), first, strict=True)
    assert repr(duplicate(other)) == repr(plan)


@duplicates
def test_every_plan_keeps_its_state(duplicate, executor, rng):
    on = {"executor": executor}
    symbol, x, rings = rng.normal(size=5), rng.normal(size=3), rng.uniform(size=(3, 2))
    form = kf.toeplitz.Form([3], **on)
    form.set_vectors(0, x, x[::-1])
    solver = kf.linalg.Tikhonov(3, 2, capacity=1, **on)
    solver.factor(rings)
    body = kf.vie.Scatterer([[[2]]], sides=1, wavelength=99, tolerance=0.1, **on)
    body.solve(kf.vie.PlaneWave(polarization=[0, 1, 0]))
    curve = kf.kifmm.Curve(
        [kf.kifmm.circular_arc((0, 0), 1, -np.pi / 2, np.pi / 2)], panel_length=4
    )
    uses = [
        (form, lambda plan: plan.evaluate(np.arange(5))),
        (kf.toeplitz.Operator(symbol, **on), lambda plan: plan @ x),
        (solver, lambda plan: plan.apply(x)),
        (body, lambda plan: plan.field()),
        (kf.kifmm.Green(2, **on), lambda plan: plan.evaluate([1, 0, 2, 1])),
        (kf.kifmm.Translations([("m2m", 0, 1, 0)], points=4, **on), lambda plan: plan.compute()),
        (kf.kifmm.Sum(rings, progress=lambda _: True, **on), lambda plan: plan @ x),
        (kf.kifmm.RevolvedSum(rings, angles=1, **on), lambda plan: plan @ x),
        (kf.kifmm.SingleLayer(curve, **on), lambda plan: plan @ np.ones(plan.shape[1])),
        (kf.pfft.Operator(kf.pfft.helmholtz(1), np.eye(3), **on), lambda plan: plan @ x),
    ]
    symbol[:] = rings[:] = 0  # The plans must not depend on their callers' arrays.
    for plan, use in uses:
        other = duplicate(plan)
        assert other._native is not plan._native and repr(other) == repr(plan)
        assert_array_equal(use(other), use(plan))


@duplicates
def test_kernels(duplicate):
    kernel = 2 * (kf.soe.power(0.5) + kf.soe.terms([1, 2], [3, 4])) + kf.soe.havriliak_negami(0.7)
    fits = [kf.soe.fit(each, dt=1, t_max=9, tolerance=1e-4) for each in (kernel, duplicate(kernel))]
    assert_array_equal(fits[0].weights, fits[1].weights)
    assert repr(duplicate(kernel)) == (
        "2 * power(alpha=0.5) + 2 * terms(rates=[1.0, 2.0], weights=[3.0, 4.0])"
        " + havriliak_negami(alpha=0.7, beta=1, tau=1)"
    )


def test_a_repr_says_what_a_plan_is():
    on = {"executor": kf.Executor.reference()}
    assert repr(kf.toeplitz.Operator(np.ones(99), batch=2, **on)) == (
        "Operator(<array of shape (99,)>, batch=2, dtype=float64, executor=reference)"
    )
    assert repr(kf.soe.Convolution(kf.soe.power(1), dt=0.5, **on)) == (
        "<Convolution(power(alpha=1), dt=0.5, dtype=float64, executor=reference)"
        " with 1 terms, at t = 0>"
    )


def test_a_forked_worker_gives_the_parents_result(rng):
    plan = kf.toeplitz.Operator(rng.normal(size=(199, 199)), executor=kf.Executor.cpu(2))
    x = rng.normal(size=(100, 100))
    expected = plan.apply(x)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(plan.apply, [x]).get(60), expected)
