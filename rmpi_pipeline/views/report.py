"""One self-contained HTML page about a run or a batch. Every word taken from a store is escaped."""

import base64
import html
import os
import shlex
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from rmpi_pipeline import __version__
from rmpi_pipeline.atomic import atomic_output, check_output
from rmpi_pipeline.errors import InputError, RmpiWarning
from rmpi_pipeline.store.reader import Store, is_store
from rmpi_pipeline.views.facts import printable, worded
from rmpi_pipeline.views.info import Facts, info
from rmpi_pipeline.views.plot import plot
from rmpi_pipeline.views.selection import StoreLike, as_store, short_name
from rmpi_pipeline.views.units import snr_text

# Even if some text did slip through as markup, it could neither run nor fetch anything.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SHOWN = {"seismic": "Traces before and after filling", "frames": "Pictures, or the contour spectrum of records"}
_SHOWN_APART = ("type", "path", "warnings", "command", "device", "settings", "source")


def report(
    stores: StoreLike | Iterable[StoreLike],
    output: str | os.PathLike[str],
    *,
    title: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int | None], None] | None = None,
) -> Path:
    """Writes the picture, figures, settings, warnings and command of each store. A folder stands for those in it."""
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
    rows = []
    for number, facts in enumerate(runs):
        count = len(_warnings(facts))
        cells = (
            f'<td><a href="#run-{number}">{_text(facts["path"])}</a></td><td>{_text(facts["kind"])}</td>'
            f"<td>{facts['samples']:,}</td>"
            f"<td>{_text(snr_text(facts['estimated_snr_db'], facts['estimated_snr_interval_db']))}</td>"
        )
        rows.append(f"<tr>{cells}" + (f'<td class="flag">{count}</td>' if count else "<td>none</td>") + "</tr>\n")
    headings = "".join(f"<th>{name}</th>" for name in ("Store", "Kind", "Samples", "Estimated SNR", "Warnings"))
    return f'<div class="index"><table>\n<tr>{headings}</tr>\n{"".join(rows)}</table></div>\n'


def _section(number: int, store: Store, facts: Facts, is_named: bool) -> str:
    notes = "".join(f"<li>{_text(warning)}</li>" for warning in _warnings(facts))
    groups = {
        "Result": {key: value for key, value in facts.items() if key not in _SHOWN_APART},
        **{key.capitalize(): facts.get(key) for key in ("device", "settings", "source")},
    }
    tables = {name: _table(group if isinstance(group, dict) else {"path": group}) for name, group in groups.items()}
    result, *inputs = (table and f"<h3>{name}</h3>{table}" for name, table in tables.items())
    parts = [
        f'<section id="run-{number}">',
        f"<h2>{_text(store.location)}</h2>" * is_named,
        notes and f'<ul class="warnings">{notes}</ul>',
        _picture(store) if store.committed else "",
        '<div class="facts">',
        *(f"<div>{column}</div>" for column in (result, inputs[0], "".join(inputs[1:])) if column),
        "</div>",
        _command(store, facts),
        "</section>\n",
    ]
    return "\n".join(filter(None, parts))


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
        return "<h3>To reproduce it</h3><p>The store records no command. Use the source and settings above.</p>"
    again = f"{Path(short_name(store.location)).stem}-again.zarr"
    return f"<h3>To reproduce it</h3><pre>{_text(shlex.join([*map(str, words), '-o', again]))}</pre>"
