"""CRC-32C, which guards every chunk and identifies the input of a run."""

import numpy as np

try:  # installed where Google's has no wheel, and would run in pure Python
    from crc32c import crc32c
except ImportError:
    from google_crc32c import extend
else:

    def extend(previous: int, data: np.ndarray) -> int:
        return crc32c(data, previous)


def bytes_of(values: np.ndarray) -> np.ndarray:
    """The array's bytes in C order; a view where it is contiguous."""
    return np.ascontiguousarray(values).reshape(-1).view(np.uint8)


def checksum_of(values: np.ndarray, previous: int = 0) -> int:
    """Continues from `previous`, so the result does not depend on how the data is cut into blocks."""
    return int(extend(previous, bytes_of(values)))
