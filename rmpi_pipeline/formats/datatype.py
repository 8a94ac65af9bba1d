"""How binary samples are coded, by their SigMF names: `ri16_le` is real, signed, 16 bits, little-endian."""

import re
from dataclasses import dataclass, replace

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Word

_NAME = re.compile(r"([rc])(?:([iu]8)|(f32|f64|[iu]16|[iu]32)_([lb]e))")
# What UHD, SoapySDR and rtl_433 call the complex types. The number counts the bits of one component.
RADIO_NAMES = {
    "cu8": "cu8",
    "cs8": "ci8",
    "sc8": "ci8",
    "cu16": "cu16_le",
    "cs16": "ci16_le",
    "sc16": "ci16_le",
    "cs32": "ci32_le",
    "cf32": "cf32_le",
    "fc32": "cf32_le",
    "cf64": "cf64_le",
    "fc64": "cf64_le",
}


def float_type(stored: np.dtype, is_complex: bool = False) -> np.dtype:
    """The narrowest native float or complex type that holds the stored values."""
    is_complex = is_complex or stored.kind == "c"
    is_single = stored.itemsize <= {"c": 8, "f": 4}.get(stored.kind, 2)
    size = 4 if is_single else 8
    return np.dtype(f"c{2 * size}" if is_complex else f"f{size}")


@dataclass(frozen=True)
class Datatype:
    """A sample is one `component`, or two when `is_paired` (I, then Q). Its value is (code - midpoint) * step."""

    name: str
    component: np.dtype
    is_paired: bool = False
    midpoint: float = 0.0
    step: float = 1.0

    @property
    def sample_bytes(self) -> int:
        return self.component.itemsize * (1 + self.is_paired)

    @property
    def dtype(self) -> np.dtype:
        """Of decoded samples."""
        return float_type(self.component, self.is_paired)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def clip_levels(self) -> tuple[float, float] | None:
        """The values of the lowest and highest integer codes."""
        if self.component.kind not in "iu":
            return None
        codes = np.iinfo(self.component)
        return (codes.min - self.midpoint) * self.step, (codes.max - self.midpoint) * self.step

    @property
    def word(self) -> Word | None:
        kind = self.component.kind
        return Word(8 * self.component.itemsize, kind == "i", self.midpoint, self.step) if kind in "iu" else None

    def decode(self, data: bytes | bytearray | memoryview, width: int) -> np.ndarray:
        """The whole rows in `data`, as a new array (rows, width). Bytes after the last whole row are left alone."""
        rows = len(data) // (width * self.sample_bytes)
        codes = np.frombuffer(data, self.component, rows * width * (1 + self.is_paired))
        with np.errstate(all="ignore"):  # Converting a signalling NaN sets a flag.
            values = codes.astype(float_type(self.component))
        if self.midpoint:
            values -= self.midpoint
        if self.step != 1:
            values *= self.step
        return values.view(self.dtype).reshape(rows, width)

    def encode(self, samples: np.ndarray) -> bytes:
        """The inverse of `decode`, to the nearest code. Raises OverflowError rather than clip."""
        if np.iscomplexobj(samples) and not self.is_complex:
            raise TypeError(f"{self.name} cannot hold complex samples")
        values = np.ascontiguousarray(samples, self.dtype).ravel().view(float_type(self.component))
        if self.clip_levels:
            values = np.rint(values / self.step + self.midpoint)
            codes = np.iinfo(self.component)
            if not np.all((values >= codes.min) & (values <= codes.max)):
                low, high = self.clip_levels
                raise OverflowError(f"{self.name} holds only values from {low:g} to {high:g}")
        return values.astype(self.component, copy=False).tobytes()


def sigmf_datatype(name: str, source: object = "--datatype") -> Datatype:
    """Integer codes are centred and divided by 2^(bits-1)."""
    parts = _NAME.fullmatch(name)
    if not parts:
        raise InputError(
            f"{source}: unknown datatype {name[:40]!r}; give r (real) or c (complex), then i8 or u8, or one of "
            "i16, u16, i32, u32, f32, f64 with _le or _be, as in ri16_le"
        )
    code = parts[2] or parts[3]
    kind, bits = code[0], int(code[1:])
    component = np.dtype(f"{'>' if parts[4] == 'be' else '<'}{kind}{bits // 8}")
    half = 2.0 ** (bits - 1)
    return Datatype(name, component, parts[1] == "c", half if kind == "u" else 0.0, 1.0 if kind == "f" else 1 / half)


def parse_datatype(name: str) -> Datatype:
    """The datatype of a raw file or a pipe. Radios centre `cu8` on 127.5, where SigMF has 128."""
    name = name.strip().lower()
    datatype = sigmf_datatype(RADIO_NAMES.get(name, name))
    return replace(datatype, midpoint=127.5) if datatype.name == "cu8" else datatype


def array_datatype(stored: np.dtype, source: object) -> Datatype:
    """An array's numbers are taken as they are, integers too."""
    if stored.kind not in "iufc":
        raise InputError(f"{source}: holds {stored} values; save a plain array of real or complex numbers")
    return Datatype(stored.name, stored)
