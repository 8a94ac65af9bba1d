"""What can be recovered: SNR against compression and sparsity, the presets, noise, and weak pulses beside a tone.

python benchmarks/accuracy.py [PICTURE]    # docs/compression.png by default
"""

import sys
import warnings

import numpy as np
from papers_common import heading, row, snr_db

from rmpi_pipeline import RmpiWarning, make_scene, measure, reconstruct
from rmpi_pipeline.views.figure import Picture

SAMPLES, SEEDS = 102_400, (1, 2, 3)
COMPRESSIONS = (2, 4, 8, 16, 32)
TONES = (1, 10, 30, 100, 300, 1000)
OCCUPANCIES = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1)


def recovered(truth: np.ndarray, device: object, noise_db: float = 60, seed: int = 0, **options: object):
    return reconstruct(measure(truth, device, snr_db=noise_db, seed=seed), device=device, **options)


def tones(count: int, rng: np.random.Generator) -> np.ndarray:
    frequencies, phases = rng.uniform(0.02, 0.48, count), rng.uniform(0, 1, count)
    time = np.arange(SAMPLES)
    return sum(
        np.cos(2 * np.pi * (frequency * time + phase)) for frequency, phase in zip(frequencies, phases, strict=True)
    )


def bands(occupancy: float, rng: np.random.Generator) -> np.ndarray:
    """Noise in four bands that together fill this share of the spectrum."""
    spectrum, width = np.zeros(SAMPLES, complex), round(occupancy * SAMPLES / 4)
    for quarter in range(4):
        start = round((quarter + rng.uniform(0.1, 0.8)) * SAMPLES / 4)
        spectrum[start : start + width] = rng.standard_normal(2 * width).view(complex)
    return np.fft.irfft(spectrum)[:SAMPLES]


def compression(path: str) -> None:
    picture = Picture((11, 4.2))
    kinds = [
        ("Equal tones", tones, TONES, "{}"),
        ("Four bands of noise, by share of the spectrum", bands, OCCUPANCIES, "{:.1%}"),
    ]
    for axes, (title, make, levels, label) in zip(picture.subplots(1, 2, sharey=True), kinds, strict=True):
        for level in levels:
            truths, medians = [make(level, np.random.default_rng(seed)) for seed in SEEDS], []
            for factor in COMPRESSIONS:
                device = {
                    "kind": "rmpi",
                    "nyquist_rate": 5e9,
                    "channels": 8,
                    "chips_per_sample": round(8 * factor),
                    "seed": 1,
                }
                medians.append(np.median([snr_db(truth, recovered(truth, device).signal) for truth in truths]))
            axes.semilogx(COMPRESSIONS, medians, "o-", label=label.format(level))
        axes.set(title=title, xlabel="Compression")
        axes.set_xticks(COMPRESSIONS, [f"{factor:g}x" for factor in COMPRESSIONS])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    picture.axes[0].set_ylabel("SNR (dB)")
    picture.savefig(path, dpi=90)


def scenes() -> None:
    configs = ("fast", "default", "best")
    heading("Scene", *(f"`{config}`" for config in configs), "Estimate, `default`")
    for name in ("pulses", "chirps", "tones", "radar"):
        truth = make_scene(name, seed=1).between(0, 1_024_000)
        runs = [recovered(truth, "caltech", config=config) for config in configs]
        row(f"`{name}`", *(f"{snr_db(truth, run.signal):.1f} dB" for run in runs), f"{runs[1].estimated_snr_db:.1f} dB")


def noise() -> None:
    heading("Scene", "Measurement SNR", "SNR", "Estimate", "Interval", "Noise level, over the true one")
    for name in ("pulses", "tones"):
        truth = make_scene(name, seed=1).between(0, 409_600)
        for level in (10, 20, 30):
            run, sigma = recovered(truth, "caltech", level), measure(truth, "caltech").std() * 10 ** (-level / 20)
            figures = (f"{value:.1f} dB" for value in (snr_db(truth, run.signal), run.estimated_snr_db))
            interval = "{:.0f} to {:.0f} dB".format(*run.estimated_snr_interval_db)
            row(f"`{name}`", f"{level} dB", *figures, interval, f"{run.noise_level / sigma:.2f}")


def weak_pulses() -> None:
    """A pulse counts as recovered when at least half of its amplitude is, in phase."""
    rng, time, starts, length = (
        np.random.default_rng(1),
        np.arange(2_200_000),
        range(25_000, 2_200_000, 110_000),
        10_000,
    )
    tone = np.cos(2 * np.pi * 0.16700742 * time)
    pulses = [np.cos(2 * np.pi * rng.uniform(0.04, 0.48) * time[:length]) for _ in starts]
    levels = (55, 60, 65, 70, 80, 90, 100)
    heading("Measurement SNR", *(f"-{level} dB" for level in levels))
    for noise_db in (60, 80, 100):
        counts = []
        for amplitude in (10 ** (-level / 20) for level in levels):
            truth = tone.copy()
            for start, pulse in zip(starts, pulses, strict=True):
                truth[start : start + length] += amplitude * pulse
            rest = recovered(truth, "caltech", noise_db).signal - tone
            found = (rest[at : at + length] @ pulse / (pulse @ pulse) for at, pulse in zip(starts, pulses, strict=True))
            counts.append(sum(0.5 < share / amplitude < 1.5 for share in found))
        row(f"{noise_db} dB", *counts)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RmpiWarning)
    for table in (scenes, noise, weak_pulses):
        table()
        print()
    compression(sys.argv[1] if len(sys.argv) > 1 else "docs/compression.png")
