"""Bytes to lines. Every text file is decoded here."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError

MAX_LINE_LENGTH = 65536
_LONGEST_HOLE = 2**26

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {b"PK\x03\x04": "a spreadsheet or an archive", b"\xd0\xcf\x11\xe0": "a spreadsheet", b"\x1f\x8b": "gzipped"}
# NULs are left by a power loss, Ctrl-Z by DOS, and marks in mid-file by joining two files.
_CLEANED = str.maketrans(
    {**dict.fromkeys("\0\x1a\ufeff\u200b\u200e\u200f"), **dict.fromkeys("\xa0\u202f\u2009\u3000", " "), "\u2212": "-"}
)
_HOLE_IN_NUMBER = re.compile(r"(?<=[\d.])\0{4,}(?=[\d.])")
"""Closing it would join the halves of two numbers into a third."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("gyro_track_legacy", _as_windows_1252)


def open_binary(path: Path) -> "io.BufferedReader":
    """Open a file that the user named, or say why that cannot be done."""
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist: check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder: give a file") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}): check the path and its permissions") from None


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Stream the lines of a file with their numbers, counted from 1, and without their ends."""
    with open_binary(path) as file, _decoded(path, file, file.peek(512)[:512]) as text:
        for number, read in enumerate(iter(partial(_read_line, text), ""), 1):
            line = read.removesuffix("\n")
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(
                    f"{path}, line {number}: over {MAX_LINE_LENGTH} characters long; is this the right file?"
                )
            yield number, line if line.isascii() and line.isprintable() else _cleaned(line)


def _read_line(text: io.TextIOWrapper) -> str:
    """A line, or enough of it to show that it is too long. A hole of NULs does not count towards its length."""
    line = text.readline(MAX_LINE_LENGTH + 1)
    for _ in range(_LONGEST_HOLE // MAX_LINE_LENGTH):
        if len(line) <= MAX_LINE_LENGTH or line.endswith("\n") or "\0" * 5 not in line:
            break
        line = re.sub(r"\0{5,}", "\0" * 4, line)
        line += text.readline(MAX_LINE_LENGTH + 1 - len(line))
    return line


def _cleaned(line: str) -> str:
    return _HOLE_IN_NUMBER.sub("\ufffd", line).translate(_CLEANED)


def _decoded(path: Path, file: BinaryIO, head: bytes) -> io.TextIOWrapper:
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InputError(f"{path} is {what}, not text: unpack it, or export it as CSV")
    encoding = _encoding(head)
    if encoding == "utf-8" and len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 4:
        raise InputError(f"{path} is not text: is it the right file?")
    return io.TextIOWrapper(file, encoding, errors="gyro_track_legacy", newline=None)


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    # With no mark, UTF-16 shows as a NUL in every other byte.
    even, odd = (head[start::2].count(0) / max(len(head) // 2, 1) for start in (0, 1))
    if abs(even - odd) > 0.6:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def printable(text: str) -> str:
    """Text for one line of a terminal: names from the input may hold line breaks or escape sequences."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
