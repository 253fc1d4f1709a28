"""The Python half of docs/tutorial.md, which checks its own answers."""

# [python]
import math

import kernfold as kf
import numpy as np

executor = kf.Executor.best()  # A GPU if one can be used, and otherwise the CPU.

n = 16
squares = (np.arange(1 - n, n) / n) ** 2
form = kf.toeplitz.Form([n, n, n], executor=executor)
for level in range(3):
    form.set_vectors(level, np.full(n, 1 / n), np.full(n, 1 / n))
mean_squared_distance = form.evaluate(squares[:, None, None] + squares[:, None] + squares)

memory = kf.soe.Convolution(kf.soe.power(0.5), dt=0.01, t_max=1, executor=executor)
half_integral = memory.advance(np.linspace(0.01, 1, 100))[-1]

translations = kf.kifmm.Translations([("m2m", 0, 1, 0)], points=48, executor=executor)
translated_charge = translations.compute()[0, 0, :, 0].sum()

np.testing.assert_allclose(mean_squared_distance, (1 - 1 / n**2) / 2, rtol=1e-13)
np.testing.assert_allclose(half_integral, 1 / math.gamma(2.5), rtol=1e-9)
np.testing.assert_allclose(translated_charge, 1, rtol=1e-7)
# [python]
