"""The settings of direct RGB-D alignment."""

from dataclasses import dataclass

from ...errors import InputError
from ...settings import Section, setting


@dataclass(frozen=True)
class RgbdSettings(Section):
    """Which pixels are aligned. Narrow them to an object, and the pose is the camera's relative to that object."""

    min_depth: float = setting(0.1, "Nearer pixels are left out.", unit="m", limits=(0, 1000), live=True)
    max_depth: float = setting(20.0, "Farther pixels are left out.", unit="m", limits=(0.01, 1000), live=True)
    mask: str = setting("", "An image file that is black where pixels are left out of RGB-D alignment.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_depth >= self.max_depth:
            raise InputError(f"min_depth ({self.min_depth:g} m) leaves no pixel: set it below max_depth")
