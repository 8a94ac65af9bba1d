"""Random numbers addressed by (seed, purpose, position).

Captures depend on what a seed generates, so nothing here may ever change, and nothing uses numpy.random.
Word `i` of a sequence is output `i` of SplitMix64, started from a key mixed from the seed, purpose and lane.
"""

import enum

import numpy as np

_STEP = 0x9E3779B97F4A7C15


class Purpose(enum.IntEnum):
    """Keeps apart the sequences that one seed generates."""

    CHIPS = 1
    ROWS = 2
    PERMUTATION = 3
    MASK = 4
    SCENE = 5
    INPUT_NOISE = 6
    ADC_NOISE = 7
    JITTER = 8
    PROBE = 9


def splitmix64(state: int, start: int, stop: int) -> np.ndarray:
    """Outputs `start` to `stop` of the generator, as uint64. Positions may be negative."""
    words = np.arange(stop - start, dtype=np.uint64)
    words *= np.uint64(_STEP)
    words += np.uint64((state + (int(start) + 1) * _STEP) % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    return words ^ (words >> np.uint64(31))


class RandomSequence:
    """An endless sequence that gives the same values however it is cut up. Lanes are independent."""

    def __init__(self, seed: int, purpose: Purpose, lane: int = 0) -> None:
        self._key = int(seed)
        for position in (int(purpose), lane):
            self._key = int(splitmix64(self._key, position, position + 1)[0])

    def words(self, start: int, stop: int) -> np.ndarray:
        return splitmix64(self._key, start, stop)

    def bits(self, start: int, stop: int) -> np.ndarray:
        """uint8 zeros and ones, 64 to a word, least significant first."""
        words = self.words(start // 64, -(-stop // 64)).astype("<u8", copy=False)
        return np.unpackbits(words.view(np.uint8), bitorder="little")[start % 64 :][: stop - start]

    def uniform(self, start: int, stop: int) -> np.ndarray:
        """float64 in [0, 1)."""
        return (self.words(start, stop) >> np.uint64(11)).astype(np.int64) * 2.0**-53

    def normal(self, start: int, stop: int, is_complex: bool = False) -> np.ndarray:
        """Gaussian values of unit power, by the Box-Muller transform of the two halves of each word."""
        words = self.words(start, stop)
        radius = np.sqrt(-np.log(((words >> np.uint64(32)).astype(np.int64) + 0.5) * 2.0**-32))
        angle = words.astype(np.uint32) * (2 * np.pi * 2.0**-32)
        return radius * (np.exp(1j * angle) if is_complex else np.sqrt(2) * np.cos(angle))

    def permutation(self, size: int) -> np.ndarray:
        # The words of one sequence are all different, so any sorting method gives the same order.
        return np.argsort(self.words(0, size))

    def subset(self, size: int, fraction: float) -> np.ndarray:
        """The sorted indices of a random fraction of `size` items, at least one."""
        return np.sort(self.permutation(size)[: max(1, int(fraction * size + 0.5))])
