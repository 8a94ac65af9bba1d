"""The flags that say how to read a capture, shared by every command that takes one."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

_FLAGS: dict[str, dict[str, Any]] = {
    "datatype": {
        "metavar": "TYPE",
        "help": "Read raw samples of this SigMF type, such as ri16_le (real, 16-bit integers, little-endian), "
        "cf32_le or cu8.",
    },
    "header_bytes": {
        "type": click.IntRange(0),
        "default": 0,
        "metavar": "N",
        "help": "Skip this many bytes at the start of a raw file.",
    },
    "columns": {
        "metavar": "LIST",
        "help": "Keep these columns, by heading or by position from 1, as in CH1,CH3 or 2-9.",
    },
    "variable": {"metavar": "NAME", "help": "Read this array or recording, in a file that holds several."},
    "time_column": {
        "metavar": "COLUMN",
        "help": "Take this column for the time or the row number. With 'none', times are ignored.",
    },
    "decimal": {"type": click.Choice([".", ","]), "help": "Numbers in a text table use this decimal mark."},
    "iq": {"is_flag": True, "help": "Read each pair of neighbouring columns as I and Q."},
    "interleaved": {"is_flag": True, "help": "The file has one column, in which the channels take turns."},
    "channels_in": {
        "type": click.Choice(["rows", "columns"]),
        "help": "Say whether each channel is a row or a column of the array or table.",
    },
    "segment": {
        "type": click.IntRange(1),
        "metavar": "N",
        "help": "Read this segment, counted from 1, of a capture that was triggered several times or has gaps.",
    },
    "code_bits": {
        "type": click.IntRange(2, 32),
        "metavar": "N",
        "help": "The ADC's codes have this many bits, as when 12-bit codes are stored in 16-bit words.",
    },
    "coding": {
        "type": click.Choice(["offset", "twos"]),
        "help": "The ADC's codes are offset binary, or two's complement.",
    },
    "left_justified": {"is_flag": True, "help": "The ADC's codes lie in the top bits of each word."},
}


def capture_options(command: Command) -> Command:
    """Adds the flags. Their values arrive as keyword arguments that `open_capture` takes."""
    for name, settings in reversed(_FLAGS.items()):
        command = click.option(f"--{name.replace('_', '-')}", name, **settings)(command)
    return command


def take_capture_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Removes these flags' values from a command's keyword arguments, and returns those that were given."""
    values = {name: arguments.pop(name) for name in _FLAGS}
    return {name: value for name, value in values.items() if value}
