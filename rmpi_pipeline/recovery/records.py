"""What the reconstruction of one window yields."""

from dataclasses import dataclass

import numpy as np

OUTCOMES = ("converged", "iteration limit", "stalled", "silent", "unmeasured")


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
    estimated_snr_db: float  # NaN where nothing was measured
    signal_energy: float
    error_energy: float
    error_spread: float  # standard error of error_energy
    noise_energy: float  # the part of error_energy that may only be measurement noise, which hides a smaller error


@dataclass(frozen=True)
class RecoveredBlock:
    """The final samples `record.start` to `record.stop` of the stream."""

    signal: np.ndarray
    record: WindowRecord
