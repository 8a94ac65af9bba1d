"""The `rmpi` entry point: finds the subcommand, and turns errors and warnings into single lines."""

import gc
import importlib
import os
import signal
import sys
import warnings
from typing import Any

import click

from rmpi_pipeline import __version__
from rmpi_pipeline.errors import InputError, RmpiWarning, RunError

# Each is the attribute `command` of the module of that name, imported only when it runs.
COMMANDS = {
    "demo": "Simulate a scene, reconstruct it and save a picture.",
    "simulate": "Pass a scene or a recording through a device.",
    "patterns": "Write the patterns or points that an instrument must use.",
    "record": "Save a capture from a sound card.",
    "reconstruct": "Recover the signal from a capture into a store.",
    "replay": "Reconstruct again from the measurements in a store.",
    "calibrate": "Fit a device file to a capture of a known signal.",
    "interpolate": "Fill missing seismic traces.",
    "info": "Describe a store, a capture or a device file.",
    "plot": "Draw a raw capture, a store or a seismic file.",
    "report": "Write an HTML report of a run or a batch.",
    "export": "Write a store's signal as SigMF, WAV, .npy, TIFF or PNG.",
    "pulses": "List the pulses in a store.",
}
_RESUMABLE = ("reconstruct", "replay", "interpolate")


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"rmpi_pipeline.cli.{cmd_name}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="rmpi")
def rmpi() -> None:
    """Reconstruct signals from compressive sensing hardware, and interpolate seismic data.

    A capture is a file of measurements from the hardware, and a device is a short TOML file that describes the
    hardware. A store is the zarr folder that holds a result. Start with rmpi demo, and see rmpi COMMAND --help.
    """


def tell(label: str, message: object) -> None:
    click.echo(f"rmpi: {label}: {' '.join(str(message).split())}", err=True)


def show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    tell("warning", message)


def run(arguments: list[str]) -> int:
    """Runs one command line and returns its exit status: 0, 2 for bad input, 1 for other failures."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RmpiWarning)
            warnings.showwarning = show_warning
            return rmpi.main(arguments or ["--help"], "rmpi", standalone_mode=False) or 0
    except click.ClickException as error:
        tell("error", error.format_message())
        return error.exit_code
    except InputError as error:
        tell("error", error)
        return 2
    except (RunError, OSError) as error:
        tell("error", error)
        return 1
    except MemoryError as error:
        tell(
            "error",
            f"out of memory{f' ({error})' if str(error) else ''}; "
            "use fewer --workers, or a device with smaller blocks or tiles",
        )
        return 1
    except click.Abort:
        can_resume = bool(arguments) and arguments[0] in _RESUMABLE
        tell("error", "interrupted" + "; run again with --resume to finish" * can_resume)
        return 130


def interrupt_once(*received: object) -> None:
    """A second Ctrl-C ends the process, which a store survives. An exception would break the first one's clean-up."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    raise KeyboardInterrupt


def main() -> None:
    # Work is shared out by segment and tile, so BLAS threads would only compete with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores Ctrl-C
        signal.signal(signal.SIGINT, interrupt_once)
    # Imports make many objects and no garbage, and the last collection would only visit them all again.
    gc.set_threshold(50_000)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
