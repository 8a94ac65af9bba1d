"""Notices an RMPI whose chips are a few places off from its device file.

The solver then finds the signal delayed by as many samples, and only the ends of each integration fail to fit.
That still gives a fair estimated SNR, so it has to be looked for.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rmpi_pipeline.operators.rmpi import RmpiRows

FURTHEST = 32  # chips; beyond this the estimated SNR itself gives the fault away
FEWEST, MOST = 50, 400  # held-back measurements that are examined
LONGEST_RESPONSE = 2048
SIGMAS = 4.0


def chip_phase_error(
    model: RmpiRows, measurements: np.ndarray, first_row: int, held_back: np.ndarray, signal: np.ndarray
) -> int:
    """What to add to `chip_phase`, or 0. `signal` has not seen `held_back`, which are flat indices of measurements."""
    response, span, first = model.response, model.span, first_row * model.span
    taps, reach = response.shape[1], min(FURTHEST, span // 2)
    rows, channels = np.divmod(held_back, model.width)
    starts = (rows + 1) * span - taps - reach
    inside = np.flatnonzero((starts >= 0) & (starts + taps + 2 * reach <= len(signal)))[:MOST]
    if len(inside) < FEWEST or taps > LONGEST_RESPONSE:
        return 0
    rows, channels, times = rows[inside], channels[inside], starts[inside, None] + np.arange(taps + 2 * reach)
    mixed = model.chips(first, first + len(signal))[channels[:, None], times] * signal[times]
    predicted = np.einsum("msj,mj->ms", sliding_window_view(mixed, taps, 1), response[channels, ::-1])
    misfit, changes = (
        model.corrected(measurements, first_row)[rows, channels] - predicted[:, reach],
        predicted - predicted[:, [reach]],
    )
    # The solve absorbs part of the fault, so the misfit need only resemble the change that a shift would make.
    agreement = (misfit.conj()[:, None] * changes).real
    best = int((agreement.sum(0) / (np.linalg.norm(changes, axis=0) + 1e-300)).argmax())
    # An overfitted solve resembles shifts either way alike, which the difference cancels.
    contrast = agreement[:, best] - agreement[:, -1 - best]
    return best - reach if contrast.sum() > SIGMAS * np.linalg.norm(contrast) else 0
