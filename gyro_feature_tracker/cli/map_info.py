"""What `gyro-track info` says of a map."""

from pathlib import Path

import numpy as np

from ..anchors.saved_map import FORMAT_VERSION, load_map
from ..text.numbers import seconds_text


def map_facts(path: Path) -> dict[str, str]:
    """Raises InputError for a file that cannot be used."""
    anchors = load_map(path)
    stamps_ns, views = [anchor.stamp_ns for anchor in anchors], [anchor.landmarks for anchor in anchors]
    positions = np.array([anchor.map_from_camera[:3, 3] for anchor in anchors])
    spans = (
        f"{axis} {low:.2f} to {high:.2f}"
        for axis, low, high in zip("xyz", positions.min(0), positions.max(0), strict=True)
    )
    return {
        "Format": f"map, version {FORMAT_VERSION}",
        "Anchors": str(len(anchors)),
        "Landmarks": str(sum(len(view.points) for view in views)),
        "Memory": f"{sum(view.size for view in views) / 1e6:.1f} MB",
        "Extent": f"{', '.join(spans)} m" if any(view.is_metric for view in views) else "none: rotations only",
        "Stamps": f"{seconds_text(min(stamps_ns))} to {seconds_text(max(stamps_ns))} s",
    } | ({"Origin": f"{place.latitude:.6f}, {place.longitude:.6f} on Earth"} if (place := anchors[0].place) else {})
