"""The trajectory so far, kept up with the window's starts, losses and later knowledge."""

import numpy as np

from ..arrays import Floats
from ..estimation.blocks import POSITION
from ..estimation.marginalization import Conditional, smoothed
from ..estimation.state import State
from ..geometry import se3
from ..geometry.similarity import Similarity
from ..geometry.trajectory import Trajectory
from .history import History
from .window import Window

_LAG, _BATCH = 75, 25
"""A keyframe is corrected until this many have left the window after it. That is done for so many at once."""
_ORIGIN = np.zeros(3)


class Past:
    """The frames before the position was found are its lead-in. Each moves with the next keyframe of the start."""

    def __init__(self, limit: int | None) -> None:
        self._history = History(limit)
        self._frames: dict[int, int] = {}
        """The number of each keyframe that may still be corrected, by its stamp."""
        self._conditionals: list[Conditional] = []
        self._lead_in: int | None = None
        """The first of the frames that have no position yet; None while there is one."""
        self._leaders: dict[int, tuple[int, Floats]] = {}
        """By the stamp of a start's keyframe: the first of the frames before it that move with it, and its pose."""
        self.revised: dict[int, Floats] = {}
        """By stamp, the poses of the keyframes that were corrected as the newest one came: mostly none."""

    @property
    def newest(self) -> int:
        """The number of the latest frame."""
        return self._history.newest

    def add_frame(self, stamp_ns: int, state: State | None) -> None:
        """Record the second keyframe of a state, of which the first is the window's newest; None for a first frame."""
        if state is None:
            self._history.add(stamp_ns, np.eye(3), _ORIGIN)
            return
        rotation, travel = state.rotations[0], state.of(POSITION)[-1] - state.of(POSITION)[0]
        self._history.add(stamp_ns, rotation.T @ state.rotations[-1], travel @ rotation * (self._lead_in is None))

    def add_keyframe(self, stamp_ns: int, state: State) -> None:
        """Make the latest frame a keyframe."""
        self._frames[stamp_ns], self.revised = self._history.newest, {}
        self._history.set_keyframe(self._history.newest, state.rotations[-1], state.of(POSITION)[-1])

    def add_conditional(self, conditional: Conditional, window: Window) -> None:
        """Take a keyframe that has left the window."""
        self._conditionals.append(conditional)
        if len(self._conditionals) >= _LAG + _BATCH:
            self.revised = {stamp_ns: state.pose(0) for stamp_ns, state in self.update(window)}
            self._settle(window, _BATCH)

    def begin(self, window: Window, turn: Floats) -> None:
        """Go on with a new window, whose keyframe is the latest frame, and whose world is turned from the old one's."""
        first = self._history.newest if self._lead_in is None else self._lead_in
        self._history.move(first, self._history.newest, Similarity(0.0, turn, window.state.of(POSITION)[0]))
        self._lead_in = None if window.has_scale else first
        self._leaders = {window.stamps_ns[0]: (first, window.state.pose(0))}
        self._frames, self._conditionals = {}, []
        self.add_keyframe(window.stamps_ns[0], window.state)

    def rewind(self, frames: int) -> None:
        """Forget so many of the latest frames. Those before them become the lead-in of the next window."""
        self._history.rewind(frames)
        self._lead_in = 0

    def start(self, before: Window, after: Window, new_from_old: Similarity) -> None:
        """Follow a window that has become metric."""
        assert self._lead_in is not None
        self.update(before)
        self._settle(after, len(self._conditionals))
        self._history.move(self._lead_in, self._history.newest + 1, new_from_old)
        for stamp_ns in after.stamps_ns:
            pose = before.state.pose(before.stamps_ns.index(stamp_ns))
            moved = se3.from_parts(new_from_old.rotation @ pose[:3, :3], new_from_old.points(pose[:3, 3]))
            self._leaders[stamp_ns], self._lead_in = (self._lead_in, moved), self._frames[stamp_ns] + 1
        self._lead_in = None

    def update(self, window: Window) -> list[tuple[int, State]]:
        """Correct the keyframes that can still be, and return them with their stamps."""
        keyframes = list(smoothed(self._conditionals, window.stamps_ns, window.state))
        for stamp_ns, state in keyframes:
            self._history.set_keyframe(self._frames[stamp_ns], state.rotations[0], state.of(POSITION)[0])
            if stamp_ns in self._leaders:
                (first, before), pose = self._leaders[stamp_ns], state.pose(0)
                change, self._leaders[stamp_ns] = pose @ np.linalg.inv(before), (first, pose)
                self._history.move(first, self._frames[stamp_ns], Similarity(1.0, change[:3, :3], change[:3, 3]))
        return keyframes

    def trajectory(self, position: Floats) -> Trajectory:
        """As of the latest `update`. Frames that have no position are put at this one."""
        trajectory = self._history.trajectory()
        if self._lead_in is not None:
            trajectory.poses[self._lead_in - self._history.newest - 1 :, :3, 3] = position
        return trajectory

    def _settle(self, window: Window, count: int) -> None:
        del self._conditionals[:count]
        open_ns = {*window.stamps_ns, *(each.stamps_ns[each.own] for each in self._conditionals)}
        self._frames = {stamp_ns: frame for stamp_ns, frame in self._frames.items() if stamp_ns in open_ns}
