"""Stores written directly, so that a test of a view knows every sample and needs no solver."""

from dataclasses import fields

import numpy as np

from rmpi_pipeline.recovery.records import WindowRecord
from rmpi_pipeline.store.layout import RECORD_PREFIX, ArraySpec
from rmpi_pipeline.store.writer import StoreWriter

WINDOW = 5000
DEVICE = {"kind": "rmpi", "nyquist_rate": 48000.0, "channels": 2, "chips_per_sample": 8, "seed": 1, "period": 64}


def stream_store(path, signal, *, gaps=(), window_snr=40.0, final=None, chunk=3 * WINDOW, **attributes):
    """With `final`, the run stops after committing that many samples."""
    starts = np.arange(0, len(signal), WINDOW)
    records = {field.name: np.zeros(len(starts), int) for field in fields(WindowRecord)} | {
        "start": starts,
        "stop": np.minimum(starts + WINDOW, len(signal)),
        "signal_energy": np.ones(len(starts)),
        "estimated_snr_db": np.zeros(len(starts)) + window_snr,
    }
    arrays = {
        "signal": ArraySpec(signal.shape, (chunk,), signal.dtype, ("time",)),
        "gaps": ArraySpec((None, 2), (16, 2), np.int64, ("gap", "edge")),
        **{RECORD_PREFIX + name: ArraySpec((None,), (512,), each.dtype, ("window",)) for name, each in records.items()},
    }
    defaults = {"kind": "stream", "sample_rate": 48000.0, "estimated_snr_db": 40.0, "device": DEVICE, "warnings": []}
    with StoreWriter(path, arrays, defaults | attributes, {}) as writer:
        writer.write("signal", 0, signal)
        if gaps:
            writer.write("gaps", 0, np.array(gaps))
        for name, values in records.items():
            writer.write(RECORD_PREFIX + name, 0, values)
        if final is None:
            writer.finish({"window": len(starts), "gap": len(gaps)})
        else:
            writer.commit({"time": final, "window": final // WINDOW, "gap": len(gaps)})
    return path


def tone(samples=20_000, cycles=0.125, amplitude=0.5, is_complex=False):
    wave = amplitude * np.exp(2j * np.pi * cycles * np.arange(samples))
    return wave.astype(np.complex64) if is_complex else wave.real.astype(np.float32)
