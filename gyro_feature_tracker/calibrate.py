"""A recording through the pipeline and the refinement, for its calibration."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .config import Settings
from .cpu import without_thread_pools
from .diagnostics.gyro import DEAD, MIRRORED, SIGN, UNRELATED
from .errors import InputError, Notices
from .estimation.blocks import LENS, RIGHT_LENS, Block
from .estimation.calibration import Calibration
from .estimation.factors.factor import Noise
from .geometry import so3
from .geometry.groups import SE3
from .geometry.trajectory import Trajectory
from .inertial.bridge import ImuBridge
from .inertial.gyro_model import GyroModel
from .inertial.noise import ImuNoise
from .inertial.rest import REST_NS, RestBias
from .pipeline import Pipeline
from .refinement.rig_fit import NEEDS, RigFit, fit_rig
from .sensors import SECOND_NS, ImuSample, Reading

_MAX_LAG = 1.0
_DOUBTED_FOCAL_SIGMA, _ROUGH_FOCAL_SIGMA = 0.3, 0.05
_PINHOLE_FITS = 7e-4
"""By `Camera.distance_to`: a lens this near to a pinhole is given as one, since every tool reads those."""
_BRISK = 0.2
"""rad/s: a change of rate that shows any sound gyro's mounting."""
_MAX_REST_RATE = 0.003
"""rad/s in the images, past which a steady gyro was turning."""


class Findings(NamedTuple):
    """A calibration, and the fit that it came from."""

    calibration: Calibration
    fit: RigFit | None
    has_imu: bool

    @property
    def missing(self) -> set[Block]:
        """The blocks that the recording did not show."""
        return self.fit.missing if self.fit else set(NEEDS)


def calibrate(
    readings: Callable[[], Iterable[Reading]],
    given: Calibration,
    settings: Settings,
    notices: Notices,
    *,
    doubts_lens: bool = False,
) -> Findings:
    """What was far off is only a first guess for a second pass, which can track the whole recording with it."""
    assert given.camera is not None
    lag = max(settings.self_calibration.max_time_offset, _MAX_LAG)
    settings = settings.changed({"refinement.enabled": True, "self_calibration.max_time_offset": lag})
    if doubts_lens:
        doubted = replace(given.camera, focal_sigma=max(given.camera.focal_sigma, _DOUBTED_FOCAL_SIGMA))
        given = replace(given.without_sigmas((LENS, RIGHT_LENS)), camera=doubted)
    first = _pass(readings(), given, settings, notices)
    found, better = first.calibration, given
    if given.camera and given.camera.is_guess and found.camera and LENS not in first.missing:
        pinhole = found.camera.nearest_pinhole()
        lens = pinhole if pinhole and pinhole.distance_to(found.camera) < _PINHOLE_FITS else found.camera
        better = replace(better, camera=replace(lens, focal_sigma=_ROUGH_FOCAL_SIGMA, readout_time=0.0))
    if first.fit and first.fit.rig.given.gyro is not given.gyro and found.gyro.usable:
        better = replace(better, gyro=replace(first.fit.rig.given.gyro, time_offset=found.gyro.time_offset))
    return first if better is given else _pass(readings(), better, settings, Notices())


def _pass(readings: Iterable[Reading], given: Calibration, settings: Settings, notices: Notices) -> Findings:
    bridge, samples = ImuBridge(settings.imu, Notices()), 0
    rests: list[RestBias] = []

    def watching_for_rest() -> Iterator[Reading]:
        nonlocal samples
        for reading in readings:
            if isinstance(reading, ImuSample):
                samples += len(bridge.push(reading))
                rests.extend(filter(None, [bridge.take_rest()]))
            yield reading

    pipeline = Pipeline(given, settings, notices, refines=True)
    for _ in pipeline.run(watching_for_rest()):
        pass
    found = pipeline.calibration
    if samples and not found.gyro.usable:
        _refuse_faulty_gyro(notices, pipeline.trajectory())
    with without_thread_pools():
        fit = fit_rig(run) if (run := pipeline.recorded()) else None
    if fit:
        noise = fit.rig.given.imu_noise or ImuNoise()
        gyro, accel = fit.rig.noise[[Noise.GYRO, Noise.ACCEL]].tolist()
        noise = noise._replace(gyro=gyro * noise.gyro, accel=accel * noise.accel)
        found = replace(fit.rig.calibration(), imu_noise=noise if fit.rig.gyro.usable else given.imu_noise)
    if not found.gyro.usable:
        found = replace(found, gyro=_with_rest_bias(found.gyro, rests, pipeline.trajectory()))
    return Findings(found, fit, samples > 0)


def _refuse_faulty_gyro(notices: Notices, trajectory: Trajectory) -> None:
    """One that is unused though the camera turned about two axes."""
    for kind, _ in (MIRRORED, SIGN, DEAD, UNRELATED):
        if kind in notices.texts:
            raise InputError(notices.texts[kind])
    if len(trajectory) > 3:
        turns = SE3.log(SE3.between(trajectory.poses[:-1], trajectory.poses[1:]))[:, 3:]
        rates = turns * SECOND_NS / np.maximum(np.abs(np.diff(trajectory.stamps_ns)), 1)[:, None]
        if np.linalg.eigvalsh(np.cov(rates.T))[1] > _BRISK**2:
            raise InputError(UNRELATED[1])


def _with_rest_bias(gyro: GyroModel, rests: list[RestBias], trajectory: Trajectory) -> GyroModel:
    """Without a mounting, only a rest shows the bias."""
    for rest in rests:
        ends = trajectory.at(np.array((rest.stamp_ns - REST_NS // 2, rest.stamp_ns))).poses[:, :3, :3]
        if len(ends) == 2 and so3.angle(ends[0].T @ ends[1]) < _MAX_REST_RATE / 2:
            gyro = replace(gyro, bias=rest.bias, bias_sigma=max(rest.sigma, 3e-4))
    return gyro
