"""Makes the README the home page. Pages link to files as they lie in the repository, so links are moved to match."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files


def on_files(files: Files, config: MkDocsConfig) -> None:
    readme = Path(config.docs_dir).parent / "README.md"
    content = readme.read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=content))


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = re.sub(r"(?:\.\./)?(notebooks/\w+)\.ipynb\)", r"\1.md)", markdown)
    return markdown.replace("../README.md", "index.md")
