import kernfold as kf
import numpy as np
import pytest


def test_each_plan_reports_what_it_chose(executor):
    on = {"executor": executor}
    form = kf.toeplitz.Form([3, 4], method="fft", **on)
    assert form.report() == (("fft", "fft"),)
    assert kf.toeplitz.Operator(np.ones((15, 1)), method="fft", **on).report().lengths[0] >= 15
    assert kf.soe.Convolution(kf.soe.terms([1, 2], [1, 1]), dt=1, scan=False, **on).report() == (
        2,
        0,
        np.inf,
        False,
    )
    solver = kf.linalg.Tikhonov(2, 2, capacity=3, **on)
    solver.factor(np.ones((2, 2, 2)))
    assert solver.report() == (3, 2)
    assert kf.kifmm.Green(5, **on).report().modes == 5
    twins = [("m2l", 4, 2, 0), ("m2l", 4, 3, 1)]
    assert kf.kifmm.Translations(twins, points=8, **on).report() == (2, 1)
    points = kf.pfft.Operator(kf.pfft.laplace(), np.eye(3), **on)
    assert points.report().levels == 0
    assert kf.kifmm.Sum([[1.0, 0.0], [2.0, 0.0]], modes=3, **on).report().modes == 3


def test_the_solvers_report_their_sizes_and_warnings():
    curve = kf.kifmm.Curve([kf.kifmm.circular_arc((2, 0), 1, 0, 2 * np.pi)])
    assert kf.kifmm.SingleLayer(curve).report()[:2] == (len(curve.nodes), "dense")
    with pytest.warns(RuntimeWarning) as caught:
        body = kf.vie.Scatterer(np.full((2, 2, 2), 4.0), sides=0.2, wavelength=1)
    assert body.report()[1:3] == (str(caught[0].message), "corrected")
    assert body.report().error > 0.01
