"""Offline calibration's passes over a recording: the pipeline tracks, and the calibration fits."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from ..config import Settings
from ..errors import InputError, Notices
from ..estimation.calibration import Calibration
from ..inertial.bridge import ImuBridge
from ..odometry.odometry import Odometry
from ..odometry.settings import SelfCalibrationSettings
from ..pipeline import Pipeline
from ..sensors import Frame, ImuSample, Reading
from .fit import Evidence, Findings, calibrate

_WIDE_DISTORTION = (-0.2, 0.04, 0.0, 0.0)


def calibrate_recording(
    readings: Callable[[], Iterable[Reading]],
    given: Calibration,
    settings: Settings,
    notices: Notices,
    *,
    find_focal: bool = False,
) -> Findings:
    """Calibrate from the readings. Finding the focal length takes a second pass, as the first sees the turns askew."""
    tracked_with = _with_rough_lens(readings, given, settings) if find_focal else given
    return calibrate(_gather(readings(), tracked_with, settings, notices), given, notices, find_focal=find_focal)


def _with_rough_lens(readings: Callable[[], Iterable[Reading]], given: Calibration, settings: Settings) -> Calibration:
    """A first focal length. Through a lens that is far off, the turns match no gyro, so a wide one is tried next."""
    assert given.camera is not None
    camera = given.camera
    wide = replace(camera, fx=0.65 * camera.fx, fy=0.65 * camera.fy, distortion=camera.distortion or _WIDE_DISTORTION)
    for guess in (camera, wide):
        evidence = _gather(readings(), replace(given, camera=guess), settings, Notices())
        with suppress(InputError):  # the last pass reports it
            findings = calibrate(evidence, given, Notices(), find_focal=True)
            if "focal" not in findings.missing:
                return replace(given, camera=findings.calibration.camera)
    return given


def _gather(readings: Iterable[Reading], given: Calibration, settings: Settings, notices: Notices) -> Evidence:
    evidence, bridge = Evidence(), ImuBridge(settings.imu, notices)

    def keeping_the_gyro() -> Iterator[Reading]:
        for reading in readings:
            if isinstance(reading, ImuSample):
                for sample in bridge.push(reading):
                    assert sample.gyro is not None
                    evidence.history.add(sample.stamp_ns, sample.gyro)
                if rest := bridge.take_rest():
                    evidence.rests.append(rest)
            yield replace(reading, depth=None) if isinstance(reading, Frame) else reading

    pipeline = Pipeline(given, settings.changed({"anchors.enabled": False}), Notices())
    assert given.camera is not None
    visual = Odometry(Calibration(given.camera), history=1)
    visual.self_calibration = SelfCalibrationSettings(enabled=False)
    for result in pipeline.run(keeping_the_gyro()):
        visual.camera = result.camera
        evidence.add_frame(
            result.frame.stamp_ns, result.tracks, visual.process(result.frame.stamp_ns, result.tracks).turn
        )
        # A gyro in the wrong unit passes the bridge's range check only once its scale is known.
        bridge.update(result.gyro)
    return evidence
