"""Our tracker."""

import numpy as np

from .coarse_to_fine import FEATURE, LEVELS, follow_features
from .follower import Follower
from .pyramid import Pyramid
from .scene_motion import SceneFollower
from .tune import P


class Adaptive(Follower):
    def __init__(self, camera, settings) -> None:
        super().__init__(camera, settings)
        top = max(int(np.log2(np.sqrt(camera.width * camera.height) / 48)), 0)
        self._earlier, self._pyramid = (Pyramid(camera.width, camera.height, max(top + 1, LEVELS)) for _ in range(2))
        self._scene = SceneFollower(camera, top)
        self._features = np.zeros(0, FEATURE)
        self._started = False

    def follow(self, image, points, turn, detections):
        self._earlier, self._pyramid = self._pyramid, self._earlier
        self._pyramid.fill(image)
        found, covariances = np.empty_like(points), np.empty((len(points), 2, 2))
        if self._started:
            self.scene = scene = self._scene.follow(self._earlier, self._pyramid, turn)
            self.stats = np.zeros((len(points), 4, 8))
            warps = scene.turn.warps(points)
            if P[18]:
                warps[:] = np.eye(2)
            follow_features(self._earlier.atlas, self._pyramid.atlas, self._pyramid.places, self._features, points,
                scene.turn.predict(points), warps, scene.gain, P[12:8:-1] * (1.0 if not P[19] else P[19] * scene.parallax + P[20]), found, covariances, self.stats, P)
        self._started = True
        return found, covariances

    def adopt(self, points):
        self._features = np.concatenate([self._features, np.zeros(len(points), FEATURE)])

    def keep(self, kept):
        self._features = self._features[kept]
