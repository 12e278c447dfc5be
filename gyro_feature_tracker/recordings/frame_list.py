"""Tables that list image files by their stamps."""

import re
from pathlib import Path

from ..errors import Notices
from ..text.layout import Column
from ..text.table import Schema, StampedTable

_FILE = Column("filename", ("(image|img|frame|rgb|depth)?(file(name|path)?|path|name)", "image|img"), is_text=True)


def read_frame_list(path: Path, usual_unit: str, notices: Notices) -> list[tuple[int, str]]:
    """The (stamp, file name) of each row, in order of time, and without repeated rows."""
    table = StampedTable(path, Schema((_FILE,), {2: (1,)}, (1e-3, 10.0), usual_unit))
    return sorted({(row.stamp_ns, row.text.replace("\\", "/")) for row in table.rows(notices)})


def natural_order(path: Path) -> list[tuple[str, int]]:
    """A sort key that puts frame9 before frame10."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"([^0-9]*)([0-9]*)", path.name.lower())]


def find(folder: Path, *names: str) -> Path | None:
    """The first of the paths `names` that exists under `folder`, in any letter case."""
    for name in names:
        path: Path | None = folder
        for part in name.split("/"):
            if path is None or not path.is_dir():
                path = None
            elif (path / part).exists():
                path = path / part
            else:
                path = next((child for child in sorted(path.iterdir()) if child.name.lower() == part.lower()), None)
        if path:
            return path
    return None
