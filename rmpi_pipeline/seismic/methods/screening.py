"""Finding the live traces that are not to be trusted, by comparing each with its neighbours."""

import numpy as np
from scipy import ndimage

from rmpi_pipeline.seismic.faults import Fault
from rmpi_pipeline.seismic.methods.neighbours import Neighbours

FEWEST_TRACES = 6  # with fewer there is no majority
LOUD, QUIET = 4.0, 0.1  # peak amplitudes, relative to the neighbours'
CHANCE, ODD_LEVEL = 0.2, 3.0  # a trace that correlates by less is noise, if its level is also off by this factor
COHERENT = 0.6  # the correlation among neighbours above which a trace that lacks it is noise


def amplitude_faults(traces: np.ndarray, positions: np.ndarray, period: float) -> np.ndarray:
    """A Fault for each of the traces (n, samples): far louder than its neighbours at some time, or far quieter.

    The measure is the third loudest of eight neighbours, so that up to three bad traces may lie together. The limit
    rises with the spread among the neighbours, since amplitudes truly leap near a source.
    """
    faults = np.zeros(len(traces), np.uint8)
    if len(traces) < FEWEST_TRACES:
        return faults
    around = Neighbours(positions, None, 8)
    loud, quiet = -1 - around.rows.shape[1] // 4, around.rows.shape[1] // 4
    # Differencing brings out spikes and hiss on traces whose signal is smooth.
    for view in (np.diff(traces, prepend=traces[:, :1]), traces):
        peaks = np.maximum.reduceat(abs(view), np.arange(0, view.shape[1], max(1, round(period))), 1).astype(float)
        reach = 2 * int(np.ceil(np.median(around.distances))) + 3  # an event may move by a period per trace
        usual = np.sort(ndimage.maximum_filter1d(peaks, reach)[around.rows], 1)[:, loud]
        # Noise before the first breaks, or in a mute, matters only if it rivals the signal.
        heard = np.where(usual > 1e-4 * usual.max(1, keepdims=True), usual, usual.max(1, keepdims=True))
        usual = np.maximum(usual, 0.5 * np.median(heard, 1, keepdims=True))
        top = peaks.max(1)
        tops = np.sort(top[around.rows], 1)
        spread = np.clip(tops[:, loud] / np.maximum(tops[:, quiet], 1e-300), 1, 5)
        faults[(peaks > LOUD * spread[:, None] * usual).any(1)] = Fault.BURST
    expected = np.exp((around.weights(2) * np.log(np.minimum(top[around.rows], tops[:, -2, None]) + 1e-300)).sum(1))
    faults[(top < QUIET * np.maximum(expected, np.median(tops, 1))) & (top < 0.5 * tops[:, quiet])] = Fault.DEAD
    return faults


def waveform_faults(correlations: np.ndarray, loudness: np.ndarray, around: Neighbours) -> np.ndarray:
    """A Fault for each trace, from its correlations (n, lags) with its neighbours' mean, the middle lag being zero.

    `loudness` is its typical amplitude over the nearest of theirs.
    """
    faults = np.zeros(len(correlations), np.uint8)
    if len(correlations) < FEWEST_TRACES:
        return faults
    unshifted, best = correlations[:, correlations.shape[1] // 2], correlations.max(1)
    usual = np.median(unshifted[around.rows], 1)
    faults[(np.sort(unshifted[around.rows], 1)[:, 1] > COHERENT) & (best < usual / 3)] = Fault.NOISE
    faults[(best < CHANCE) & (abs(np.log(loudness)) > np.log(ODD_LEVEL))] = Fault.NOISE
    # A shift of half a period also turns a trace over, but then some lag fits better than the reversal does.
    is_reversed = (-correlations.min(1) > 0.9 * best) & (unshifted < -np.maximum(0.2, usual / 2)) & (usual > 0.1)
    faults[is_reversed] = Fault.REVERSED
    if around.places.shape[2] > 1:
        # Dips are not followed there, so only coherent neighbours on all sides can judge a trace.
        lean = np.linalg.norm(around.places.mean(1) - around.targets, axis=1)
        faults[(lean > 0.4 * around.distances.mean(1)) | (usual < COHERENT)] = Fault.NONE
    return faults
