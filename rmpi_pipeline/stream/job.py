"""Everything that a reconstruction depends on, besides the measurements themselves."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rmpi_pipeline.command_line import command_line
from rmpi_pipeline.errors import RmpiWarning
from rmpi_pipeline.executor import Executor, usable_cores
from rmpi_pipeline.hardware.devices import Device
from rmpi_pipeline.stream.measurements import Screen
from rmpi_pipeline.stream.plan import Plan
from rmpi_pipeline.stream.settings import Settings

SETTINGS_WITHOUT_FLAGS = {"warm_start", "pace", "overlap", "tolerance", "tuning"}
MOST_SEGMENTS_ON_THREADS = 4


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
    ) -> None:
        self.device, self.settings, self.provenance = device, settings, provenance
        self.dtype = dtype  # of the measurements
        self.screen = Screen(clip_levels, device.full_scale)
        self.plan = Plan(device, settings, dtype.kind == "c")
        _warn_of_unused(settings)

    def executor(self, run: RunOptions, segments: int | None = None) -> Executor:
        workers = run.workers
        if workers is None and run.scheduler is None:
            workers = min(usable_cores(), segments or usable_cores())
        # Threads start at once, but even the tuned path holds the GIL a quarter of the time.
        is_tuned = self.settings.is_tuned_path and self.settings.precision == "single"
        threads_will_do = segments == 1 or (is_tuned and (segments or 0) <= MOST_SEGMENTS_ON_THREADS)
        return Executor(workers, run.scheduler, processes=not threads_will_do)


def _warn_of_unused(settings: Settings) -> None:
    unused = ["form", "reweightings"] if settings.is_tuned_path else []
    if "gabor" not in settings.dictionary:
        unused += ["window", "neighbourhood", "threshold"]
    for name in unused:
        if getattr(settings, name) is not None:
            recipe = f"solver {settings.solver!r} and dictionary {settings.dictionary!r}"
            warnings.warn(f"--{name} does not apply with {recipe}; leave it out", RmpiWarning, stacklevel=3)


def stream_command(verb: str, source: object, options: Mapping[str, Any]) -> list[str] | None:
    if any(options.get(name) is not None for name in SETTINGS_WITHOUT_FLAGS):
        return None
    return command_line(verb, source, options)
