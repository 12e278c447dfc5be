"""The report's plots. Each function returns one SVG document, which holds no text from the input."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...arrays import Floats
from ...geometry.trajectory import Trajectory
from ..trajectory_error import TrajectoryErrors
from .history import STATUSES, History

REDUCED, LIVE, TRUTH = "final", "live", "truth"

_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#e07b00", "#009e73", "#777777"
STYLES: dict[str, dict[str, Any]] = {
    TRUTH: {"color": "#c4c4c4", "linewidth": 3.5},
    LIVE: {"color": _ORANGE, "linewidth": 1.0},
    REDUCED: {"color": _BLUE, "linewidth": 1.0},
}
_WIDTH_INCHES, _HEIGHT_INCHES = 11.0, 2.9


def tracks(history: History) -> str:
    """How many tracks each frame had, and how long they lived."""
    figure, (over_time, lives) = _panels("Tracks in each frame", "Tracks by lifetime")
    seconds, held, new, lost = history.counts.rows().T
    over_time.plot(seconds, held, color=_BLUE, label="all")
    over_time.plot(seconds, new, color=_ORANGE, label="new")
    if lost.any():
        over_time.plot(seconds[lost > 0], held[lost > 0], "x", color="red", label="pose lost")
    over_time.set_ylim(bottom=0)
    ended, alive = history.lifetimes()
    classes = np.arange(np.flatnonzero(ended + alive).max(initial=0) + 1)
    lives.bar(classes, ended[classes], 0.94, align="edge", color=_BLUE, label="lost, or left the view")
    lives.bar(classes, alive[classes], 0.94, ended[classes], align="edge", color=_GREEN, label="held to the end")
    ticks = np.arange(0, len(classes) + 1, 1 + len(classes) // 12)
    lives.set(xlabel="frames", xticks=ticks, xticklabels=2**ticks)
    return _svg(figure, over_time, lives)


def rates(history: History) -> str:
    """The camera's rate by the gyro and by the images."""
    figure, panels = _panels(*(f"About {axis} (°/s)" for axis in ("x, to the right", "y, down", "z, forward")))
    rows = history.rates.rows()
    for axis, panel in enumerate(panels):
        for column, label, colour, width in ((1, "gyro", _ORANGE, 2.2), (4, "images", _BLUE, 0.8)):
            if np.isfinite(rows[:, column]).any():
                panel.plot(rows[:, 0], np.degrees(rows[:, column + axis]), color=colour, linewidth=width, label=label)
    return _svg(figure, panels[0])


def calibration(history: History) -> str:
    """Each estimate of the gyro's calibration as it converges."""
    figure, (bias, offset, mounting) = _panels("Gyro bias (°/s)", "Time offset (ms)", "Mounting uncertainty (°)")
    rows = history.calibration.rows()
    for column, name, colour in ((1, "x", _BLUE), (2, "y", _ORANGE), (3, "z", _GREEN)):
        _with_band(bias, rows[:, 0], np.degrees(rows[:, column]), np.degrees(rows[:, 4]), colour, name)
    _with_band(offset, rows[:, 0], 1e3 * rows[:, 5], 1e3 * rows[:, 6], _BLUE, "")
    mounting.plot(rows[:, 0], np.degrees(rows[:, 7]), color=_BLUE)
    mounting.set_ylim(bottom=0)
    return _svg(figure, bias)


def attitudes(history: History, trajectories: Mapping[str, Trajectory]) -> str:
    """Where the optical axis pointed, and how the camera rolled about it."""
    figure, panels = _panels("Yaw, to the left (°)", "Pitch, up (°)", "Roll, clockwise (°)")
    for name, trajectory in trajectories.items():
        for panel, angles in zip(panels, _yaw_pitch_roll(trajectory.poses), strict=True):
            panel.plot(history.seconds(trajectory.stamps_ns), np.degrees(angles), label=name, **STYLES[name])
    return _svg(figure, panels[0])


def positions(history: History, trajectories: Mapping[str, Trajectory]) -> str:
    """The path from above, and its height."""
    figure, (plan, height) = _panels("From above: y (m)", "Height (m)")
    for name, trajectory in trajectories.items():
        x, y, z = trajectory.poses[:, :3, 3].T
        plan.plot(x, y, label=name, **STYLES[name])
        height.plot(history.seconds(trajectory.stamps_ns), z, **STYLES[name])
    plan.set_xlabel("x (m)")
    plan.set_aspect("equal", "datalim")
    return _svg(figure, plan)


def states(history: History) -> str:
    """What the live pose rested on, and how sure of it the odometry was."""
    seconds, status, rotation, position = history.states.rows().T
    sigmas = {"Rotation sigma (°)": np.degrees(rotation), "Position sigma (m)": position}
    sigmas = {title: values for title, values in sigmas.items() if np.isfinite(values).any()}
    figure, (over_time, *others) = _panels("Status", *sigmas)
    over_time.step(seconds, status, where="post", **STYLES[LIVE])
    over_time.set(ylim=(-0.3, len(STATUSES) - 0.7), yticks=range(len(STATUSES)))
    over_time.set_yticklabels([each.value.replace("_", "\n") for each in STATUSES], fontsize=8)
    for panel, values in zip(others, sigmas.values(), strict=True):
        panel.plot(seconds, values, **STYLES[LIVE])
        panel.set(xlim=over_time.get_xlim(), ylim=(0, None))
    return _svg(figure)


def anchors(history: History, stamps_seconds: Floats, corrections_deg: Floats) -> str:
    """Which anchors each frame used, and how far they moved it."""
    figure, (used, moved) = _panels("When the anchors used were taken (s)", "Correction to the rotation (°)")
    pairs = [(frame_ns, anchor_ns) for frame_ns, anchors_ns in history.anchors.items for anchor_ns in anchors_ns]
    used.plot(stamps_seconds[[0, -1]], stamps_seconds[[0, -1]], color=_GREY, linewidth=0.6, label="the frame itself")
    now, then = history.seconds(np.array(pairs, np.int64).reshape(-1, 2)).T
    used.plot(now, np.where(then <= now, np.maximum(then, 0), 0), ".", color=_BLUE, markersize=4)
    moved.plot(stamps_seconds, corrections_deg, color=_BLUE)
    moved.set_ylim(bottom=0)
    return _svg(figure, used)


def loops(history: History, trajectory: Trajectory, anchors: Mapping[int, Floats]) -> str:
    """The anchors' poses, by stamp, beside the path, with a line from each frame to the anchors that it used."""
    figure, (plan,) = _panels("From above: y (m)")
    figure.set_figheight(2 * _HEIGHT_INCHES)
    figure.subplots_adjust(bottom=0.09, top=0.9)
    plan.title.set_y(1.05)
    frames = dict(zip(trajectory.stamps_ns.tolist(), trajectory.poses, strict=True))
    ends = [
        (frames[frame_ns][:2, 3], anchors[anchor_ns][:2, 3], (np.nan, np.nan))
        for frame_ns, anchors_ns in history.anchors.items
        for anchor_ns in anchors_ns
        if frame_ns in frames and anchor_ns in anchors
    ]
    plan.plot(*trajectory.poses[:, :2, 3].T, label=REDUCED, **STYLES[REDUCED])
    plan.plot(*np.array(ends).reshape(-1, 2).T, color=_GREEN, linewidth=0.5, label="loops")
    poses = np.array(list(anchors.values()))
    plan.quiver(*poses[:, :2, 3].T, *poses[:, :2, 2].T, color=_ORANGE, width=0.0015, scale=50, zorder=3)
    plan.plot(*poses[:, :2, 3].T, "o", color=_ORANGE, markersize=4, label="anchors, and where they look")
    plan.set_xlabel("x (m)")
    plan.set_aspect("equal", "datalim")
    return _svg(figure, plan)


def errors(history: History, found: Mapping[str, TrajectoryErrors]) -> str:
    """How far each trajectory is from the truth, beside the live pose's sigma."""
    has_position = found[REDUCED].has_position
    figure, panels = _panels("Rotation error (°)", *["Position error (m)"] * has_position)
    for name, each in found.items():
        for panel, values in zip(panels, (each.rotation_deg, each.position_m), strict=False):
            panel.plot(history.seconds(each.stamps_ns), values, label=name, **STYLES[name])
    seconds, _, rotation, position = history.states.rows().T
    for panel, sigmas in zip(panels, (np.degrees(rotation), position), strict=False):
        top = panel.get_ylim()[1]
        if np.isfinite(sigmas).any():
            panel.fill_between(seconds, sigmas, color=_ORANGE, alpha=0.15, linewidth=0, label="live sigma")
            top = max(top, 1.3 * np.nanmedian(sigmas))  # the first sigmas would flatten the errors
        panel.set_ylim(0, top)
    return _svg(figure, panels[0])


def timings(history: History) -> str:
    """Each stage's CPU time."""
    figure, (panel,) = _panels("CPU time for each frame (ms)")
    for stage, envelope in history.timings.items():
        seconds, spent = envelope.rows().T
        panel.plot(seconds, np.maximum(1e3 * spent, 0.01), linewidth=0.8, label=stage)
    panel.set_yscale("log")
    panel.minorticks_off()
    panel.yaxis.set_major_formatter("{x:g}")
    return _svg(figure, panel)


def _yaw_pitch_roll(poses: Floats) -> tuple[Floats, Floats, Floats]:
    ahead, upward = poses[:, :3, 2], poses[:, 2, :3]
    yaw, roll = np.arctan2(ahead[:, 1], ahead[:, 0]), np.arctan2(-upward[:, 0], -upward[:, 1])
    return np.unwrap(yaw), np.arcsin(np.clip(ahead[:, 2], -1, 1)), np.unwrap(roll)


def _with_band(panel: Axes, seconds: Floats, values: Floats, sigmas: Floats, colour: str, label: str) -> None:
    panel.plot(seconds, values, color=colour, label=label)
    panel.fill_between(seconds, values - sigmas, values + sigmas, color=colour, alpha=0.15, linewidth=0)


def _panels(*titles: str) -> tuple[Figure, Sequence[Axes]]:
    """Plots against time, side by side. The margins are fixed, because finding them would draw everything twice."""
    figure = Figure((_WIDTH_INCHES, _HEIGHT_INCHES))
    margins = {"left": 0.055, "right": 0.99, "bottom": 0.17, "top": 0.82, "wspace": 0.07 * len(titles)}
    panels = figure.subplots(1, len(titles), squeeze=False, gridspec_kw=margins)[0]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, loc="left", fontsize=11, y=1.11)
        panel.set(xlabel="seconds", axisbelow=True)
        panel.grid(color="#e8e8e8")
        panel.spines[["top", "right"]].set_visible(False)
        panel.locator_params(nbins=6)
    return figure, list(panels)


def _svg(figure: Figure, *with_legends: Axes) -> str:
    for panel in with_legends:
        if labels := panel.get_legend_handles_labels()[1]:
            panel.legend(
                loc=(0, 1.01), ncol=len(labels), frameon=False, fontsize=9, borderpad=0, handlelength=1.4,
                columnspacing=1.2,
            )  # fmt: skip
    text = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}):
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()
