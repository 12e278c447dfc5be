"""Offline calibration's passes over a recording: the pipeline tracks, and the calibration fits."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from ..config import Settings
from ..errors import Notices
from ..estimation.blocks import GYRO_GAIN, LENS, READOUT
from ..estimation.calibration import Calibration
from ..inertial.bridge import ImuBridge
from ..odometry.odometry import Odometry
from ..odometry.settings import SelfCalibrationSettings
from ..pipeline import Pipeline
from ..sensors import Frame, ImuSample, Reading
from .fit import Evidence, Findings, calibrate

MAX_FOCAL_SIGMA = 0.08
_DOUBTED_FOCAL_SIGMA = 0.3
_FOCAL_NEEDS = "turn the camera back and forth about two axes, in a still, well-lit scene"


def calibrate_recording(
    readings: Callable[[], Iterable[Reading]],
    given: Calibration,
    settings: Settings,
    notices: Notices,
    *,
    find_focal: bool = False,
) -> Findings:
    """Calibrate from the readings. Finding the lens takes a pass of its own, which sees the first turns askew."""
    learned = _with_learned_lens(readings(), given, settings) if find_focal else given
    known = learned or given
    evidence, run = _gather(readings(), known, settings, notices)
    findings = calibrate(evidence, known, notices, believes_scale=find_focal)
    found = replace(run.without_sigmas((GYRO_GAIN,)), camera=known.camera, gyro=findings.calibration.gyro)
    found = replace(found, values={name: each for name, each in found.values.items() if name != GYRO_GAIN.name})
    return Findings(
        found.without_sigmas((LENS, READOUT)), findings.missing | ({} if learned else {"focal": _FOCAL_NEEDS})
    )


def _with_learned_lens(readings: Iterable[Reading], given: Calibration, settings: Settings) -> Calibration | None:
    assert given.camera is not None
    doubted = replace(given.camera, focal_sigma=max(given.camera.focal_sigma, _DOUBTED_FOCAL_SIGMA))
    unknown = replace(given.without_sigmas((LENS,)), camera=doubted)
    learned = _gather(readings, unknown, settings, Notices())[1]
    sigma = float(learned.sigmas[LENS.name][0]) if LENS.name in learned.sigmas else math.inf
    assert learned.camera is not None
    return replace(given, camera=replace(learned.camera, focal_sigma=sigma)) if sigma <= MAX_FOCAL_SIGMA else None


def _gather(
    readings: Iterable[Reading], given: Calibration, settings: Settings, notices: Notices
) -> tuple[Evidence, Calibration]:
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
        evidence.add_frame(result.frame.stamp_ns, visual.process(result.frame.stamp_ns, result.tracks).turn)
        # A gyro in the wrong unit passes the bridge's range check only once its scale is known.
        bridge.update(result.gyro)
    return evidence, pipeline.calibration
