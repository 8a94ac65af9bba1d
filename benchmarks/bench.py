"""The two bench boards, from a data sheet alone and after three tones, and their speed beside `caltech`.

python benchmarks/bench.py
"""

import time

import numpy as np

import rmpi_pipeline as rmpi

SAMPLES, TIMED_SAMPLES, EDGE = 1 << 17, 1 << 20, 4096
TONES = (47e3, 193e3, 371e3)
FAULTS = {"snr_db": 45, "clock_ppm": 20, "feedthrough": 0.005, "distortion": 0.02}


def scene(samples):
    """Three tones, an AM carrier and a pulsed one, in volts at 1 MHz."""
    t = np.arange(samples) / 1e6
    gate = np.clip(np.minimum(t % 0.011, 0.004 - t % 0.011) / 2e-4, 0, 1)
    amplitudes = (0.3, 0.1, 0.03, 0.15 * (1 + 0.5 * np.cos(2 * np.pi * 400 * t)), 0.2 * gate)
    carriers = (63.1e3, 214.7e3, 405.3e3, 139.9e3, 336.2e3)
    return sum(level * np.cos(2 * np.pi * hz * t + hz) for level, hz in zip(amplitudes, carriers, strict=True))


def snr_db(truth, found):
    """One gain, one small delay and a DC level are forgiven, since a data sheet cannot know them."""
    spectrum, turns = np.fft.rfft(truth), 2j * np.pi * np.fft.rfftfreq(len(truth))
    found = found[EDGE : len(truth) - EDGE] - found[EDGE : len(truth) - EDGE].mean()
    delayed = (np.fft.irfft(spectrum * np.exp(-turns * delay))[EDGE:-EDGE] for delay in range(-8, 9))
    match = max((each @ found) ** 2 / (each @ each) / (found @ found) for each in delayed)
    return -10 * np.log10(1 - match)


def as_built(sheet):
    random, channels = np.random.default_rng(1), sheet["channels"]
    lowpass = sheet["lowpass"] | {"corner_hz": sheet["lowpass"]["corner_hz"] * random.uniform(0.96, 1.04, channels)}
    return sheet | {"lowpass": lowpass, "gain": random.uniform(0.92, 1.08, channels), "chip_rise_s": 0.25e-6}


def timed(capture, device):
    """Millions of samples per second of CPU time: in all, and of the solve alone."""
    began = time.process_time()
    device = rmpi.load_device(device).synchronised(rmpi.open_capture(capture))
    locked = time.process_time()
    samples = rmpi.reconstruct(capture, device=device, workers=1).samples / 1e6
    return f"{samples / (time.process_time() - began):.2g} | {samples / (time.process_time() - locked):.2g}"


def main():
    truth, long = scene(SAMPLES), scene(TIMED_SAMPLES)
    print("| Board | Data sheet (dB) | Three tones (dB) | Calibration (s) | MS/s | MS/s without the search |")
    print("|---" * 6 + "|")
    for name in ("bench-demodulator", "bench-mwc"):
        sheet = rmpi.load_device(name).fields()
        board, time_s = as_built(sheet), np.arange(SAMPLES) / 1e6
        tones = [
            rmpi.measure(0.5 * np.cos(2 * np.pi * hz * time_s), board, seed=int(hz), **FAULTS)[200:-50] for hz in TONES
        ]
        began = time.process_time()
        fitted = rmpi.calibrate(tones, device=sheet, tones=TONES, amplitude=0.5).device
        seconds, capture = time.process_time() - began, rmpi.measure(truth, board, **FAULTS)
        scores = (snr_db(truth, rmpi.reconstruct(capture, device=each, workers=1).signal) for each in (sheet, fitted))
        cells = " | ".join(f"{score:.1f}" for score in scores)
        print(
            f"| `{name}` | {cells} | {seconds:.1f} | {timed(rmpi.measure(long, board, **FAULTS), fitted)} |", flush=True
        )
    capture = rmpi.measure(long, "caltech", snr_db=FAULTS["snr_db"])
    timed(capture[:1000], "caltech")  # loads its kernels
    print(f"| `caltech` | | | | {timed(capture, 'caltech')} |")


if __name__ == "__main__":
    main()
