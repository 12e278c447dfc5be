"""The trajectory so far, kept up with the window's starts, losses and later knowledge."""

import numpy as np

from ..arrays import Floats
from ..geometry.similarity import Similarity
from ..geometry.trajectory import Trajectory
from .history import History
from .smoother import Conditional, smoothed
from .state import POSITION, State
from .window import Window

_LAG, _BATCH = 75, 25
"""A keyframe is corrected until this many have left the window after it. That is done for so many at once."""
_ORIGIN = np.zeros(3)


class Past:
    """The frames before the position was found are its lead-in. They move as one with the first keyframe after them."""

    def __init__(self, limit: int | None) -> None:
        self._history = History(limit)
        self._frames: dict[int, int] = {}
        """The number of each keyframe that may still be corrected, by its stamp."""
        self._conditionals: list[Conditional] = []
        self._lead_in: int | None = None
        """The first of those frames."""
        self._leader: tuple[int, Floats] | None = None
        """That keyframe's stamp and pose; None while there is no position."""

    def add_frame(self, stamp_ns: int, state: State | None, *, is_metric: bool) -> None:
        """Record the second keyframe of a state, of which the first is the window's newest; None for a first frame."""
        if state is None:
            self._history.add(stamp_ns, np.eye(3), _ORIGIN)
            return
        rotation, travel = state.rotations[0], state.vectors[-1, POSITION] - state.vectors[0, POSITION]
        self._history.add(stamp_ns, rotation.T @ state.rotations[-1], travel @ rotation if is_metric else _ORIGIN)

    def add_keyframe(self, stamp_ns: int, state: State) -> None:
        """Make the latest frame a keyframe."""
        self._frames[stamp_ns] = self._history.newest
        self._history.set_keyframe(self._history.newest, state.rotations[-1], state.vectors[-1, POSITION])

    def add_conditional(self, conditional: Conditional, window: Window) -> None:
        """Take a keyframe that has left the window."""
        self._conditionals.append(conditional)
        if len(self._conditionals) >= _LAG + _BATCH:
            self.update(window)
            self._settle(window, _BATCH)

    def begin(self, window: Window, turn: Floats, *, is_metric: bool) -> None:
        """Go on with a new window, whose keyframe is the latest frame, and whose world is turned from the old one's."""
        if self._lead_in is None or self._leader is not None:
            self._lead_in = self._history.newest
        self._leader = (window.stamps_ns[0], window.state.pose(0)) if is_metric else None
        self._history.move(
            self._lead_in, self._history.newest, Similarity(0.0, turn, window.state.vectors[0, POSITION])
        )
        self._frames, self._conditionals = {}, []
        self.add_keyframe(window.stamps_ns[0], window.state)

    def start(self, before: Window, after: Window, new_from_old: Similarity) -> None:
        """Follow a window that has become metric."""
        assert self._lead_in is not None
        self.update(before)
        self._settle(after, len(self._conditionals))
        self._history.move(self._lead_in, self._frames[after.stamps_ns[0]], new_from_old)
        self._leader = after.stamps_ns[0], after.state.pose(0)

    def update(self, window: Window) -> None:
        """Correct the keyframes that can still be."""
        for stamp_ns, state in smoothed(self._conditionals, window.stamps_ns, window.state):
            self._history.set_keyframe(self._frames[stamp_ns], state.rotations[0], state.vectors[0, POSITION])
            if self._leader and self._lead_in is not None and stamp_ns == self._leader[0]:
                change = state.pose(0) @ np.linalg.inv(self._leader[1])
                self._history.move(self._lead_in, self._frames[stamp_ns], Similarity(1, change[:3, :3], change[:3, 3]))
                self._leader = stamp_ns, state.pose(0)

    def trajectory(self, position: Floats) -> Trajectory:
        """As of the latest `update`. Frames that have no position are put at this one."""
        trajectory = self._history.trajectory()
        if self._leader is None and self._lead_in is not None:
            trajectory.poses[self._lead_in - self._history.newest - 1 :, :3, 3] = position
        return trajectory

    def _settle(self, window: Window, count: int) -> None:
        del self._conditionals[:count]
        open_ns = {*window.stamps_ns, *(each.stamps_ns[each.index] for each in self._conditionals)}
        self._frames = {stamp_ns: frame for stamp_ns, frame in self._frames.items() if stamp_ns in open_ns}
