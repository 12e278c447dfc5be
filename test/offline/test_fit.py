from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.errors import InputError, Notices
from gyro_feature_tracker.estimation.calibration import Calibration
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.inertial.rest import RestDetector
from gyro_feature_tracker.offline.fit import Evidence, calibrate
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imu
from test.rig import Rig

IMU = Imu(rate=100, bias=(0.01, -0.03, 0.08), time_offset=-0.23, camera_from_imu=so3.exp(np.array([0.4, -2.0, 1.0])))


def evidence_of(rig, spoil=lambda sample: sample):
    evidence, rests = Evidence(), RestDetector()
    for sample in map(spoil, rig.samples):
        evidence.history.add(sample.stamp_ns, sample.gyro)
        evidence.rests += filter(None, [rests.add(sample)])
    for frame in zip(rig.stamps_ns, rig.turns, strict=True):
        evidence.add_frame(*frame)
    return evidence


def test_everything_is_found_from_scratch_within_its_sigma():
    rig = Rig(imu=replace(IMU, scale=1.04))
    findings = calibrate(evidence_of(rig), Calibration(rig.camera), Notices())
    found = findings.calibration.gyro
    assert not findings.missing
    assert np.abs(found.bias - IMU.bias).max() < 3 * found.bias_sigma < 0.003
    assert abs(found.time_offset - IMU.time_offset) < 3 * found.time_offset_sigma < 0.002
    assert so3.angle(found.camera_from_imu.T @ IMU.camera_from_imu) < 3 * found.mounting_sigma < 0.02
    assert abs(found.scale - 1.04) < 3 * found.scale_sigma < 0.01


@pytest.mark.parametrize(("true", "found"), [(1.05, 1.0), (1.3, 1.3)])
def test_a_scale_that_a_roughly_known_lens_could_explain_is_not_taken(true, found):
    rig = Rig(imu=replace(IMU, scale=true), seconds=5)
    findings = calibrate(evidence_of(rig), Calibration(replace(rig.camera, focal_sigma=0.04)), Notices())
    assert findings.calibration.gyro.scale == pytest.approx(found, abs=0.01)
    assert ("lens" in findings.missing.get("scale", "")) == (found != true)


@pytest.mark.parametrize(
    ("motion", "missing"),
    [
        (motions.fixed(), {"time_offset", "camera_from_imu", "scale"}),
        (lambda t: motions.look(yaw=0.5 * np.sin(2 * t) + 0.2 * np.sin(0.7 * t)), {"camera_from_imu"}),
    ],
    ids=["still", "one axis"],
)
def test_missing_motion_is_named_and_nothing_is_guessed(motion, missing):
    rig = Rig(motion, IMU, seconds=6)
    findings = calibrate(evidence_of(rig), Calibration(rig.camera), Notices())
    assert set(findings.missing) == missing
    assert findings.calibration.gyro.camera_from_imu is None
    assert findings.calibration.gyro.bias == pytest.approx(IMU.bias, abs=0.003)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda sample: replace(sample, gyro=sample.gyro[[1, 0, 2]]), "mirror"),
        (lambda sample: replace(sample, stamp_ns=sample.stamp_ns + 10**12), "do not overlap"),
        (lambda sample: replace(sample, gyro=np.sin(sample.stamp_ns / np.array([9e7, 7e7, 5e7]))), "does not follow"),
    ],
)
def test_a_gyro_that_cannot_be_calibrated_is_refused(spoil, cause):
    rig = Rig(imu=IMU, seconds=5)
    with pytest.raises(InputError, match=cause):
        calibrate(evidence_of(rig, spoil), Calibration(rig.camera), Notices())
