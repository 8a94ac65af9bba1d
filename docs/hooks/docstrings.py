"""Turns the conventions of the package's docstrings and comments into Markdown, for mkdocstrings."""

import re

import griffe

# "start, stop: text", with any lines that are indented further
ENTRY = re.compile(r"^( *)((?:[\w()]+, )*[\w()]+): (.*(?:\n\1 +\S.*)*)", re.MULTILINE)


def definition(entry: re.Match[str]) -> str:
    names = ", ".join(f"`{name}`" for name in re.findall(r"\w+(?:\(.*?\))?", entry[2]))
    return f"\n{names}\n:   {' '.join(entry[3].split())}\n"


class Conventions(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            summary, _blank, body = obj.docstring.value.partition("\n\n")
            obj.docstring.value = f"{summary}\n\n{ENTRY.sub(definition, body)}"
        elif isinstance(obj, griffe.Attribute) and (comment := re.search(r"  # (.*)", obj.source)):
            obj.docstring = griffe.Docstring(comment[1], parent=obj)
