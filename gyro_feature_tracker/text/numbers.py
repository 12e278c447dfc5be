"""Numbers and stamps as spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
MAX_STAMP_NS = 2**62

_PLAIN = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,3})?")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([.,' \u2019])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)


def number(cell: str) -> float | None:
    """The value of a cell with a decimal point or a decimal comma; None if it is no number."""
    if _PLAIN.fullmatch(cell) or _NOT_FINITE.fullmatch(cell):
        return float(cell.replace(",", "."))
    # 1.234.567 is what a spreadsheet in another language makes of 1.234567, so groups need a decimal mark after them.
    exact = exact_number(cell)
    return float(exact) if exact is not None and (exact.as_tuple().exponent != 0 or cell.isdigit()) else None


def exact_number(cell: str) -> Decimal | None:
    """Like `number`, but finite, with every digit kept, and with thousands separators allowed: for stamps."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)  # full-width digits
    if _PLAIN.fullmatch(cell):
        return Decimal(cell.replace(",", "."))
    if grouped := _GROUPED.fullmatch(cell):
        return Decimal(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}")
    return None


def decimal_mark(rows: Iterable[Sequence[str]]) -> str | None:
    """The point or the comma, whichever more cells prove; None if cells like 1,234 are all there is to go by."""
    cells = [(place, cell) for row in rows for place, cell in enumerate(row) if number(cell) is not None]
    unambiguous = [cell for _, cell in cells if not _EITHER.fullmatch(cell) and {".", ","} & set(cell)]
    marks = [max(".,", key=cell.rfind) for cell in unambiguous]
    # Stamps such as 1.000, 1.050 need no proof if none is whole: their unit is chosen by the rate that they give.
    if not marks and all(bool(_EITHER.fullmatch(cell)) == (place == 0) for place, cell in cells):
        marks = [max(".,", key=cell.rfind) for place, cell in cells if place == 0]
    return max(".,", key=marks.count) if marks else None


def may_be_thousands(cell: str, mark: str | None) -> bool:
    """Whether a cell is like 1,234 in a file that does not show the comma to be its decimal mark, or the reverse."""
    return (mark is None or mark not in cell) and _EITHER.fullmatch(cell) is not None


def to_nanoseconds(value: Decimal | None, unit: str) -> int | None:
    """A stamp in one of the NANOSECONDS units; None where there is none, or no clock could read it."""
    if value is None:
        return None
    stamp_ns = value * NANOSECONDS[unit]
    return round(stamp_ns) if abs(stamp_ns) < MAX_STAMP_NS else None


def is_date(stamp: float, unit: str) -> bool:
    """Whether a stamp, as Unix time in `unit`, falls in this century."""
    return 946_684_800 <= stamp * NANOSECONDS[unit] * 1e-9 <= 4_102_444_800


def seconds_text(stamp_ns: int) -> str:
    """A stamp in seconds, to the nanosecond."""
    return f"{Decimal(stamp_ns).scaleb(-9):.9f}"
