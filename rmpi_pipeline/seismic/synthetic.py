"""The built-in `gather` scene."""

import numpy as np

SAMPLE_INTERVAL = 0.004
SPACING = 12.5  # metres
PEAK_HZ = 28.0


def synthetic_gather(seed: int = 0, traces: int = 128, samples: int = 512) -> np.ndarray:
    """A marine shot, float32 (traces, samples): Ricker wavelets on hyperbolas, weak noise, and a top mute.

    At far offsets the shallow events dip enough to be aliased once every other trace is removed.
    """
    random = np.random.default_rng(seed)
    offset, time = 100 + SPACING * np.arange(traces)[:, None], SAMPLE_INTERVAL * np.arange(samples)
    gather = 0.003 * random.standard_normal((traces, samples))
    for apex in np.linspace(0.12, 0.9, 12) * time[-1] + random.uniform(-0.04, 0.04, 12):
        arrival = np.hypot(apex, offset / (1500 + 700 * apex + random.uniform(-100, 100)))
        phase = (np.pi * PEAK_HZ * (time - arrival)) ** 2
        gather += random.choice([-1, 1]) * random.uniform(0.4, 1) / (1 + arrival) * (1 - 2 * phase) * np.exp(-phase)
    return np.where(time < np.minimum(offset / 2200, time[-1] / 2), 0, gather).astype(np.float32)
