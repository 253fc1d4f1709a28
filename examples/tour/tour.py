"""The docs' Python snippets, which check their own answers."""

# [start]
import kernfold as kf
import numpy as np
from scipy.sparse.linalg import cg

memory = kf.soe.Convolution(kf.soe.power(0.5), dt=0.01, t_max=1)
half_integral = memory.advance(np.linspace(0.01, 1, 100))  # Of sigma(t) = t.

matrix = kf.toeplitz.Operator(0.5 ** np.abs(np.arange(-999, 1000)))
x, status = cg(matrix, np.ones(1000), rtol=1e-12)
# [start]

np.testing.assert_allclose(half_integral[-1], 4 / (3 * np.sqrt(np.pi)), rtol=1e-9)
np.testing.assert_allclose(x[1:-1], 1 / 3, rtol=1e-9)

# [spectrum]
table = [[450, 1.5, 0.02], [650, 1.45, 0.01]]  # Rows of wavelength, n and k.
rod = kf.vie.cylinder([100, 100, 250], table)
for result in kf.vie.spectrum(rod, [450, 550, 650], average=True):
    print(result.wavelength, result.efficiencies.extinction, result.error)
# [spectrum]
np.testing.assert_array_less(result.error, 0.01)

if kf.cuda_status().usable:
    # [device]
    gpu = kf.Executor.cuda(device=0, stream=0)  # Or torch.cuda.current_stream().cuda_stream.
    matrix = kf.toeplitz.Operator([1.0, 4.0, 1.0], executor=gpu)
    y = matrix.apply(kf.to_device(gpu, [1.0, 2.0]))  # Or a tensor of PyTorch, CuPy or JAX.
    on_host = y.to_numpy()  # Or torch.from_dlpack(y), which copies nothing.
    # [device]
    np.testing.assert_allclose(on_host, [6, 9])
print(f"kernfold {kf.__version__} gives the known answers")
