"""What the reconstruction of one window yields."""

from dataclasses import dataclass

import numpy as np

OUTCOMES = ("converged", "iteration limit", "stalled", "silent", "unmeasured")
# Stores hold indices into these, so names are only ever appended. "named" stands for the one in the settings.
DICTIONARIES = (
    "gabor",
    "named",
    "impulses",
    "undecimated-wavelet",
    "undecimated-wavelet:haar",
    "total-variation",
    "gabor+impulses",
    "gabor+total-variation",
    "patches",
    "wavelet",
    "dct",
    "fourier",
    "decaying-tones",
)
RECORD_DICTIONARIES = ("fourier", "decaying-tones")  # a shaped signal in one of these is no picture
DIAGNOSES = (
    "none",
    "unmeasured level",
    "gains",
    "dead channel",
    "chip phase",
    "other chips",
    "dense signal",
    "aliases",
    "poor frames",
)


@dataclass(frozen=True)
class WindowRecord:
    """Plain numbers only, so that each field is one array in a store. Energies are sums over the window."""

    start: int  # in Nyquist samples from the start of the stream
    stop: int
    outcome: int  # index into OUTCOMES
    iterations: int
    operator_calls: int
    tuning_calls: int  # spent on trial solves, in units of a call on this window
    residual: float  # |y - A x| / |y| on the fitted measurements, before any last projection
    missing: int  # measurements that were NaN, and so left out
    atom: int  # Gabor atom length; 0 under another dictionary
    second_atom: int  # the other length in a mix of two scales, else 0
    neighbourhood: int  # index into recipe.NEIGHBOURHOODS
    threshold: float  # last threshold, as a multiple of the energy of the local interference
    noise_level: float  # standard deviation of one measurement's noise, in the capture's units
    chip_phase_error: int  # what the device file's chip_phase seems to be short by; 0 if nothing, or not examined
    estimated_snr_db: float  # NaN where nothing was measured, or the error has no bound
    signal_energy: float
    error_energy: float
    error_spread: float  # standard error of error_energy
    noise_energy: float  # the part of error_energy that may not be there, since noise or chance could account for it
    floor_energy: float = 0.0  # further error that may be there, as when the noise floor is the signal's own
    dictionary: int = 0  # index into DICTIONARIES, of the solve with the most weight
    diagnosis: int = 0  # index into DIAGNOSES
    faulty_channel: int = 0  # the one that the diagnosis concerns most, counted from 1


@dataclass(frozen=True)
class RecoveredBlock:
    """The final samples `record.start` to `record.stop` of the stream."""

    signal: np.ndarray
    record: WindowRecord
