"""What can be wrong with a live trace."""

from enum import IntEnum


class Fault(IntEnum):
    NONE = 0
    BURST = 1  # a spike, or a burst of noise
    DEAD = 2
    REVERSED = 3
    NOISE = 4  # unlike its neighbours throughout


FAULT_NAMES = [fault.name.lower() for fault in Fault]
