"""The default method: several estimates, weighted by how well each predicts live traces that it was not shown."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from rmpi_pipeline.seismic.methods.learned import Estimate, Model, fill_learned
from rmpi_pipeline.seismic.methods.linear import distance_to

Filler = Callable[[np.ndarray, np.ndarray], np.ndarray]

MODELS = (
    Model(),  # steep, straight events
    Model(
        line_width=12, volume_width=6, length=32, sharp_rounds=2, frequency_smoothing=0.7, slope_share=0.995
    ),  # curved ones
    # Flat events in noise.
    Model(
        line_width=24,
        sharp_rounds=0,
        space_smoothing=3,
        time_smoothing=4,
        frequency_smoothing=1.5,
        pooling=0.3,
        first_noise=0.2,
    ),
    # Smooth sections, with long windows in time and then with short ones.
    Model(
        line_width=12,
        length=128,
        sharp_rounds=2,
        time_smoothing=0.5,
        frequency_smoothing=3,
        pooling=0.1,
        slope_share=0.95,
        first_noise=0.05,
        least_noise=3e-4,
    ),
    Model(length=16, rounds=3, sharp_rounds=1, pooling=0.2, slope_share=0, first_noise=0.01, least_noise=5e-4),
)
VOLUME_MODELS = MODELS[:3]  # 3-D costs more, and the other two add little there
HELD_BACK_ONE_IN = 6
SHRINKAGE = 0.03  # towards equal weights, in units of the held-back error


class Blend(NamedTuple):
    values: np.ndarray
    error_energy: np.ndarray  # estimated for each missing trace; NaN where no trace could be held back


def hold_back(live: np.ndarray) -> np.ndarray:
    """The live traces to hide from a trial. Where few are missing, the gaps made are copies of the real ones."""
    for axis in (0, 1) if min(live.shape) > 1 else ():
        has_live = np.expand_dims(live.any(axis), axis)
        if (~has_live).mean() > (~live).mean() / 2 and has_live.sum() > 3:  # it is whole lines that are missing
            return hold_back(has_live) & live
    places = np.flatnonzero(live)
    held = np.zeros(live.shape, bool)
    if 0.7 < live.mean() < 1:
        room = np.minimum(distance_to(~live), 4)
        shifts = [tuple(round(size * part) for size in live.shape) for part in (0.5, 0.37, 0.63, 0.23, 0.77)]
        held = max((np.roll(~live, shift, (0, 1)) & live for shift in shifts), key=lambda copy: room[copy].sum())
    if held.sum() < len(places) / (2 * HELD_BACK_ONE_IN):
        # Steps of the golden ratio cannot fall in with the length of a line, as a fixed stride can.
        order = np.arange(1, len(places) - 1)
        chosen = order[(order * 0.381966 + 0.7) % 1 < 1 / HELD_BACK_ONE_IN]
        held.flat[places[chosen]] = True
    return held


def blend_weights(errors: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Non-negative weights that sum to one and make the weighted sum of the rows of `errors` small."""
    gram = errors.astype(float) @ errors.T
    if not gram.any():
        return prior
    values, vectors = np.linalg.eigh(gram / max(prior @ gram @ prior, 1e-9 * gram.max()))
    root, pull = (vectors * np.sqrt(np.maximum(values, 0))).T, np.sqrt(SHRINKAGE)
    system = np.vstack([root, pull * np.eye(len(prior)), np.full(len(prior), 100.0)])
    weights = nnls(system, np.r_[np.zeros(len(prior)), pull * prior, 100.0], maxiter=1000)[0]
    return weights / weights.sum()


def fill_blended(
    values: np.ndarray, live: np.ndarray, period: float, candidates: Sequence[Model | Filler], denoise: bool = False
) -> Blend:
    """Blends the candidates, and estimates the error from the held-back traces.

    Holding traces back widens the gaps, so their error overstates the real one. The first learned model predicts
    its own error in both settings, and the held-back error is scaled by the ratio of those predictions.
    """
    held = hold_back(live)

    def run(candidate: Model | Filler, known: np.ndarray) -> Estimate:
        shown = values * known[..., None]
        if isinstance(candidate, Model):
            return fill_learned(shown, known, candidate, period, graded=candidate == MODELS[0])
        return Estimate(candidate(shown, known), np.zeros(live.shape))

    learned = np.array([isinstance(candidate, Model) for candidate in candidates], float)
    weights = learned / learned.sum() if learned.any() else np.full(len(candidates), 1 / len(candidates))
    calibration = np.nan
    if held.any():
        errors, predicted = [], 0.0
        for candidate in candidates:
            trial = run(candidate, live & ~held)
            errors.append((trial.values[held] - values[held]).ravel())
            if candidate == MODELS[0]:
                predicted = trial.error_energy[held].sum()
        if MODELS[0] not in candidates:
            predicted = run(MODELS[0], live & ~held).error_energy[held].sum()
        weights = blend_weights(np.array(errors), weights)
        calibration = ((weights @ errors) ** 2).sum() / max(predicted, 1e-30)

    reference = run(MODELS[0], live)
    # Linear interpolation hands live traces back as they are, so it has no say in denoising them.
    live_weights = weights * learned + 1e-9 * learned if denoise and learned.any() else weights
    total = np.zeros_like(values)
    for candidate, weight, live_weight in zip(candidates, weights, live_weights / live_weights.sum(), strict=True):
        if max(weight, live_weight) > 0:
            estimate = reference if candidate == MODELS[0] else run(candidate, live)
            total += np.where(live, live_weight, weight).astype(np.float32)[..., None] * estimate.values
    return Blend(total, calibration * reference.error_energy)
