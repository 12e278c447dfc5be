"""The default tracker: the gyro paper's energy, with a prior that is centred and weighted by what the images show."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, Image
from ...geometry.camera import Camera
from ..follower import Follower
from ..kernels.pyramid import SCALE, Pyramid, shrunk, to_image, to_level
from ..settings import TrackerSettings
from ..turn import Turn
from .features import Features, FrameContext, follow_features
from .memory import Memory, Pool
from .probes import FramePair
from .scene_motion import SceneFollower, SceneMotion

_SCENE_SIDE = 48  # px: about the smallest level on which the scene is still told from its outline
_FIRST_NOISE = (0.1, 0.02, 0.15)


@dataclass(frozen=True)
class Parts:
    """What the tracker adds to the paper's. The benchmark leaves them out one at a time."""

    scene_fit: bool = True
    measured_noise: bool = True
    warp_share: float = 0.75
    """Of the scene's local deformation, applied to the templates. All of it drifts least from exact truth, but under
    a long roll it parts from KLT, which drifts there, and which is the truth on real clips."""
    memory: bool = True
    further_starts: bool = True


class Adaptive(Follower):
    """Each frame: register the scene, measure the noise, and follow every feature from there."""

    def __init__(self, camera: Camera, settings: TrackerSettings, parts: Parts | None = None) -> None:
        super().__init__(camera, settings)
        self.parts = parts or Parts()
        self._small = shrunk(camera)
        width, height = self._small.width, self._small.height
        scene_level = max(int(math.log2(math.sqrt(width * height) / _SCENE_SIDE)), 0)
        self._top = max(scene_level - 1, 2)
        self._earlier, self._pyramid = (Pyramid(width, height, self._top + 2) for _ in range(2))
        self._noise = np.tile(_FIRST_NOISE, (self._top + 2, 1))
        self._scene = SceneFollower(self._small, scene_level)
        self._memory = Memory()
        self._started = False

    def follow(
        self, image: Image, points: Floats, bearings: Floats, turn: Turn | None, detections: Floats | None
    ) -> tuple[Floats, Floats]:
        """See `Follower`."""
        self._earlier, self._pyramid = self._pyramid, self._earlier
        self._pyramid.fill(image)
        if not self._started:
            self._started = True
            return points, np.zeros((0, 2, 2))
        frames = FramePair(self._earlier.atlas, self._pyramid.atlas, self._pyramid.layouts, self._noise, 1.0)
        scene = self._scene.follow(frames, turn)
        if turn is not None and not self.parts.scene_fit:
            scene = scene._replace(turn=Turn(self._small, turn.matrix, turn.rates))
        frames = frames._replace(gain=scene.gain)
        if self.parts.measured_noise:
            self._scene.measure_noise(frames, scene, self._top + 1)
        positions, covariances = self._follow_features(frames, scene, to_level(points), bearings)
        return to_image(positions), covariances / SCALE**2

    def adopt(self, points: Floats) -> None:
        """See `Follower`."""
        self._memory.add(len(points))

    def keep(self, kept: Bools) -> None:
        """See `Follower`."""
        self._memory.keep(kept)

    @cached_property
    def _second_thread(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(1)

    def _follow_features(
        self, frames: FramePair, scene: SceneMotion, points: Floats, bearings: Floats
    ) -> tuple[Floats, Floats]:
        parts = self.parts
        context = FrameContext(
            self._top, scene.agreement, scene.parallax, parts.warp_share, parts.memory, parts.further_starts
        )
        memory, positions, covariances = self._memory, np.empty_like(points), np.empty((len(points), 2, 2))
        pool = Pool(memory.templates, memory.states)

        def follow(part: slice) -> None:
            features = Features(memory.slots[part], points[part], *scene.turn.carry(bearings[part]))
            follow_features(frames, context, pool, features, positions[part], covariances[part])

        if self.settings.threads == 1:
            follow(slice(None))
        else:
            second_half = self._second_thread.submit(follow, slice(len(points) // 2, None))
            follow(slice(len(points) // 2))
            second_half.result()
        return positions, covariances
