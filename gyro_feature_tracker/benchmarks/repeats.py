"""One run flatters or wrongs a method, so a figure is the median of several, with their range."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..results.tables import Table, cell_text

REPEATS = 5


def median_and_range(tables: Sequence[Table], of: str = "seeds") -> Table:
    """Join tables that have the same rows and labels. `of` names what differs between them."""
    rows = [
        [_summary(cells) for cells in zip(*same_rows, strict=True)]
        for same_rows in zip(*(table.rows for table in tables), strict=True)
    ]
    method = f"{tables[0].method} Medians of {len(tables)} {of}, with their range."
    return replace(tables[0], rows=rows, method=method.lstrip())


def _summary(cells: Sequence[str | float]) -> str:
    texts = list(dict.fromkeys(map(cell_text, cells)))
    if len(texts) == 1 or any(isinstance(cell, str) for cell in cells):
        return " / ".join(texts)
    least, median, most = map(cell_text, np.percentile(np.array(cells), (0, 50, 100)))
    return f"{median} ({least} to {most})"
