"""The estimated SNR beside the true one, over random combinations of signal, device, compression, noise and length."""

import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.signal
from matplotlib.figure import Figure

from rmpi_pipeline import make_scene, measure, reconstruct

SCENES = ("pulses", "chirps", "tones", "radar", "steps", "ecg", "impulses", "clock", "multiband")


def draw_signal(rng: np.random.Generator, length: int) -> tuple[str, np.ndarray]:
    """A built-in scene, a sum of two, or one of two signals that are not sparse in any of our dictionaries."""
    name = str(rng.choice([*SCENES, "sum", "resonances", "decaying notes"]))

    def scene(name: str) -> np.ndarray:
        start = int(rng.integers(100_000))
        x = make_scene(name, seed=int(rng.integers(1000))).between(start, start + length)
        return x / x.std() if x.any() else scene(name)

    if name == "sum":
        return name, scene("tones") + 10 ** rng.uniform(-1, 0) * scene(str(rng.choice(["steps", "impulses", "pulses"])))
    if name == "resonances":
        poles = (1 - 10 ** rng.uniform(-3.5, -2, 3)) * np.exp(1j * rng.uniform(0.1, 3, 3))
        return name, sum(scipy.signal.lfilter([1], [1, -pole], rng.standard_normal(length)).real for pole in poles)
    if name == "decaying notes":
        ages = np.arange(length) - rng.uniform(-0.1, 0.9, (6, 1)) * length
        pitches = rng.uniform(0.03, 0.4, (6, 1))
        partials = (np.sin(k * pitches * ages) * np.exp(-k * abs(ages) / 8000) / k for k in range(1, 7))
        return name, (sum(partials) * (ages > 0)).sum(0)
    return name, scene(name)


def draw_device(rng: np.random.Generator) -> tuple[str, dict, int]:
    """Its name, its keys and its block size."""
    name = str(
        rng.choice(["periodic", "periodic", "non-repeating", "pole", "demodulator", "hadamard", "mask", "matrix"])
    )
    compression, keys = rng.uniform(3, 13), {"nyquist_rate": 1.0, "seed": int(rng.integers(1000))}
    if name in ("hadamard", "mask"):
        size = int(rng.choice([512, 4096]))
        mean = {"keep_mean": bool(rng.integers(2))} if name == "hadamard" else {}
        return name, keys | {"kind": name, "block_size": size, "fraction": 1 / compression, **mean}, size
    if name == "matrix":
        return name, {"kind": name, "matrix": rng.standard_normal((int(512 / compression), 512))}, 512
    channels = 1 if name == "demodulator" else int(rng.choice([4, 8, 16]))
    span = round(channels * compression)
    keys |= {"kind": "rmpi", "channels": channels, "chips_per_sample": span}
    keys |= {"period": int(rng.choice([127, 128, 511]))} if name in ("periodic", "pole") else {}
    return name, keys | ({"pole_hz": 0.05 / span} if name == "pole" else {}), span


def trial(number: int) -> dict:
    rng = np.random.default_rng(number)
    device, keys, block = draw_device(rng)
    is_short = keys["kind"] == "rmpi" and block > 20 and rng.random() < 0.3
    name, x = draw_signal(rng, block * (50 if is_short else int(rng.uniform(16_000, 60_000) / block)))
    result = reconstruct(measure(x, keys, snr_db=rng.uniform(15, 70), seed=number), device=keys, workers=1)
    low, high = result.estimated_snr_interval_db
    true = 20 * np.log10(np.linalg.norm(x) / np.linalg.norm(x - result.signal))
    claims = dict(zip(("claim", "low", "high"), np.array([result.estimated_snr_db, low, high], float), strict=True))
    return {
        "signal": name,
        "device": device,
        "short": is_short,
        "true": true,
        "warned": bool(result.warnings),
        **claims,
    }


def report(trials: list[dict], picture: Path) -> None:
    true, claim, low, high, short, warned = (
        np.array([each[key] for each in trials]) for key in ("true", "claim", "low", "high", "short", "warned")
    )
    graded = np.isfinite(claim)
    print(f"{len(trials)} runs, {(~graded).sum()} of them ungraded with a warning\n")
    print(
        "| Captures | Runs | Interval holds the truth | Median width | Median miss | Over 4 dB too high | The "
        "same, with no warning |"
    )
    print("|---|---|---|---|---|---|---|")
    for name, chosen in (("All", graded), ("Of 50 rows", graded & short)):
        holds, flatters = (low <= true) & (true <= high), claim > np.maximum(true, 0) + 4
        print(
            f"| {name} | {chosen.sum()} | {holds[chosen].mean():.0%} | {np.median((high - low)[chosen]):.1f} dB | "
            f"{np.median(abs(claim - true)[chosen]):.1f} dB | {flatters[chosen].sum()} | "
            f"{(flatters & ~warned)[chosen].sum()} |"
        )
    figure = Figure((5.5, 5), layout="constrained")
    axes = figure.subplots()
    axes.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    axes.vlines(true, low, high, color="0.8", linewidth=0.8, label="Interval")
    for label, chosen in (("No warning", ~warned), ("With a warning", warned)):
        axes.plot(true[chosen], claim[chosen], ".", label=label)
    axes.set(xlabel="True SNR (dB)", ylabel="Estimated SNR (dB)", aspect="equal")
    axes.legend()
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 2000  # the constants were set on the trials below 2000
    report([trial(number) for number in range(first, first + 240)], Path(__file__).parent.parent / "docs/honesty.png")
