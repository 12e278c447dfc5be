"""Calibrating from a whole recording."""

import math
from dataclasses import dataclass, field, replace

from ..diagnostics.gyro import diagnose
from ..errors import InputError, Notices
from ..estimation.calibration import Calibration
from ..geometry import so3
from ..geometry.pose_change import VisualTurn
from ..inertial.gyro_model import GyroModel
from ..inertial.history import GyroHistory
from ..inertial.rest import RestBias
from ..odometry.start.rate_match import CLOSE, RateMatch, VisualRates, match_rates
from .gyro_fit import Belief, Turns, fit_gyro
from .stillness import MAX_REST_RATE, rate_during

MAX_LAG = 1.0

# For each field of GyroModel: its sigma's field, the sigma past which it is not believed, and the motion that shows it.
_NEEDS = {
    "bias": ("bias_sigma", 0.01, "hold the camera still for two seconds"),
    "time_offset": ("time_offset_sigma", 0.015, "turn the camera back and forth, speeding up and slowing down"),
    "camera_from_imu": ("mounting_sigma", math.radians(2.5), "turn the camera back and forth about two different axes"),
    "scale": ("scale_sigma", 0.025, "turn the camera back and forth through wider angles"),
}
_MOVING = 0.05  # rad/s


@dataclass(frozen=True)
class Findings:
    """A calibration, and for each part that the recording did not show, the motion that would."""

    calibration: Calibration
    missing: dict[str, str]
    """By the field's name in GyroModel, or "focal". Such a part keeps the value that was given."""


@dataclass
class Evidence:
    """What a recording showed."""

    history: GyroHistory = field(default_factory=GyroHistory)
    rests: list[RestBias] = field(default_factory=list)
    turns: list[VisualTurn] = field(default_factory=list)

    def add_frame(self, stamp_ns: int, turn: VisualTurn | None) -> None:
        """Take the next frame."""
        if self.turns and stamp_ns <= self.turns[-1].later_ns:  # the gyro's history starts again too
            self.turns = []
        if turn:
            self.turns.append(turn)


def calibrate(evidence: Evidence, given: Calibration, notices: Notices, *, believes_scale: bool = False) -> Findings:
    """Find what the evidence shows. A lens that was learned through the gyro cannot also give its scale."""
    if not len(evidence.history):
        raise InputError("the recording has no gyro samples to calibrate: choose its IMU topic, or pass --imu FILE")
    match = _match(evidence, given.gyro, notices, believes_scale)
    prior = _prior(given.gyro, match)
    for rest in evidence.rests:
        if rate_during(rest, evidence.turns, prior.model) <= MAX_REST_RATE:
            prior = prior.with_bias(rest.bias, max(rest.sigma, 3e-4))
    belief = prior
    if evidence.turns and prior.model.camera_from_imu is not None:
        belief = fit_gyro(Turns(evidence.turns, evidence.history), prior, prior.model, iterations=20)
    found = belief.summary()

    missing = {name: motion for name, (sigma, limit, motion) in _NEEDS.items() if _relative(found, sigma) > limit}
    # The images measure angles with the lens, so its error passes for the gyro's scale.
    lens_sigma = given.camera.focal_sigma if given.camera else 0.0
    found = replace(found, scale_sigma=math.hypot(found.scale_sigma, lens_sigma * found.scale))
    missing = {name: _NEEDS[name][2] for name in _known_better(given.gyro, found)} | missing
    if "scale" in missing and lens_sigma > _NEEDS["scale"][1]:
        missing["scale"] = "calibrate the lens first, since its error passes for the gyro's"
    kept = {*missing, "scale"} if believes_scale else set(missing)
    gyro = replace(found, **{key: getattr(given.gyro, key) for name in kept for key in (name, _NEEDS[name][0])})
    if believes_scale:
        missing.pop("scale", None)
    return Findings(replace(given, gyro=gyro), missing)


def _match(evidence: Evidence, given: GyroModel, notices: Notices, believes_scale: bool) -> RateMatch | None:
    """The cross-correlation's answer; None where the camera's rate hardly varied."""
    visual = VisualRates.of(evidence.turns)
    if visual is None:
        return None
    match = match_rates(visual, evidence.history, given, MAX_LAG)
    if match is None:
        raise InputError(
            "the gyro's stamps do not overlap the camera's: stamp both from one clock, "
            "or put the difference in the calibration's timeshift_cam_imu"
        )
    if not match.convincing:
        if match.residual > _MOVING:
            raise InputError(
                f"the gyro does not follow the images at any delay up to {MAX_LAG:g} s: check that it is fixed to the "
                "camera and on the same clock, and record a still, well-lit scene"
            )
        return None
    for kind, text in diagnose(given, match):
        if kind == "gyro_mirrored":
            raise InputError(text)
        if kind != "gyro_scale" or not believes_scale:  # a wrong focal length looks the same
            notices.warn(kind, text)
    return match


def _prior(given: GyroModel, match: RateMatch | None) -> Belief:
    """Centred on the match, and so wide that the sigmas which come out are the recording's own."""
    start = given
    if match is not None:
        start = match.model
        if given.camera_from_imu is not None and not match.mirrored and match.angle_to(given.camera_from_imu) < CLOSE:
            start = replace(start, camera_from_imu=given.camera_from_imu)
    wide = replace(
        start, bias_sigma=0.1 / start.scale, time_offset_sigma=0.1, mounting_sigma=0.3, scale_sigma=0.1 * start.scale
    )
    return Belief.of(wide)


def _known_better(given: GyroModel, found: GyroModel) -> list[str]:
    """The parts that were given more exactly than the recording shows them, and that it does not contradict."""
    differences = {"scale": abs(found.scale - given.scale)}
    if given.camera_from_imu is not None and found.camera_from_imu is not None:
        differences["camera_from_imu"] = so3.angle(given.camera_from_imu.T @ found.camera_from_imu)
    sigmas = {name: (getattr(given, sigma), getattr(found, sigma)) for name, (sigma, _, _) in _NEEDS.items()}
    return [name for name, gap in differences.items() if max(sigmas[name][0], gap / 3) < sigmas[name][1]]


def _relative(model: GyroModel, sigma: str) -> float:
    """A sigma, in the camera's units whatever the gyro's are."""
    return getattr(model, sigma) * {"bias_sigma": model.scale, "scale_sigma": 1 / model.scale}.get(sigma, 1.0)
