"""The seismic demonstration: a synthetic shot loses half its traces, and gets them back."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rmpi_pipeline.seismic.decimate import SCENE, decimate
from rmpi_pipeline.seismic.describe import read_section
from rmpi_pipeline.seismic.interpolate import interpolate
from rmpi_pipeline.seismic.methods.linear import fill_linear
from rmpi_pipeline.seismic.synthetic import SAMPLE_INTERVAL, synthetic_gather
from rmpi_pipeline.store.reader import open_store


@dataclass(frozen=True)
class SeismicDemo:
    """Sections are (traces, samples), and each SNR is over the removed traces alone."""

    truth: np.ndarray
    decimated: np.ndarray
    filled: np.ndarray
    live: np.ndarray
    sample_rate: float
    store: Path
    snr_db: float
    estimated_snr_db: float | None
    linear_snr_db: float
    seconds: float


def run_demo(folder: str | os.PathLike[str], seed: int = 0) -> SeismicDemo:
    """Writes decimated.sgy and filled.zarr in `folder`, over any earlier ones."""
    holed, store = Path(folder) / "decimated.sgy", Path(folder) / "filled.zarr"
    decimate(SCENE, "traces-jittered", holed, seed=seed, overwrite=True)
    result = interpolate(holed, store, overwrite=True)
    truth, filled = synthetic_gather(seed), open_store(store).read()
    decimated, missing, _ = read_section(holed)
    true_snr, linear_snr = (
        20 * float(np.log10(np.linalg.norm(truth[missing]) / np.linalg.norm((truth - estimate)[missing])))
        for estimate in (filled, fill_linear(decimated, ~missing))
    )
    scores = true_snr, result.estimated_snr_db, linear_snr
    return SeismicDemo(truth, decimated, filled, ~missing, 1 / SAMPLE_INTERVAL, store, *scores, result.seconds)
