"""`interpolate`: one input or a batch."""

import math
import os
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, overload

import numpy as np

from rmpi_pipeline.command_line import command_line
from rmpi_pipeline.errors import InputError, RunError, warn
from rmpi_pipeline.executor import Executor
from rmpi_pipeline.formats.segy.file import SegyFile
from rmpi_pipeline.seismic import job
from rmpi_pipeline.seismic.faults import FAULT_NAMES
from rmpi_pipeline.seismic.geometry.survey import Listed, Source, open_traces
from rmpi_pipeline.seismic.onto.plan import OntoPlan
from rmpi_pipeline.seismic.onto.request import Onto, Point, parse_request
from rmpi_pipeline.seismic.onto.sinks import OntoSegySink, OntoStoreSink
from rmpi_pipeline.seismic.plan import Plan
from rmpi_pipeline.seismic.settings import Keys, Settings, Velocity, parse_factors, parse_keys, parse_velocity
from rmpi_pipeline.seismic.sinks.base import FileSink, MemorySink, Sink

Output = str | os.PathLike[str] | None

_ONTO_SINKS: dict[type[Sink], type[Sink]] = {job.SegySink: OntoSegySink, job.StoreSink: OntoStoreSink}

MOST_OPEN_INPUTS = 16
DOUBTFUL_DB = 3.0  # the error is then over half of the filled traces' energy


@dataclass(frozen=True)
class GatherSummary:
    label: str  # as "ffid 12", or its number from 0
    traces: int
    filled: int
    estimated_snr_db: float | None
    estimated_gained_snr_db: float | None = None


@dataclass(frozen=True)
class Interpolation:
    """What became of one input. The SNR is that of the filled traces alone; None where there is no estimate."""

    source: str
    output: str | None
    outcome: str  # "filled", "copied" (nothing to fill), "kept" (resume found the file finished) or "failed"
    geometry: str = ""
    traces: int = 0
    filled: int = 0
    estimated_snr_db: float | None = None
    seconds: float = 0.0
    gathers: Sequence[GatherSummary] = field(default=(), repr=False)
    signal: np.ndarray | None = field(default=None, repr=False)  # where no output was named
    error: InputError | RunError | None = None
    estimated_gained_snr_db: float | None = None  # after an AGC, so that weak samples count as much as strong
    suspects: dict[int, str] = field(default_factory=dict, repr=False)  # what is wrong, by trace number in the input

    @property
    def suspect_traces(self) -> int:
        return len(self.suspects)


@overload
def interpolate(source: Source, output: Output = None, **options: Any) -> Interpolation: ...
@overload
def interpolate(source: list[Any], output: Output = None, **options: Any) -> list[Interpolation]: ...
def interpolate(  # type: ignore[misc]
    source: Source | list[Any],
    output: Output = None,
    *,
    method: str = "auto",
    solver: str | None = None,
    missing: Listed | None = None,
    gather: Keys = None,
    grid: Keys = None,
    onto: Onto = None,
    origin: Point = None,
    rotation: float | None = None,
    axes: int | None = None,
    by_line: bool = False,
    upsample: int | str | Sequence[int] = 1,
    reach: int | None = None,
    denoise: bool = False,
    repair: bool = False,
    statics: str = "residual",
    velocity: Velocity = None,
    sample_interval_ms: float | None = None,
    sample_format: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: job.Progress | None = None,
) -> Interpolation | list[Interpolation]:
    """Fills the missing traces of seismic data, or regularises it, as `rmpi interpolate` does.

    source: a SEG-Y, SU, .npy or Zarr file, or an array with time as its last axis. A list of sources is a batch, and
        gives a list of results. In a batch, a source that fails does not raise, but has its result's `error` set.
    output: its suffix chooses the format. For a batch it is a folder, or a pattern with `{name}`. With no output, the
        result holds the traces as `signal`.
    method: "auto", "learned" or "linear", or one of the sparse methods "curvelet", "fk", "wavelet" and "slices".
    solver: for a sparse method, "falling", "nesta", "cgist" or "pgcg".
    missing: further traces to replace. Give numbers from 0 in file order, text such as "3,10-14", or a boolean array.
    gather, grid: the header keys that split the file into gathers, and those that place a trace within a gather. "none"
        means no key. By default both are found from the headers.
    onto: a grid of one to four keys, whose every node is predicted from the traces at their true positions. Write it as
        `"mx=25,offset=0:3000:50"` or `{"mx": 25, "offset": (0, 3000, 50)}`. A step alone covers the data's range.
    origin, rotation: place that grid's axes at a point (x, y), turned by degrees anticlockwise from the file's x axis.
    axes: how many of an array's axes before time are spatial, up to four. By default at most two are.
    by_line: treat each line of a volume as a 2-D gather.
    upsample: divide the trace spacing by this. A pair gives lines and traces separate factors.
    reach: a trace stays missing if it is more than this many traces from a live one. The default is 64, 16, 6 or 4, for
        one to four spatial axes.
    denoise: also replace the live traces, by their coherent part.
    repair: replace the live traces that are spiky, noisy, dead or reversed. Otherwise they are only left out of the
        fit.
    statics: "residual" finds time shifts of whole traces where that helps, "header" first applies those in bytes
        99-104, and "none" does neither. The shifts are undone after filling.
    velocity: RMS velocities for a moveout correction. Give one, or pairs (seconds, velocity), or text such as
        "0:1500,2.5:3100".
    sample_interval_ms: the sample interval in milliseconds, for an input that does not state one.
    sample_format: the true format of a SEG-Y file's samples, such as "ibm", "ieee" or "int16".
    workers, scheduler: how many local cores to use, or the address of a Dask scheduler.
    resume, overwrite: finish, or replace, the output.
    progress: a function that is called with the work done, which may be a fraction, and the total.
    """
    keys = parse_keys(gather), parse_keys(grid)
    request = parse_request(onto, origin, rotation)
    settings = Settings(
        method,
        solver,
        denoise,
        parse_factors(upsample),
        by_line,
        reach,
        *keys,
        repair,
        statics,
        parse_velocity(velocity),
        axes,
        request,
    )
    if overwrite and resume:
        raise InputError("--overwrite and --resume contradict each other; give one of them")
    if sample_interval_ms is not None and not 0 < sample_interval_ms < math.inf:
        raise InputError(f"--sample-interval-ms is {sample_interval_ms}; give a positive number of milliseconds")
    flags: dict[str, Any] = {"method": method, "solver": solver, "missing": missing, "gather": gather, "grid": grid}
    flags |= {"by_line": by_line, "upsample": upsample, "reach": reach, "denoise": denoise}
    flags |= {"sample_format": sample_format, "repair": repair, "statics": None if statics == "residual" else statics}
    flags |= {"onto": request and request.axes, "origin": origin, "rotation": rotation, "axes": axes}
    flags["velocity"] = settings.velocity and [f"{time:g}:{speed:g}" for time, speed in settings.velocity]
    sources = source if isinstance(source, list) else [source]
    outputs = _name_outputs(sources, output)
    executor = Executor(workers, scheduler)
    # Inputs go side by side, since a small one has too few tiles to keep every worker busy.
    open_inputs = min(len(sources), MOST_OPEN_INPUTS, MOST_OPEN_INPUTS if scheduler else executor.workers)
    with Executor(open_inputs or 1) as side_by_side, executor:
        runner = _Runner(flags, settings, sample_interval_ms, executor, overwrite, resume)
        if not isinstance(source, list):
            return runner.run(source, outputs[0], progress)
        return list(
            side_by_side.map(runner.attempt, zip(sources, outputs, _shares(progress, len(sources)), strict=True))
        )


def _label(source: Source) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the array"


def _shares(progress: job.Progress | None, count: int) -> list[job.Progress | None]:
    """A callback for each input. The tiles of later inputs are not yet known, so each input counts for a hundred."""
    if progress is None or count == 1:
        return [progress] * count
    percents, lock = [0] * count, threading.Lock()

    def report(number: int, done: float, total: int | None) -> None:
        with lock:
            percents[number] = int(100 * done / (total or 1))
            progress(sum(percents), 100 * count)

    return [partial(report, number) for number in range(count)]


def _name_outputs(sources: list[Any], output: Output) -> list[str | None]:
    if output is None:
        return [None] * len(sources)
    text, names = os.fspath(output), []
    has_format = Path(text).suffix.lower() in job.SINKS
    is_folder = not has_format and (len(sources) > 1 or text.endswith(("/", os.sep)) or Path(text).is_dir())
    if "{name}" not in text and has_format and len(sources) > 1:
        raise InputError(
            f"{text}: is one output for several inputs; give a folder, or a pattern as 'out/{{name}}.zarr'"
        )
    for number, source in enumerate(sources):
        path = Path(source if isinstance(source, str | os.PathLike) else f"{number}.npy")
        name = path.name if path.suffix.lower() in job.SINKS else path.name + (".su" if ".su" in path.name else ".sgy")
        is_pattern = "{name}" in text
        names.append(
            text.replace("{name}", path.stem) if is_pattern else f"{text.rstrip('/')}/{name}" if is_folder else text
        )
        job.sink_for(names[-1])
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{twice}: two inputs would both be written here; rename one, or run them separately")
    inputs = {Path(source).resolve(): source for source in sources if isinstance(source, str | os.PathLike)}
    for source, name in zip(sources, names, strict=True):
        job.refuse_to_replace(inputs.get(Path(name).resolve(), source), name)
    return list(names)


@dataclass(frozen=True)
class _Runner:
    flags: dict[str, Any]
    settings: Settings
    sample_interval_ms: float | None
    executor: Executor
    overwrite: bool
    resume: bool

    def attempt(self, arguments: tuple[Source, str | None, job.Progress | None]) -> Interpolation:
        source, output, _ = arguments
        try:
            return self.run(*arguments)
        except (InputError, RunError, OSError) as error:
            failure = RunError(f"{_label(source)}: {error}") if isinstance(error, OSError) else error
            return Interpolation(_label(source), output, "failed", error=failure)

    def run(self, source: Source, output: str | None, progress: job.Progress | None) -> Interpolation:
        started, kind = time.perf_counter(), job.sink_for(output)
        if output is not None:
            job.check_output(output, overwrite=self.overwrite, resume=self.resume)
        traces = open_traces(source, self.flags["sample_format"])
        if self.sample_interval_ms is not None:
            if isinstance(traces, SegyFile) and traces.sample_interval not in (None, self.sample_interval_ms / 1e3):
                raise InputError(f"{traces.label}: its headers give another sample interval; drop --sample-interval-ms")
            traces.sample_interval = self.sample_interval_ms / 1e3
        plan = (OntoPlan if self.settings.onto else Plan)(traces, self.settings, self.flags["missing"])
        plan.command = command_line("interpolate", source, self.flags | {"sample_interval_ms": self.sample_interval_ms})
        kind = _ONTO_SINKS.get(kind, kind) if self.settings.onto else kind
        sink = kind(plan, output or "", overwrite=self.overwrite, resume=self.resume)
        if isinstance(sink, FileSink) and sink.is_finished():
            return Interpolation(
                traces.label, output, "kept", plan.geometry.describe(), int(plan.starts[-1]), plan.filled_count
            )
        plan.warn_of_surprises(keeps_outsiders=kind is job.SegySink)
        snr_db, gained_snr_db, gather_snr_db = job.run(plan, sink, self.executor, progress)
        suspects = {int(trace): FAULT_NAMES[sink.faults[trace]] for trace in np.flatnonzero(sink.faults)}
        is_changed = plan.filled_count or self.settings.denoise or suspects
        if snr_db is not None and snr_db < DOUBTFUL_DB:
            warn(
                f"{traces.label}: the filled traces' estimated SNR is only {snr_db:.1f} dB, so do not trust them; "
                "likely causes are gaps too wide, noisy traces, or the wrong header keys"
            )
        return Interpolation(
            source=traces.label,
            output=output,
            outcome="filled" if is_changed else "copied",
            geometry=plan.geometry.describe(),
            traces=int(plan.starts[-1]),
            filled=plan.filled_count,
            estimated_snr_db=snr_db,
            seconds=time.perf_counter() - started,
            gathers=_summaries(plan, gather_snr_db),
            signal=sink.signal if isinstance(sink, MemorySink) else None,
            estimated_gained_snr_db=gained_snr_db,
            suspects=suspects,
        )


def _summaries(plan: Plan, snr_db: np.ndarray) -> list[GatherSummary]:
    names = [key.name for key in plan.geometry.gather_keys]
    return [
        GatherSummary(
            ", ".join(f"{name} {value}" for name, value in zip(names, gather.label, strict=True)) or str(number),
            gather.index.size,
            int(filled.sum()),
            *(None if math.isnan(each) else each for each in estimate),
        )
        for number, (gather, filled, estimate) in enumerate(
            zip(plan.gathers, plan.filled, snr_db.tolist(), strict=True)
        )
    ]
