"""The settings of drift reduction."""

from dataclasses import dataclass

from ..settings import Section, setting


@dataclass(frozen=True)
class AnchorSettings(Section):
    """How many anchor frames are kept, and how often a frame is registered against them."""

    enabled: bool = setting(True, "Register frames against anchor frames. Without them the pose drifts.", live=True)
    localize_only: bool = setting(False, "Only read the given map: add no anchors.", live=True)
    spacing: float = setting(
        0.2, "How far apart anchors are: 1 is the limit of useful overlap.", limits=(0.01, 1), live=True
    )
    interval: float = setting(
        1.0, "The longest time between registrations; 0 registers every frame.", unit="s", limits=(0, 60), live=True
    )
    matches: int = setting(2, "How many nearby anchors a frame is registered against.", limits=(1, 16), live=True)
    max_count: int = setting(1000, "The most anchors that are kept. It bounds the live solve.", limits=(4, 5000))
    max_memory: float = setting(64.0, "The most memory that the anchors' views take.", unit="MB", limits=(1, 65536))
    brownian_rotation: float = setting(
        0.0, "How far a Brownian prior expects the pose to turn in 1 s; 0 for none.", unit="rad", limits=(0, 100)
    )
    brownian_translation: float = setting(
        0.0, "How far a Brownian prior expects the pose to move in 1 s; 0 for none.", unit="m", limits=(0, 10000)
    )
