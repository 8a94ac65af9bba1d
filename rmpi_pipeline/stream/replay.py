"""Reconstruction from the measurements that a store keeps."""

import math
from typing import Any

import numpy as np

from rmpi_pipeline import __version__
from rmpi_pipeline.command_line import as_named
from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.base import ClipLevels, joined_levels
from rmpi_pipeline.hardware.devices import Device, DeviceLike, load_device
from rmpi_pipeline.hardware.objects import object_name
from rmpi_pipeline.recovery.settings import Settings
from rmpi_pipeline.store.files import Location, is_same_place
from rmpi_pipeline.store.reader import Store, open_store
from rmpi_pipeline.store.writer import check_output
from rmpi_pipeline.stream.config import resolve_settings, updated
from rmpi_pipeline.stream.job import Job, Progress, RunOptions, stream_command
from rmpi_pipeline.stream.plugins import Plugins
from rmpi_pipeline.stream.run import run
from rmpi_pipeline.stream.sources import CaptureSource
from rmpi_pipeline.stream.store_output import StoreOutput
from rmpi_pipeline.stream.stored import StoredCapture, stored_device
from rmpi_pipeline.stream.summary import Summary


def replay(
    store: Location,
    output: Location,
    *,
    device: DeviceLike | None = None,
    config: Location | None = None,
    start: float | None = None,
    stop: float | None = None,
    paced: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    keep_measurements: bool = True,
    progress: Progress | None = None,
    **settings: Any,
) -> Summary:
    """Solves a store's measurements again, into a new store. With nothing changed, the signal is the same bit for bit.

    Arguments that are not listed here are as for `reconstruct`.

    store: the path or URL of the store to read.
    device, config, settings: replace those that the store was made with. A store cannot hold a Python object, so give
        any such object again.
    start, stop: solve only this range, in seconds from the start of the stream. The new store then keeps no
        measurements.
    paced: take the measurements at the rate at which the device made them, and commit every window.
    """
    if is_same_place(store, output):
        raise InputError(f"{output}: is the store being replayed; choose another output")
    check_output(output, overwrite=overwrite, resume=resume)
    original = open_store(store)
    capture = _measurements_of(original)
    try:
        attributes = original.attributes
        base = updated(Settings(), attributes["settings"], f"{original.location}: its settings")
        chosen = stored_device(original) if device is None else device
        low, high = attributes["clip_levels"] or (None, None)
        clip_levels = None if low is None or high is None else _clip_levels(low, high)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{original.location}: its attributes are damaged ({error!r}); restore zarr.json") from None
    loaded = load_device(chosen)
    if loaded.width != capture.width:
        raise InputError(
            f"{as_named(device) or 'the device'}: makes {loaded.width} measurements per row, and {original.location} "
            f"has {capture.width}; give a model of the same hardware"
        )
    loaded = loaded.synchronised(capture)
    options = {"device": device, "config": config, "start": start, "stop": stop, **settings}
    provenance: dict[str, Any] = {
        "source": {"path": original.location, "options": {}, "device": as_named(device)},
        "command": stream_command("replay", store, options),
        "centre_frequency": attributes.get("centre_frequency"),
        **({"unit": attributes["unit"]} if "unit" in attributes else {}),
    }
    plugins = Plugins.taken_from(settings)
    job = Job(loaded, resolve_settings(config, base, **settings), capture.dtype, clip_levels, provenance, plugins)
    _warn_of_changed_objects(original, job)
    size = job.plan.entry_size  # a range is widened to whole pictures
    whole = 0, job.plan.samples_in(capture.rows) // size * size
    first, last = _span(start, stop, whole[1], loaded, original.location)
    span = first - first % size, last + -last % size
    if not original.complete:
        warn(f"{original.location}: is incomplete, so only the {capture.rows} rows that it holds are replayed")
    if attributes.get("version") != __version__:
        warn(f"{original.location}: was made by release {attributes.get('version')}, so the signal may differ a little")
    how = RunOptions(workers, scheduler, resume, overwrite, keep_measurements and span == whole)
    return run(job, CaptureSource(job, capture, span, paced), StoreOutput(job, how, output), how, progress)


def _warn_of_changed_objects(store: Store, job: Job) -> None:
    """An object of the same name was meant to be the same."""
    before, now = store.attributes, job.device.fields()
    changed = [
        role
        for role, fingerprint in job.objects.items()
        if before["settings"].get(role) == getattr(job.settings, role)
        and before.get("objects", {}).get(role) != fingerprint
    ]
    if object_name(now) and object_name(now) == object_name(before.get("device") or {}):
        changed += ["device"] * (now["fingerprint"] != before["device"].get("fingerprint"))
    for role in changed:
        warn(f"{store.location}: was made with another {role} of the same name, so the signal will differ")


def _clip_levels(low: Any, high: Any) -> ClipLevels | None:
    return joined_levels([(float(a), float(b)) for a, b in zip(np.ravel(low), np.ravel(high), strict=True)])


def _measurements_of(store: Store) -> StoredCapture:
    if store.kind not in ("stream", "frames"):
        raise InputError(f"{store.location}: is a {store.kind} store; only the output of rmpi reconstruct is replayed")
    array = store.arrays.get("measurements")
    if array is None or not array.final or array.ndim != 2 or array.dtype.kind not in "fc":
        raise InputError(
            f"{store.location}: holds no measurements; run again on the capture or store that it came from"
        )
    capture = StoredCapture(store.location, array)
    capture.sample_rate = (store.attributes.get("device") or {}).get("adc_rate")
    return capture


def _span(start: float | None, stop: float | None, samples: int, device: Device, label: str) -> tuple[int, int]:
    rate = device.nyquist_rate
    first, last = (start or 0) * rate, math.inf if stop is None else stop * rate
    if not 0 <= first < min(last, samples) or math.isnan(last) or round(first) == round(min(last, samples)):
        raise InputError(f"{label}: that range is empty; give --start and --stop within 0 to {samples / rate:g} s")
    return round(first), round(min(last, samples))
