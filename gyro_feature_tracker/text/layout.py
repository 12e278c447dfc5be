"""Finds a table in the first lines of a file: its separator, its header and which column is which."""

import csv
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from ..errors import InputError
from .numbers import decimal_mark, exact_number, number

# A comma comes last: it wins only if it explains more rows than reading it as a decimal mark does.
_SEPARATORS = (";", "\t", "|", " ", ",")
_ROWS_FOR_A_CLOCK = 8
"""In fewer, a measured value may rise throughout by chance."""
_WORD = re.compile(r'(?:"[^"]*"|\S)+')
# A spreadsheet's #DIV/0! or #### in the first column is a broken row, and no comment.
_COMMENT = re.compile(r'[ \t"]*(%|//|```|#(?![A-Z/0]+[!?]|N/A|##+"?[,;\t]))')
_LOOKALIKES = str.maketrans("\xb5\u03bc\uff08\uff09", "uu()")
_BRACKETS = re.compile(r"[\[(]([^\])]*)[\])]")
_UNIT = re.compile(
    r"(?:[mun]|milli|micro|nano)?s(?:ec(?:ond)?s?)?|dps|(?:deg|rad|\xb0)[_/]?s(?:ec)?|g|mps2|m_s2|[cm]?m"
)
_UNIT_SUFFIX = re.compile(f"[_ /]({_UNIT.pattern})$")


@dataclass(frozen=True)
class Column:
    """A column that a reader wants."""

    name: str
    """What messages call it."""
    patterns: tuple[str, ...]
    """Headings in lower case, without unit or punctuation; the earlier pattern is preferred."""
    required: bool = True
    is_text: bool = False


@dataclass(frozen=True)
class Layout:
    """Where the wanted columns are."""

    separator: str
    decimal_mark: str | None
    """None where no cell shows which it is."""
    first_line: int
    widths: range
    """How many cells a row may have, not counting empty ones at its end."""
    places: tuple[int | None, ...]
    units: tuple[str, ...]
    """As the header gives them, in lower case."""
    has_header: bool


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, trimmed and unquoted, without the empty ones at its end."""
    if separator == " ":
        cells = [word.strip('"') for word in _WORD.findall(line)]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    # A spreadsheet keeps a long number whole as '123 or ="123".
    cells = [cell.strip().removeprefix('="').strip("'\"") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(line: str) -> bool:
    """Whether a line holds no row."""
    return _COMMENT.match(line) is not None or not line.strip(' \t,;|"')


def find_layout(
    path: Path, head: Sequence[tuple[int, str]], columns: Sequence[Column], orders: Mapping[int, Sequence[int]]
) -> Layout:
    """`orders` gives, for each width that a table may have with no header, the places of the leading `columns`."""
    names = ", ".join(column.name for column in columns if column.required)
    rows_by_separator = {separator: _rows(head, separator, columns) for separator in _SEPARATORS}
    separator = max(_SEPARATORS, key=lambda candidate: len(rows_by_separator[candidate]))
    rows = rows_by_separator[separator]
    numeric_lines = [(at, line) for at, line in head if re.match(r'[\s"]*-?\d', line)]
    if not rows:
        first = "".join(f", line {at} ({line!r:.60})" for at, line in numeric_lines[:1])
        if any(re.search(r"\d:\d\d", line) for _, line in numeric_lines[-1:]):
            raise InputError(f"{path}{first}: the stamps are dates or times of day; give them as numbers of seconds")
        raise InputError(f"{path}{first}: no rows of {names} were found; give a table with those columns")
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    first_line = min(rows)
    mark = decimal_mark(rows.values())
    above = [(at, line) for at, line in head if at < first_line]
    header = _header(path, above, separator, width, columns)
    if header is None:
        if width not in orders:
            raise InputError(f"{path}, line {first_line}: {width} columns and no header; add one that names {names}")
        shift = _stamp_place(path, [cells for cells in rows.values() if len(cells) == width], names)
        places = (*((place + shift) % width for place in orders[width]), *[None] * (len(columns) - len(orders[width])))
        first_line = min([first_line, *(at for at, _ in numeric_lines)])  # a broken first row is not a title
        return Layout(separator, mark, first_line, range(width, width + 1), places, ("",) * len(columns), False)
    header_line, headings, found = header
    if width > len(headings):
        raise InputError(
            f"{path}, line {first_line}: {width} values under {len(headings)} headings; "
            "name every column, and separate numbers that have decimal commas by semicolons"
        )
    units = [unit for _, unit in headings]
    if below := _units_row(dict(above).get(header_line + 1, ""), separator, len(headings)):
        header_line, units = header_line + 1, [own or under for own, under in zip(units, below, strict=True)]
    wanted_units = tuple("" if place is None else units[place] for place in found)
    return Layout(separator, mark, header_line + 1, range(width, len(headings) + 1), found, wanted_units, True)


def _rows(head: Sequence[tuple[int, str]], separator: str, columns: Sequence[Column]) -> dict[int, list[str]]:
    """The lines that look like rows when split at `separator`."""
    required = [column for column in columns if column.required]
    numeric = sum(not column.is_text for column in required)
    rows = {}
    for at, line in head:
        cells = [] if is_comment(line) else split(line, separator)
        numbers = sum(exact_number(cell) is not None or number(cell) is not None for cell in cells)
        filled = sum(map(bool, cells))
        enough = numeric if numeric < len(required) else max(numeric, filled / 2)
        if filled >= len(required) and numbers >= enough and not {",", ";", "|"} & set(cells):
            rows[at] = cells
    return rows


def _stamp_place(path: Path, rows: Sequence[Sequence[str]], names: str) -> int:
    """In a table with no header: the first column, unless that is no clock and the last one alone is."""
    if len(rows) < _ROWS_FOR_A_CLOCK:
        return 0
    rises, falls = zip(*map(_trend, zip(*rows, strict=True)), strict=True)
    clocks = [place for place, share in enumerate(rises) if share > 0.9]
    is_monotonic = min(rises[0], falls[0]) < 0.1 * max(rises[0], falls[0])
    if is_monotonic or not clocks:
        return 0
    if clocks != [len(rises) - 1]:
        raise InputError(
            f"{path}: it has no header, and column {clocks[0] + 1} rises like a stamp while the first does not; "
            f"add a header that names {names}"
        )
    return clocks[0]


def _trend(cells: Sequence[str]) -> tuple[float, float]:
    """The shares of a column's steps that go up, and that go down."""
    steps = [later - each for each, later in pairwise(value for value in map(exact_number, cells) if value is not None)]
    return sum(step > 0 for step in steps) / (len(cells) - 1), sum(step < 0 for step in steps) / (len(cells) - 1)


def _header(
    path: Path, lines: Sequence[tuple[int, str]], separator: str, width: int, columns: Sequence[Column]
) -> tuple[int, list[tuple[str, str]], tuple[int | None, ...]] | None:
    """The last line above the rows that names all of `columns`: its number, its headings and the columns' places."""
    problem = None
    order_matters = not any(column.is_text for column in columns)
    for at, line in reversed(lines):
        for candidate in (separator, *_SEPARATORS):
            headings = _headings(line, candidate)
            places = tuple(_place(path, at, headings, column) for column in columns)
            missing = [c.name for c, place in zip(columns, places, strict=True) if c.required and place is None]
            if not missing:
                return at, headings, places
            is_broken_row = 2 * sum(number(cell) is not None for cell in split(line, candidate)) >= len(headings) > 1
            heads_the_rows = not (is_comment(line) or is_broken_row) or any(place is not None for place in places[1:])
            if order_matters and candidate == separator and len(headings) == width and heads_the_rows:
                problem = problem or f"{path}, line {at}: the header has no {', '.join(missing)}; name the columns so"
    if problem:
        raise InputError(problem)
    return None


def _units_row(line: str, separator: str, width: int) -> list[str]:
    """The unit of each column, if the line under the header gives units; otherwise none."""
    cells = [re.sub(r"[\[\]() ]", "", cell).strip("-") for cell in split(_plain_header(line), separator)]
    if len(cells) > width or not any(map(_UNIT.fullmatch, cells)) or any(number(cell) is not None for cell in cells):
        return []
    return cells + [""] * (width - len(cells))


def _plain_header(line: str) -> str:
    return re.sub(r'^(\s*"?)[#%/]+ *', r"\1", line).lower().translate(_LOOKALIKES)


def _headings(line: str, separator: str) -> list[tuple[str, str]]:
    """The (name, unit) of each heading."""
    line = re.sub(r" *[\[(]([^\[\]()]*)[\])]", lambda unit: f"[{unit[1].replace(' ', '')}]", _plain_header(line))
    headings = []
    for cell in split(line, separator):
        unit = _BRACKETS.search(cell) or _UNIT_SUFFIX.search(cell)
        name = cell[: unit.start()] if unit else cell
        headings.append((re.sub(r"[\W_]", "", name), unit[1] if unit else ""))
    return headings


def _place(path: Path, line: int, headings: Sequence[tuple[str, str]], column: Column) -> int | None:
    for pattern in column.patterns:
        places = [place for place, (name, _) in enumerate(headings) if re.fullmatch(pattern, name)]
        if len(places) > 1:
            raise InputError(f"{path}, line {line}: {len(places)} columns could be {column.name}; keep one of them")
        if places:
            return places[0]
    return None
