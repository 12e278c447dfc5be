"""Small files of bare numbers, as data sets have them: matrices, lists of times, and `name: numbers` lines."""

import math
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .layout import is_comment, split
from .lines import read_lines
from .numbers import number


def cells_of(line: str) -> list[str]:
    """The cells of one line. One that holds several numbers, as a spreadsheet quotes them, is split in its turn."""
    line = line.rstrip(", \t")
    cells = []
    for cell in split(line, _separator(line)):
        holds_several = cell != line and re.search(r"[\s,]", cell) and number(cell) is None
        cells += (cells_of(cell) or [""]) if holds_several else [cell]
    return cells


def _separator(line: str) -> str:
    """Commas part the cells unless each of them can be a decimal mark."""
    if separator := re.search("[;|]", line):
        return separator[0]
    with_comma = (word for word in split(line, " ") if "," in word)
    are_marks = all(word.count(",") == 1 and word[-1] != "," and number(word) is not None for word in with_comma)
    return " " if are_marks else ","


def read_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row that begins with a number. Titles and headers are passed over."""
    begun = False
    for at, line in read_lines(path):
        cells = [] if is_comment(line) else cells_of(line)
        if cells and (begun := begun or number(cells[0]) is not None):
            yield at, cells


def finite_numbers(cells: list[str], counts: Collection[int], place: str) -> Floats:
    """The values of one of `counts` cells. `place` names them in the error."""
    values = [number(cell) for cell in cells]
    if len(values) not in counts or not all(value is not None and math.isfinite(value) for value in values):
        raise InputError(f"{place}: {' or '.join(map(str, counts))} finite numbers were expected; restore the file")
    return np.array(values, np.float64)


def read_matrix(path: Path, counts: Collection[int]) -> Floats:
    """All the numbers of a file, row after row."""
    return finite_numbers([cell for _, cells in read_rows(path) for cell in cells], counts, str(path))


class NamedRows:
    """A file of lines like `P0: 718.8 0 607.1`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = (re.match(r"""[\s"']*(\w+)\b:?["']?[\s:,;|]*(.*)""", line) for _, line in read_lines(path))
        self._cells = {found[1].lower(): cells_of(found[2]) for found in lines if found}

    def matrix(self, name: str, rows: int, columns: int) -> Floats:
        """The numbers after a name."""
        cells = self._cells.get(name.lower(), [])
        return finite_numbers(cells, (rows * columns,), f"{self.path}, {name}").reshape(rows, columns)
