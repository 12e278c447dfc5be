"""YAML, OpenCV's dialect included, as plain dicts, lists and scalars."""

import re
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError
from .lines import read_lines

MAX_YAML_CHARACTERS = 1_000_000
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 100_000
"""Counted with aliases expanded."""

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[+-]?[0-9]{1,30}")
_FLOAT = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_KEY_WITHOUT_SPACE = re.compile(r"^( *[A-Za-z_][\w.]*):(?=[-+.0-9\[\"]|[A-Za-z]+\s*$)")
_MISDECODED = re.compile("[\x7f-\x9f\ufffe\uffff]")
"""What a comment in an Asian code page can turn into. YAML forbids these even there."""


def read_yaml(path: Path) -> object:
    """The file's one document. Keys are strings, tags are ignored, and an empty file gives None."""
    lines = _read_limited(path)
    try:
        loader = _Loader("\n".join(map(_standard, lines)))
        documents = []
        while loader.check_node():
            documents.append(loader.plain(loader.get_node()))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        tabs = any(each.lstrip(" ").startswith("\t") for each in lines)
        cure = "indent with spaces, not tabs" if tabs else "mend the YAML there"
        raise InputError(f"{path}{line}: {error.problem}; {cure}") from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError(f"{path} is not YAML text: give a YAML file") from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise InputError(f"{path} holds {len(documents)} YAML documents, divided by ---: keep one")
    return documents[0] if documents else None


def _read_limited(path: Path) -> list[str]:
    lines, size = [], 0
    for _, line in read_lines(path):
        size += len(line) + 1
        if size > MAX_YAML_CHARACTERS:
            raise InputError(
                f"{path} is over the limit of {MAX_YAML_CHARACTERS} characters of YAML: is it the right file?"
            )
        lines.append(line)
    return lines


def _standard(line: str) -> str:
    """Without what OpenCV allows and YAML does not (`%YAML:1.0`, tabs, `key:value`), or a fence pasted from a page."""
    if line.lstrip().upper().startswith(("%YAML", "```")):
        return ""
    return _KEY_WITHOUT_SPACE.sub(r"\1: ", _MISDECODED.sub("\ufffd", line).expandtabs(8))


class _Loader(yaml.SafeLoader):
    """Keeps to the limits, refuses a key with two values, and reads 1e-3 and 010 as the decimals they look like."""

    _depth = 0
    _values = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        self._count(self._depth, self.peek_event().start_mark)  # type: ignore[no-untyped-call]
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node

    def plain(self, node: Any, depth: int = 1) -> object:
        self._count(depth, node.start_mark)
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _scalar(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self.plain(item, depth + 1) for item in node.value]
        merged: dict[str, object] = {}
        own: dict[str, object] = {}
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _problem("a key must be a name", key.start_mark)
            value = self.plain(item, depth + 1)
            if key.value == "<<" and isinstance(value, dict):
                merged |= value
            elif own.setdefault(key.value, value) != value:
                raise _problem(f"{key.value!r:.60} is given twice, with different values", key.start_mark)
        return merged | own

    def _count(self, depth: int, mark: Any) -> None:
        self._values += 1
        if depth > MAX_YAML_DEPTH:
            raise _problem(f"nested deeper than the limit of {MAX_YAML_DEPTH} levels", mark)
        if self._values > 2 * MAX_YAML_VALUES:  # each is met twice: when parsed, and when converted
            raise _problem(f"more than the limit of {MAX_YAML_VALUES} values", mark)


def _problem(text: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=text, problem_mark=mark)


def _scalar(text: str) -> object:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return _WORDS.get(text.lower(), text)
