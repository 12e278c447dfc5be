"""The tracking methods, by name."""

from ..geometry.camera import Camera
from .adaptive.method import Adaptive
from .association.method import SelectAssociate
from .follower import Follower
from .klt import Klt
from .regularized.descent import Descent
from .regularized.multi_feature import MultiFeature
from .settings import TrackerSettings

_FAMILIES: dict[str, type[Follower]] = {
    "adaptive": Adaptive,
    "klt": Klt,
    "descent": Descent,
    "multi": MultiFeature,
    "select": SelectAssociate,
}


def make_follower(camera: Camera, settings: TrackerSettings) -> Follower:
    """The follower that `settings.method` names: its first word is the family, and the rest are its options."""
    return _FAMILIES[settings.method.partition("_")[0]](camera, settings)
