"""report.html: one page that shows how a run went."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from ...anchors.saved_map import SavedAnchor
from ...arrays import Floats
from ...config import Settings
from ...errors import InputError
from ...geometry.trajectory import Trajectory
from ...pipeline import FrameResult
from ...recordings.recording import Recording
from ..painter import ResultPainter
from ..trajectory_error import TrajectoryErrors, compare
from . import plots
from .history import History
from .page import Html, document, picture, table, tag
from .plots import LIVE, REDUCED, TRUTH
from .thinning import Thinned
from .verdict import verdict
from .view3d import SCRIPT, view3d

_FRAMES_SHOWN, _FRAME_SIDE = 4, 800
_NO_POSITION = " The scale was never observed, so there is no position."
_Summary = Mapping[str, Any]


class Report:
    """Takes a run frame by frame, in memory that does not grow, and then writes its page."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        self._recording, self._settings = recording, settings
        self._history, self._painter = History(), ResultPainter()
        self._frames: Thinned[bytes] = Thinned(2 * _FRAMES_SHOWN)

    def add(self, result: FrameResult) -> None:
        """Take the next frame."""
        self._history.add(result)
        self._painter.add(result)
        self._frames.offer(self._jpeg)

    def html(
        self,
        trajectory: Trajectory,
        summary: _Summary,
        anchors: Sequence[SavedAnchor] = (),
        points: Floats | None = None,
    ) -> str:
        """The page, given the final trajectory, (n, 3) points in its frame, and the content of summary.json.

        At least one frame has been added.
        """
        live = self._history.odometry()
        reduced = trajectory.at(live.stamps_ns)
        both = {LIVE: _started_on(reduced, live), REDUCED: reduced}
        errors = self._errors(both)
        has_path = summary["has_position"] and len(reduced) > 0
        return document(
            f"{self._recording.name}: gyro-track report",
            *_heading(summary, self._history),
            *self._trajectory(both, errors, np.empty((0, 3)) if points is None else points, has_path),
            *self._tracks(),
            *self._gyro(summary),
            *self._anchors(both, anchors),
            *self._against_truth(errors),
            *self._timings(summary),
            *self._settings_used(),
            script=SCRIPT if has_path else "",
        )

    def _jpeg(self) -> bytes:
        drawn = self._painter.picture()
        scale = min(_FRAME_SIDE / max(drawn.shape), 1.0)
        size = math.ceil(drawn.shape[1] * scale), math.ceil(drawn.shape[0] * scale)
        small = cv2.resize(drawn, size, interpolation=cv2.INTER_AREA)
        return cv2.imencode(".jpg", small, (cv2.IMWRITE_JPEG_QUALITY, 85))[1].tobytes()

    def _errors(self, both: Mapping[str, Trajectory]) -> dict[str, TrajectoryErrors]:
        with suppress(InputError):  # the summary has warned of it
            if truth := self._recording.truth:
                live = compare(both[LIVE], truth, has_position=self._history.has_position())
                return {LIVE: live, REDUCED: compare(both[REDUCED], truth)}
        return {}

    def _tracks(self) -> Iterator[Html]:
        kept = self._frames.items[1:] or self._frames.items  # the first frame has no trails yet
        chosen = np.unique(np.linspace(0, len(kept) - 1, _FRAMES_SHOWN).round().astype(int))
        yield from _section(
            "Tracks",
            "Each track trails its last few positions. Arrows show the flow that the gyro predicts, and ticks mark "
            "the vertical edges. Trails that part from the arrows mean travel, a moving object or a wrong calibration.",
        )
        yield tag("div", *(picture("image/jpeg", kept[i], "A frame with its tracks") for i in chosen), kind="frames")
        yield _plot(plots.tracks(self._history), "Tracks in each frame, and their lifetimes")

    def _gyro(self, summary: _Summary) -> Iterator[Html]:
        has_gyro = summary["counts"]["frames_with_gyro"] > 0
        yield from _section(
            "Gyro against visual rate",
            "The gyro is shown as calibrated at the time, so the curves should come to lie on each other. A gap is a "
            "bias, a lag is a time offset, and a curve that is mirrored or on another axis is a wrong mounting."
            if has_gyro
            else "No frame had a usable gyro, so there is only the rate that the images gave.",
        )
        yield _plot(plots.rates(self._history), "The camera's rate about each axis")
        if not has_gyro:
            yield from _section("Calibration", "Without a usable gyro there was nothing to calibrate.")
            return
        yield from _section("Calibration", "Bands are one standard deviation. They narrow as the camera turns.")
        yield _plot(plots.calibration(self._history), "The gyro's calibration as it converges")
        found = summary["calibration"]
        bias = ", ".join(f"{value:.4f}" for value in found["gyro_bias"])
        rows = [
            ("Gyro bias (rad/s)", bias, _number(found["bias_sigma"])),
            ("Time offset (s)", f"{found['time_offset']:.4f}", _number(found["time_offset_sigma"])),
            ("Gyro scale", f"{found['gyro_scale']:.4f}", _number(found["scale_sigma"])),
        ]
        yield table(("At the end", "Value", "Standard deviation"), rows)

    def _trajectory(
        self, both: Mapping[str, Trajectory], errors: Mapping[str, TrajectoryErrors], points: Floats, has_path: bool
    ) -> Iterator[Html]:
        shown = both
        if errors and (truth := self._recording.truth):
            shown = {TRUTH: _started_on(both[REDUCED], truth.at(errors[REDUCED].stamps_ns)), **both}
        text = "The final poses (trajectory.txt) and the live ones (odometry.txt), moved to start alike."
        yield from _section("Trajectory", text + ("" if has_path else _NO_POSITION))
        if has_path:
            paths = self._paths(shown, errors)
            yield view3d(paths, points)
            yield _plot(plots.positions(self._history, paths), "The path, and its height")
        yield _plot(plots.attitudes(self._history, shown), "Yaw, pitch and roll")
        yield _plot(plots.states(self._history), "The live pose's status and sigmas")

    def _paths(self, shown: Mapping[str, Trajectory], errors: Mapping[str, TrajectoryErrors]) -> dict[str, Trajectory]:
        """In the final trajectory's world: the truth by the rigid fit, and the live path from its first position."""
        paths, live, known = dict(shown), self._history.odometry(), self._history.has_position()
        if TRUTH in paths and (truth := self._recording.truth):
            truth = truth.at(paths[TRUTH].stamps_ns)
            paths[TRUTH] = Trajectory(truth.stamps_ns, np.linalg.inv(errors[REDUCED].truth_from_estimate) @ truth.poses)
        live = Trajectory(live.stamps_ns[known], live.poses[known])
        if len(start := shown[REDUCED].at(live.stamps_ns[:1])):
            live.poses[:, :3, 3] += start.poses[0, :3, 3] - live.poses[0, :3, 3]
        return paths | {LIVE: live}

    def _anchors(self, both: Mapping[str, Trajectory], anchors: Sequence[SavedAnchor]) -> Iterator[Html]:
        registered, reduced = self._history.anchors.offered, both[REDUCED]
        if not (registered and len(reduced)):
            yield from _section("Anchors", "No frame was registered against an anchor.")
            return
        yield from _section(
            "Anchors",
            f"{registered} frames were registered against anchors. A dot far below the diagonal is a return to an "
            "old view, which takes out the drift since then. Those of a saved map are drawn at zero.",
        )
        live = both[LIVE].at(reduced.stamps_ns)
        corrections = Rotation.from_matrix(live.poses[:, :3, :3].swapaxes(1, 2) @ reduced.poses[:, :3, :3]).magnitude()
        svg = plots.anchors(self._history, self._history.seconds(reduced.stamps_ns), np.degrees(corrections))
        yield _plot(svg, "The anchors used, and their correction")
        if places := {each.stamp_ns: each.map_from_camera for each in anchors if each.landmarks.is_metric}:
            yield _plot(plots.loops(self._history, reduced, places), "The anchors and the loops, from above")

    def _against_truth(self, errors: Mapping[str, TrajectoryErrors]) -> Iterator[Html]:
        if not errors:
            return
        yield from _section(
            "Errors against the truth",
            f"At {len(errors[REDUCED].stamps_ns)} frames. The rotation is that since the first of them, and positions "
            "follow a rigid fit. Live poses that had no position are left out of the ATE. The sigma counts from "
            "the start, with no fit to take out the drift, so it should lie above the error.",
        )
        yield _plot(plots.errors(self._history, errors), "Errors against the truth")
        rows = [
            (name, _number(each.rotation_rms_deg), _number(each.ate_m)) for name, each in reversed(list(errors.items()))
        ]
        yield table(("Trajectory", "Rotation, RMS (°)", "ATE (m)"), rows)

    def _timings(self, summary: _Summary) -> Iterator[Html]:
        timings = summary["timings"]
        text = f"{timings['recording_s']:.1f} s of recording took {timings['wall_s']:.1f} s, with its files."
        yield from _section("Timings", text)
        yield _plot(plots.timings(self._history), "CPU time by stage")
        means, medians = timings["mean_cpu_ms"], timings["median_cpu_ms"]
        rows = [(name, _number(ms), _number(medians[name])) for name, ms in means.items()]
        yield table(("Stage", "Mean CPU time (ms)", "Median (ms)"), [*rows, ("all", _number(sum(means.values())), "")])

    def _settings_used(self) -> Iterator[Html]:
        values, defaults = self._settings.values(), Settings().values()
        changed = ", ".join(f"{name} = {value}" for name, value in values.items() if value != defaults[name])
        yield from _section("Settings", f"The defaults, except: {changed}" if changed else "All are the defaults.")
        rows = ((name, str(value)) for name, value in values.items())
        yield tag("details", tag("summary", "Every setting"), table(("Name", "Value"), rows))


def _heading(summary: _Summary, history: History) -> Iterator[Html]:
    recording, counts, errors = summary["recording"], summary["counts"], summary["errors"] or {}
    yield tag("h1", recording["name"])
    yield tag("p", f"{recording['path']} · {recording['format']} · gyro-track {summary['version']}")
    yield verdict(summary, history.statuses, history.resets)
    figures = {
        "frames": counts["frames"],
        "tracks a frame": counts["tracks_per_frame"],
        "frames a track": counts["observations"] / max(counts["tracks"], 1),
        "frames lost": counts["frames_lost"],
        "degrees RMS error": errors.get("rotation_rms_deg"),
        "metres ATE": errors.get("ate_m"),
    }
    cards = (tag("div", tag("b", _number(value)), name) for name, value in figures.items() if value is not None)
    yield tag("div", *cards, kind="figures")


def _started_on(reference: Trajectory, other: Trajectory) -> Trajectory:
    """`other` in the world of `reference`, by their poses at the first stamp that both cover."""
    shared = reference.at(other.stamps_ns)
    if not len(shared):
        return other
    theirs = other.poses[np.searchsorted(other.stamps_ns, shared.stamps_ns[0])]
    return Trajectory(other.stamps_ns, shared.poses[0] @ np.linalg.inv(theirs) @ other.poses)


def _section(title: str, text: str) -> tuple[Html, Html]:
    return tag("h2", title), tag("p", text)


def _plot(svg: str, description: str) -> Html:
    return picture("image/svg+xml", svg.encode(), description)


def _number(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "unknown"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
