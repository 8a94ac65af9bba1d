"""Everything that a reconstruction depends on, besides the measurements themselves."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rmpi_pipeline.command_line import command_line
from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.executor import Executor, usable_cores
from rmpi_pipeline.hardware.base import Device
from rmpi_pipeline.hardware.clipping import Clipping
from rmpi_pipeline.kernels.gabor import SHORTEST_COMPILED_ATOM, is_compiled
from rmpi_pipeline.operators.sensing import Sensing
from rmpi_pipeline.recovery.default import FallingThreshold
from rmpi_pipeline.recovery.reconstructor import Reconstructor
from rmpi_pipeline.recovery.settings import READ_BY_EVERY_RUN, Settings
from rmpi_pipeline.stream.plan import Plan
from rmpi_pipeline.stream.plugins import PREFIX, Plugins

SETTINGS_WITHOUT_FLAGS = {"warm_start", "pace", "overlap", "tolerance", "tuning"}
MOST_SEGMENTS_ON_THREADS = 4

Progress = Callable[[int, int | None], None]


@dataclass(frozen=True)
class RunOptions:
    """How a job is run. None of it changes the signal."""

    workers: int | None = None
    scheduler: str | None = None
    resume: bool = False
    overwrite: bool = False
    keep_measurements: bool = True
    started: float = field(default_factory=time.perf_counter)


class Job:
    """`provenance` holds attributes that say where the measurements came from."""

    def __init__(
        self,
        device: Device,
        settings: Settings,
        dtype: np.dtype,
        clip_levels: tuple[float, float] | None,
        provenance: dict[str, Any],
        plugins: Plugins,
    ) -> None:
        self.device, self.settings, self.provenance = device, settings, provenance
        self.dtype = dtype  # of the measurements
        self.clipping, self.caveats = Clipping(clip_levels, device.full_scale), device.caveats()
        self.plan = Plan(device, settings, dtype.kind == "c")
        self.objects = plugins.fingerprints(dtype.kind == "c")
        self.reconstructor = _reconstructor(self, plugins)
        _warn_of_settings(settings, self.reconstructor.reads)

    def sense(self, rows: np.ndarray) -> Sensing:
        """Of a device with a shape, which measures every picture alike."""
        return self.device.sensing(rows, 0, self.plan.real_dtype)

    def executor(self, run: RunOptions, segments: int | None = None) -> Executor:
        workers = run.workers
        if workers is None and run.scheduler is None:
            workers = min(usable_cores(), segments or usable_cores())
        # Threads start at once, but even the compiled sweep holds the GIL a quarter of the time.
        is_short = segments == 1 or (self.reconstructor.releases_gil and (segments or 0) <= MOST_SEGMENTS_ON_THREADS)
        # The caller's objects need not pickle.
        return Executor(workers, run.scheduler, processes=not (is_short or self.device.prefers_threads or self.objects))


def _reconstructor(job: Job, plugins: Plugins) -> Reconstructor:
    scope, settings = job.plan.scope, job.settings
    for role in ("solver", "dictionary"):
        if (name := getattr(settings, role)).startswith(PREFIX) and getattr(plugins, role) is None:
            raise InputError(
                f"the {role} is the Python object {name.removeprefix(PREFIX)}; pass it again as {role}=, or name "
                f"another"
            )
    if framing := job.plan.framing:
        from rmpi_pipeline.recovery.shaped.coverage import Coverage
        from rmpi_pipeline.recovery.shaped.reconstructor import ShapedReconstructor

        coverage = Coverage.of(job.sense, framing, job.device.width, job.dtype)
        return ShapedReconstructor(scope, framing, coverage, plugins.solver, plugins.dictionary)
    if settings.solver == "falling":
        return FallingThreshold(scope, settings.dictionary, plugins.dictionary)
    from rmpi_pipeline.recovery.convex.descent import Convex

    return Convex(scope, plugins.solver, plugins.dictionary)


def _warn_of_settings(settings: Settings, reads: frozenset[str]) -> None:
    for name in settings.__struct_fields__:
        if name not in reads | READ_BY_EVERY_RUN and getattr(settings, name) != getattr(Settings(), name):
            shown = name if name in SETTINGS_WITHOUT_FLAGS else f"--{name.replace('_', '-')}"
            given = " and a given --atom" if settings.atom and "atom" in reads else ""
            warn(
                f"{shown} does not apply with solver {settings.solver!r}, dictionary "
                f"{settings.dictionary!r}{given}; leave it out"
            )
    if "atom" in reads and settings.atom and not is_compiled(settings.atom) and settings.precision == "single":
        warn(
            f"an atom of {settings.atom} samples runs in NumPy, which is much slower; for speed, give --atom a power "
            f"of two from {SHORTEST_COMPILED_ATOM} up"
        )


def stream_command(verb: str, source: object, options: Mapping[str, Any]) -> list[str] | None:
    if any(options.get(name) is not None for name in SETTINGS_WITHOUT_FLAGS):
        return None
    return command_line(verb, source, options)
