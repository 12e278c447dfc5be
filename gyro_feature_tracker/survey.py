"""Offline calibration's passes over a recording: the pipeline tracks, and the calibration fits."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from .calibration.model import Calibration
from .calibration.offline import Evidence, Findings, calibrate
from .config import Settings
from .errors import Notices
from .inertial.bridge import ImuBridge
from .pipeline import Pipeline
from .sensors import Frame, ImuSample, Reading


def calibrate_recording(
    readings: Callable[[], Iterable[Reading]],
    given: Calibration,
    settings: Settings,
    notices: Notices,
    *,
    find_focal: bool = False,
) -> Findings:
    """Calibrate from the readings. Finding the focal length takes a second pass, as the first sees the turns askew."""
    if find_focal:
        first = calibrate(_gather(readings(), given, settings, Notices()), given, Notices(), find_focal=True)
        given = replace(given, camera=first.calibration.camera)
    return calibrate(_gather(readings(), given, settings, notices), given, notices, find_focal=find_focal)


def _gather(readings: Iterable[Reading], given: Calibration, settings: Settings, notices: Notices) -> Evidence:
    evidence, bridge = Evidence(), ImuBridge(settings.imu, notices)

    def keeping_the_gyro() -> Iterator[Reading]:
        for reading in readings:
            if isinstance(reading, ImuSample):
                if (sample := bridge.push(reading)) and sample.gyro is not None:
                    evidence.history.add(sample.stamp_ns, sample.gyro)
                if rest := bridge.take_rest():
                    evidence.rests.append(rest)
            yield replace(reading, depth=None) if isinstance(reading, Frame) else reading

    pipeline = Pipeline(given, settings.changed({"anchors.enabled": False}), Notices())
    for result in pipeline.run(keeping_the_gyro()):
        evidence.add_frame(result.frame.stamp_ns, result.tracks, result.pose.seen_turn)
        # A gyro in the wrong unit passes the bridge's range check only once its scale is known.
        bridge.update(result.gyro)
    return evidence
