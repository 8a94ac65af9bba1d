"""How a stream is cut into windows and segments. It follows from the device and the settings alone."""

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.base import FEW_DISTINCT_ROWS, Device
from rmpi_pipeline.operators.framing import GROUP, Framing
from rmpi_pipeline.recovery.recipe import Layout
from rmpi_pipeline.recovery.reconstructor import Scope
from rmpi_pipeline.recovery.settings import Settings

_SHAPED_WINDOW, _MOST_GROUPS = 1 << 17, 128  # samples, and groups of pictures or records


class Plan:
    """Window w covers `window_rows` capture rows from w * window_rows, with margins of up to `margin_rows`.

    These count one row per block. Where the ADC has its own clock, `row_at` and `samples_in` convert.
    """

    def __init__(self, device: Device, settings: Settings, is_complex: bool) -> None:
        self._device = device
        self.block_size = block = device.block_size
        self.real_dtype = np.dtype(np.float32 if settings.precision == "single" else np.float64)
        self.dtype = np.result_type(self.real_dtype, np.complex64) if is_complex else self.real_dtype
        self.framing = framing = device.framing
        # The signal is written in whole entries of its first axis: samples, or else pictures or records.
        self.entry_shape, self.entry_size = (framing.whole, framing.size) if framing else ((), 1)
        self.window_rows, self._least_margin, self.margin_rows = (
            (_shaped_window(device, framing, settings), 0, 0) if framing else _window_and_margins(device, settings)
        )
        window, most_rows = self.window_rows * block, self.window_rows + 2 * self.margin_rows
        device.require_fit(most_rows, is_complex)
        windows = max(1 if framing else Layout.fewest_windows, Layout.segment // window)
        self.segment_rows, self.segment_length = self.window_rows * windows, window * windows
        self.scope = Scope(
            settings, is_complex, window, most_rows * block, windows, device.distinct_rows < FEW_DISTINCT_ROWS
        )

    def margin_for(self, reach: int) -> int:
        """In rows, for a cut end that spoils `reach` samples."""
        return min(max(self._least_margin, -(-reach // self.block_size)), self.margin_rows)

    def rows_needed(self, segment: int) -> tuple[int, int]:
        """All the rows that solving a segment may read."""
        start = segment * self.segment_rows
        first, stop = max(0, start - self.margin_rows), start + self.segment_rows + self.margin_rows
        return self._device.row_at(first), self._device.row_at(stop)

    def row_at(self, sample: int) -> int:
        """The first capture row of the block that holds this sample."""
        return self._device.row_at(sample // self.block_size)

    def samples_in(self, rows: int) -> int:
        return self._device.blocks_in(rows) * self.block_size

    def entries(self, samples: np.ndarray) -> np.ndarray:
        """A flat run of samples in the shape of the stored signal."""
        return samples.reshape(-1, *self.entry_shape)

    def require_whole_pictures(self, rows: int, label: str) -> None:
        if self.framing and rows % (tiles := self.framing.tiles):
            raise InputError(
                f"{label}: its {rows:,} rows do not fill mosaics of {tiles} tiles; "
                f"give {tiles} rows for each picture, or mend mosaic in the device file"
            )


def _shaped_window(device: Device, framing: Framing, settings: Settings) -> int:
    """In rows: whole groups of pictures or records, or fewer than a group if they are large or wanted soon."""
    groups = min(max(_SHAPED_WINDOW // (GROUP * framing.size), 1), _MOST_GROUPS)
    count = min(GROUP * groups, max(Layout.segment // framing.size, 1))
    if settings.latency is not None:
        count = min(count, max(int(min(0.8 * settings.latency * device.nyquist_rate / framing.size, 1e18)), 1))
    return count * framing.tiles


def _window_and_margins(device: Device, settings: Settings) -> tuple[int, int, int]:
    """In rows: the window, and its least and greatest margin."""
    block = device.block_size
    window = min(max(Layout.window, Layout.window_measurements * block // device.width), Layout.longest_window)
    margins = (
        max(
            int(window * Layout.least_margin),
            min(Layout.least_margin_measurements * block // device.width, window // 16),
        ),
        settings.atom // 2 if settings.atom else int(window * Layout.most_margin),
    )
    least, most = (-(-margin // block) * (block < Layout.standalone_block) for margin in (margins[0], max(margins)))
    window_rows = max(-(-window // block), 8 * least, 4 * most)
    # Rows that depend on samples before the window cannot be used.
    least, most = least + device.context_rows, most + device.context_rows
    if device.period_rows and device.period_rows < window_rows:  # then every window's rows are factorised once for all
        window_rows += -window_rows % device.period_rows
    if settings.latency is not None:
        rows = int(min(0.8 * settings.latency * device.nyquist_rate / block, 1e18))  # the rest is left for solving
        if rows < 1:
            shortest = block / device.nyquist_rate / 0.8
            raise InputError(f"latency {settings.latency:g} s is shorter than one block; give at least {shortest:.3g}")
        if rows < window_rows + most:
            least = most = min(least, rows // 4)
            window_rows = min(window_rows, rows - most)
    return window_rows, least, most
