"""The top of the report: whether the run can be trusted, in a line."""

from collections.abc import Mapping
from typing import Any

from ...odometry.estimate import Status
from .page import Html, tag


def verdict(summary: Mapping[str, Any], statuses: Mapping[Status, int], resets: int) -> Html:
    """The worst that happened, the frames by their live status, and the warnings."""
    kind, headline = _headline(summary, statuses, resets)
    counts = ", ".join(f"{statuses[each]} {each.value.replace('_', ' ')}" for each in Status if statuses.get(each))
    breaks = f" Breaks in the link to earlier poses: {resets}." if resets else ""
    parts = [tag("b", headline), tag("p", f"Frames by live status: {counts}.{breaks}")]
    if summary["partial"]:
        cause = f"The run stopped early ({summary['stopped_by']}). This page covers the frames that were finished."
        parts.append(tag("p", cause))
    if warnings := [tag("li", line) for line in summary["warnings"]]:
        parts.append(tag("ul", *warnings))
    return tag("div", *parts, kind=f"verdict {kind}")


def _headline(summary: Mapping[str, Any], statuses: Mapping[Status, int], resets: int) -> tuple[str, str]:
    if summary["partial"]:
        return "bad", "Partial results."
    if statuses.get(Status.LOST) or resets:
        return "bad", "The pose was lost: parts of the path may not fit together."
    if not summary["placed"]:
        return "bad", "Not placed in the map."
    if not summary["has_position"]:
        return "doubtful", "Rotation only: the scale was never observed."
    if statuses.get(Status.COASTING):
        return "doubtful", "Tracked, with gaps that the IMU bridged."
    if summary["warnings"]:
        return "doubtful", "Tracked, with warnings."
    return "good", "Tracked, with no loss and no warning."
