"""What a benchmark returns."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    """A titled table of figures, with a sentence or two on how they were measured."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float]]
    method: str = ""

    def cells(self) -> list[list[str]]:
        """The rows as text."""
        return [[cell_text(value) for value in row] for row in self.rows]

    def markdown(self) -> str:
        """The table as a section of a Markdown page."""
        rows = [self.columns, ["---"] * len(self.columns), *self.cells()]
        lines = ["| " + " | ".join(_escaped(cell) for cell in row) + " |" for row in rows]
        return "\n\n".join(filter(None, [f"## {_escaped(self.title)}", self.method, "\n".join(lines)])) + "\n"


def cell_text(value: str | float) -> str:
    """A number to three significant figures or to the unit, and text as it is."""
    if isinstance(value, str):
        return value
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _escaped(text: str) -> str:
    return "".join("\\" + char if char in "\\|<[*`" else char for char in " ".join(text.split()))
