"""One run flatters or wrongs a method, so a figure is the median of several, with their range."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..results.tables import Table, cell_text
from ..sensors import Frame, Reading

REPEATS = 5


def median_and_range(tables: Sequence[Table], of: str = "seeds") -> Table:
    """Join tables that have the same rows and labels. `of` names what differs between them."""
    rows = [
        [_summary(cells) for cells in zip(*same_rows, strict=True)]
        for same_rows in zip(*(table.rows for table in tables), strict=True)
    ]
    method = f"{tables[0].method} Medians of {len(tables)} {of}, with their range."
    return replace(tables[0], rows=rows, method=method.lstrip())


def without_first_frames(readings: Iterable[Reading], count: int) -> Iterator[Reading]:
    """A recording has no seed, but each start a frame later makes other keyframes."""
    for each in readings:
        count -= isinstance(each, Frame)
        if count < 0 or not isinstance(each, Frame):
            yield each


def _summary(cells: Sequence[str | float]) -> str:
    texts = list(dict.fromkeys(map(cell_text, cells)))
    if len(texts) == 1 or any(isinstance(cell, str) for cell in cells):
        return " / ".join(texts)
    least, median, most = map(cell_text, np.percentile(np.array(cells), (0, 50, 100)))
    return f"{median} ({least} to {most})"
