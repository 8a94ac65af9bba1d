"""Several dictionaries as one."""

import math
from collections.abc import Sequence

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import Operator, known_norm


class Union(Operator):
    """The sum of the members' signals over sqrt(members), so that tight dictionaries give a tight one.

    The coefficients are the members', flattened and joined; `split` takes them apart.
    """

    def __init__(self, members: Sequence[Operator]) -> None:
        self.members = list(members)
        signal_fields = {member.output_field for member in members} - {"any"}
        if len({member.output_shape for member in members}) != 1 or len(signal_fields) > 1:
            raise InputError(f"cannot join {self.members}: give dictionaries for signals of one shape and field")
        self._ends = np.cumsum([math.prod(member.input_shape) for member in members])
        super().__init__(int(self._ends[-1]), members[0].output_shape)
        if signal_fields:
            self.output_field = signal_fields.pop()
            self.input_field = "complex" if any(member.input_field == "complex" for member in members) else "real"
        self._scale = 1 / math.sqrt(len(members))
        self.orthonormal_rows = all(member.orthonormal_rows for member in members)
        norms = [norm for norm in map(known_norm, members) if norm is not None]
        if len(norms) == len(members):
            self.norm_bound = self._scale * math.hypot(*norms)

    def split(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """Each member's coefficients, as views in its own shape."""
        parts = np.split(coefficients, self._ends[:-1])
        return [part.reshape(member.input_shape) for member, part in zip(self.members, parts, strict=True)]

    def _forward(self, x: np.ndarray) -> np.ndarray:
        signals = []
        for member, part in zip(self.members, self.split(x), strict=True):
            # A member with real coefficients sits in the real parts of the joint complex array.
            field = self.output_field if member.input_field == "any" else member.input_field
            signals.append(member.forward(part.real if field == "real" else part))
        return sum(signals[1:], signals[0]) * self._scale

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        scaled = y * self._scale
        return np.concatenate([member.adjoint(scaled).ravel() for member in self.members])
