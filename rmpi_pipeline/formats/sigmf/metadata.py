"""The SigMF metadata that we use, checked, and our extension to it."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.datatype import Datatype, sigmf_datatype
from rmpi_pipeline.formats.limits import MAX_METADATA_BYTES
from rmpi_pipeline.textfiles import parse_text

META_SUFFIX, DATA_SUFFIX = ".sigmf-meta", ".sigmf-data"
SIGMF_VERSION = "1.2.0"
# Optional, since the samples mean the same to a reader that does not know it. A new major version is refused.
EXTENSION = {"name": "rmpi", "version": "1.0.0", "optional": True}
DEVICE_KEY, FINISHED_KEY = "rmpi:device", "rmpi:finished"
# These describe antennas, places and signals. None changes how samples are stored.
_DESCRIPTIVE_EXTENSIONS = {"adsb", "antenna", "capture_details", "signal", "spatial", "traceability", "wifi"}


class Segment(NamedTuple):
    """One of the `captures`."""

    position: int  # rows before it in the data file
    lost_before: int  # rows lost between the last segment and this one
    header_bytes: int
    frequency: float | None
    is_indexed: bool = False  # by a core:global_index, which outranks its time
    datetime: str | None = None


@dataclass(frozen=True)
class Metadata:
    datatype: Datatype
    channels: int
    sample_rate: float | None
    segments: list[Segment]
    dataset: str | None
    trailing_bytes: int
    sha512: str | None
    device: dict[str, Any] | None
    finished: bool | None


@dataclass(frozen=True)
class _Fields:
    """One JSON object, whose values are checked as they are taken."""

    path: Path
    values: dict[str, Any]

    def refuse(self, key: str, wanted: str) -> InputError:
        return InputError(f"{self.path}: {key} is {json.dumps(self.values.get(key))[:40]}; it must be {wanted}")

    def take(self, key: str, kind: Any, wanted: str) -> Any:
        value = self.values.get(key)
        if value is not None and (not isinstance(value, kind) or isinstance(value, bool) != (kind is bool)):
            raise self.refuse(key, wanted)
        return value

    def number(self, key: str) -> float | None:
        value = self.take(key, int | float, "a number")
        if value is not None and not abs(value) < 2**63:
            raise self.refuse(key, "a number below 2^63")
        return value

    def count(self, key: str, default: int) -> int:
        value = self.number(key)
        if value is not None and (value < 0 or value != math.floor(value)):
            raise self.refuse(key, "a whole number, 0 or more")
        return default if value is None else int(value)

    def text(self, key: str) -> str | None:
        return self.take(key, str, "text")

    def objects(self, key: str) -> list["_Fields"]:
        items = self.take(key, list, "a list") or []
        if not all(isinstance(item, dict) for item in items):
            raise self.refuse(key, "a list of objects")
        return [_Fields(self.path, item) for item in items]


def partner(path: Path, suffix: str) -> Path:
    """The other file of a recording, in capitals if this one is."""
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def check_metadata_size(path: Path, size: int) -> None:
    if size > MAX_METADATA_BYTES:
        raise InputError(f"{path}: its metadata is over {MAX_METADATA_BYTES >> 20} MiB; remove some annotations")


def parse_metadata(data: bytes, path: Path) -> Metadata:
    try:
        document = parse_text(json.loads, data, path)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: its metadata is not valid JSON ({error}); mend it or save it again") from None
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise InputError(
            f'{path}: has no "global" object, so it is not SigMF metadata; check that it is the right file'
        )
    fields = _Fields(path, document["global"])
    _check_versions(fields)
    if fields.values.get("core:metadata_only") is True and not fields.values.get("core:dataset"):
        raise InputError(f"{path}: is marked core:metadata_only; give a recording that has samples")
    if not (datatype := fields.text("core:datatype")):
        raise InputError(f'{path}: gives no core:datatype; add one, such as "ri16_le"')
    if (rate := fields.number("core:sample_rate")) is not None and rate < 1e-12:
        raise fields.refuse("core:sample_rate", "above 0, or left out")
    if not (channels := fields.count("core:num_channels", 1)):
        raise fields.refuse("core:num_channels", "1 or more")
    dataset = fields.text("core:dataset")
    if dataset is not None and (not dataset.strip(".") or not dataset.isprintable() or set(dataset) & set("/\\")):
        raise fields.refuse("core:dataset", "the bare name of a file in the same folder")
    return Metadata(
        datatype=sigmf_datatype(datatype, path),
        channels=channels,
        sample_rate=rate and float(rate),
        segments=_segments(_Fields(path, document).objects("captures"), fields.count("core:offset", 0)),
        dataset=dataset,
        trailing_bytes=fields.count("core:trailing_bytes", 0),
        sha512=fields.text("core:sha512"),
        device=fields.take(DEVICE_KEY, dict, "an object"),
        finished=fields.take(FINISHED_KEY, bool, "true or false"),
    )


def _is_newer(version: str | None, known: object) -> bool:
    major = (version or "").lstrip("v").partition(".")[0][:9]
    return major.isdecimal() and int(major) > int(str(known).partition(".")[0])


def _check_versions(fields: _Fields) -> None:
    if _is_newer(version := fields.text("core:version"), SIGMF_VERSION):
        raise InputError(
            f"{fields.path}: is SigMF {version!s:.20}, which this release cannot read; upgrade rmpi-pipeline"
        )
    if isinstance(fields.values.get("core:extensions"), dict):  # The form before SigMF 1.0, which older tools write.
        return
    for extension in fields.objects("core:extensions"):
        name, version = extension.text("name"), extension.text("version")
        if name == EXTENSION["name"]:
            if _is_newer(version, EXTENSION["version"]):
                raise InputError(
                    f"{fields.path}: uses version {version!s:.20} of the rmpi extension, and this release reads "
                    f"{EXTENSION['version']}; upgrade rmpi-pipeline"
                )
        elif extension.values.get("optional") is False and name not in _DESCRIPTIVE_EXTENSIONS:
            raise InputError(
                f"{fields.path}: requires the extension {name!r:.40}, which we do not know; "
                'if the samples are stored plainly, mark it "optional": true'
            )


def _segments(captures: list[_Fields], offset: int) -> list[Segment]:
    starts = [capture.count("core:sample_start", 0) for capture in captures]
    if starts and starts[0] < offset:  # Some writers give core:offset, yet count from the start of the file.
        offset = 0
    segments: list[Segment] = []
    lead = None  # of the original stream's index over the file's
    for capture, start in zip(captures, starts, strict=True):
        if segments and start - offset < segments[-1].position:
            raise InputError(
                f"{capture.path}: its captures are out of order at {start}; sort them by core:sample_start"
            )
        new_lead = capture.count("core:global_index", start + (lead or 0)) - start
        lost = 0 if lead is None else new_lead - lead
        if lost < 0:
            raise InputError(
                f"{capture.path}: core:global_index steps back at sample {start}, so it is not one stream; "
                "split the recording there"
            )
        lead = new_lead
        header_bytes = capture.count("core:header_bytes", 0)
        frequency, time = capture.number("core:frequency"), capture.values.get("core:datetime")
        is_indexed = capture.values.get("core:global_index") is not None
        segments.append(Segment(start - offset, lost, header_bytes, frequency, is_indexed, time and str(time)))
    if len({segment.frequency for segment in segments} - {None}) > 1:
        warn(f"{captures[0].path}: core:frequency changes between its captures, which are read as one stream")
    return segments if segments and not segments[0].position else [Segment(0, 0, 0, None), *segments]
