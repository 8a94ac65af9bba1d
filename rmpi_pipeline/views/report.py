"""One self-contained HTML page about a run or a batch. Every word taken from a store is escaped."""

import base64
import html
import os
import shlex
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from rmpi_pipeline import __version__
from rmpi_pipeline.atomic import atomic_output, check_output
from rmpi_pipeline.errors import InputError, RmpiWarning
from rmpi_pipeline.store.reader import Store, is_store
from rmpi_pipeline.views.facts import printable, worded
from rmpi_pipeline.views.info import Facts, info
from rmpi_pipeline.views.plot import plot
from rmpi_pipeline.views.selection import StoreLike, as_store, short_name
from rmpi_pipeline.views.units import snr_text
from rmpi_pipeline.views.verdict import Level, Verdict, verdict_on

# Even if some text did slip through as markup, it could neither run nor fetch anything.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SHOWN = {"seismic": "Traces before and after filling", "frames": "Pictures, or the contour spectrum of records"}
_SHOWN_APART = ("type", "path", "warnings", "command", "device", "settings", "source")
# What only a program, or someone tracing a fault, wants to know.
_INTERNAL = ("kind", "complete", "complex", "windows", "replayable", "version", "format_version")
_MAIN_DEVICE_FACTS = (
    "description",
    "kind",
    "nyquist_rate",
    "channels",
    "shape",
    "row_rate",
    "compression",
    "full_scale",
)
_KINDS = {"stream": "signal", "frames": "pictures or records", "seismic": "seismic traces"}


def report(
    stores: StoreLike | Iterable[StoreLike],
    output: str | os.PathLike[str],
    *,
    title: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int | None], None] | None = None,
) -> Path:
    """Writes a verdict on each store, with its warnings, picture and figures. A folder stands for the stores in it."""
    path = Path(output)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is a web page; end the name with .html")
    check_output(path, overwrite)
    given = stores if isinstance(stores, Iterable) and not isinstance(stores, str) else [stores]
    runs = [(store, info(store)) for store in map(as_store, _expanded(given))]
    if not runs:
        raise InputError(f"{path}: there is nothing to report on; give at least one store")
    heading = title or (short_name(runs[0][0].location) if len(runs) == 1 else f"{len(runs)} runs")
    style = Path(__file__).with_name("report.css").read_text("utf-8")
    with atomic_output(path, overwrite) as partial, partial.open("w", encoding="utf-8") as page:
        page.write(
            f'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            f'<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{_text(heading)}</title>\n<style>\n{style}</style>\n<h1>{_text(heading)}</h1>\n"
        )
        if len(runs) > 1:
            page.write(_index([facts for _, facts in runs]))
        for number, (store, facts) in enumerate(runs):
            if progress:
                progress(number, len(runs))
            page.write(_section(number, store, facts, is_named=len(runs) > 1 or bool(title)))
        page.write(f"<footer>Written by rmpi-pipeline {__version__}</footer>\n</html>\n")
    return path


def _expanded(stores: Iterable[Any]) -> Iterator[StoreLike]:
    for store in stores:
        is_folder = isinstance(store, str | os.PathLike) and Path(store).is_dir() and not is_store(store)
        inside = (
            [path for path in sorted(Path(store).iterdir()) if path.is_dir() and is_store(path)] if is_folder else []
        )
        yield from inside or [store]


def _text(value: object) -> str:
    return html.escape(printable(value))


def _warnings(facts: Facts) -> list[str]:
    unfinished = "The run is incomplete: it is still going, or it stopped and can be finished with --resume."
    gaps = len(facts.get("gaps", ()))
    unmeasured = f"Nothing was measured in {gaps:,} gap{'s' * (gaps > 1)}, so the signal there is not data."
    return [*[unfinished] * (not facts["complete"]), *(facts["warnings"] or ()), *[unmeasured] * bool(gaps)]


def _index(runs: list[Facts]) -> str:
    rows, verdicts = [], [verdict_on(facts) for facts in runs]
    for number, (facts, verdict) in enumerate(zip(runs, verdicts, strict=True)):
        rows.append(
            f'<tr><td><a href="#run-{number}">{_text(facts["path"])}</a></td>'
            f'<td class="{verdict.level}">{_text(verdict.headline)}</td>'
            f"<td>{_text(snr_text(facts['estimated_snr_db'], facts['estimated_snr_interval_db']))}</td>"
            f"<td>{len(_warnings(facts)) or ('not kept' if facts['kind'] == 'seismic' else 'none')}</td>"
            f"<td>{_text(_KINDS.get(facts['kind'], facts['kind']))}</td></tr>\n"
        )
    headings = "".join(f"<th>{name}</th>" for name in ("Store", "Verdict", "Estimated SNR", "Warnings", "Holds"))
    worst = max((verdict.level for verdict in verdicts), key=get_args(Level).index)
    count = sum(verdict.level != "sound" for verdict in verdicts)
    headline = f"{count} of the {len(runs)} runs need{'s' * (count == 1)} your attention"
    return (
        _banner(Verdict(worst, headline if count else "The checks found no fault in any run", []), [])
        + f'<div class="index"><table>\n<tr>{headings}</tr>\n{"".join(rows)}</table></div>\n'
    )


def _banner(verdict: Verdict, notes: list[str]) -> str:
    items = "".join(f"<li>{_text(note)}</li>" for note in notes)
    parts = [
        f"<strong>{_text(verdict.headline)}.</strong>",
        f"<p>{_text(' '.join(verdict.reasons))}</p>" * bool(verdict.reasons),
        f"<h3>Warnings</h3><ul>{items}</ul>" * bool(items),
    ]
    return f'<div class="verdict {verdict.level}">{"".join(parts)}</div>'


def _section(number: int, store: Store, facts: Facts, is_named: bool) -> str:
    device, source = facts.get("device") or {}, facts["source"]
    source = source if isinstance(source, dict) else {"path": source}
    # A camera or a spectrometer that states no rate has 1 Hz as a stand-in.
    rates = ("sample_rate", "nyquist_rate", "row_rate") * (store.kind == "frames" and store.sample_rate == 1)
    internal = _INTERNAL + rates + ("shape",) * (store.kind == "stream")
    main = set(_MAIN_DEVICE_FACTS) - set(rates)
    shown = {
        "Result": {key: value for key, value in facts.items() if key not in _SHOWN_APART + internal},
        "Device": {key: value for key, value in device.items() if key in main},
        "Input": source,
    }
    folded = {
        "Settings": facts["settings"] or {},
        "Device": {key: value for key, value in device.items() if key not in main},
        "Store": {key: facts.get(key) for key in internal},
    }
    parts = [
        f'<section id="run-{number}">',
        f"<h2>{_text(store.location)}</h2>" * is_named,
        _banner(verdict_on(facts), _warnings(facts)),
        _picture(store) if store.committed else "",
        _columns(shown),
        _command(store, facts),
        f"<details><summary>Settings and internal details</summary>{_columns(folded)}</details>",
        "</section>\n",
    ]
    return "\n".join(filter(None, parts))


def _columns(groups: Mapping[str, Facts]) -> str:
    tables = {name: _table(group) for name, group in groups.items()}
    columns = (f"<div><h3>{name}</h3>{table}</div>" for name, table in tables.items() if table)
    return f'<div class="facts">{"".join(columns)}</div>'


def _picture(store: Store) -> str:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is incomplete", RmpiWarning)  # The page says so.
        data = base64.b64encode(plot(store).encoded()).decode()
    shown = _SHOWN.get(store.kind, "Waveform, spectra and SNR along time")
    return f'<img alt="{shown}" src="data:image/png;base64,{data}">'


def _table(facts: Mapping[str, Any]) -> str:
    rows = []
    for label, value in worded(facts):
        cell = _table(value) if isinstance(value, dict) else _text(value)
        rows += [f"<tr><th>{_text(label)}</th><td>{cell}</td></tr>"] * bool(cell)
    return f"<table>{''.join(rows)}</table>" if rows else ""


def _command(store: Store, facts: Facts) -> str:
    words = facts["command"] or (facts.get("replayable") and ["rmpi", "replay", store.location])
    if not words:
        return (
            "<h3>To reproduce it</h3><p>The store records no command. Use the input above and the settings below.</p>"
        )
    again = f"{Path(short_name(store.location)).stem}-again.zarr"
    return f"<h3>To reproduce it</h3><pre>{_text(shlex.join([*map(str, words), '-o', again]))}</pre>"
