"""Removing traces with a mask device, for `rmpi simulate`."""

import os
from dataclasses import dataclass
from pathlib import Path

from rmpi_pipeline.formats.segy.reader import SEGY_SUFFIXES, looks_seismic
from rmpi_pipeline.hardware.devices import DeviceLike, load_device
from rmpi_pipeline.hardware.mask import trace_sampler

SCENE = "gather"


@dataclass(frozen=True)
class Decimation:
    traces: int
    removed: int
    output: str


def is_seismic(source: str | os.PathLike[str], output: str | os.PathLike[str]) -> bool:
    """Whether a simulation is of traces, not of a stream, whose output is always SigMF."""
    is_seismic_output = Path(output).suffix.lower() in (*SEGY_SUFFIXES, ".su", ".zarr", ".npy")
    return source == SCENE or is_seismic_output or looks_seismic(source)


def decimate(
    source: str | os.PathLike[str],
    device: DeviceLike,
    output: str | os.PathLike[str],
    *,
    seed: int = 0,
    overwrite: bool = False,
) -> Decimation:
    """Zeroes the traces that the mask drops from each gather, and flags them dead. `seed` varies the scene."""
    from rmpi_pipeline.executor import Executor
    from rmpi_pipeline.seismic import job, synthetic
    from rmpi_pipeline.seismic.geometry.survey import open_traces
    from rmpi_pipeline.seismic.plan import Plan
    from rmpi_pipeline.seismic.settings import Settings

    mask, output = trace_sampler(load_device(device), source), os.fspath(output)
    job.refuse_to_replace(source, output)
    job.check_output(output, overwrite=overwrite, resume=False)
    if source == SCENE and not Path(SCENE).exists():
        traces = open_traces(synthetic.synthetic_gather(seed))
        traces.sample_interval = synthetic.SAMPLE_INTERVAL
    else:
        traces = open_traces(source)
    plan = Plan(traces, Settings())
    removed = plan.remove(mask.trace_mask)
    with Executor(1) as executor:
        job.run(plan, job.sink_for(output)(plan, output, overwrite=overwrite, resume=False), executor)
    return Decimation(traces.count, removed, output)
