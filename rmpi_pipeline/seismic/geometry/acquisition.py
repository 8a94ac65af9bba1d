"""What the headers say about how traces were recorded: offsets, statics and the time of the first sample."""

from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.segy import headers
from rmpi_pipeline.formats.segy.file import SegyFile
from rmpi_pipeline.seismic.geometry.survey import State, Survey
from rmpi_pipeline.seismic.methods.linear import spread_evenly
from rmpi_pipeline.seismic.settings import Settings


@dataclass(frozen=True)
class Acquisition:
    """Arrays have an entry for each place, or are None where unknown or unwanted. Times are in samples."""

    offsets: np.ndarray | None = None
    statics: np.ndarray | None = None
    start: float = 0.0  # of the first sample, after the shot
    interval: float | None = None  # seconds


def offsets_of(survey: Survey, traces: np.ndarray | slice) -> np.ndarray:
    """From bytes 37-40, or from the coordinates in a file that leaves those empty."""
    if survey.has(headers.OFFSET):
        return survey.fields[headers.OFFSET][traces].astype(float)
    stations = survey.stations(traces)
    return np.hypot(*(stations[:, 2:] - stations[:, :2]).T) * (stations[:, :2].any() or survey.has(headers.SOURCE_X))


def _in_samples(survey: Survey, milliseconds: np.ndarray, traces: np.ndarray | slice) -> np.ndarray:
    is_su = isinstance(survey.traces, SegyFile) and survey.traces.layout.is_su
    scale = 1 if is_su else headers.scale_of(survey.fields[headers.TIME_SCALAR][traces])
    return milliseconds * scale / 1e3 / (survey.traces.sample_interval or np.inf)


def statics_of(survey: Survey, traces: np.ndarray | slice) -> np.ndarray:
    """The source's and the receiver's, less what has been applied."""
    source, group, applied = (survey.fields[key][traces] for key in headers.STATICS)
    return _in_samples(survey, source + group - applied, traces)


def start_of(survey: Survey, traces: np.ndarray) -> float:
    return float(np.median(_in_samples(survey, survey.fields[headers.DELAY][traces], traces)))


def check_needs(survey: Survey, settings: Settings) -> None:
    """Refuses velocities and header statics that the input gives no way to apply."""
    label, wants_statics = survey.traces.label, settings.statics == "header"
    for flag in ["--velocity"] * (settings.velocity is not None) + ["--statics header"] * wants_statics:
        if not survey.fields:
            raise InputError(f"{label}: an array has no trace headers, which {flag} needs; give SEG-Y or SU")
        if not survey.traces.sample_interval:
            raise InputError(f"{label}: has no sample interval, which {flag} needs; give --sample-interval-ms")
    if settings.velocity is not None and not np.ptp(offsets_of(survey, slice(None))):
        raise InputError(f"{label}: all its traces have one offset, so there is no moveout; leave out --velocity")
    if wants_statics and not statics_of(survey, slice(None)).any():
        raise InputError(f"{label}: has no statics left to apply in bytes 99-104; leave out --statics header")


def acquisition_on_grid(survey: Survey, index: np.ndarray, settings: Settings) -> Acquisition:
    """`index` gives the input's trace at each place, or is negative. Places with no header are interpolated."""
    is_live = (index >= 0) & (survey.states[index] == State.LIVE)
    if not survey.fields or not is_live.any():
        return Acquisition()
    present = index[index >= 0]

    def spread(values: np.ndarray, is_sure: np.ndarray) -> np.ndarray:
        """A dead trace's header is often wiped, so a zero there counts only where `is_sure`."""
        known = is_sure.copy()
        known[index >= 0] |= values != 0
        return spread_evenly(values[known[index >= 0], None], known).reshape(index.shape)

    offsets, has_header = offsets_of(survey, present), (index >= 0) & ~survey.is_blank[index]
    return Acquisition(
        spread(offsets, is_live) if np.ptp(offsets[is_live[index >= 0]]) else None,
        spread(statics_of(survey, present), has_header) if settings.statics == "header" else None,
        start_of(survey, index[is_live]),
        survey.traces.sample_interval,
    )
