"""The steps of a sweep in NumPy: their definition, their reference in tests, and the double-precision path.

Each takes the arguments of its twin in `loops`, and works in place.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rmpi_pipeline.kernels.cell_table import (
    ACTIVE,
    AWAKE,
    AWAKE_SUM,
    COUNT,
    COUNT_SUM,
    DENSITY,
    EXPLAINED,
    EXPLAINED_SUM,
    LEVEL,
    LEVEL_SUM,
    MISFIT,
    MISFIT_SUM,
    MOST_FREEDOM,
    OVERSHOOT,
    RELAXATION,
    ROOT_SUM,
    VISITS,
    sums_around,
)

Array = np.ndarray


def analyse(x: Array, taper: Array, starts: Array) -> Array:
    """(planes, length) to (frames, bins). A real signal's bins lie at half-integer frequencies."""
    atom = len(taper)
    frames = sliding_window_view(x, atom, axis=1)[:, starts] * taper
    if len(x) == 2:
        return np.fft.fft(frames[0] + 1j * frames[1])
    return np.fft.rfft(frames[0], 2 * atom)[:, 1::2]


def synthesise(x: Array, taper: Array, starts: Array, coefficients: Array) -> None:
    """Adds the adjoint of `analyse` to `x`."""
    atom = len(taper)
    if len(x) == 2:
        frames = np.fft.ifft(coefficients, norm="forward")
        planes = np.stack([frames.real, frames.imag], 1)
    else:
        spread_out = np.zeros((len(starts), atom + 1), coefficients.dtype)
        spread_out[:, 1::2] = coefficients / 2
        planes = np.fft.irfft(spread_out, norm="forward")[:, None, :atom]
    for start, frame in zip(starts, planes * taper, strict=True):
        x[:, start : start + atom] += frame


def shrink(
    x: Array,
    taper: Array,
    hop: int,
    out: Array,
    spectrum: Array,
    weights: Array,
    table: Array,
    cells: int,
    cell: int,
    origin: int,
    length: int,
    atom: int,
    reach: int,
    shift: int,
    backwards: int,
    factor: float,
    correction: float,
    most_correction: float,
) -> None:
    """Adds the shrunk `x` to `out`. The measured cells begin at `origin`, and the frames at `shift`.

    A coefficient's gain is the garrote max(0, 1 - limit / energy). Its energy is a mean, by `weights`, of its
    own, that of the bins one and two away, and a fading memory of the frames before. The limit is `factor` times
    `spectrum` times the cell table's level within `reach` samples. Taking `correction` times the mean derivative off
    each gain removes the echo of the input, as the Onsager term does in message passing. Frames that meet no cell
    that is awake are left out.
    """
    starts = np.arange(shift, length - atom + 1, hop)[:: -1 if backwards else 1]
    middle = np.clip(starts + atom // 2 - origin, 0, cells * cell - 1)
    low, high = np.maximum(middle - reach, 0) // cell, np.minimum((middle + reach) // cell + 1, cells)
    first, last = (np.clip((starts + at - origin) // cell, 0, cells - 1) for at in (0, atom - 1))
    seen = (table[COUNT_SUM, high] > table[COUNT_SUM, low]) & (table[AWAKE_SUM, last + 1] > table[AWAKE_SUM, first])
    starts, middle, low, high = starts[seen], middle[seen], low[seen], high[seen]
    level, count = (table[row, high] - table[row, low] for row in (LEVEL_SUM, COUNT_SUM))

    coefficients = analyse(x, taper, starts)
    power = abs(coefficients) ** 2
    wide = np.pad(power, ((0, 0), (2, 2)), "wrap" if len(x) == 2 else "symmetric")
    memory = np.zeros_like(power)
    for frame in range(1, len(power) if weights[3] else 0):
        memory[frame] = memory[frame - 1] + weights[4] * (power[frame - 1] - memory[frame - 1])
    energy = weights[0] * power + weights[3] * memory + 1e-30
    energy += weights[1] * (wide[:, 1:-3] + wide[:, 3:-1]) + weights[2] * (wide[:, :-4] + wide[:, 4:])
    excess = np.minimum((factor * level / count)[:, None] * spectrum / energy, 1)
    density = np.where(excess < 1, 1 - excess + excess * weights[0] * power / energy, 0).mean(1)

    for centre, value in zip(middle, density, strict=True):
        columns = slice(max(centre - hop // 2, 0) // cell, min((centre + hop // 2 - 1) // cell + 1, cells))
        table[ACTIVE, columns] += value
        table[VISITS, columns] += 1
    echo = np.minimum(correction * density, most_correction)[:, None]
    synthesise(out, taper, starts, coefficients * (1 - excess - echo) / (1 - echo))


def adapt(
    residual: Array,
    data: Array,
    predicted: Array,
    fitted: Array,
    push: Array,
    table: Array,
    planes: int,
    cells: int,
    slots: int,
    reach: int,
    step: float,
    freedom: float,
    floor: float,
    least: float,
    most: float,
    boost: float,
    fall: float,
) -> None:
    """Chooses each cell's relaxation, moves the residual by it, and sets the level for the next threshold.

    `predicted` is the measured shrunk signal. The relaxation comes from a line search over `reach` cells each
    way, kept between `least` and `most`. The level is the residual's energy times `boost`, corrected for the
    degrees of freedom that were fitted; it is at least `floor` a measurement, and `fall` times its last value.
    A cell that is asleep keeps its residual, and gives no push.
    """
    awake = table[AWAKE, :cells] > 0
    change = (residual - data + predicted) * awake[:, None]
    sums = np.pad(
        np.cumsum([(change * fitted * other).sum((0, 2)) for other in (residual, change)], 1), ((0, 0), (1, 0))
    )
    cross, square = sums_around(sums, reach)
    entry = table[:, :cells]
    entry[RELAXATION] = np.clip(OVERSHOOT * cross / (square + 1e-30), least, most)
    residual -= entry[RELAXATION, :, None] * change
    push[:] = step * fitted * residual * awake[:, None]
    density = (entry[DENSITY] + entry[ACTIVE] / np.maximum(entry[VISITS], 1)) / 2
    misfit = (fitted * residual**2).sum((0, 2)) / (1 - np.minimum(freedom * density, MOST_FREEDOM)) ** 2
    for row, values in (DENSITY, density), (MISFIT, misfit), (EXPLAINED, (fitted * (data - residual) ** 2).sum((0, 2))):
        entry[row, awake] = values[awake]
    entry[[ACTIVE, VISITS]] = 0
    entry[LEVEL] = np.max([boost * entry[MISFIT], floor * entry[COUNT], fall * entry[LEVEL]], 0)
    table[[LEVEL_SUM, MISFIT_SUM, EXPLAINED_SUM], 1:] = np.cumsum(entry[[LEVEL, MISFIT, EXPLAINED]], 1)
    table[ROOT_SUM, 1:] = np.cumsum(np.sqrt(entry[LEVEL]))


def choose_awake(
    table: Array,
    history: Array,
    cells: int,
    reach: int,
    is_local: int,
    quiet: float,
    minor: float,
    silent: float,
    turn: int,
    stagnant: float,
) -> None:
    """Puts a cell to sleep for the next sweep on any of three grounds, each judged over `reach` cells each way.

    It is silent if, twice as far around, the estimate explains under `silent` times the misfit. It is quiet if its own
    misfit is under `quiet` times that around it. It has converged if its root level is under `minor` times the window's
    mean, and no lower than `stagnant` times `history[turn]`, which it replaces. Unless `is_local`, only silence counts,
    and only if it is everywhere.
    """
    sleeps = sums_around(table[EXPLAINED_SUM], 2 * reach) < silent * sums_around(table[MISFIT_SUM], 2 * reach)
    if is_local:
        level, counts_around, misfits_around = sums_around(table[[ROOT_SUM, COUNT_SUM, MISFIT_SUM]], reach)
        counts = table[COUNT, :cells]
        is_minor = level < minor * (2 * reach + 1) * table[ROOT_SUM, cells] / cells
        sleeps |= (counts > 0) & (stagnant * history[turn] <= level) & is_minor
        sleeps |= table[MISFIT, :cells] * counts_around < quiet * counts * misfits_around
        history[turn] = level
    table[AWAKE, :cells] = ~sleeps if is_local else not sleeps.all()
    table[AWAKE_SUM, 1:] = np.cumsum(table[AWAKE, :cells])


def relax(
    estimate: Array,
    shrunk: Array,
    ahead: Array,
    table: Array,
    planes: int,
    cells: int,
    cell: int,
    origin: int,
    length: int,
    momentum: float,
) -> None:
    """Where awake, moves the estimate towards `shrunk` and puts it with its momentum in `ahead`. Clears `shrunk`."""
    relaxation, awake = table[[RELAXATION, AWAKE]][:, np.clip((np.arange(length) - origin) // cell, 0, cells - 1)]
    change = (shrunk - estimate) * relaxation * awake
    estimate += change
    np.copyto(ahead, estimate + momentum * change, "same_kind", awake > 0)
    shrunk[:] = 0
