"""Runs each notebook, since they are saved without outputs, and adds it to the site with its pictures."""

import os
import tempfile
from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import ExecutePreprocessor
from traitlets.config import Config


def on_files(files: Files, config: MkDocsConfig) -> None:
    for path in sorted((Path(config.docs_dir).parent / "notebooks").glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            # Where it can, the kernel listens in this private folder, and not on a port.
            kernel = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
            runner = ExecutePreprocessor(timeout=600, config=Config({"KernelManager": kernel}))
            runner.preprocess(notebook, {"metadata": {"path": folder}})
        markdown, resources = MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})
        markdown = markdown.replace("](../docs/", "](../").replace("![png]", "![The figure that this code draws]")
        markdown += f"\n\nTo run this yourself, [download the notebook]({path.name}).\n"
        contents = {f"{path.stem}.md": markdown, path.name: path.read_bytes(), **resources["outputs"]}
        for name, content in contents.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
