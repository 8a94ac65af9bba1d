"""The facts that `info` gives, worded for people."""

import shlex
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from rmpi_pipeline.views.units import si, snr_text

_FREQUENCIES = ("sample_rate", "nyquist_rate", "row_rate", "centre_frequency", "pole_hz")
_SENTENCES = ("warnings", "faults")
_MAX_LISTED = 16
_LABELS = {"missing": "missing measurements", "clipped": "clipped measurements", "nyquist_rate": "Nyquist rate"}
WIDTH = 80  # of a terminal


def printable(text: object) -> str:
    """With control characters spelt out, so that a file's name or heading cannot drive the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(text))


def worded(facts: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each known fact's label, and its text, its list of sentences or its table of further facts."""
    for key, value in facts.items():
        if key == "faults" and not value:
            yield "faults", "none"
        elif key == "estimated_snr_db":
            yield "estimated SNR", snr_text(value, facts.get("estimated_snr_interval_db"))
        elif key == "estimated_gained_snr_db" and value is not None:
            yield "the same, after gain", snr_text(value)
        elif key == "sample_rate" and value is None:
            yield "sample rate", "not stated"
        elif value is not None and value not in ([], {}) and key != "estimated_snr_interval_db":
            label = _LABELS.get(key) or printable(key.removesuffix("_s").removesuffix("_hz").replace("_", " "))
            if key in _SENTENCES:
                yield label, [printable(sentence) for sentence in value]
            else:
                yield label, value if isinstance(value, dict) else printable(_text(key, value))


def _item_text(key: str, item: Any) -> str:
    if key == "gaps":
        return " to ".join(map(str, item))
    return f"[{_text(key, item)}]" if isinstance(item, list) else _text(key, item) or "-"


def _text(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        if key == "command":
            return shlex.join(map(str, value))
        if key == "shape":
            return " x ".join(_text("", length) for length in value)
        items = [_item_text(key, item) for item in value[:_MAX_LISTED]]
        return ", ".join(items) + f", and {len(value) - _MAX_LISTED:,} more" * (len(value) > _MAX_LISTED)
    if not isinstance(value, int | float):
        return str(value)
    if key in _FREQUENCIES:
        return si(value, "Hz", 9)
    if key.endswith("_s"):
        return si(value, "s", 6)
    if key == "compression":
        return f"{value:.4g}x"
    return f"{value:.6g}" if isinstance(value, float) else str(value) if key == "seed" else f"{value:,}"


def wrapped(text: str, label: str = "", indent: str | None = None) -> list[str]:
    """Lines that fit a terminal, the later ones indented as far as the label reaches. A long path is not broken."""
    indent = " " * len(label) if indent is None else indent
    wrapper = textwrap.TextWrapper(WIDTH, label, indent, break_long_words=False, break_on_hyphens=False)
    return wrapper.wrap(text) or [label.rstrip()]


def as_lines(facts: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    rows = list(worded(facts))
    width = max((len(label) for label, _ in rows), default=0) + 2
    for label, value in rows:
        if label == "command":  # on one line, so that it can be pasted
            yield f"{indent}{label:{width}}{value}"
        elif isinstance(value, str):
            yield from wrapped(value, f"{indent}{label:{width}}")
        elif isinstance(value, list):
            yield indent + label
            yield from (line for sentence in value for line in wrapped(sentence, f"{indent}  - "))
        elif inner := list(as_lines(value, indent + "  ")):
            yield from (indent + label, *inner)
