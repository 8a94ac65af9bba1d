"""The pulse table against simulated truth, through the Caltech RMPI (12.5x) and the default reconstruction.

python benchmarks/pulses.py [--samples N] [--seeds N]
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import rmpi_pipeline as rmpi

RATE = 5e9
CASES = [("pulses", False), ("pulses", True), ("chirps", False), ("radar", False), ("tones", False)]
START_TOLERANCE_S, CARRIER_TOLERANCE_HZ = 100e-9, 5e6
FIELDS = ("start_s", "width_s", "carrier_hz", "amplitude", "chirp_hz_per_s")


def match(truth, found):
    """Pairs each true pulse with at most one found pulse. Returns the pairs and the found pulses left over."""
    spare, pairs = list(found), []
    for true in truth:
        close = [
            pulse
            for pulse in spare
            if abs(pulse.start_s - true.start_s) < START_TOLERANCE_S
            and abs(pulse.carrier_hz - true.carrier_hz) < CARRIER_TOLERANCE_HZ
        ]
        if close:
            pairs.append((true, min(close, key=lambda pulse: abs(pulse.start_s - true.start_s))))
            spare.remove(pairs[-1][1])
    return pairs, spare


def measure_case(scene, iq, samples, seeds, folder):
    true_count = found_count = false_count = seconds = 0
    errors = []
    for seed in range(101, 101 + seeds):
        capture, store = folder / "capture.sigmf-meta", folder / "signal.zarr"
        made = rmpi.simulate(scene, "caltech", capture, samples=samples, seed=seed, iq=iq, overwrite=True)
        rmpi.reconstruct(capture, output=store, overwrite=True, workers=1)
        began = time.process_time()
        found = rmpi.find_pulses(store)
        seconds += time.process_time() - began
        truth = rmpi.make_scene(scene, RATE, seed=seed, is_complex=iq).pulses(0, made.samples)
        pairs, spare = match(truth, found)
        true_count, found_count, false_count = (
            true_count + len(truth),
            found_count + len(found),
            false_count + len(spare),
        )
        for true, pulse in pairs:
            units = (1e-9, 1e-9, 1e6, true.amplitude / 100, 1e12)
            errors.append(np.abs([getattr(pulse, name) - getattr(true, name) for name in FIELDS]) / units)
    cells = [scene + " (IQ)" * iq, f"{true_count}"]
    if errors:
        cells += [f"{len(errors) / true_count:.1%}", f"{false_count} ({false_count / found_count:.1%})"]
        cells += [f"{value:.2g}" for value in np.median(errors, axis=0)]
    else:
        cells += ["-", f"{false_count}", *"-" * len(FIELDS)]
    return [*cells, f"{samples * seeds / seconds / 1e6:.1f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2_000_000)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", rmpi.RmpiWarning)  # the end of a scene usually cuts a pulse
    headings = "Scene, Pulses, Found, False, Start (ns), Width (ns), Carrier (MHz), Amplitude (%), Chirp (MHz/us), MS/s"
    print(f"| {headings.replace(', ', ' | ')} |\n{'|---' * 10}|")
    with tempfile.TemporaryDirectory() as folder:
        for scene, iq in CASES:
            print(
                f"| {' | '.join(measure_case(scene, iq, options.samples, options.seeds, Path(folder)))} |", flush=True
            )


if __name__ == "__main__":
    main()
