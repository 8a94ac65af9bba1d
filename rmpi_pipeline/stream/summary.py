"""What a finished reconstruction reports."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from rmpi_pipeline.errors import RunError


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What `reconstruct` and `replay` return.

    An estimate is None where there was nothing to base it on, as for a capture that is all zeros.
    """

    output: str | None  # the store's path or URL
    samples: int
    sample_rate: float  # of the signal, in hertz
    resumed_from: int  # samples that an earlier run had committed
    seconds: float  # of wall time
    estimated_snr_db: float | None  # of the whole signal, judged on held-back measurements
    estimated_snr_interval_db: tuple[float | None, float | None]  # the range in which the true SNR probably lies
    noise_level: float | None  # standard deviation of one measurement's noise, in the capture's units
    missing: int  # measurements that were lost, NaN or infinite
    clipped: int  # measurements at full scale, which were left out of the fit
    gaps: int  # stretches in which every measurement was missing
    warnings: tuple[str, ...]  # reasons to doubt the result
    dictionaries: dict[str, float]  # those that were used, each with its share of the windows
    frames: int | None = None  # pictures or records, if the device has a shape
    findings: dict[str, str] = field(default_factory=dict)  # about the device, such as its chip phase and clock

    @classmethod
    def of(cls, output: str | None, attributes: dict[str, Any], resumed_from: int, seconds: float) -> Self:
        low, high = attributes["estimated_snr_interval_db"]
        return cls(
            output=output,
            samples=attributes["committed"],
            resumed_from=resumed_from,
            seconds=seconds,
            estimated_snr_interval_db=(low, high),
            gaps=attributes["final"].get("gap", 0),
            dictionaries=dict(attributes.get("dictionaries", {})),
            frames=attributes["final"].get("frame"),
            warnings=tuple(attributes["warnings"]),
            findings=dict(attributes.get("findings", {})),
            **{
                key: attributes[key] for key in ("sample_rate", "estimated_snr_db", "noise_level", "missing", "clipped")
            },
        )

    @property
    def samples_per_second(self) -> float:
        """The speed of the computation, by the wall clock and for this run's work alone. See also `sample_rate`."""
        return (self.samples - self.resumed_from) / self.seconds

    @cached_property
    def signal(self) -> np.ndarray:
        """The whole recovered signal, read from the store on first use."""
        from rmpi_pipeline.store.reader import open_store

        return open_store(self.output or "").read()

    def holding(self, signal: np.ndarray) -> Self:
        self.__dict__["signal"] = signal
        return self

    def require_snr(self, decibels: float) -> Self:
        """Raises RunError unless the estimated SNR is at least this. The store stays as it is."""
        estimate = self.estimated_snr_db
        if estimate is None or not estimate >= decibels:
            found = "could not be estimated" if estimate is None else f"is estimated at {estimate:.1f} dB"
            raise RunError(
                f"{self.output or 'the result'}: its SNR {found}, and {decibels:g} dB was required; the result is kept"
            )
        return self
