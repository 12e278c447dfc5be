"""The settings of the edge bearing."""

from dataclasses import dataclass

from ..settings import Section, setting


@dataclass(frozen=True)
class BearingSettings(Section):
    """How vertical edges are found, and whether a compass is believed."""

    enabled: bool = setting(True, "Measure yaw from vertical edges. Off, the bearing follows the sensors.", live=True)
    lines: int = setting(
        20, "Scan lines across the image's shorter side. Fewer are faster and less precise.", limits=(4, 400), live=True
    )
    use_compass: bool = setting(
        True, "Tie the bearing and map to north when a compass or magnetometer reports.", live=True
    )
    declination: float = setting(
        0.0, "How far east of true north the magnetometer's north lies.", unit="rad", limits=(-3.15, 3.15), live=True
    )
