"""Streams a table whose rows each have a stamp."""

import math
import re
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, Notices
from .layout import Column, find_layout, is_comment, split
from .lines import read_lines
from .numbers import NANOSECONDS, exact_number, is_date, may_be_thousands, number, to_nanoseconds

HEAD_LINES = 400
"""How many lines the layout and the stamps' unit are judged from."""

_FEW_STRAYS = 8
_UNIT_NAMES = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis(ec(ond)?s?)?",
    "us": "us|usecs?|micros(ec(ond)?s?)?",
    "ns": "ns|nsecs?|nanos(ec(ond)?s?)?",
}
_SECONDS = Column("sec", ("(field)?(header)?(stamp)?secs?|seconds",), required=False)
_NANOSECONDS = Column("nanosec", ("(field)?(header)?(stamp)?n(ano)?secs?|nanoseconds",), required=False)
"""A ROS message's stamp is often exported as these two."""
_STAMP = Column(
    "timestamp",
    (
        "(field)?headerstamp",
        "(time)?stamps?([mun]?s)?",
        "t|ts|time([mun]?s)?",
        *_SECONDS.patterns,
        "millis|micros|elapsed(time)?|(time|seconds)elapsed",
    ),
)


@dataclass(frozen=True)
class Schema:
    """What a kind of table holds, besides its stamp."""

    columns: Sequence[Column]
    orders: Mapping[int, Sequence[int]]
    """For each width that the table may have with no header, the places of the leading columns. The stamp is at 0.

    Where the stamp is found to come last, the others move up.
    """
    steps_s: tuple[float, float]
    """The least and the most time that is plausible between rows."""
    usual_unit: str | None = None
    """Of the stamps, where the format has one."""


class Row(NamedTuple):
    """One row. A number that the table lacks is NaN."""

    line: int
    stamp_ns: int
    numbers: list[float]
    text: str


class StampedTable:
    """A table on disk. Making one reads only its first lines."""

    def __init__(self, path: Path, schema: Schema, *, tick_s: Decimal | None = None) -> None:
        """`tick_s` is the length of the stamps' unit, for a file that declares it outside the header."""
        self.path = path
        self._schema = schema
        head = list(islice(read_lines(path), HEAD_LINES))
        orders = {width: (0, *places) for width, places in schema.orders.items()}
        self._layout = find_layout(path, head, (_STAMP, *schema.columns, _SECONDS, _NANOSECONDS), orders)
        stamp_place, *_, seconds_place, nanoseconds_place = self._layout.places
        self._stamp_is_split = stamp_place == seconds_place and nanoseconds_place is not None
        self.has_header = self._layout.has_header
        self.units = self._layout.units[1:-2]
        sample = [self._parse(at, line) for at, line in head if self._may_be_row(at, line)]
        rows = [row for row in sample if not isinstance(row, str)]
        strays = [row for row in sample if isinstance(row, str)]
        if not rows or len(strays) > max(len(rows), _FEW_STRAYS):
            raise InputError(f"{strays[0]}, and most rows are as bad; give plain numbers in every row")
        self._tick, self._unit = (tick_s, "s") if tick_s else (Decimal(1), self._stamp_unit(rows))

    def rows(self, notices: Notices) -> Iterator[Row]:
        """The rows in the file's order. A stray one is skipped and counted."""
        for at, line in read_lines(self.path):
            if not self._may_be_row(at, line):
                continue
            row = self._parse(at, line)
            if not isinstance(row, str):
                stamp_ns = to_nanoseconds(row[0] * self._tick, self._unit)
                if stamp_ns is not None:
                    yield Row(at, stamp_ns, row[1], row[2])
                    continue
                row = f"{self.path}, line {at}: the timestamp is beyond any clock's range"
            notices.warn(f"stray row in {self.path}", f"{row}, so the row was skipped")

    def _may_be_row(self, at: int, line: str) -> bool:
        return at >= self._layout.first_line and not is_comment(line)

    def _parse(self, at: int, line: str) -> tuple[Decimal, list[float], str] | str:
        """The row's stamp, numbers and text; or what is wrong with it."""
        layout = self._layout
        cells = split(line, layout.separator)
        if len(cells) not in layout.widths:
            return f"{self.path}, line {at}: the table has {layout.widths.start} columns and this row {len(cells)}"
        *wanted, _, nanoseconds = [cells[p] if p is not None and p < len(cells) else "" for p in layout.places]
        stamp, numbers, text = exact_number(wanted[0]), [], ""
        if stamp is None:
            return f"{self.path}, line {at}: the timestamp {wanted[0]!r:.40} is not a number"
        if self._stamp_is_split:
            fraction = exact_number(nanoseconds)
            if fraction is None or not 0 <= fraction < NANOSECONDS["s"] or fraction % 1 or stamp != int(stamp):
                return f"{self.path}, line {at}: the sec and nanosec are not the two whole parts of a stamp"
            stamp += fraction / NANOSECONDS["s"]
        for column, cell in zip(self._schema.columns, wanted[1:], strict=True):
            if column.is_text:
                text = cell
                continue
            value = number(cell) if cell or column.required else math.nan
            if value is None:
                return f"{self.path}, line {at}: the {column.name} {cell!r:.40} is not a number"
            numbers.append(value)
        for cell in wanted:
            if may_be_thousands(cell, layout.decimal_mark):
                raise InputError(
                    f"{self.path}, line {at}: {cell} could be a decimal or a count of thousands; "
                    "save the file with one decimal mark and no thousands separators"
                )
        return stamp, numbers, text

    def _stamp_unit(self, rows: Sequence[tuple[Decimal, list[float], str]]) -> str:
        """The one unit that gives a plausible rate. Between several, the header, a date or the format decides."""
        place = f"{self.path}, line {self._layout.first_line}"
        steps = [abs(later[0] - row[0]) for row, later in pairwise(rows) if later != row]
        if steps.count(Decimal(0)) > max(len(steps) / 3, 1):
            raise InputError(
                f"{place}: many rows share a stamp, as when a spreadsheet has rounded them; export them with all digits"
            )
        step = float(statistics.median(filter(None, steps))) if any(steps) else None
        middle = float(statistics.median(row[0] for row in rows))
        low, high = self._schema.steps_s
        fitting = [unit for unit, ns in NANOSECONDS.items() if step is None or low <= step * ns * 1e-9 <= high]
        dated = [unit for unit in fitting if is_date(middle, unit)]
        declared = [unit for unit, names in _UNIT_NAMES.items() if re.fullmatch(names, self._layout.units[0])]
        if declared and declared[0] not in fitting and fitting and not dated:
            raise InputError(
                f"{place}: the header says {declared[0]}, but stamps {step:g} apart look like {fitting[0]}; "
                "correct the header"
            )
        if declared and not dated:
            return declared[0]
        for choice in (declared, dated, [self._schema.usual_unit], fitting):
            if len(choice) == 1 and choice[0] in fitting:
                return choice[0]
        raise InputError(f"{place}: the stamps could be in s, ms, us or ns; head their column like timestamp [ms]")
