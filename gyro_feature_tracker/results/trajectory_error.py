"""How far a trajectory is from the truth. ATE and RPE follow Sturm et al., with the defaults of evo."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Bools, Floats, Ints
from ..errors import InputError
from ..geometry import se3, so3
from ..geometry.groups import SE3
from ..geometry.trajectory import Trajectory
from ..sensors import SECOND_NS

MAX_TIME_DIFFERENCE = 0.01


@dataclass(frozen=True)
class TrajectoryErrors:
    """Errors at the poses that have a true pose. Those in metres are NaN where the estimate has no position."""

    stamps_ns: Ints
    position_m: Floats
    """After the rigid motion `truth_from_estimate`."""
    rotation_deg: Floats
    """Of the rotation since the first of these poses."""
    step_position_m: Floats
    """Of the motion over each run of `delta` poses."""
    step_rotation_deg: Floats
    truth_from_estimate: Floats
    """4x4: the best fit of the positions or, without them, what makes the first poses agree."""

    @property
    def has_position(self) -> bool:
        """Whether the estimate has positions."""
        return bool(np.isfinite(self.position_m).any())

    @property
    def ate_m(self) -> float:
        """The absolute trajectory error: RMS."""
        return rms(self.position_m)

    @property
    def rotation_rms_deg(self) -> float:
        """The RMS error of the rotation since the first pose."""
        return rms(self.rotation_deg)

    @property
    def rpe_m(self) -> float:
        """The relative pose error's translation: RMS."""
        return rms(self.step_position_m)

    @property
    def rpe_deg(self) -> float:
        """The relative pose error's rotation: RMS."""
        return rms(self.step_rotation_deg)


def rms(values: Floats) -> float:
    """The root mean square of those that are not NaN; NaN of nothing."""
    values = values[~np.isnan(values)]
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else np.nan


def positioned(estimate: Trajectory) -> Bools:
    """Which poses have a position. Live odometry holds zero until it finds one, and moves on from the last zero."""
    moved = np.flatnonzero(estimate.poses[:, :3, 3].any(axis=1))
    return np.arange(len(estimate)) >= (moved[0] - 1 if len(moved) else len(estimate))


def compare(
    estimate: Trajectory,
    truth: Trajectory,
    *,
    delta: int = 1,
    max_time_difference: float = MAX_TIME_DIFFERENCE,
    has_position: Bools | None = None,
) -> TrajectoryErrors:
    """Pair poses by nearest stamp, and measure their errors. Raise InputError if fewer than two pairs are found.

    Args:
        estimate: Its poses without a position count only in the errors of rotation.
        truth: Poses of the same body, in any world frame.
        delta: How many poses the relative pose error spans.
        max_time_difference: Seconds by which the stamps of a pair may differ.
        has_position: For each pose of the estimate; by default, as `positioned` tells from the zeros.
    """
    ours, theirs = _pairs(estimate.stamps_ns, truth.stamps_ns, max_time_difference)
    found, true = estimate.poses[ours], truth.poses[theirs]
    known = (positioned(estimate) if has_position is None else has_position)[ours]
    known &= np.count_nonzero(known) > 1
    metres = np.where(known, 1.0, np.nan)
    first_on_first = true[0] @ np.linalg.inv(found[0])
    fit = _rigid_fit(true[known, :3, 3], found[known, :3, 3]) if known.any() else first_on_first
    step_errors = SE3.between(_steps(true[::delta]), _steps(found[::delta]))
    return TrajectoryErrors(
        estimate.stamps_ns[ours],
        metres * np.linalg.norm((fit @ found - true)[:, :3, 3], axis=1),
        _degrees(SE3.between(true, first_on_first @ found)),
        metres[::delta][:-1] * metres[::delta][1:] * np.linalg.norm(step_errors[:, :3, 3], axis=1),
        _degrees(step_errors),
        fit,
    )


def compare_since_start(live: Trajectory, truth: Trajectory, has_position: Bools) -> TrajectoryErrors:
    """From the first pose that has a position, if two have. Before it, the vertical was still being found.

    It goes on being corrected, too. So the rotations are compared after the one turn that fits them all best.
    """
    first = int(np.argmax(has_position)) * (np.count_nonzero(has_position) > 1)
    live = Trajectory(live.stamps_ns[first:], live.poses[first:])
    ours, theirs = _pairs(live.stamps_ns, truth.stamps_ns, MAX_TIME_DIFFERENCE)
    turns = Rotation.from_matrix(truth.poses[theirs, :3, :3] @ live.poses[ours, :3, :3].swapaxes(1, 2))
    errors = compare(live, truth, has_position=has_position[first:])
    return replace(errors, rotation_deg=np.degrees((turns * turns.mean().inv()).magnitude()))


def _pairs(estimate_ns: Ints, truth_ns: Ints, max_difference: float) -> tuple[Ints, Ints]:
    """Indices into both. Each stamp of the shorter list takes the nearest of the longer."""
    if min(len(estimate_ns), len(truth_ns)) < 2:
        raise InputError("a trajectory of fewer than two poses cannot be compared: give a longer one")
    if len(estimate_ns) <= len(truth_ns):
        ours, theirs = _nearest(estimate_ns, truth_ns, max_difference)
    else:
        theirs, ours = _nearest(truth_ns, estimate_ns, max_difference)
    if len(ours) < 2:
        spans = [f"{ns.min() / SECOND_NS:.3f} to {ns.max() / SECOND_NS:.3f} s" for ns in (estimate_ns, truth_ns)]
        raise InputError(
            f"fewer than two poses of the estimate ({spans[0]}) are within {max_difference:g} s of a true pose "
            f"({spans[1]}): check that both are of one recording and one clock, or allow a larger time difference"
        )
    return ours, theirs


def _nearest(few_ns: Ints, many_ns: Ints, max_difference: float) -> tuple[Ints, Ints]:
    order = np.argsort(many_ns, kind="stable")
    after = np.clip(np.searchsorted(many_ns[order], few_ns), 1, len(many_ns) - 1)
    earlier, later = order[after - 1], order[after]
    nearest = np.where(few_ns - many_ns[earlier] <= many_ns[later] - few_ns, earlier, later)
    close = np.abs(many_ns[nearest] - few_ns) <= max_difference * SECOND_NS
    return np.flatnonzero(close), nearest[close]


def _rigid_fit(targets: Floats, sources: Floats) -> Floats:
    """The motion that best takes (n, 3) sources to their targets."""
    target, source = targets.mean(axis=0), sources.mean(axis=0)
    rotation = so3.nearest((targets - target).T @ (sources - source))
    return se3.from_parts(rotation, target - rotation @ source)


def _steps(poses: Floats) -> Floats:
    return SE3.between(poses[:-1], poses[1:])


def _degrees(poses: Floats) -> Floats:
    return np.degrees(Rotation.from_matrix(poses[:, :3, :3]).magnitude()) if len(poses) else np.zeros(0)
