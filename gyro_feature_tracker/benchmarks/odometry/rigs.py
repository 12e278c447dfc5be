"""Whether the learned rig's sigmas tell the truth, on rigs whose calibration is wrong at random."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...config import Settings
from ...errors import Notices
from ...estimation import blocks
from ...estimation.blocks import Block
from ...estimation.calibration import Calibration
from ...estimation.rig import Rig
from ...geometry import so3
from ...geometry.camera import Camera
from ...inertial.gyro_model import GyroModel
from ...results.tables import Table
from ...sensors import SECOND_NS, ImuSample
from ...simulation import motions
from ...simulation.ground_robot import GroundRobot
from ...simulation.scenario import Wheels
from ...simulation.simulate import START_NS
from ...simulation.wheels import wheel_twists
from .live import Measurement, blind_fusion, feed
from .sensors import CAMERA, SENSORS, TRACK_SIGMA, scenario, synthetic

_ROBOT = GroundRobot()
_MOTIONS: tuple[Callable[[int], motions.PoseFunction], ...] = (
    lambda seed: motions.hand_held(hertz=0.3, seed=seed),
    lambda seed: motions.hand_held(turn=0.0, hertz=0.3, seed=seed),
    lambda seed: motions.pure_rotation(hertz=0.3, seed=seed),
    lambda _: _ROBOT,
)
_SPOILED = (
    blocks.LENS, blocks.READOUT, blocks.MOUNTING, blocks.LEVER, blocks.TIME_OFFSET, blocks.CLOCK_DRIFT,
    blocks.GYRO_GAIN, blocks.ACCEL_GAIN, blocks.ACCEL_OFFSET, blocks.WHEEL_SCALES, blocks.WHEEL_DELAY,
)  # fmt: skip
_FAR_SHARE = 0.05
"""As the estimator expects."""
_LENS = Camera.pinhole(CAMERA.width, CAMERA.height, CAMERA.fx, CAMERA.fy, CAMERA.cx, CAMERA.cy, (-0.2, 0.05, 0, 0))


def random_rigs(settings: Settings, runs: int = 20, seconds: float = 12.0) -> Table:
    """Each block errs as its tight prior says, or now and then as its wide one does."""
    scores = [_scores(settings, seed, seconds) for seed in range(runs)]
    rows: list[list[str | float]] = []
    for block in _SPOILED:
        each = np.array([run[block] for run in scores])
        shares = 100 * np.mean(each.max(axis=1) < 3), 100 * np.mean(each < 3)
        rows.append([block.name, *shares, float(np.sqrt(np.mean(each**2)))])
    method = (
        f"{runs} rigs for {seconds:g} s, on synthetic tracks with {TRACK_SIGMA} px of noise. {SENSORS} In turn they "
        "are waved, moved without turning, turned without moving, and driven on wheels. Each block is drawn from its "
        f"tight prior, or in {_FAR_SHARE:.0%} of the rigs from its wide one. Errors are in sigmas, at the end."
    )
    return Table("Random rigs", ("Block", "Whole block within 3 (%)", "Entries within 3 (%)", "RMS"), rows, method)


def _scores(settings: Settings, seed: int, seconds: float) -> dict[Block, Floats]:
    rng, run = np.random.default_rng((seed, 14)), scenario(_MOTIONS[seed % len(_MOTIONS)](seed), seconds, seed)
    assert run.imu is not None
    base = _ROBOT.base_from_camera if run.motion is _ROBOT else None
    given = Calibration(_LENS, GyroModel(run.imu.camera_from_imu), np.array(run.imu.position), base_from_camera=base)
    rig, true = Rig.of(given), Rig.of(given).mean
    for block in _SPOILED:
        true[block.at] += rng.normal(0, rig.prior[2 if rng.random() < _FAR_SHARE else 1][block.at])
    x, y, z = true[blocks.LEVER.at].tolist()
    imu = replace(
        run.imu, camera_from_imu=so3.exp(true[blocks.MOUNTING.at]) @ run.imu.camera_from_imu, position=(x, y, z),
        accel_bias=(0.0, 0.0, 0.0), accel_bias_drift=0.0,
    )  # fmt: skip
    run = replace(run, camera=replace(rig, mean=true, widened=frozenset({blocks.READOUT})).camera, imu=imu)
    points = rng.normal(size=(1500, 3))
    points *= rng.uniform(4, 8, (len(points), 1)) / np.linalg.norm(points, axis=1, keepdims=True)
    streams = [(_misread(each, true) for each in synthetic(run, points, np.inf))]
    if base is not None:
        wheels = Wheels(base, 50.0, *np.exp(-true[blocks.WHEEL_SCALES.at]).tolist())
        late_ns = START_NS + round(true[blocks.WHEEL_DELAY.at].item() * SECOND_NS)
        streams.append(each for each in wheel_twists(wheels, run.motion, seconds, seed, late_ns))
    fusion = blind_fusion(given, settings, Notices())
    measurements: Iterator[Measurement] = heapq.merge(*streams, key=lambda each: each.stamp_ns)
    for _ in feed(fusion, measurements):
        pass
    learned = fusion.rig
    true[blocks.TIME_OFFSET.at] += true[blocks.CLOCK_DRIFT.at] * seconds
    return {block: np.abs(learned.mean - true)[block.at] / learned.sigmas(block) for block in _SPOILED}


def _misread(each: Measurement, true: Floats) -> Measurement:
    """A sample as an IMU with these gains, this zero and this clock gives it."""
    if not isinstance(each, ImuSample) or each.gyro is None or each.accel is None:
        return each
    late = true[blocks.TIME_OFFSET.at] + true[blocks.CLOCK_DRIFT.at] * (each.stamp_ns - START_NS) / SECOND_NS
    gyro = each.gyro / np.exp(true[blocks.GYRO_GAIN.at])
    accel = (each.accel + true[blocks.ACCEL_OFFSET.at]) / np.exp(true[blocks.ACCEL_GAIN.at])
    return ImuSample(each.stamp_ns + round(late.item() * SECOND_NS), gyro, accel)
