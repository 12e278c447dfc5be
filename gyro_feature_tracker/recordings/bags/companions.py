"""How a bag's second camera, its wheels and its GNSS receiver are told by their names."""

import re
from collections.abc import Iterable

from .files import Bag

_SIDES = ("left", "right"), ("Left", "Right"), ("cam0", "cam1"), ("infra1", "infra2"), ("fisheye1", "fisheye2")
WHEELS = re.compile("wheel|diff_?drive|encoder", re.IGNORECASE)
"""A plain /odom may come from anything, this package included."""
RECEIVER = re.compile("(gnss|gps|raw)/fix$", re.IGNORECASE)
"""Among several topics of fixes, the others are likely a filter's output."""


def right_of(image: str, names: Iterable[str]) -> str | None:
    """The topic that is named as the right camera of a pair whose left one is `image`."""
    folder, _, name = image.removesuffix("/compressed").rpartition("/")
    guesses = {image.replace(*side) for side in _SIDES} | {
        f"{folder}/right/{name}",
        f"{folder}/right/{name}/compressed",
    }
    return min(guesses.intersection(names) - {image}, default=None)


def base_frame(bag: Bag, wheels: str | None) -> str:
    """The frame whose twist the wheels give; blank without wheels."""
    return (bag.first(wheels).child_frame_id.lstrip("/") or "base_link") if wheels else ""
