"""A solver or a dictionary that the caller gives as a Python object."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.laws import fingerprint_of, require_lawful

PREFIX = "object:"  # of the name that stands for an object in the settings
_TRIAL_LENGTH = 1 << 16


@dataclass(frozen=True)
class Dictionary:
    """The caller's function from a length to a dictionary, which may return any operator that `as_operator` takes."""

    build: Callable[[int], Any]

    def __call__(self, length: int) -> Operator:
        from rmpi_pipeline.operators.foreign import as_operator

        operator = as_operator(self.build(length))
        if operator.output_shape != (length,):
            raise InputError(
                f"dictionary {name_of(self.build)}: for length {length} it gave {operator!r}; "
                f"return one whose forward makes a signal of shape ({length},)"
            )
        return operator

    def checked_fingerprint(self, is_complex: bool) -> str:
        operator, label = self(_TRIAL_LENGTH), f"dictionary {name_of(self.build)}"
        require_lawful(operator, label, tight=True)
        if is_complex and operator.output_field == "real":
            raise InputError(f"{label}: makes real signals, and the capture is complex; build it for complex ones")
        return fingerprint_of(operator)


@dataclass(frozen=True)
class Plugins:
    solver: Any = None
    dictionary: Dictionary | None = None

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> "Plugins":
        """Replaces the objects among `options` by their names."""
        found = {
            role: options[role] for role in ("solver", "dictionary") if not isinstance(options.get(role), str | None)
        }
        options.update({role: PREFIX + name_of(thing) for role, thing in found.items()})
        if "dictionary" in found and not callable(found["dictionary"]):
            raise InputError(
                f"dictionary: a {type(found['dictionary']).__name__} is not a name or a function; windows differ in "
                "length, so give a function of it, such as lambda length: Dct(length)"
            )
        return cls(found.get("solver"), Dictionary(found["dictionary"]) if "dictionary" in found else None)

    def fingerprints(self, is_complex: bool) -> dict[str, str]:
        """Refuses an object that breaks its contract."""
        found = {} if self.solver is None else {"solver": _checked_solver(self.solver)}
        return found | ({"dictionary": self.dictionary.checked_fingerprint(is_complex)} if self.dictionary else {})


def name_of(thing: Any) -> str:
    return str(getattr(thing, "name", None) or getattr(thing, "__name__", type(thing).__name__))


def _checked_solver(solver: Any) -> str:
    """A digest of its first steps on a small fixed problem, where any fault of its output shows too."""
    import numpy as np

    from rmpi_pipeline.solvers.methods.table import find_method
    from rmpi_pipeline.solvers.solve import solve

    find_method(solver, "solver")
    matrix = np.cos(np.arange(1.0, 129) ** 2).reshape(8, 16)
    steps = solve(matrix / np.linalg.norm(matrix, 2), matrix[:, 0], lam=0.01, method=solver, max_iterations=4).x
    return hashlib.sha256(f"{np.linalg.norm(steps):.5e}".encode()).hexdigest()[:32]
