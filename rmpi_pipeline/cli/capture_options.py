"""The flags that say how to read a capture, shared by every command that takes one."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

_FLAGS: dict[str, dict[str, Any]] = {
    "datatype": {"metavar": "TYPE", "help": "How raw samples are coded, by SigMF name: ri16_le, cf32_le, cu8, ..."},
    "header_bytes": {"type": click.IntRange(0), "default": 0, "metavar": "N", "help": "Bytes before raw samples."},
    "columns": {"metavar": "LIST", "help": "Channels to keep, by heading or position from 1: CH1,CH3 or 2-9."},
    "variable": {"metavar": "NAME", "help": "The array or recording to read, in a file that holds several."},
    "time_column": {"metavar": "COLUMN", "help": "The time or index column, or 'none' to go by no times."},
    "decimal": {"type": click.Choice([".", ","]), "help": "A text table's decimal mark."},
    "iq": {"is_flag": True, "help": "Neighbouring real columns are I and Q."},
    "interleaved": {"is_flag": True, "help": "A single column holds the channels in turn."},
    "channels_in": {"type": click.Choice(["rows", "columns"]), "help": "Which way an array or a table lies."},
    "segment": {"type": click.IntRange(1), "metavar": "N", "help": "The record to read, of a segmented capture."},
    "code_bits": {"type": click.IntRange(2, 32), "metavar": "N", "help": "Bits of the ADC code in each wider word."},
    "coding": {"type": click.Choice(["offset", "twos"]), "help": "ADC codes are offset binary or two's complement."},
    "left_justified": {"is_flag": True, "help": "ADC codes lie in the top bits of their word."},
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
