"""Labelled lines and tables, which fit 80 columns unless a path is too long for them."""

from collections.abc import Collection, Mapping, Sequence

import click

from rmpi_pipeline.views.facts import WIDTH, printable, wrapped

_LABEL_WIDTH = 15


def say(text: str, label: str = "") -> None:
    click.echo("\n".join(wrapped(printable(text), label, " " * (len(label) or 2))))


def say_of(path: object, text: str) -> None:
    """Under the path if they do not fit on one line, so that a long name does not split the text."""
    line = printable(f"{path}: {text}")
    click.echo("\n".join([line] if len(line) <= WIDTH else [f"{printable(path)}:", *wrapped(printable(text), "  ")]))


def say_labelled(lines: Mapping[str, object]) -> None:
    for name, text in lines.items():
        say(str(text), f"{name} ".ljust(_LABEL_WIDTH))


def table_lines(titles: Sequence[str], rows: Sequence[Sequence[object]], left: Collection[int] = ()) -> list[str]:
    """Columns are aligned to the right, as numbers should be, but for those in `left`."""
    cells = [[printable(cell) for cell in row] for row in (titles, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    styles = [f"{'<' if column in left else '>'}{width}" for column, width in enumerate(widths)]
    return ["  ".join(map(format, row, styles)).rstrip() for row in cells]


def run_time(seconds: float, count: float, things: str) -> str:
    """In words, since a figure in samples per second would pass for a sample rate."""
    speed = count / seconds
    rounded = f"{float(f'{speed:.3g}'):,.0f}" if speed >= 100 else f"{speed:.3g}"
    return f"{seconds:.2f} s ({rounded} {things} computed per second)"
