"""Reads TOML files and checks their keys against a msgspec Struct, with one-line errors."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import msgspec

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.textfiles import decode_text, parse_text, read_bytes

MAX_TOML_BYTES = 16 << 20
MAX_KEY_PARTS = 32  # tomllib's time and memory grow with the square of their number
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\."""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}){{{MAX_KEY_PARTS}}}", re.MULTILINE)

StructType = TypeVar("StructType", bound=msgspec.Struct)

_SYNTAX_HINTS = (
    (r"[\u2018\u2019\u201c-\u201e]", "use straight quotes"),
    (r"[\u00a0\u2007\u200b\u202f\u3000]", "replace the non-breaking or invisible space with a plain one"),
    (r"\u2212|\u2013", "write a minus sign as -"),
    (r"\\", "write paths with forward slashes"),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point and no thousands separator"),
    (r"=\s*-?[\d.]+\s*[a-df-zA-DF-Z%]", "write a plain number without a unit, such as 5e9"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    data = read_bytes(path, MAX_TOML_BYTES)
    text = decode_text(data, path)
    if _LONG_KEY.search(text):
        raise InputError(f"{path}: has a key of over {MAX_KEY_PARTS} dotted parts; check that it is the right file")
    try:
        return parse_text(tomllib.loads, data, path)
    except RecursionError:
        raise InputError(f"{path}: its lists are nested too deeply; check that it is the right file") from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {str(error)[:120]}; {_syntax_hint(text, error)}") from None


def _syntax_hint(text: str, error: ValueError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:200]
    if "overwrite" in str(error):
        return "give each key once"
    if re.search(r"[^\0-\x7f]\\", line):  # One character of a code page, read as two.
        return "save the file as UTF-8, and write paths with forward slashes"
    return next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "write one key = value per line")


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for a word that is not among the choices."""
    import difflib

    choices = list(choices)
    close = difflib.get_close_matches(str(word)[:80].lower(), choices, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"


def convert(fields: Mapping[str, Any], struct_type: type[StructType], source: object) -> StructType:
    """Builds the Struct from plain values. `source` names the file in errors."""
    known = struct_type.__struct_encode_fields__
    for key in fields:
        if key not in known:
            raise InputError(f"{source}: unknown key {key!r:.60}; {suggest(key, known)}")
    try:
        # Not strict, so that 8.0 and 1e3 pass as whole numbers and "5e9" as a number.
        return msgspec.convert(dict(fields), struct_type, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {_explain(str(error), fields, struct_type)}") from None
    except (OverflowError, UnicodeError):
        raise InputError(f"{source}: holds a value that is out of range; correct it") from None


def _explain(message: str, fields: Mapping[str, Any], struct_type: type[msgspec.Struct]) -> str:
    if missing := re.fullmatch(r"Object missing required field `(\w+)`", message):
        return f"the key {missing[1]!r} is missing; add it"
    located = re.fullmatch(r"(.*) - at `\$\.(\w+).*`", message)
    if not located:
        return message
    cause, key = located.groups()
    setting = f"{key} = {fields[key]!r:.60}"
    if cause.startswith("Invalid enum value"):
        described: Any = msgspec.inspect.type_info(struct_type)
        kind = next(field.type for field in described.fields if field.encode_name == key)
        choices = [str(value) for part in getattr(kind, "types", [kind]) for value in getattr(part, "values", ())]
        return f"{setting} is unknown; {suggest(fields[key], choices)}"
    cause = re.sub(r", got .*| \| null|`", "", cause)
    for name, words in (("int", "a whole number"), ("float", "a number"), ("str", "text"), ("bool", "true or false")):
        cause = re.sub(rf"\b{name}\b", words, cause)
    return f"{setting} cannot be used; {cause[0].lower()}{cause[1:].replace(' | ', ' or ').replace('array', 'a list')}"
