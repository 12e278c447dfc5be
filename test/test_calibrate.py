from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.calibrate import calibrate
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import InputError, Notices
from gyro_feature_tracker.estimation import blocks as b
from gyro_feature_tracker.estimation.calibration import Calibration
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.results.calibration_report import parts_table, residuals_table
from gyro_feature_tracker.sensors import Frame, ImuSample
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imu, Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation

LENS = replace(camera(320, 200), readout_time=0.02)
IMU = Imu(
    rate=100, bias=(0.01, -0.03, 0.08), time_offset=-0.7, scale=1.04,
    camera_from_imu=so3.exp(np.array([0.4, -2.0, 1.0])), position=(0.06, -0.03, 0.02),
)  # fmt: skip


def calibrated(motion, seconds, given=LENS, spoil=lambda sample: sample, imu=IMU):
    readings = [
        replace(each, camera=None) if isinstance(each, Frame) else spoil(each) if isinstance(each, ImuSample) else each
        for each in Simulation(Scenario(LENS, seconds, 10.0, motion=motion, imu=imu)).readings()
    ]
    return calibrate(lambda: readings, Calibration(given), Settings(), Notices())


def test_everything_is_found_from_scratch_within_its_sigma():
    findings = calibrated(motions.hand_held(0.6, 0.4, 0.3), 9, Camera.guessed(320, 200))
    found, gyro, sigmas = findings.calibration, findings.calibration.gyro, findings.fit.rig.sigmas
    assert not findings.missing & {b.LENS, b.READOUT, b.MOUNTING, b.LEVER, b.TIME_OFFSET, b.GYRO_GAIN}
    assert found.camera.model == "pinhole"
    assert abs(found.camera.focal / LENS.focal - 1) < 3 * sigmas(b.LENS)[0] < 0.01
    assert abs(found.camera.readout_time - 0.02) < 3 * sigmas(b.READOUT)[0] < 0.005
    assert np.abs(gyro.bias - IMU.bias).max() < 3 * gyro.bias_sigma < 0.003
    assert abs(gyro.time_offset - IMU.time_offset) < 3 * gyro.time_offset_sigma < 0.003
    assert so3.angle(gyro.camera_from_imu.T @ IMU.camera_from_imu) < 3 * gyro.mounting_sigma < 0.02
    assert abs(gyro.scale - 1.04) < 3 * gyro.scale_sigma < 0.02
    assert (np.abs(found.imu_position - IMU.position) < 3 * sigmas(b.LEVER)).all()
    assert all(float(cell) < 0.5 for row in residuals_table(findings.fit.structure).rows for cell in row)


@pytest.mark.parametrize(
    "motion",
    [motions.fixed(), lambda t: motions.look(yaw=0.5 * np.sin(2 * max(t - 2, 0)) ** 2)],
    ids=["still", "one axis"],
)
def test_missing_motion_is_named_and_nothing_is_guessed(motion):
    findings = calibrated(motion, 5, imu=replace(IMU, time_offset=0.0))
    assert findings.calibration.gyro.camera_from_imu is None
    assert findings.calibration.gyro.bias == pytest.approx(IMU.bias, abs=0.003)
    assert findings.calibration.camera.distance_to(LENS) < 1e-3
    assert any("Mounting" in part and "two different axes" in value for part, value, _ in parts_table(findings).rows)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda sample: replace(sample, gyro=sample.gyro[[1, 0, 2]]), "mirror"),
        (lambda sample: replace(sample, stamp_ns=sample.stamp_ns + 10**12), "clock"),
        (lambda sample: replace(sample, gyro=np.sin(sample.stamp_ns / np.array([9e7, 7e7, 5e7]))), "does not follow"),
    ],
)
def test_a_gyro_that_cannot_be_calibrated_is_refused(spoil, cause):
    with pytest.raises(InputError, match=cause):
        calibrated(motions.hand_held(0.6, 0.2, 0.3), 5, spoil=spoil, imu=replace(IMU, time_offset=0.0))
