"""The public ways to reconstruct a capture."""

import threading
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmpi_pipeline.command_line import as_named
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.arrange import WidthMismatch
from rmpi_pipeline.formats.base import Options, common_unit
from rmpi_pipeline.formats.capture import Capture, open_capture
from rmpi_pipeline.hardware.devices import Device, DeviceLike, device_from_description, load_device
from rmpi_pipeline.recovery.records import RecoveredBlock
from rmpi_pipeline.store.files import Location
from rmpi_pipeline.store.writer import check_output
from rmpi_pipeline.stream.config import resolve_settings
from rmpi_pipeline.stream.job import Job, Progress, RunOptions, stream_command
from rmpi_pipeline.stream.output import MemoryOutput
from rmpi_pipeline.stream.plugins import Plugins
from rmpi_pipeline.stream.run import run, run_in_blocks
from rmpi_pipeline.stream.sources import CaptureSource, FeedSource
from rmpi_pipeline.stream.store_output import StoreOutput
from rmpi_pipeline.stream.summary import Summary

if TYPE_CHECKING:  # the live modules load on demand, which a short run on a file would notice
    from rmpi_pipeline.stream.feeds import Feed

CaptureLike = Location | np.ndarray | Iterator[np.ndarray]

IDLE_SECONDS = 10.0
_LIVE_OPTIONS = {"follow", "idle", "duration", "nyquist"}
_READING_OPTIONS = {field.name for field in fields(Options)} - {"channels", "growing"}


def reconstruct(
    capture: CaptureLike,
    output: Location | None = None,
    *,
    device: DeviceLike | None = None,
    config: Location | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    keep_measurements: bool = True,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
    **options: Any,
) -> Summary:
    """Reconstructs the signal behind a capture, and writes it to a Zarr store as it goes.

    The result is a summary with the `signal`, its `estimated_snr_db` and any `warnings`.

    capture: a file, an array shaped (time, channel), or a live source. A live source is "-" for standard input,
        "soundcard[:NAME]", or an iterator of arrays.
    output: a path or an fsspec URL. Without one, the signal is kept only in memory.
    device: a device file, a profile's name, or anything else that `load_device` takes. A capture that carries its own
        device needs none.
    config: a TOML file of settings, or the name of a shipped one such as "fast" or "best".
    workers: how many local cores to use. The default is all of them.
    scheduler: the address of a Dask scheduler, to use in place of local cores.
    resume, overwrite: finish, or replace, the store at `output`.
    keep_measurements: also store the measurements, which `replay` needs.
    progress: a function that is called with the samples done and their total, which is None while it is unknown. It may
        be called from another thread.
    stop: an event. Set it to end a live source cleanly, as Ctrl-C does.
    options: the command's other flags, spelled with underscores. They are the settings (`solver`, `atom`, `latency` and
        so on), the options of `open_capture` (`datatype`, `columns` and so on), and for live sources `follow`, `idle`,
        `duration` and `nyquist`. `dictionary` may also be a function from a length to a tight dictionary, and `solver`
        may be a `Method`.
    """
    if output is None and (resume or scheduler):
        raise InputError("resuming and clusters need a store; give an output")
    existing = None if output is None else check_output(output, overwrite=overwrite, resume=resume)
    how = RunOptions(workers, scheduler, resume, overwrite, keep_measurements)
    job, opened = _open(capture, device, config, options, absolute=scheduler is not None)
    if isinstance(opened, Capture):
        sink = MemoryOutput(job, how) if output is None else StoreOutput(job, how, output)
        return run(job, CaptureSource(job, opened), sink, how, progress)

    from rmpi_pipeline.stream.feeds import stop_requests
    from rmpi_pipeline.stream.recorder import LiveStoreOutput

    with stop_requests(stop) as should_stop:
        if output is None:
            return run(job, FeedSource(job, opened, should_stop), MemoryOutput(job, how), how, progress)
        resuming = resume and existing is not None and existing.attributes["final"].get("row", 0) > 0
        store = LiveStoreOutput(job, how, output, opened, should_stop, resuming)
        return run(job, store.source, store, how, progress)


def reconstruct_blocks(
    capture: CaptureLike,
    *,
    device: DeviceLike | None = None,
    config: Location | None = None,
    workers: int | None = None,
    stop: threading.Event | None = None,
    **options: Any,
) -> Iterator[RecoveredBlock]:
    """Yields each window's `signal`, and its statistics as `record`, in order. It writes nothing.

    The arguments are as for `reconstruct`. The samples are the same, bit for bit, as those that `reconstruct` stores.
    The errors and the warnings are also the same, and the warnings come after the last window.
    """
    job, opened = _open(capture, device, config, options)
    should_stop = (stop or threading.Event()).is_set
    source = CaptureSource(job, opened) if isinstance(opened, Capture) else FeedSource(job, opened, should_stop)
    return run_in_blocks(job, source, RunOptions(workers))


def _open(
    source: CaptureLike,
    device: DeviceLike | None,
    config: Location | None,
    options: dict[str, Any],
    absolute: bool = False,
) -> tuple[Job, "Capture | Feed"]:
    given = {name: value for name, value in options.items() if value is not None}
    live = {name: value for name, value in given.items() if name in _LIVE_OPTIONS and value is not False}
    reading = {name: value for name, value in given.items() if name in _READING_OPTIONS}
    overrides = {name: value for name, value in given.items() if name not in _LIVE_OPTIONS | _READING_OPTIONS}
    plugins = Plugins.taken_from(overrides)
    settings = resolve_settings(config, **overrides)
    loaded = None if device is None else load_device(device)
    name = source if isinstance(source, str) else ""  # a Path always means a file
    is_card = name.partition(":")[0] == "soundcard"
    is_file = not (is_card or name == "-" or isinstance(source, Iterator))
    _check_live_options(live, is_card, is_file)
    provenance: dict[str, Any] = {
        "source": {"path": as_named(source), "options": reading, "device": as_named(device)},
        "command": None,
        "centre_frequency": None,
    }
    if is_file:
        path = as_named(source)
        located = Path(path).absolute() if absolute and path else source  # a cluster's workers start elsewhere
        capture, loaded = open_with_device(located, loaded, reading, "follow" in live)
        provenance["centre_frequency"] = capture.centre_frequency
        if unit := common_unit(capture):
            provenance["unit"] = unit
        if "duration" not in live:
            flags = {"device": device, "config": config, **{name: given[name] for name in overrides}, **reading}
            provenance["command"] = stream_command("reconstruct", source, flags)
        if "follow" not in live:
            loaded = loaded.synchronised(capture)
            return Job(loaded, settings, capture.dtype, capture.clip_levels, provenance, plugins), capture
    if loaded is None:
        raise InputError(f"{name or 'the iterator'}: a live source does not name its device; pass --device")
    loaded = loaded.synchronised(None)

    from rmpi_pipeline.stream import feeds

    rows = feeds.rows_in(live.get("duration"), loaded)
    if is_file:
        feed = feeds.file_feed(capture, live.get("idle", IDLE_SECONDS))
    elif isinstance(source, Iterator):
        feed = feeds.iterator_feed(source, loaded, **reading)
    elif is_card:
        feed = feeds.soundcard_feed(name, loaded, rows, "nyquist" in live, **reading)
        settings = resolve_settings(base=settings, latency=settings.latency or feeds.SOUNDCARD_LATENCY)
    else:
        feed = feeds.pipe_feed(loaded, **reading)
    return Job(loaded, settings, feed.dtype, feed.clip_levels, provenance, plugins), feed.ending_after(rows)


def _check_live_options(live: dict[str, Any], is_card: bool, is_file: bool) -> None:
    for option, applies, purpose in (
        ("follow", is_file, "a growing file"),
        ("idle", "follow" in live, "--follow"),
        ("duration", not is_file or "follow" in live, "a live source"),
        ("nyquist", is_card, "a sound card"),
    ):
        if option in live and not applies:
            raise InputError(f"--{option} is only for {purpose}; leave it out")


def open_with_device(
    source: Any, device: Device | None, reading: dict[str, Any], growing: bool = False
) -> tuple[Capture, Device]:
    """A capture folded into the rows of its device, which is its own if none is given."""
    if device is None:
        source = open_capture(source, **reading, growing=growing)
        if source.device is None:
            raise InputError(f"{source.label}: does not say which device made it; pass --device with a file or a name")
        device = device_from_description(source.device, f"{source.label}: its device description")
        reading = {"interleaved": reading.get("interleaved", False)}
    if not device.is_parallel:  # with one ADC, one column is a run of rows
        reading = reading | {"interleaved": True}
    row_rate = None if device.takes_any_rate else device.row_rate
    if device.shape and device.nyquist_rate == 1:  # it states no rate, so any will do
        row_rate = None
    try:
        return open_capture(source, **reading, channels=device.width, row_rate=row_rate, growing=growing), device
    except WidthMismatch as error:
        if not (remedy := device.remedy_for_width(error.found)):
            raise
        raise InputError(f"{error.problem}; {remedy}") from None
