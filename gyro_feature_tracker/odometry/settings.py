"""The settings of the sliding-window estimator."""

from dataclasses import dataclass

from ..settings import Section, setting


@dataclass(frozen=True)
class OdometrySettings(Section):
    """The sliding window."""

    position: bool = setting(True, "Estimate the position. Without it the pose is a rotation.")
    planar: bool = setting(False, "The robot drives on a level floor, with at most some ramps. It needs an IMU.")


@dataclass(frozen=True)
class SelfCalibrationSettings(Section):
    """Learning the rig while running."""

    enabled: bool = setting(True, "Learn the rig, and check the sensors against each other.", live=True)
    max_time_offset: float = setting(
        0.5, "How far the IMU's clock is searched from the camera's.", unit="s", limits=(0.1, 2), live=True
    )
    time_offset: bool = setting(True, "Estimate the time offset too. Turn this off for a triggered camera.", live=True)
