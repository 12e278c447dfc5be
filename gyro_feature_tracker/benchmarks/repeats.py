"""One run flatters or wrongs a method, so a figure is the median of several, with their range."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..recordings.recording import Recording
from ..results.tables import Table, cell_text
from ..sensors import Frame, Reading

REPEATS = 5
_MOST_KEPT_FRAMES = 4000
"""A recording with more is decoded again for each run."""


def median_and_range(tables: Sequence[Table], of: str = "seeds") -> Table:
    """Join tables that have the same rows and labels. `of` names what differs between them."""
    rows = [
        [summary(cells) for cells in zip(*same_rows, strict=True)]
        for same_rows in zip(*(table.rows for table in tables), strict=True)
    ]
    method = f"{tables[0].method} Medians of {len(tables)} {of}, with their range."
    return replace(tables[0], rows=rows, method=method.lstrip())


def over_starts(recordings: Iterable[Recording], measure: Callable[[Recording], Iterable[Table]]) -> list[Table]:
    """Each recording's medians over its `later_starts`. Tables of one title are joined, and empty ones left out."""
    joined: dict[str, Table] = {}
    for recording in recordings:
        runs = [table for start in later_starts(recording) for table in measure(start) if table.rows]
        for title in dict.fromkeys(table.title for table in runs):
            table = median_and_range([each for each in runs if each.title == title], "runs, each begun a frame later")
            joined[title] = (
                replace(joined[title], rows=[*joined[title].rows, *table.rows]) if title in joined else table
            )
    return list(joined.values())


def later_starts(recording: Recording) -> list[Recording]:
    """A recording has no seed, but each start a frame later makes other keyframes."""
    count = recording.frame_count
    kept = list(recording.readings()) if count and count <= _MOST_KEPT_FRAMES else None

    def later(skipped: int) -> Recording:
        return replace(
            recording,
            readings=lambda: _without_first_frames(kept or recording.readings(), skipped),
            frame_count=count and count - skipped,
        )

    return [later(skipped) for skipped in range(REPEATS)]


def _without_first_frames(readings: Iterable[Reading], count: int) -> Iterator[Reading]:
    for each in readings:
        count -= isinstance(each, Frame)
        if count < 0 or not isinstance(each, Frame):
            yield each


def summary(cells: Sequence[str | float]) -> str:
    """The median and the range, or each text that occurs."""
    texts = list(dict.fromkeys(map(cell_text, cells)))
    if len(texts) == 1 or any(isinstance(cell, str) for cell in cells):
        return " / ".join(texts)
    least, median, most = map(cell_text, np.percentile(np.array(cells), (0, 50, 100)))
    return f"{median} ({least} to {most})"
