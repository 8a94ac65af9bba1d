"""The proximal step of total variation, compiled from the Python that also serves as its twin."""

from rmpi_pipeline.kernels import total_variation
from rmpi_pipeline.kernels.loops.simd import loop

clip_and_trace = loop(total_variation.clip_and_trace)
