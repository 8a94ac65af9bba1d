"""How a stream is cut into windows and segments. It follows from the device and the settings alone."""

import math
import warnings

import numpy as np

from rmpi_pipeline.errors import InputError, RmpiWarning
from rmpi_pipeline.hardware.devices import Device, MaskDevice, RmpiDevice
from rmpi_pipeline.kernels.gabor import SHORTEST_COMPILED_ATOM, is_compiled
from rmpi_pipeline.stream.settings import MAX_ATOM, Pace, Settings

WINDOW = 1 << 16  # samples; its three working copies stay near the second cache
WINDOW_MEASUREMENTS = 4096  # at least, so that a few percent of them can tune and grade
LONGEST_WINDOW = 1 << 20
SHORT_MARGINS, LONG_MARGINS = 16, 4  # in a window's length
SEGMENT, FEWEST_WINDOWS = 1 << 21, 6  # every segment is tuned afresh, which fewer windows would not repay
STANDALONE_BLOCK = 1 << 17  # a block this long is solved without its neighbours, which would triple the work
MAX_ROW_ENTRIES = 1 << 27
FEW_DISTINCT_ROWS = 16  # with fewer, a frequency's aliases are nearly as strong as it is


class Plan:
    """Window w covers `window_rows` capture rows from w * window_rows, with margins of up to `margin_rows`."""

    def __init__(self, device: Device, settings: Settings, is_complex: bool) -> None:
        self.device, self.settings, self.is_complex = device, settings, is_complex
        self.block_size = device.block_size
        self.real_dtype = np.dtype(np.float32 if settings.precision == "single" else np.float64)
        self.dtype = np.result_type(self.real_dtype, np.complex64) if is_complex else self.real_dtype
        if not settings.is_tuned_path:
            from rmpi_pipeline.stream.convex import check

            check(settings)
        self.window_rows, self._least_margin, self.margin_rows = _window_and_margins(device, settings)
        window = self.window_rows * self.block_size
        self.segment_rows = self.window_rows * max(FEWEST_WINDOWS, SEGMENT // window)
        self.pace: Pace = settings.pace or ("careful" if distinct_rows(device) < FEW_DISTINCT_ROWS else "brisk")
        longest = min(max(window + 2 * self.margin_rows * self.block_size, 2048) // 3, MAX_ATOM)
        self.atoms = [1 << bits for bits in range(SHORTEST_COMPILED_ATOM.bit_length() - 1, longest.bit_length())]
        self.caveats = blind_spots(device)
        self._check()

    def margin_for(self, atom: int) -> int:
        """In rows. The error at a cut end reaches about half an atom inwards."""
        return min(max(self._least_margin, -(-atom // 2 // self.block_size)), self.margin_rows)

    def _check(self) -> None:
        device, atom = self.device, self.settings.window
        if isinstance(device, RmpiDevice):
            taps = device.block_size if device.response is None else device.response.shape[1]
            rows = min(self.window_rows + 2 * self.margin_rows, block_phases(device) or math.inf)
            band = (self.window_rows + 2 * self.margin_rows) * device.width**2 * (taps // device.block_size)
            if max(rows * device.width * taps, 0 if device.response is None else band) > MAX_ROW_ENTRIES:
                raise InputError(
                    f"device: {device.width} channels of {taps:,} taps need more than {MAX_ROW_ENTRIES:,} table "
                    "entries for one window; shorten the response, or describe its tail by pole_hz"
                )
        if atom and not is_compiled(atom) and self.settings.precision == "single":
            warnings.warn(
                f"a window of {atom} runs in NumPy, much slower than a power of two from {SHORTEST_COMPILED_ATOM} up",
                RmpiWarning,
                stacklevel=2,
            )


def block_phases(device: RmpiDevice) -> int | None:
    """After how many capture rows the device's rows repeat."""
    return device.period and device.period // math.gcd(device.period, device.block_size)


def distinct_rows(device: Device) -> float:
    return device.width * ((block_phases(device) or math.inf) if isinstance(device, RmpiDevice) else 1)


def blind_spots(device: Device) -> list[str]:
    """An error that no row of the device can see is hidden from the held-back rows too."""
    if isinstance(device, MaskDevice) and (stride := np.gcd.reduce([*np.diff(device.kept), device.block_size])) > 1:
        cause, remedy = f"keeps only samples that are a multiple of {stride} apart", "use a random or jittered mask"
    elif distinct_rows(device) < FEW_DISTINCT_ROWS and device.width < device.block_size:
        cause, remedy = f"repeats the same {distinct_rows(device)} rows", "a longer chip period or block cures it"
    else:
        return []
    return [f"the device {cause}, so aliases can pass for signal and the estimated SNR may be far too high; {remedy}"]


def _window_and_margins(device: Device, settings: Settings) -> tuple[int, int, int]:
    """In rows: the window, and its least and greatest margin."""
    block = device.block_size
    window = min(max(WINDOW, WINDOW_MEASUREMENTS * block // device.width), LONGEST_WINDOW)
    margins = window // SHORT_MARGINS, settings.window // 2 if settings.window else window // LONG_MARGINS
    least, most = (
        (0, 0) if block >= STANDALONE_BLOCK else (-(-margin // block) for margin in (margins[0], max(margins)))
    )
    window_rows = max(-(-window // block), 8 * least, 4 * most)
    if isinstance(device, RmpiDevice):
        # Rows that depend on samples before the window cannot be used.
        taps = block + (device.pole_hz is not None) if device.response is None else device.response.shape[1]
        least, most = (margin + (taps - 1) // block for margin in (least, most))
        phases = block_phases(device)
        if phases and phases < window_rows:  # then every window has the same rows, and they are factorised once
            window_rows += -window_rows % phases
    if settings.latency is not None:
        rows = int(min(0.8 * settings.latency * device.nyquist_rate / block, 1e18))  # the rest is left for solving
        if rows < 1:
            shortest = block / device.nyquist_rate / 0.8
            raise InputError(f"latency {settings.latency:g} s is shorter than one block; give at least {shortest:.3g}")
        if rows < window_rows + most:
            least = most = min(least, rows // 4)
            window_rows = min(window_rows, rows - most)
    return window_rows, least, most
