"""Adds the API reference, with the names in the order of api.md, and links that page's tables to it."""

import importlib
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

PACKAGES = ["rmpi_pipeline", "rmpi_pipeline.operators", "rmpi_pipeline.dictionaries"]
# These are never constructed by users, so only their members are shown.
RETURNED = [
    "rmpi_pipeline.stream.summary.Summary",
    "rmpi_pipeline.store.reader.Store",
    "rmpi_pipeline.formats.base.Capture",
    "rmpi_pipeline.hardware.calibration.result.Calibration",
    "rmpi_pipeline.seismic.interpolate.Interpolation",
]
DEVICE_CONTRACT = ["block_size", "width", "nyquist_rate", "period_rows", "context_rows", "full_scale", "offset"]
DEVICE_CONTRACT += ["is_parallel", "shape", "mosaic", "operator", "caveats", "doubts"]
FIRST_CELL = re.compile(r"^\| `(\w+)` \|", re.MULTILINE)


def package_of(name: str) -> str:
    return next(package for package in PACKAGES if name in importlib.import_module(package).__all__)


def path_of(name: str) -> str:
    """Where it is defined. The packages import their names lazily, which a reader of the source cannot follow."""
    return f"{getattr(importlib.import_module(package_of(name)), name).__module__}.{name}"


def entry(name: str) -> str:
    """The rest of `Device` is the package's own business."""
    return f"::: {path_of(name)}" + f"\n    options: {{members: {DEVICE_CONTRACT}}}" * (name == "Device")


def on_files(files: Files, config: MkDocsConfig) -> None:
    names = FIRST_CELL.findall((Path(config.docs_dir) / "api.md").read_text(encoding="utf-8"))
    for package in PACKAGES:
        parts = [f"# {package}", f"Import these names from `{package}`. [Python API](../api.md) gives an overview."]
        parts += [entry(name) for name in names if package_of(name) == package]
        files.append(File.generated(config, f"api/{package}.md", content="\n\n".join(parts)))
    parts = ["# Returned objects", "The functions return these objects. You do not import or construct them yourself."]
    parts += [f"::: {path}\n    options: {{merge_init_into_class: false}}" for path in RETURNED]
    files.append(File.generated(config, "api/returned.md", content="\n\n".join(parts)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri != "api.md":
        return markdown
    return FIRST_CELL.sub(lambda found: f"| [`{found[1]}`][{path_of(found[1])}] |", markdown)
