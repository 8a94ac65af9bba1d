"""Sources of +-1 chips, each addressable by position: a table, a seed, or shift registers."""

import math
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.randomness import Purpose, RandomSequence


def _signs(bits: list[np.ndarray]) -> np.ndarray:
    return 1 - 2 * np.stack(bits).view(np.int8)


@dataclass(frozen=True, eq=False)
class ChipTable:
    table: np.ndarray  # int8 (channels, period)

    def between(self, start: int, stop: int) -> np.ndarray:
        period, count = self.table.shape[1], stop - start
        head = self.table[:, start % period :][:, :count]
        whole, rest = divmod(count - head.shape[1], period)
        return np.concatenate([head, np.tile(self.table, (1, whole)), self.table[:, :rest]], axis=1)


@dataclass(frozen=True)
class SeededChips:
    seed: int
    channels: int

    def between(self, start: int, stop: int) -> np.ndarray:
        sequences = (RandomSequence(self.seed, Purpose.CHIPS, channel) for channel in range(self.channels))
        return _signs([sequence.bits(start, stop) for sequence in sequences])


@dataclass(frozen=True)
class ShiftRegister:
    """The bits s[n] = xor of s[n - tap] over the taps. Bit n of `state` is s[n], for n below the largest tap."""

    taps: tuple[int, ...]
    state: int

    def _jump(self, distance: int) -> int:
        """x^distance modulo the feedback polynomial. Its set bits select the s[n] whose xor is s[distance]."""
        degree = max(self.taps)
        polynomial = sum(1 << (degree - tap) for tap in (0, *self.taps))

        def multiply(left: int, right: int) -> int:
            product = 0
            while right:
                product ^= left * (right & 1)
                left, right = left << 1, right >> 1
                left ^= polynomial * (left >> degree)
            return product

        power, base = 1, 2 if distance >= 0 else polynomial >> 1  # the polynomial's constant term is 1
        for bit in bin(abs(distance))[2:]:
            power = multiply(power, power)
            if bit == "1":
                power = multiply(power, base)
        return power

    def repeats_after(self, period: int) -> bool:
        return self._jump(period) == 1

    def bits(self, start: int, stop: int) -> np.ndarray:
        degree, count = max(self.taps), stop - start
        first = self._extend([self.state >> n & 1 for n in range(degree)], 2 * degree)
        jump = self._jump(int(start))
        moved = sum((first[n : n + degree] for n in range(degree) if jump >> n & 1), np.zeros(degree, np.uint8)) & 1
        return self._extend(moved, max(count, degree))[:count]

    def _extend(self, first: list[int] | np.ndarray, count: int) -> np.ndarray:
        bits = np.zeros(count, np.uint8)
        done = degree = len(first)
        bits[:done] = first
        while done < count:
            # Squaring the polynomial doubles every tap, so ever longer runs follow from the known bits at once.
            stride = 1 << (done // degree).bit_length() - 1
            end = min(count, done + stride * min(self.taps))
            for tap in self.taps:
                bits[done:end] ^= bits[done - stride * tap : end - stride * tap]
            done = end
        return bits


@dataclass(frozen=True)
class RegisterChips:
    registers: tuple[ShiftRegister, ...]  # one a channel

    def between(self, start: int, stop: int) -> np.ndarray:
        return _signs([register.bits(start, stop) for register in self.registers])

    def cycle(self) -> int | None:
        """Their common period, if each repeats as a register of maximal length does."""
        periods = [2 ** max(register.taps) - 1 for register in self.registers]
        return math.lcm(*periods) if all(map(ShiftRegister.repeats_after, self.registers, periods)) else None


ChipSource = ChipTable | SeededChips | RegisterChips
