import importlib
import re

import pytest
from docs_support import ROOT

PACKAGES = ["rmpi_pipeline", "rmpi_pipeline.operators", "rmpi_pipeline.dictionaries"]


def documented_names(package):
    """The first column of every table under the package's heading."""
    sections = (ROOT / "docs/api.md").read_text(encoding="utf-8").split("\n## ")
    (section,) = [each for each in sections if each.startswith(f"`{package}`\n")]
    return re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)


@pytest.mark.parametrize("package", PACKAGES)
def test_the_page_lists_exactly_the_public_names(package):
    assert sorted(documented_names(package)) == sorted(importlib.import_module(package).__all__)


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_loads_and_has_a_docstring(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        found = getattr(module, name)
        assert callable(found) and found.__doc__, name
