"""The settings of the sliding-window estimator."""

from dataclasses import dataclass

from ..settings import Section, setting


@dataclass(frozen=True)
class OdometrySettings(Section):
    """The sliding window."""

    position: bool = setting(True, "Estimate the position. Without it the pose is a rotation.")


@dataclass(frozen=True)
class SelfCalibrationSettings(Section):
    """Calibrating the gyro against the images while running."""

    enabled: bool = setting(True, "Estimate the gyro's calibration, and check it against the images.", live=True)
    time_offset: bool = setting(True, "Estimate the time offset too. Turn this off for a triggered camera.", live=True)
