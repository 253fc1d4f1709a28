import copy
import pickle
from math import gamma

import kernfold as kf
import numpy as np
import pytest
from kernfold import soe
from scipy.special import j1


def step_response(rate, weight, t):
    return np.real(weight * -np.expm1(-rate * t) / rate)


def test_complex_terms_convolve_as_their_real_part(executor):
    rate, weight = 0.3 + 4j, 2 - 1j
    plan = soe.Convolution(soe.terms([rate], [weight]), dt=0.1, executor=executor)
    plan.start(1.0)
    times = 0.1 * np.arange(1, 501)
    found = plan.advance(np.ones((500, 1)))[:, 0]
    # 18 roundings of the integral of |K|, which is under 8.
    np.testing.assert_allclose(found, step_response(rate, weight, times), rtol=0, atol=2e-14)
    with pytest.raises(kf.InvalidArgument, match="unstable"):
        soe.terms([-1 + 1j], [1])


def test_each_channel_takes_its_material_and_survives_a_copy(executor):
    kernels = [soe.terms([], []), soe.terms([2], [3]), soe.terms([1 + 5j], [1j])]
    grid = np.array([[2, 0, 1], [1, 2, 0]], np.uint8)
    plan = soe.Convolution(kernels, materials=grid, channels=6, dt=0.1, executor=executor)
    plan.start(np.ones(6))
    plan.step(np.ones(6))
    exact = np.array([0, step_response(2, 3, 0.5), step_response(1 + 5j, 1j, 0.5)])[grid.ravel()]
    for own in (copy.deepcopy(plan), pickle.loads(pickle.dumps(plan)), plan):
        history, coefficients = own.history(length=0.4)
        np.testing.assert_allclose(history + coefficients, exact, rtol=0, atol=4e-15)
        np.testing.assert_allclose(own.step(np.ones(6), length=0.4), exact, rtol=0, atol=4e-15)
        assert "materials=" in repr(own)
    assert soe.Convolution(kernels, dt=1, executor=executor).channels == 3


def test_bad_materials_are_refused():
    kernels = [soe.power(1), soe.lorentz(1, 2)]
    with pytest.raises(kf.InvalidArgument, match=r"materials\[1\] is 2"):
        soe.Convolution(kernels, materials=[0, 2], dt=1)
    with pytest.raises(kf.InvalidArgument, match="expected 1, one per channel"):
        soe.Convolution(kernels, materials=[0, 1], channels=1, dt=1)
    with pytest.raises(TypeError, match="materials has dtype"):
        soe.Convolution(kernels, materials=[0.5], dt=1)
    with pytest.raises(TypeError, match="must be a Kernel"):
        soe.Convolution([1.0], dt=1)
    with pytest.raises(kf.InvalidArgument, match="signal is 'cubic'"):
        soe.Convolution(kernels[0], dt=1, signal="cubic")


def test_a_fit_is_complex_only_if_it_must_be():
    kernel = soe.from_function(lambda t: j1(t) / t)
    rates, weights, _ = soe.fit(kernel, dt=0.01, t_max=50, tolerance=1e-6, absolute=True)
    assert len(rates) <= 12
    assert rates.real.min() >= 0
    times = np.linspace(0.01, 50, 2000).reshape(2, -1)
    found = soe.evaluate(soe.terms(rates, weights), times)
    np.testing.assert_allclose(found, j1(times) / times, rtol=0, atol=1e-6)
    assert soe.fit(soe.power(0.5), dt=1, t_max=9).rates.dtype == np.float64


def test_spectra_come_back_from_their_fits():
    omegas = np.geomspace(0.1, 30, 50)
    s = 1j * omegas
    exact = 1.5 + 16 / (s * s + 0.2 * s) + 2 * 25 / (s * s + s + 25)
    given = soe.drude(4, 0.2) + 2 * soe.lorentz(5, 1)
    np.testing.assert_allclose(1.5 + soe.frequency_response(given, omegas), exact, rtol=1e-13)
    fit = soe.fit_permittivity(omegas, exact.conj(), tolerance=1e-8)
    response = soe.frequency_response(soe.terms(fit.rates, fit.weights), omegas)
    np.testing.assert_allclose(fit.instantaneous + response, exact, rtol=1e-8)

    modulus = 3 + 7 * s / (s + 2)
    fit = soe.fit_moduli(omegas, modulus.real, modulus.imag, terms=2)
    np.testing.assert_allclose([*fit.rates, *fit.weights], [0, 2, 3, 7], rtol=1e-9)
    assert len(soe.fit_samples(omegas, 1 / (1 + omegas), terms=4).rates) == 4
    with pytest.raises(kf.InvalidArgument, match="gain"):
        soe.fit_moduli(omegas, modulus.real, -modulus.imag)


def test_fractional_options_reach_the_plan(executor):
    second = soe.Convolution(soe.caputo(1.5), dt=1, t_max=2, executor=executor)
    second.start(5.0, slopes=3.0)
    assert second.step(9.0) == pytest.approx(2 / gamma(1.5), rel=1e-9)
    # The L2 norm of t^-0.25 over one step is sqrt(2).
    kernel = gamma(0.75) * soe.power(0.75)
    noise = soe.Convolution(kernel, dt=1, t_max=2, signal="noise", executor=executor)
    assert noise.step(1.0) == pytest.approx(2**0.5, rel=1e-9)
    assert soe.graded_steps(0.5, 2, 100).sum() == pytest.approx(2)
