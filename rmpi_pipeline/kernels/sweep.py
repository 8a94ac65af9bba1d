"""The kernels of a sweep and of an RMPI, each paired with its NumPy twin."""

from rmpi_pipeline.kernels import plain, plain_rows
from rmpi_pipeline.kernels.compiled import Kernel

adapt = Kernel("sweep", "adapt", plain.adapt)
choose_awake = Kernel("sweep", "choose_awake", plain.choose_awake, is_always_double=True)
relax = Kernel("sweep", "relax", plain.relax)
forward_blocks = Kernel("rmpi", "forward", plain_rows.forward_blocks)
adjoint_blocks = Kernel("rmpi", "adjoint", plain_rows.adjoint_blocks)
forward_placed = Kernel("rmpi", "forward_placed", plain_rows.forward_placed)
adjoint_placed = Kernel("rmpi", "adjoint_placed", plain_rows.adjoint_placed)
gram_placed = Kernel("rmpi", "gram_placed", plain_rows.gram_placed)
filtered_rows = Kernel("rmpi", "filtered_rows", plain_rows.filtered_rows)
orthonormalise = Kernel("rmpi", "orthonormalise", plain_rows.orthonormalise)
