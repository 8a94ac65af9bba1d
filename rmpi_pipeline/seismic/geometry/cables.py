"""Finding where one cable of receivers ends and the next begins, when no header key says so."""

import numpy as np

SHORTEST_CABLE = 4  # traces
FLYBACK = 2.5  # in usual steps from one trace to the next


def cable_numbers(positions: np.ndarray) -> np.ndarray:
    """From 1, for traces in file order with offsets (traces, 1) or receiver coordinates (traces, 2).

    A cable ends where a steady run of positions flies back and starts again, or steps aside and returns the other way.
    A hole in a spread, the turn of unsigned offsets at the source, and one wrong header do neither.
    """
    steps = np.diff(positions.astype(float), axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    run = SHORTEST_CABLE - 1
    is_start = np.zeros(len(positions), int)
    if len(steps) > 2 * run and np.median(lengths) > 0:
        directions = steps / np.maximum(lengths, 1e-9)[:, None]
        trend = np.lib.stride_tricks.sliding_window_view(directions, run, 0).mean(-1)
        before, step, after = trend[: -run - 1], directions[run:-run], trend[run + 1 :]
        turn, along = (before * after).sum(1), (before * step).sum(1)
        flies_back = (turn > 0.8) & (along < -0.5) & (lengths[run:-run] > FLYBACK * np.median(lengths))
        flies_back &= lengths[run:-run] > 1.5 * np.maximum(lengths[run - 1 : -run - 1], lengths[run + 1 : 1 - run])
        is_start[run + 1 : -run] = flies_back | (turn < -0.9) & (abs(along) < 0.5) & (lengths[run:-run] > 0)
    return 1 + np.cumsum(is_start)
