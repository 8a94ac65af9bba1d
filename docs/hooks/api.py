"""Adds the API reference, with the names in the order of api.md, and links that page's tables to it."""

import importlib
import json
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

PACKAGES = ["rmpi_pipeline", "rmpi_pipeline.operators", "rmpi_pipeline.dictionaries"]
RETURNED = [
    "rmpi_pipeline.stream.summary.Summary",
    "rmpi_pipeline.store.reader.Store",
    "rmpi_pipeline.formats.base.Capture",
    "rmpi_pipeline.hardware.calibration.result.Calibration",
    "rmpi_pipeline.seismic.interpolate.Interpolation",
]
# Users read these and never construct them, so every field is shown and no constructor.
RESULTS = {"Result", "Outcome", *(path.rpartition(".")[2] for path in RETURNED)}
# The other members of these classes are for the package's own use.
MEMBERS = {
    "Device": "block_size width nyquist_rate period_rows context_rows full_scale offset is_parallel shape mosaic "
    "operator caveats doubts",
    "Capture": "rows width dtype sample_rate centre_frequency gaps names units read blocks refresh describe",
    "Store": "attributes sample_rate committed complete arrays read blocks follow records gaps verify",
}
FIRST_CELL = re.compile(r"^\| `(\w+)` \|", re.MULTILINE)


def package_of(name: str) -> str:
    return next(package for package in PACKAGES if name in importlib.import_module(package).__all__)


def path_of(name: str) -> str:
    """Where it is defined. The packages import their names lazily, which a reader of the source cannot follow."""
    return f"{getattr(importlib.import_module(package_of(name)), name).__module__}.{name}"


def entry(path: str) -> str:
    name = path.rpartition(".")[2]
    options: dict[str, object] = {"members": MEMBERS[name].split()} if name in MEMBERS else {}
    if name in RESULTS:
        options |= {"show_if_no_docstring": True, "show_attribute_values": False, "merge_init_into_class": False}
        options["filters"] = ["!^_", "!^(of|holding)$"]
    return f"::: {path}\n    options: {json.dumps(options)}"


def on_files(files: Files, config: MkDocsConfig) -> None:
    names = FIRST_CELL.findall((Path(config.docs_dir) / "api.md").read_text(encoding="utf-8"))
    for package in PACKAGES:
        parts = [f"# {package}", f"Import these names from `{package}`. [Python API](../api.md) gives an overview."]
        parts += [entry(path_of(name)) for name in names if package_of(name) == package]
        files.append(File.generated(config, f"api/{package}.md", content="\n\n".join(parts)))
    parts = ["# Returned objects", "The functions return these objects. You do not import or construct them yourself."]
    parts += [entry(path) for path in RETURNED]
    files.append(File.generated(config, "api/returned.md", content="\n\n".join(parts)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri != "api.md":
        return markdown
    return FIRST_CELL.sub(lambda found: f"| [`{found[1]}`][{path_of(found[1])}] |", markdown)
