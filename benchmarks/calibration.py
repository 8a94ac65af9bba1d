"""Reconstruction with a data sheet's device file, a calibrated one and the true one.

python benchmarks/calibration.py
"""

import time
import warnings

import numpy as np

import rmpi_pipeline as rmpi

DELAY = 4321


def snr_db(truth, capture, device):
    error = truth - rmpi.reconstruct(capture, device=device, workers=1).signal[:]
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(error))


def main():
    warnings.simplefilter("ignore", rmpi.RmpiWarning)  # the nominal device is rightly doubted
    random = np.random.default_rng(1)
    nominal = rmpi.load_device("caltech").fields() | {"pole_hz": 2e6}
    ranges = {"pole_hz": (1e6, 3e6), "gain": (0.8, 1.2), "offset": (-1, 1)}
    true = nominal | {name: random.uniform(*span, 8) for name, span in ranges.items()}
    truth = rmpi.make_scene("pulses").between(0, 400_000)
    capture = rmpi.measure(truth, true, snr_db=60)
    print("| Device file | Held-back fit (dB) | Calibration (s) | Reconstruction (dB) |\n|---|---|---|---|")
    print(f"| Nominal | | | {snr_db(truth, capture, nominal):.1f} |")
    for probe in ("probe-noise", "probe-multitone", "probe-chirp"):
        reference = rmpi.make_scene(probe).between(0, 400_000)
        response = rmpi.measure(reference[DELAY:], true, snr_db=60, seed=1)
        began = time.process_time()
        result = rmpi.calibrate(response, reference, nominal)
        seconds = time.process_time() - began
        print(f"| From `{probe}` | {result.snr_db:.1f} | {seconds:.1f} | {snr_db(truth, capture, result.device):.1f} |")
    print(f"| True | | | {snr_db(truth, capture, true):.1f} |")


if __name__ == "__main__":
    main()
