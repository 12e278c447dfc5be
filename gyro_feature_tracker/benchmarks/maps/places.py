"""Finding the place in a saved map: one from a recording's first half, and fresh starts in its second."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...anchors.saved_map import SavedAnchor, load_map, save_map
from ...arrays import Floats
from ...config import Settings
from ...errors import Notices
from ...pipeline import Pipeline
from ...pose_fusion import PoseEstimate
from ...recordings.recording import Recording
from ...results.tables import Table
from ...results.trajectory_error import compare
from ...sensors import SECOND_NS, Frame, Reading
from ..repeats import summary
from .truth import true_poses

STARTS, PROMPT_SECONDS, FOLLOWED_SECONDS = 10, 2.0, 2.0
MAPPED_METRES, MAPPED_DEGREES = 1.0, 20.0
WRONG_METRES = 0.5


class Map(NamedTuple):
    """As it came back from its file."""

    anchors: list[SavedAnchor]
    truth_from_map: Floats
    views: Floats
    """The true poses of the frames that it was made of."""


class Start(NamedTuple):
    """How one fresh run fared. A run that was never placed has an infinite wait and no error."""

    wait: float
    """Seconds from its first mapped view."""
    error: float
    """Metres: the median of `pose` once it was placed."""


def places_table(rooms: Sequence[Sequence[Recording]], settings: Settings, out: Path) -> Table:
    """Recordings of one room share their truth's frame and clock. The first of each room makes its map."""
    rows: list[list[str | float]] = []
    maps = [map_of(room[0], settings, out / f"room-{number}.map") for number, room in enumerate(rooms)]
    for room, own in zip(rooms, maps, strict=True):
        for recording in room:
            later = second_half(recording)
            rows.append([room[0].name, recording.name, *_cells(list(starts(recording, later, own, settings)))])
            for other, foreign in zip(rooms, maps, strict=True):
                if foreign is not own:
                    is_placed = any(each.is_placed for each in _run(recording, later, foreign, settings))
                    rows.append([other[0].name, f"{recording.name} (another room)", 1, "-", "-", "-", int(is_placed)])
    columns = (
        "Map", "Starts in", "Starts", f"Placed within {PROMPT_SECONDS:g} s", "Wait (s)", "Error (mm)",
        "Placed wrongly",
    )  # fmt: skip
    method = (
        "The map is of a recording's first half, and the starts are spread over the second. The wait runs from the "
        f"first view that is within {MAPPED_METRES:g} m and {MAPPED_DEGREES:g} degrees of one of the first half's. The "
        f"error is that of pose over the next {FOLLOWED_SECONDS:g} s, with no fit but the map's own to the truth, and "
        f"over {WRONG_METRES} m is wrong. Another room's map is given the whole second half. Medians of the starts "
        "that were placed, with their range."
    )
    return Table("Finding the place", columns, rows, method)


def map_of(recording: Recording, settings: Settings, path: Path) -> Map:
    """Of the first half."""
    pipeline, count = Pipeline(recording.calibration, settings, Notices(), refines=True), _frame_count(recording) // 2
    for _ in zip(range(count), pipeline.run(recording.readings()), strict=False):
        pass
    pipeline.refine()
    trajectory, truth = pipeline.trajectory(), recording.truth
    assert truth is not None
    save_map(path, pipeline.anchors(trajectory))
    return Map(load_map(path), compare(trajectory, truth).truth_from_estimate, true_poses(truth, trajectory.stamps_ns))


def second_half(recording: Recording) -> list[Reading]:
    """The readings after the middle frame."""
    readings, left = recording.readings(), _frame_count(recording) // 2
    while left:
        left -= isinstance(next(readings), Frame)
    return list(readings)


def starts(
    recording: Recording, later: Sequence[Reading], saved: Map, settings: Settings, count: int = STARTS
) -> Iterator[Start]:
    """From evenly spread frames of `later` that still have a mapped view ahead of them."""
    assert recording.truth is not None
    frames = [index for index, each in enumerate(later) if isinstance(each, Frame)]
    stamps_ns = np.array([later[index].stamp_ns for index in frames])
    true = true_poses(recording.truth, stamps_ns)
    has_room = stamps_ns <= stamps_ns[-1] - PROMPT_SECONDS * SECOND_NS
    mapped = np.flatnonzero([_is_mapped(pose, saved.views) for pose in true] & has_room)
    for first in np.linspace(0, mapped[-1], count).round().astype(int) if len(mapped) else ():
        seen_ns, placed_ns, errors = stamps_ns[mapped[mapped >= first][0]], math.inf, []
        run = _run(recording, later[frames[first - 1] + 1 if first else 0 :], saved, settings)
        for estimate, pose in zip(run, true[first:], strict=False):
            if estimate.is_placed:
                placed_ns = min(placed_ns, estimate.stamp_ns)
                errors.append(math.dist((saved.truth_from_map @ estimate.map_from_camera)[:3, 3], pose[:3, 3]))
            if estimate.stamp_ns > min(placed_ns, seen_ns + PROMPT_SECONDS * SECOND_NS) + FOLLOWED_SECONDS * SECOND_NS:
                break
        yield Start(max(placed_ns - seen_ns, 0) / SECOND_NS, _median(errors))


def _run(recording: Recording, readings: Iterable[Reading], saved: Map, settings: Settings) -> Iterator[PoseEstimate]:
    pipeline = Pipeline(recording.calibration, settings, Notices(), saved_map=saved.anchors)
    return (result.pose for result in pipeline.run(readings))


def _cells(found: Sequence[Start]) -> list[str | float]:
    waits, errors = [each.wait for each in found], [each.error for each in found]
    known = [each for each in waits if math.isfinite(each)], [1e3 * each for each in errors if math.isfinite(each)]
    medians = (summary(each or "-") for each in known)
    return [len(found), sum(w <= PROMPT_SECONDS for w in waits), *medians, sum(e > WRONG_METRES for e in errors)]


def _is_mapped(pose: Floats, views: Floats) -> bool:
    is_near = np.linalg.norm(views[:, :3, 3] - pose[:3, 3], axis=1) < MAPPED_METRES
    return bool(np.any(is_near & (views[:, :3, 2] @ pose[:3, 2] > math.cos(math.radians(MAPPED_DEGREES)))))


def _median(values: Sequence[float]) -> float:
    known = [each for each in values if not math.isnan(each)]
    return float(np.median(known)) if known else math.nan


def _frame_count(recording: Recording) -> int:
    return recording.frame_count or sum(isinstance(each, Frame) for each in recording.readings())
