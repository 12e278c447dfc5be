"""Fixes and compass readings, tied to the frames as they come."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...bearing.compass import PERSISTENCE, CompassNoise
from ...bearing.level import level_from_camera
from ...errors import Notices
from ...geometry import se3
from ...geometry.groups import SE3
from ...geometry.trajectory import Trajectory
from ...odometry.estimate import OdometryEstimate, Status
from ...sensors import SECOND_NS, GnssFix
from . import factors
from .chain import PATIENCE, Chain, Node
from .factors import POSITION, YAW, Drift, Mark, North
from .fixes import screen_fix
from .place import Place, about_z, yaw_of
from .pose import EarthPose
from .solution import Solution, solve

_FIX_PERIOD_NS, _COMPASS_PERIOD_NS = 900_000_000, SECOND_NS
"""Faster readings only repeat their errors."""
_LATE_NS = 3 * SECOND_NS
_LIVE_NODES, _LIVE_MARKS = 300, 20_000
_SPEED_SIGMA = 15.0
"""m/s, where the odometry has no position."""
_SCALE_SIGMA, _SENSED_SCALE_SIGMA = 0.1, 0.02
"""Where only the accelerometer gives the scale, and where depth, a second camera or wheels do."""
_WORST_COMPASS_SIGMA = 1.0
"""Radians. Where there is nothing better, even a bad compass' mean beats its first reading."""
_SLOPE_SIGMA = 0.1
"""Of a track that is only assumed to be level."""
_LEVEL_CAMERA = np.array(((0.0, 0, 1), (-1, 0, 0), (0, -1, 0)))


class EarthLayer:
    """Follows the anchors' poses as a level track without jumps, and hangs a `Chain` on that.

    Args:
        notices: Where trouble is told.
        is_bounded: Whether its memory must not grow with the run.
    """

    def __init__(self, notices: Notices, *, is_bounded: bool = False) -> None:
        self.is_scale_sensed = self.has_moved = False
        self.is_refined = False
        """Whether the trajectories that `solve` gets are."""
        self.takes_jumps = True
        """False where a jump of the anchors' pose may be a change of its frame, and no correction."""
        self._notices, self._compass_noise = notices, CompassNoise(notices)
        self._chain = Chain(limit=_LIVE_NODES)
        self._marks: deque[Mark] = deque(maxlen=_LIVE_MARKS if is_bounded else None)
        self._fixes: deque[GnssFix] = deque(maxlen=100)
        self._recent: deque[Mark] = deque()
        """One for each of the latest frames."""
        self._last: OdometryEstimate | None = None
        self._variances = 0.0, 0.0
        self._level: Floats | None = None
        """What is assumed to level the anchors' frame, where gravity is not known."""
        self._track_from_map = np.eye(4)
        self._fix_ns: int | None = None
        self._north: North | None = None
        self._north_ns = self._marked_north_ns = 0

    @property
    def origin(self) -> Place | None:
        """Of the positions, once there has been a fix, with the sigma of the latest position."""
        if (origin := self._chain.origin) is None:
            return None
        return origin._replace(sigma=math.sqrt(self._chain.nodes[-1].state.covariance[:2, :2].trace() / 2))

    def add_fix(self, fix: GnssFix) -> None:
        """Take a fix, which may be a little ahead of the frames or behind them."""
        if self._recent and abs(fix.stamp_ns - self._recent[-1].stamp_ns) > 1000 * SECOND_NS:
            self._warn_of_stamps()
        elif screened := screen_fix(fix, self._notices):
            self._fixes.append(screened)

    def add_compass(self, yaw: float) -> None:
        """Take the compass' azimuth of the optical axis at the latest frame: radians from east, counter-clockwise."""
        now = self._recent[-1]
        level = level_from_camera(now.pose[2, :3].copy())
        # Kept in the track's axes until a mark takes it, since the camera turns meanwhile.
        east = now.pose[:3, :3] @ level.T @ (math.cos(yaw), -math.sin(yaw), 0)
        seconds = min(max(now.stamp_ns - self._north_ns, 1) / SECOND_NS, 1.0)
        variance = self._compass_noise.variance(-math.atan2(east[1], east[0]), seconds)
        self._north = North(east, min(variance, _WORST_COMPASS_SIGMA**2 * PERSISTENCE))
        self._north_ns = now.stamp_ns
        if not self._marks or now.stamp_ns - self._marked_north_ns >= _COMPASS_PERIOD_NS * (1 + self._is_fixed(now)):
            self._mark(now)

    def follow(self, estimate: OdometryEstimate, pose: Floats, *, has_gravity: bool) -> None:
        """Take the next frame, with its pose by the anchors. One that is only solved again is passed over."""
        last = self._last
        if last and estimate.best.stamp_ns <= last.best.stamp_ns:
            return
        self.has_moved |= estimate.has_position
        variances = _variances(estimate)
        drift, self._variances = self._drift(last, estimate, variances) if last else Drift(), variances
        if has_gravity != (self._level is None):
            self._level = None if has_gravity else se3.from_parts(_LEVEL_CAMERA @ pose[:3, :3].T)
            drift = drift._replace(yaw=drift.yaw + math.pi**2)
        self._track_from_map, self._last = self._join_track(estimate, pose), estimate
        sigma = _SENSED_SCALE_SIGMA if self.is_scale_sensed else _SCALE_SIGMA
        now = Mark(estimate.best.stamp_ns, self._track_from_map @ self._levelled(pose), drift, sigma)
        self._recent.append(now)
        while len(self._recent) > 2 and self._recent[1].stamp_ns < now.stamp_ns - _LATE_NS:
            self._recent.popleft()
        for fix in [fix for fix in self._fixes if fix.stamp_ns <= now.stamp_ns]:
            self._fixes.remove(fix)
            self._mark_fix(fix)

    def locate(self, estimate: OdometryEstimate, pose: Floats) -> EarthPose | None:
        """The latest frame or the next, with its pose by the anchors, on Earth. None if neither sensor has spoken."""
        if not self._chain.nodes:
            return None
        node, on_track = self._chain.nodes[-1], self._join_track(estimate, pose) @ self._levelled(pose)
        now = replace(self._recent[-1], stamp_ns=estimate.best.stamp_ns, pose=on_track)
        (mean, covariance), _ = factors.step(node.state, node.mark, now, has_yaw=node.has_yaw)
        on_earth = se3.from_parts(about_z(mean[YAW]) @ on_track[:3, :3], mean[POSITION])
        return EarthPose(on_earth, covariance[:4, :4], node.has_yaw, self._chain.origin)

    def solve(self, trajectory: Trajectory, *, uses_compass: bool = True, most: int | None = None) -> Solution | None:
        """A trajectory by the anchors, on Earth, from all the marks along it or the `most`. Any thread may call it."""
        first_ns = int(trajectory.stamps_ns[0]) if len(trajectory) else math.inf
        marks = [mark for mark in list(self._marks) if mark.stamp_ns >= first_ns and (uses_compass or mark.fix)]
        if not marks:
            return None
        marks = marks[:: -(1 + len(marks) // most)] if most else marks
        marks = marks if uses_compass else [replace(mark, north=None) for mark in marks]
        track = Trajectory(trajectory.stamps_ns, self._levelled(trajectory.poses))
        return solve(marks, track, self._chain.origin, is_refined=self.is_refined)

    def _levelled(self, poses: Floats) -> Floats:
        return poses if self._level is None else self._level @ poses

    def _join_track(self, estimate: OdometryEstimate, pose: Floats) -> Floats:
        """track_from_map. While fixes come, a jump by the anchors or the window undoes drift that is undone already."""
        if not (self._last and self._chain.nodes) or (self.takes_jumps and not self._is_fixed(self._recent[-1])):
            return self._track_from_map
        step = _step(self._last, estimate)
        ahead, pose = self._recent[-1].pose @ step, self._levelled(pose)
        turn = about_z(yaw_of(ahead[:3, :3] @ pose[:3, :3].T))
        return se3.from_parts(turn, ahead[:3, 3] - turn @ pose[:3, 3])

    def _is_fixed(self, now: Mark) -> bool:
        fixed_ns = self._chain.nodes[-1].fixed_ns if self._chain.nodes else None
        return fixed_ns is not None and now.stamp_ns - fixed_ns < PATIENCE * SECOND_NS

    def _drift(self, last: OdometryEstimate, now: OdometryEstimate, variances: tuple[float, float]) -> Drift:
        """While it tracks, the odometry's errors of position are the chain's scale and walk."""
        drift, seconds = self._recent[-1].drift, abs(now.best.stamp_ns - last.best.stamp_ns) / SECOND_NS
        (before, yaw_before), (after, yaw_after) = self._variances, variances
        if not (last.has_position and now.has_position):
            position = _SPEED_SIGMA**2 * seconds
        else:
            position = max(after - before, 0.0) if now.status is Status.COASTING else 0.0
        climb = _SLOPE_SIGMA * math.hypot(*now.best.twist[:3]) if self._level is not None and now.has_position else 0.0
        yaw = max(yaw_after - yaw_before, 0.0)
        return Drift(drift.position + position, drift.yaw + yaw, drift.height + climb**2 * seconds)

    def _mark_fix(self, fix: GnssFix) -> None:
        if self._fix_ns is not None and abs(fix.stamp_ns - self._fix_ns) < _FIX_PERIOD_NS:
            return
        stamps_ns = np.array([each.stamp_ns for each in self._recent])
        if fix.stamp_ns < stamps_ns[0]:
            if stamps_ns[-1] - stamps_ns[0] >= _LATE_NS:  # or else it merely came before the first frame
                self._warn_of_stamps()
            return
        at = int(np.searchsorted(stamps_ns, fix.stamp_ns))
        before, after = self._recent[max(at - 1, 0)], self._recent[at]
        share = (fix.stamp_ns - before.stamp_ns) / max(after.stamp_ns - before.stamp_ns, 1)
        pose = before.pose @ SE3.exp(share * SE3.log(SE3.between(before.pose, after.pose)))
        self._fix_ns = fix.stamp_ns
        self._mark(replace(after, stamp_ns=fix.stamp_ns, pose=pose, fix=fix))

    def _mark(self, mark: Mark) -> None:
        if north := self._north:
            mark = replace(mark, north=north._replace(east=mark.pose[:3, :3].T @ north.east))
            self._north, self._marked_north_ns = None, self._north_ns
        self._marks.append(mark)
        self._chain.add(mark)
        self._report(self._chain.nodes[-round(PATIENCE) :])

    def _report(self, nodes: list[Node]) -> None:
        """The chain may have changed its mind on any of these."""
        if any(node.doubts_compass for node in nodes):
            self._compass_noise.warn("does not agree with the GNSS fixes")
        if any(node.mark.fix and (node.is_disowned or node.misfit is not None) for node in nodes):
            self._notices.state(
                "fixes rejected",
                "Some GNSS fixes were further from the odometry's path than their covariance allows, as beside a tall "
                "building, and were left out. If the sky is open, check their covariance and the antenna's TF.",
            )

    def _warn_of_stamps(self) -> None:
        self._notices.state(
            "fix stamps",
            "GNSS fixes that are stamped seconds away from the frames are left out: stamp them on the camera's clock.",
        )


def _step(last: OdometryEstimate, now: OdometryEstimate) -> Floats:
    """The travel is the velocity's, which has none of the window's second thoughts on the way so far."""
    turn = last.smooth.world_from_camera[:3, :3].T @ now.smooth.world_from_camera[:3, :3]
    seconds = (now.best.stamp_ns - last.best.stamp_ns) / SECOND_NS * (last.has_position and now.has_position)
    return se3.from_parts(turn, (last.best.twist[:3] + turn @ now.best.twist[:3]) * seconds / 2)


def _variances(estimate: OdometryEstimate) -> tuple[float, float]:
    """Of the position on one axis, and of the yaw."""
    covariance, up = estimate.best.covariance, estimate.best.world_from_camera[2, :3]
    return sum(covariance.diagonal().tolist()[:3]) / 3, float(up @ covariance[3:, 3:] @ up)
