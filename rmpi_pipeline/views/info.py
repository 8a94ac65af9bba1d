"""What a store, a capture, a seismic file, a device file or a config holds."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.atomic import atomic_output
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.capture import Capture, open_capture
from rmpi_pipeline.formats.segy.reader import looks_seismic
from rmpi_pipeline.hardware.clipping import Clipping
from rmpi_pipeline.hardware.devices import Device, device_from_description, load_device
from rmpi_pipeline.hardware.objects import object_name
from rmpi_pipeline.recovery.records import OUTCOMES
from rmpi_pipeline.shipped import Kind, shipped_files
from rmpi_pipeline.store.layout import plain
from rmpi_pipeline.store.reader import Store
from rmpi_pipeline.stream.counts import CaptureCounts
from rmpi_pipeline.stream.stored import stored_device
from rmpi_pipeline.tomlfile import read_toml, suggest
from rmpi_pipeline.views.selection import StoreLike, as_store, first_sample

Facts = dict[str, Any]

_KINDS: tuple[Kind, ...] = ("devices", "configs")
_SEISMIC_SUFFIXES = (".sgy", ".segy", ".su")
_MAX_LISTED_ENTRIES = 16
_CACHED_VALUES = 2**16  # few enough to stay in the processor's cache while they are counted


def info(target: StoreLike | None = None, *, verify: bool = False, **capture_options: Any) -> Facts:
    """Facts about a store, a file or a shipped name, in values that JSON can hold. `type` says which it is.

    With no target, it lists the shipped devices and configs.
    verify: read everything, and list any damage under `faults`.
    capture_options: how to read a capture, as for `open_capture`.
    """
    kind = _identify(target, is_capture=bool(capture_options))
    if verify and kind not in ("store", "capture"):
        raise InputError(f"{target or 'rmpi info'}: --verify checks a store or a capture; leave it out")
    name: Any = target
    facts: Facts
    if kind == "shipped":
        facts = {str(each): _shipped(each) for each in _KINDS if target in (None, each)}
    elif kind == "store":
        facts = _store_facts(as_store(name), verify)
    elif kind == "capture":
        facts = _capture_facts(open_capture(name, **capture_options), verify)
    elif kind == "seismic file":
        from rmpi_pipeline.seismic.describe import describe_seismic

        facts = {"path": os.fspath(name), **describe_seismic(name)}
    elif kind == "device":
        facts = {"path": os.fspath(name), **_device_facts(load_device(name))}
    else:
        facts = _config_facts(name)
    return plain({"type": kind, **facts})


def copy_shipped(name: str, output: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Copies a shipped device or config, comments and all, to a file or into a folder."""
    files = {stem: path for kind in reversed(_KINDS) for stem, path in shipped_files(kind).items()}
    if name not in files:
        raise InputError(f"{name}: is not a shipped device or config; {suggest(name, files)}")
    path = Path(output, files[name].name) if Path(output).is_dir() else Path(output)
    with atomic_output(path, overwrite) as partial:
        partial.write_bytes(files[name].read_bytes())
    return path


def _identify(target: StoreLike | None, is_capture: bool) -> str:
    if target is None:
        return "shipped"
    if not isinstance(target, str | os.PathLike) or "://" in str(target):
        return "store"
    path = Path(target)
    if is_capture:
        return "capture"
    if not path.is_file() and not (path / "zarr.json").exists():
        if target in _KINDS:
            return "shipped"
        for kind in _KINDS:
            if str(target) in shipped_files(kind):
                return kind.removesuffix("s")
    if path.is_dir() or path.suffix == ".zarr":
        return "store"
    if path.suffix.lower() == ".toml":
        return "device" if {"kind", "nyquist_rate"} & set(read_toml(path)) else "config"
    if not path.exists() and not path.suffix and not Path(f"{path}.sigmf-meta").exists():
        names = [name for kind in _KINDS for name in shipped_files(kind)]
        raise InputError(f"{target}: no such file, store or shipped name; {suggest(str(target), names)}")
    return "seismic file" if is_seismic_file(path) else "capture"


def is_seismic_file(path: Path) -> bool:
    """A .npy array counts only when it has more axes than a capture can."""
    if path.suffix.lower() == ".npy" and path.is_file():
        from rmpi_pipeline.formats.arrays.npy import read_header

        with path.open("rb") as file:
            return sum(length != 1 for length in read_header(file, path).shape) > 2
    return path.suffix.lower() in _SEISMIC_SUFFIXES or (path.is_file() and looks_seismic(path))


def _shipped(kind: Kind) -> dict[str, str]:
    """Each is summed up by its `description`, or else by its first comment."""
    return {
        name: read_toml(path).get("description") or path.read_text("utf-8").partition("\n")[0].lstrip("# ")
        for name, path in shipped_files(kind).items()
    }


def _device_facts(device: Device) -> Facts:
    fields = {
        key: f"table of {' x '.join(map(str, value.shape))}" if np.size(value) > _MAX_LISTED_ENTRIES else value
        for key, value in device.fields().items()
        if key != "format_version"
    }
    return {
        **fields,
        "measurements_per_row": device.width,
        "row_rate": device.row_rate,
        "compression": device.block_size / device.width,
        "fingerprint": device.fingerprint(),
    }


def _config_facts(name: str | os.PathLike[str]) -> Facts:
    from rmpi_pipeline.stream.config import resolve_settings, stored_settings

    return {"path": os.fspath(name), "settings": stored_settings(resolve_settings(os.fspath(name)))}


def _capture_facts(capture: Capture, verify: bool) -> Facts:
    facts = capture.describe()
    device = None
    if capture.device is not None:
        device = device_from_description(capture.device, f"{capture.label}: its device")
        facts["device"] = _device_facts(device)
    return facts | _survey(capture, device) if verify else facts


def _survey(capture: Capture, device: Device | None) -> Facts:
    """Counts as a run does."""
    clipping = Clipping(capture.clip_levels, device.full_scale if device else None)
    counts, faults = CaptureCounts(clipping, device if device and device.width == capture.width else None), []
    try:
        for block in capture.blocks(with_gaps=False):
            for part in np.array_split(block, -(-block.size // _CACHED_VALUES)):
                counts.add(part)
    except InputError as error:
        faults.append(str(error).removeprefix(f"{capture.label}: "))
    is_intact = capture.matches_checksum()
    if is_intact is False:
        faults.append("the data does not have the core:sha512 that its metadata records")
    return {
        "missing_values": counts.missing + capture.width * sum(stop - start for start, stop in capture.gaps),
        "clipped": counts.clipped,
        "peak": counts.peak,
        "checksum": {None: "none recorded", True: "matches", False: "differs"}[is_intact],
        "warnings": counts.doubts(),
        "faults": faults,
    }


def _store_facts(store: Store, verify: bool) -> Facts:
    attributes = store.attributes
    faults = store.verify() if verify else None
    facts = {
        "path": store.location,
        "kind": store.kind,
        "complete": store.complete,
        "samples": store.committed,
        "shape": store.signal.shape,
        "complex": store.signal.dtype.kind == "c",
        "sample_rate": store.sample_rate,
        **{key: attributes.get(key) for key in ("estimated_snr_db", "estimated_snr_interval_db")},
    }
    if not faults:  # The arrays that these read may be among the damaged ones.
        facts |= _seismic_facts(store) if store.kind == "seismic" else _stream_facts(store)
    keys = ("warnings", "settings", "source", "command", "version", "format_version")
    return facts | {key: attributes.get(key) for key in keys} | ({} if faults is None else {"faults": faults})


def _stream_facts(store: Store) -> Facts:
    rate = (store.kind == "stream" and store.sample_rate) or math.nan
    counts = np.bincount(store.records()["outcome"], minlength=len(OUTCOMES))
    recorded = store.attributes.get("device") or {}
    has_tables = all(array.final for name, array in store.arrays.items() if name.startswith("device_"))
    return {
        "start_s": first_sample(store) / rate or None,
        "duration_s": store.committed / rate,
        **{key: store.attributes.get(key) for key in ("centre_frequency", "noise_level", "missing", "clipped")},
        "gaps": store.gaps(),
        "windows": {name: count for name, count in zip(OUTCOMES, counts, strict=False) if count},
        "replayable": "measurements" in store.arrays,
        "device": recorded if object_name(recorded) else _device_facts(stored_device(store)) if has_tables else None,
    }


def _seismic_facts(store: Store) -> Facts:
    filled = store.arrays["filled"]
    return {
        "estimated_gained_snr_db": store.attributes.get("estimated_gained_snr_db"),
        "geometry": store.attributes.get("geometry"),
        "traces": math.prod(filled.shape),
        "filled_traces": filled[: filled.final].sum(),
        "suspect_traces": store.attributes.get("suspect_traces") or None,
    }
