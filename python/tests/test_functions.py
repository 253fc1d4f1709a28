"""Users' functions are sampled on arrays where they take them, and give the same either way."""

import cmath
import math
import pickle

import kernfold as kf
import numpy as np
import pytest
from kernfold import soe, vie


def only_on_arrays(t):
    values = np.empty_like(t)
    values[:] = 1 / (1 + t[:])
    return values


@pytest.mark.parametrize(
    "kernel",
    [
        lambda t: 1 / (1 + t),
        lambda t: math.pow(1 + t, -1),
        lambda t: 1 / (1 + t) if t < 100 else 0,
        lambda t: 1 / (1 + t) + np.ptp(t),  # On an array it would be another function.
        lambda t: complex(1 / (1 + t)),
        only_on_arrays,
    ],
)
def test_every_style_of_function_gives_its_integral(kernel):
    memory = soe.Convolution(soe.from_function(kernel), dt=0.1, t_max=10)
    memory.start([1.0])
    assert memory.advance(np.ones(100))[-1] == pytest.approx(math.log(11), rel=1e-9)


def test_a_function_of_arrays_is_called_seldom():
    sizes = []

    def kernel(t):
        sizes.append(np.size(t))
        return 1 / (1 + t)

    soe.fit(soe.from_function(kernel), dt=1e-5, t_max=10, tolerance=1e-4)
    assert sum(sizes) > 1e6 > 1000 * len(sizes)


def test_a_long_range_needs_a_function_that_is_declared_smooth():
    options = {"dt": 1e-9, "t_max": 1e3, "tolerance": 1e-4}
    with pytest.raises(kf.InvalidArgument, match="set smooth"):
        soe.fit(soe.from_function(only_on_arrays), **options)
    fit = soe.fit(
        pickle.loads(pickle.dumps(soe.from_function(only_on_arrays, smooth=True))), **options
    )
    times = np.geomspace(1e-9, 1e3, 100)
    assert np.exp(-np.outer(times, fit.rates)) @ fit.weights == pytest.approx(1 / (1 + times), 1e-4)


@pytest.mark.parametrize("wave", [lambda d: np.exp(3j * d[0]), lambda d: cmath.exp(3j * d[0])])
def test_points_in_space_have_their_coordinates_first(wave):
    exact = cmath.exp(300j) * (math.sin(1.5) / 1.5) ** 2
    assert abs(vie.cell_integrals([[100, 0, 0]], function=wave)[0, 0] - exact) < 1e-10


@pytest.mark.parametrize("exp", [math.exp, np.exp])
def test_a_ring_kernel_keeps_a_narrow_shell(exp):
    """Seen from the axis, all of a ring is at one distance."""
    green = kf.kifmm.Green(1, function=lambda r: 1 + exp(-(((r - 1.3) / 1e-3) ** 2)), reach=10)
    assert green.evaluate([[1.3, 0, 0, 0]])[0, 0] == pytest.approx(2, abs=1e-10)


def test_what_is_no_real_number_is_refused():
    with pytest.raises(kf.InvalidArgument, match="complex values"):
        soe.fit(soe.from_function(lambda t: cmath.exp(-1j * t)), dt=0.1, t_max=1)
    with pytest.raises(TypeError, match="one number for each point"):
        soe.fit(soe.from_function(lambda t: [t, t]), dt=0.1, t_max=1)


def test_graded_steps_warn_of_an_error_that_more_cannot_lower():
    with pytest.warns(RuntimeWarning, match="however many steps"):
        soe.graded_steps(0.1, 1, 1024)
