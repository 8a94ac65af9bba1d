"""Runs each page's `python` and `sh` blocks in order, in one empty folder."""

import os
import re
import shlex
import subprocess
import sysconfig
from pathlib import Path

import pytest
from docs_support import PAGES, name_of, tokens_of

from rmpi_pipeline.cli.main import run

SHOWN_ONLY = {"text", "toml", "json"}
INSTALLS = re.compile(r"make\b|git clone |cd rmpi-pipeline$|\S*pip install |\S+ -m (venv|pip) |(source|\.) \S*activate")
FILES_AT_THE_START = re.compile(r"\Acat > (?P<name>\S+) <<END\n(?P<text>[^$`\\]*?\n)END\n")
NEEDS_A_SHELL = re.compile(r"[|&;<>$*?`~]")


def blocks_of(page):
    return [token for token in tokens_of(page) if token.type == "fence" and token.info not in SHOWN_ONLY]


def write_file(found):
    Path(found["name"]).write_text(found["text"], encoding="utf-8")
    return ""


def run_shell(script):
    script = FILES_AT_THE_START.sub(write_file, script)
    lines = [line for line in script.replace("\\\n", "").splitlines() if line and not INSTALLS.match(line)]
    if all(line.startswith("rmpi ") and not NEEDS_A_SHELL.search(line) for line in lines):
        for line in lines:  # in this process, so that SciPy and matplotlib load only once
            assert run(shlex.split(line, comments=True)[1:]) == 0, line
    else:
        path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        words = ["bash", "-euxo", "pipefail", "-c", "\n".join(lines)]
        subprocess.run(words, env=os.environ | {"PATH": path}, stdin=subprocess.DEVNULL, check=True, timeout=600)


def run_page(page):
    names = {"__name__": "example"}
    for block in blocks_of(page):
        first_line = block.map[0] + 1
        assert block.info in ("python", "sh"), f"{page.name}:{first_line}: fence it as text if it cannot be run"
        if block.info == "sh":
            run_shell(block.content)
        else:  # padded, so that a traceback gives the page's own line
            exec(compile("\n" * first_line + block.content, str(page), "exec"), names)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=name_of)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.mark.parametrize(
    ("language", "code", "error"),
    [
        ("python", "assert 1 == 2", AssertionError),
        ("sh", "make demo\nrmpi info absent.zarr", AssertionError),
        ("sh", "rmpi info absent.zarr | cat\ntrue", subprocess.CalledProcessError),
        ("bash", "true", AssertionError),
    ],
)
def test_a_broken_example_is_noticed(language, code, error, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = tmp_path / "page.md"
    page.write_text(f"```{language}\n{code}\n```\n")
    with pytest.raises(error):
        run_page(page)
