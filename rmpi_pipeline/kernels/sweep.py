"""The kernels of a sweep and of an RMPI, each paired with its NumPy twin."""

from rmpi_pipeline.kernels import plain
from rmpi_pipeline.kernels.compiled import Kernel

adapt = Kernel("sweep", "adapt", plain.adapt)
relax = Kernel("sweep", "relax", plain.relax)
predict_rmpi = Kernel("rmpi", "predict", plain.predict_rmpi)
spread_rmpi = Kernel("rmpi", "spread", plain.spread_rmpi)
orthonormalise = Kernel("rmpi", "orthonormalise", plain.orthonormalise)
substitute = Kernel("rmpi", "substitute", plain.substitute)
