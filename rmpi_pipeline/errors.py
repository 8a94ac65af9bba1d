"""What the package raises and warns. A message is one line: the file, the cause and the remedy."""

import warnings


class InputError(ValueError):
    """A file or an argument cannot be used. The command exits with 2."""


class RunError(RuntimeError):
    """A run on good input could not finish, as when the disk is full. The command exits with 1."""


class RmpiWarning(UserWarning):
    """The run goes on, but its result deserves a second look."""


def warn(message: str) -> None:
    warnings.warn(message, RmpiWarning, stacklevel=3)
