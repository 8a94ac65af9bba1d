"""What every calibration shares: reading a capture, judging the fit, and the result."""

from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.base import Capture
from rmpi_pipeline.hardware.clipping import Clipping
from rmpi_pipeline.hardware.rmpi import RmpiDevice

MAX_SAMPLES = 1 << 22  # searched, at the start of the capture and of the reference
MIN_ROWS = 64
REFUSED_BELOW_DB, DOUBTED_BELOW_DB = 10, 30


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` returns: the fitted device, and how well it fits."""

    device: RmpiDevice
    model: str  # "ideal", "pole" or "response"; for an analog board "filter" or "corrected filter"
    delay: float  # Nyquist samples by which the device saw the reference late
    snr_db: float  # of the fit, on rows that were held back from it
    channel_snr_db: tuple[float, ...]
    model_snr_db: dict[str, float]  # of each model that was tried
    fitted_rows: int
    held_back_rows: int
    left_out: int  # clipped or missing measurements
    nominal: RmpiDevice | None = None
    capture_snr_db: tuple[float, ...] = ()  # of an analog board, for each capture
    tone_hz: tuple[float, ...] = ()  # as measured against the chip clock
    missing_tone_hz: tuple[float, ...] = ()  # which would complete the calibration

    def responses(self, points: int = 1024) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Frequencies in hertz, and each channel's complex response with its gain: the nominal, and the fitted."""
        nominal = self.nominal or self.device
        corners = getattr(nominal, "corner_hz", None)
        highest = min(2 * nominal.row_rate if corners is None else 3 * corners.max(), nominal.nyquist_rate / 2)
        hz = np.arange(1, points + 1) * highest / points
        return hz, nominal.frequency_response(hz), self.device.frequency_response(hz)


def read_measurements(capture: Capture, device: RmpiDevice) -> np.ndarray:
    """In double precision, with NaN in place of what is clipped."""
    count = min(int(MAX_SAMPLES * device.row_rate / device.nyquist_rate + 1e-6), MAX_SAMPLES // device.channels)
    levels = [
        level
        for level in (device.full_scale, (capture.device or {}).get("full_scale"))
        if isinstance(level, int | float)
    ]
    rows = Clipping(capture.clip_levels, min(levels, default=None)).blanked(capture.read(0, count))
    rows = rows.astype(complex if capture.is_complex else float)
    if len(rows) < MIN_ROWS:
        raise InputError(f"{capture.label}: has {len(rows)} rows, too few to fit and test a model; capture longer")
    for number, column in enumerate(rows.T, 1):
        values = column[np.isfinite(column)]
        if len(values) < MIN_ROWS // 2 or (values == values[0]).all():
            raise InputError(f"{capture.label}: channel {number} is constant or clipped; check its wiring and level")
    return rows


def decibels(error: np.ndarray) -> np.ndarray:
    return -10 * np.log10(np.maximum(error, 1e-30))


def judge(channel_snr_db: np.ndarray, capture: str, reference: str, hint: str = "") -> None:
    worst, number = channel_snr_db.min(), channel_snr_db.argmin() + 1
    if not channel_snr_db.max() >= REFUSED_BELOW_DB:
        raise InputError(
            f"{capture}: does not match {reference} under this model (at best {channel_snr_db.max():.1f} dB); "
            f"check the chips, the channel order and the reference{hint}"
        )
    if not worst >= REFUSED_BELOW_DB:
        raise InputError(f"{capture}: channel {number} does not follow the probe ({worst:.1f} dB); check its chips")
    if worst < DOUBTED_BELOW_DB:
        warn(
            f"{capture}: channel {number} fits to only {worst:.1f} dB; noise, jitter, crosstalk, clipping or too "
            "simple a model limits it"
        )
