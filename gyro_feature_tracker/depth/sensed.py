"""What a front end makes of one frame."""

from typing import NamedTuple

from ..alignment.rgbd.view import RgbdView
from ..odometry.depth_cues import DepthCues
from ..tracking.tracks import Tracks


class Sensed(NamedTuple):
    """Without depth or a second image, this is the tracks as they came."""

    tracks: Tracks
    """Those of the still world, or of the object that is followed."""
    cues: DepthCues | None = None
    view: RgbdView | None = None
    """With the things that move left out. None where it is too plain to prove a place."""
