"""Warm against cold starts for the three reconstructors: operator calls a window, and the SNR they reach.

python benchmarks/warm_start.py
"""

import numpy as np
from papers_common import heading, row, snr_db

from rmpi_pipeline import reconstruct_blocks
from rmpi_pipeline.hardware.simulation.measure import measure
from rmpi_pipeline.hardware.simulation.scenes import make_scene

SAMPLES, DEVICE = 1_049_600, "caltech"
ATOMS = {"tones": 4096, "radar": 4096, "pulses": 1024}


def calls_and_snr(truth: np.ndarray, capture: np.ndarray, **settings: object) -> tuple[float, float]:
    blocks = list(reconstruct_blocks(capture, device=DEVICE, workers=1, **settings))
    calls = np.mean([block.record.operator_calls for block in blocks])
    return float(calls), snr_db(truth, np.concatenate([block.signal for block in blocks]))


if __name__ == "__main__":
    heading("Scene", "Solver", "Cold calls", "Warm calls", "Saved", "Cold SNR", "Warm SNR")
    for scene, atom in ATOMS.items():
        truth = make_scene(scene).between(0, SAMPLES)
        capture = measure(truth, DEVICE, snr_db=60)
        for solver in ("falling", "nesta", "cgist"):
            runs = (
                calls_and_snr(truth, capture, solver=solver, window=atom, warm_start=flag) for flag in (False, True)
            )
            (cold, cold_snr), (warm, warm_snr) = runs
            calls = f"{cold:.0f}", f"{warm:.0f}", f"{1 - warm / cold:z.0%}"
            row(scene, f"`{solver}`", *calls, f"{cold_snr:.1f} dB", f"{warm_snr:.1f} dB")
