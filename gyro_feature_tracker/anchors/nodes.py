"""What the odometry says of a frame, and the factors and the gravity that follow from it."""

import math
from dataclasses import dataclass
from typing import Generic

import numpy as np

from ..alignment.estimator import View
from ..arrays import Floats
from ..geometry import so3
from ..geometry.groups import Group
from ..geometry.pose_change import PoseChange
from ..sensors import SECOND_NS
from .graph import ROOT
from .relative_pose import RelativePoseFactor
from .settings import AnchorSettings

_GRAVITY_MEMORY = 10.0
"""Seconds of readings of the vertical that count as one, since their errors last."""
_GAUGE_VARIANCE = 1e-8


@dataclass(frozen=True)
class Sighting(Generic[View]):
    """One frame, as the odometry has it. Covariances are in the body's axes."""

    number: int
    """Its row in the odometry's trajectory."""
    stamp_ns: int
    odom_from_body: Floats
    step_covariance: Floats
    """Of the step from the sighting before it."""
    view: View | None
    """None where there is nothing to register."""
    covariance: Floats | None = None
    """Of its pose, where the odometry knows that better than the steps add up to."""
    is_blind: bool = False
    """The images lost sight of the scene during that step, so the body may have been carried off."""
    tilt_sigma: float = math.inf
    """Radians between the odometry's z and the vertical."""
    keeps_tilt: bool = False
    """Whether corrections leave its roll and pitch alone."""
    hint: Floats | None = None
    """About where somebody says that it is in the map."""


@dataclass(slots=True)
class Node:
    """What is remembered of a frame that was visited."""

    number: int
    stamp_ns: int
    odom_from_body: Floats
    step_covariance: Floats
    """From the node before it."""
    seconds: float
    tilt_information: float
    keeps_tilt: bool
    ramp_from: int
    """The frame from which the correction of the node before it gives way to its own."""

    @classmethod
    def of(cls, seen: Sighting[View], before: "Node | None", step_covariance: Floats, ramp_from: int) -> "Node":
        """The node that follows another, or the first."""
        seconds = max(seen.stamp_ns - before.stamp_ns, 0) / SECOND_NS if before else 0.0
        information = min(seconds, 1.0) / _GRAVITY_MEMORY / seen.tilt_sigma**2
        return cls(
            seen.number, seen.stamp_ns, seen.odom_from_body, step_covariance,
            seconds, information, seen.keeps_tilt, ramp_from,
        )  # fmt: skip

    @property
    def up(self) -> Floats:
        """Its evidence of gravity."""
        return self.tilt_information * self.odom_from_body[2, :3]

    def step_from(self, before: "Node | None", group: Group, settings: AnchorSettings) -> RelativePoseFactor:
        """The factor to it from the node before, or from the map's frame."""
        if before is None:
            return RelativePoseFactor.gauge(ROOT, self.number, self.odom_from_body, self.step_covariance)
        step = PoseChange(group.between(before.odom_from_body, self.odom_from_body), self.step_covariance)
        step = with_brownian_prior(group, step, self.seconds, settings)
        return RelativePoseFactor.measured(group, before.number, self.number, step, is_match=False)

    def corrected(self, map_from_body: Floats) -> Floats:
        """The graph's pose of it, with the odometry's roll and pitch if it keeps those."""
        if not self.keeps_tilt:
            return map_from_body
        levelled = map_from_body.copy()
        levelled[:3, :3] = levelled[:3, :3] @ so3.between(self.odom_from_body[2, :3].copy(), levelled[2, :3].copy())
        return levelled


def gauge_covariance(group: Group, odom_from_body: Floats) -> Floats:
    """Holds the first node where the odometry has it, in all that gravity does not show."""
    covariance = _GAUGE_VARIANCE * np.eye(group.dof)
    if group.is_spatial:
        covariance[-3:, -3:] += np.eye(3) - np.outer(odom_from_body[2, :3], odom_from_body[2, :3])
    return covariance


def pick_surer_blocks(group: Group, first: Floats, second: Floats) -> Floats:
    """Of two covariances of one pose, which are not independent, the surer translation and the surer rotation."""
    count, gains = group.translations, (first.diagonal() - second.diagonal()).tolist()
    for_shifts, for_turns = (second if sum(part) > 0 else first for part in (gains[:count], gains[count:]))
    if for_shifts is for_turns:
        return for_shifts
    surer = np.zeros(first.shape)
    surer[:count, :count], surer[count:, count:] = for_shifts[:count, :count], for_turns[count:, count:]
    return surer


def with_brownian_prior(group: Group, step: PoseChange, seconds: float, settings: AnchorSettings) -> PoseChange:
    """The product of a step and the Brownian prior: the second sum of the paper's equation 5."""
    if not (seconds and (settings.brownian_translation or settings.brownian_rotation)):
        return step
    variances = np.where(group.is_translation, settings.brownian_translation, settings.brownian_rotation) ** 2
    prior = np.divide(1.0, variances * seconds, out=np.zeros(group.dof), where=variances > 0)
    shrink = np.linalg.inv(np.eye(group.dof) + step.covariance * prior)
    return PoseChange(group.exp(shrink @ group.log(step.earlier_from_later)), shrink @ step.covariance)
