"""Adds a page with the `--help` of every command."""

from contextlib import redirect_stdout
from io import StringIO

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from rmpi_pipeline.cli.main import COMMANDS, run


def help_of(*command: str) -> str:
    with redirect_stdout(StringIO()) as printed:
        run([*command, "--help"])
    return f"```text\n{printed.getvalue()}```"


def on_files(files: Files, config: MkDocsConfig) -> None:
    parts = ["# Commands", "This page shows what `--help` prints for each command.", help_of()]
    for name in COMMANDS:
        parts += [f"## `rmpi {name}`", help_of(name)]
    files.append(File.generated(config, "commands.md", content="\n\n".join(parts)))
