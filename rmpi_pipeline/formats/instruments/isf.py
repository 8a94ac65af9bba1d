"""Tektronix's `.isf` files: for each channel, the instrument's replies to the queries WFMPRE? and CURVE?."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.instruments.traces import as_channels, labelled, not_samples, stored_trace
from rmpi_pipeline.formats.rates import rate_of_interval
from rmpi_pipeline.formats.scaling import Scaled

_CURVE = re.compile(rb":CURVE? +(?:#([1-9]))?", re.IGNORECASE)
_SETTING = re.compile(r'(\w+) +("[^"]*"|[^;]*)')
_KINDS = {"RI": "i", "RP": "u", "FP": "f"}
_PREAMBLE_BYTES = 2**14


def _setting(settings: dict[str, str], short: str, default: str | None = None) -> str:
    """A keyword may be cut to any length from its short form on."""
    value = next((value for key, value in settings.items() if key.startswith(short)), default)
    if value is None:
        raise ValueError(f"it does not state {short}")
    return value


def _traces(path: Path) -> Iterator[Capture]:
    position = 0
    with path.open("rb") as file:
        while curve := _CURVE.search(head := file.read(_PREAMBLE_BYTES)):
            if not curve[1]:
                raise InputError(f"{path}: holds its curve as text; save it with binary encoding, or as CSV")
            text = head[: curve.start()].decode("latin-1")
            settings = {key.upper(): value.strip('" ') for key, value in _SETTING.findall(text)}
            if _setting(settings, "PT_F", "Y").upper() != "Y" or _setting(settings, "XUN", "s").lower() == "hz":
                raise not_samples(path, "an envelope or a spectrum")
            order = "<" if _setting(settings, "BYT_O", "MSB").upper() == "LSB" else ">"
            stored = np.dtype(order + _KINDS[_setting(settings, "BN_F", "RI").upper()] + _setting(settings, "BYT_N"))
            start = curve.end() + int(curve[1])
            size = int(head[curve.end() : start])
            codes = stored_trace("Tektronix ISF", path, stored, position + start, size // stored.itemsize)
            scale, zero_code, offset = (
                float(_setting(settings, key, default)) for key, default in (("YMU", None), ("YOF", "0"), ("YZE", "0"))
            )
            name = _setting(settings, "WFI", "").partition(",")[0].strip().upper()[:40] or "CH1"
            rate = rate_of_interval(float(_setting(settings, "XIN", "0")))
            yield labelled(Scaled(codes, scale, offset - zero_code * scale), name, _setting(settings, "YUN", ""), rate)
            position = file.seek(position + start + size)
    if not position:
        raise ValueError("it has no curve")


def open_isf(path: Path, options: Options) -> Capture:
    with damage_reported(path, "Tektronix ISF"):
        return as_channels(list(_traces(path)), options)
