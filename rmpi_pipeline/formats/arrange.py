"""A capture's columns picked, paired as I and Q, or folded into rows of several channels."""

from collections.abc import Sequence

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.base import Capture, Options, listing
from rmpi_pipeline.formats.datatype import float_type
from rmpi_pipeline.formats.derived import Derived, levels_of_columns


def find_columns(wanted: Sequence[str], names: Sequence[str] | None, width: int, source: object) -> list[int]:
    """Each word is a heading, a position counted from 1, or a range of positions such as 2-5."""
    headings = [_plain(name) for name in names or ()]
    found: list[int] = []
    for word in wanted:
        matches = [index for index, heading in enumerate(headings) if heading == _plain(word)]
        first, _, last = word.partition("-")
        if len(matches) > 1:
            raise InputError(f"{source}: several columns are headed {word!r}; give positions, counted from 1")
        if matches:
            found += matches
        elif len(word) < 20 and first.isdecimal() and (last or first).isdecimal():
            if not 1 <= int(first) <= int(last or first) <= width:
                raise InputError(f"{source}: has no column {word}; give positions from 1 to {width}")
            found += range(int(first) - 1, int(last or first))
        else:
            choices = f"{listing(names)}, or " if names else ""
            raise InputError(f"{source}: has no column {word!r}; give {choices}positions from 1 to {width}")
    return found


def _plain(name: str) -> str:
    return "".join(name.split()).casefold()


class Arranged(Derived):
    """`fold` rows of the source make one row here."""

    def __init__(self, source: Capture, picked: list[int] | None, iq: bool, fold: int) -> None:
        super().__init__(source)
        self.picked, self.iq, self.fold = picked, iq, fold
        self.names = self.units = None
        self.is_flat = self.is_iq = False
        self.clip_levels = levels_of_columns(source, picked or range(source.width))
        if (iq or fold > 1) and np.ndim(self.clip_levels or ()) > 1:
            self.clip_levels = None
        self.sample_rate = source.sample_rate and source.sample_rate / fold
        self.dtype = float_type(source.dtype, iq)
        self.width = (len(picked) if picked else source.width) * fold // (1 + iq)
        if source.names and fold == 1:
            names = [source.names[index] for index in picked or range(source.width)]
            self.names = [f"{i} + j {q}" for i, q in zip(names[::2], names[1::2], strict=True)] if iq else names
        if source.units and fold == 1:
            self.units = [source.units[index] for index in picked or range(source.width)][:: 1 + iq]
        self._follow()

    def refresh(self) -> None:
        self.source.refresh()
        self._follow()

    def _follow(self) -> None:
        rows = self.source.rows // self.fold
        gaps = ((start // self.fold, min(rows, -(-stop // self.fold))) for start, stop in self.source.gaps)
        self.gaps = [(start, stop) for start, stop in gaps if stop > start]
        self.rows, self.finished = rows, self.source.finished

    def _read(self, start: int, stop: int) -> np.ndarray:
        block = self.source.read(start * self.fold, stop * self.fold)
        if self.picked:
            block = block[:, self.picked]
        return np.ascontiguousarray(block).reshape(stop - start, -1).view(self.dtype)


def arrange(source: Capture, options: Options) -> Capture:
    picked = options.columns and find_columns(options.columns, source.names, source.width, source.label)
    width = len(picked) if picked else source.width
    iq = options.iq or (source.is_iq and not picked and width == 2 * (options.channels or 0))
    per_channel = 1 + iq
    if options.iq and source.is_complex:
        raise InputError(f"{source.label}: is complex already; leave out --iq")
    wanted = (options.channels or 1) * per_channel
    can_fold = (width == 1 and source.is_flat) or (width in (1, per_channel) and options.interleaved)
    fold = wanted // width if can_fold else 1
    if width * fold % per_channel:
        raise InputError(f"{source.label}: --iq pairs columns, and it has {width}; pick the pairs with --columns")
    if options.channels and width * fold != wanted:
        raise _width_mismatch(source, width // per_channel, options.channels)
    if source.rows % fold and not options.growing:
        problem = f"{source.label}: its {source.rows} values do not fill rows of {fold}"
        if source.is_flat or source.rows < fold:
            raise InputError(f"{problem}; check the device, or save an array (time, channel)")
        warn(f"{problem}; the last {source.rows % fold} are left out")
    return Arranged(source, picked or None, iq, fold) if picked or iq or fold > 1 else source


class WidthMismatch(InputError):
    """The rows have `found` columns, which is not the count that was asked for."""

    found: int
    problem: str  # the message, without its remedy


def _width_mismatch(source: Capture, found: int, wanted: int) -> InputError:
    if found == 1:
        remedy = "check the device, or pass --interleaved if the channels take turns in it"
    elif found == 2 * wanted and not source.is_complex:
        remedy = "pick with --columns, or pass --iq if they are pairs of I and Q"
    elif found > wanted:
        remedy = "check the device, or pick with --columns"
    else:
        remedy = "check the device and the file"
    names = f" ({listing(source.names)})" if source.names and found == source.width else ""
    names += " beside its time" * bool(source._details().get("time_column"))
    problem = (
        f"{source.label}: has {found} channel{'s' * (found != 1)}{names}, and {wanted} "
        f"{'is' if wanted == 1 else 'are'} needed"
    )
    error = WidthMismatch(f"{problem}; {remedy}")
    error.found, error.problem = found, problem
    return error
