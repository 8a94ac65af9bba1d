"""ADC codes that do not fill their word, or that are offset binary where the word is signed, or the reverse."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.base import Capture, Options, Word
from rmpi_pipeline.formats.datatype import float_type
from rmpi_pipeline.formats.derived import Derived

CODE_OPTIONS = ("code_bits", "coding", "left_justified")
CODINGS = ("offset", "twos")
_ROWS_CHECKED = 4096


def has_code_options(options: Options) -> bool:
    return any(getattr(options, name) for name in CODE_OPTIONS)


class Recoding:
    """Turns values that were read as whole words into those of the codes inside them.

    A code of n bits becomes a number from -2^(n-1) to 2^(n-1) - 1. Where the format divides its words by their full
    scale, the number is divided by 2^(n-1). Bits outside the code, which often carry flags, are dropped.
    """

    def __init__(self, word: Word | None, options: Options, label: str) -> None:
        self.word, self.label = word, label
        if word is None and (options.left_justified or not (options.code_bits and options.coding)):
            raise InputError(
                f"{label}: has no integer type that tells how its codes are stored; "
                "pass both --code-bits and --coding, without --left-justified"
            )
        most = min(word.bits, 32) if word else 32
        self.bits = options.code_bits or most
        if not 2 <= self.bits <= most:
            raise InputError(f"{label}: --code-bits is {self.bits}; give 2 to {most}")
        if options.coding not in (None, *CODINGS):
            raise InputError(f"{label}: --coding is {options.coding!r}; give {' or '.join(CODINGS)}")
        self.coding = options.coding or ("twos" if word and word.is_signed else "offset")
        self.shift = word.bits - self.bits if word and options.left_justified else 0
        self.half = 2 ** (self.bits - 1)
        self.step = 1 / self.half if word and word.step != 1 else 1.0
        self.clip_levels = (-self.half * self.step, (self.half - 1) * self.step)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """A new array of the same type and shape."""
        parts = np.ascontiguousarray(values).view(values.real.dtype)
        codes = (self._words(parts) >> self.shift) & (2 * self.half - 1)
        if self.coding == "twos":
            codes ^= self.half  # Offset binary is two's complement with the top bit inverted.
        decoded = np.where(np.isfinite(parts), (codes - self.half) * self.step, np.nan)
        return decoded.astype(parts.dtype).view(values.dtype)

    def of_stream(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Checks the first rows that arrive."""
        is_checked = False
        for block in blocks:
            if len(block) and not is_checked:
                self.check(block)
                is_checked = True
            yield self(block)

    def check(self, values: np.ndarray) -> None:
        """Warns if the bits that are dropped look like part of the measurement."""
        words = self._words(np.ascontiguousarray(values).view(values.real.dtype))
        is_narrow = (words >= -self.half) & (words < 2 * self.half)
        if self.word:  # A sign may be extended through an unsigned word.
            is_narrow |= words >= 2**self.word.bits - self.half
        if not self.shift and not is_narrow.all():
            warn(
                f"{self.label}: bits above the lowest {self.bits} are set, and are dropped; unless they are flags, "
                "check --code-bits or pass --left-justified"
            )

    def _words(self, parts: np.ndarray) -> np.ndarray:
        words = np.where(np.isfinite(parts), parts, np.float64(0))
        if self.word:
            words = words / self.word.step + self.word.midpoint
        if (words % 1).any() or abs(words).max(initial=0) > 2**53:
            raise InputError(f"{self.label}: holds numbers that are not ADC codes; leave out --code-bits and --coding")
        return words.astype(np.int64)


class Recoded(Derived):
    def __init__(self, source: Capture, options: Options) -> None:
        super().__init__(source)
        self.recoding = Recoding(source.word, options, source.label)
        self.clip_levels, self.word = self.recoding.clip_levels, None
        if self.recoding.bits > 24:
            self.dtype = float_type(np.dtype(float), source.is_complex)
        self.recoding.check(source.read(0, max(1, _ROWS_CHECKED // source.width)))

    def refresh(self) -> None:
        self.source.refresh()
        self.gaps, self.rows, self.finished = self.source.gaps, self.source.rows, self.source.finished

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self.recoding(self.source.read(start, stop).astype(self.dtype, copy=False))

    def _details(self) -> dict[str, Any]:
        return {**super()._details(), "code_bits": self.recoding.bits, "coding": self.recoding.coding}
