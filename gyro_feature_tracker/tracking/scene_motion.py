"""How the scene as a whole moved."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..geometry import so3
from ..geometry.camera import Camera
from .average_flow import shift_between
from .coarse_to_fine import probe
from .pyramid import Pyramid
from .symmetric import inverse, plus, sandwich, squared_length, times
from .tune import P
from .turn import Turn, projection_slopes

_SHIFT_SIGMA, _STRAIN_SIGMA = 0.03, 0.015


@dataclass(frozen=True)
class SceneMotion:
    turn: Turn
    agreement: float
    correction: float
    gain: float
    parallax: float


class SceneFollower:
    def __init__(self, camera: Camera, level: int) -> None:
        self._camera, self._level = camera, level
        cell = math.sqrt(camera.width * camera.height / 35)
        u, v = ((np.arange(n) + 0.5) * side / n for side in (camera.width, camera.height) for n in [max(round(side / cell), 2)])
        self._probes = np.stack(np.meshgrid(u, v), -1).reshape(-1, 2)
        self._last = np.eye(3)
        self._leftover = np.eye(3)
        self._gyro_lead = 0.0

    def follow(self, earlier: Pyramid, pyramid: Pyramid, gyro: Turn | None) -> SceneMotion:
        coasting = Turn(self._camera, self._last)
        starts = [coasting]
        if gyro is not None:
            aided = replace(gyro, matrix=self._leftover @ gyro.matrix)
            starts.insert(0 if self._gyro_lead >= 0 else 1, aided)
        best = None
        size = 2**self._level
        for start in [*starts, None]:
            tried = self._refine(earlier, pyramid, start or self._from_average_flow(earlier, pyramid))
            if best is None or tried.agreement > 1.1 * best.agreement + 0.02:
                best = tried
            if best.agreement > 0.7 and best.correction < size:
                break
        if best.correction > size / 2:
            best = self._refine(earlier, pyramid, best.turn)
        self._last = best.turn.matrix
        if gyro is not None:
            miss, coast_miss = (np.linalg.norm(each.matrix - self._last) for each in (aided, coasting))
            self._gyro_lead += 0.2 * ((2 * coast_miss - miss) / (2 * coast_miss + miss + 1e-9) - self._gyro_lead)
            leftover = self._last @ gyro.matrix.T - np.eye(3)
            self._leftover = np.eye(3) + (0.7 * leftover if np.abs(leftover).max() < 0.1 else 0)
        return best

    def _from_average_flow(self, earlier, pyramid) -> Turn:
        shift = shift_between(earlier.levels[self._level], pyramid.levels[self._level]) * 2**self._level
        x, y = shift / self._camera.focal / 2
        return Turn(self._camera, so3.between(np.array([-x, -y, 1.0]), np.array([x, y, 1.0])))

    def _refine(self, earlier, pyramid, turn: Turn) -> SceneMotion:
        size = float(2**self._level)
        predicted, warps = turn.predict(self._probes), turn.warps(self._probes)
        out = probe(earlier.atlas, pyramid.atlas, tuple(pyramid.places[self._level].tolist()), size, self._probes, predicted, warps, P)
        change, agreement, correction, gain, parallax = _fit(self._camera.lens, self._camera.unproject(predicted), out, size)
        return SceneMotion(replace(turn, matrix=(np.eye(3) + change) @ turn.matrix), agreement, correction, gain, parallax)


@kernel
def _fit(lens, bearings, probes, size):
    n = len(probes)
    slopes = np.zeros((n, 2, 9))
    for i in range(n):
        if probes[i, 5] > 0 and bearings[i, 2] == bearings[i, 2]:
            s = projection_slopes(lens, bearings[i, 0], bearings[i, 1], bearings[i, 2])
            for k in range(9):
                slopes[i, 0, k], slopes[i, 1, k] = s[k // 3] * bearings[i, k % 3], s[3 + k // 3] * bearings[i, k % 3]
    change, system = np.zeros(9), np.zeros((9, 10))
    scale = 4 * size
    for it in range(7):
        system[:] = 0
        for k in range(9):
            t = 3 * (k % 3) + k // 3
            system[k, k] += 0.25 / _STRAIN_SIGMA**2 + 0.25 / _SHIFT_SIGMA**2
            system[k, t] += 0.25 / _STRAIN_SIGMA**2 - 0.25 / _SHIFT_SIGMA**2
        agreement = seen = correction = log_gain = scatter = weights = 1e-9
        for i in range(n):
            seen += probes[i, 8]
            if probes[i, 5] <= 0:
                continue
            mx = my = 0.0
            for k in range(9):
                mx, my = mx + slopes[i, 0, k] * change[k], my + slopes[i, 1, k] * change[k]
            miss = probes[i, 0] - mx, probes[i, 1] - my
            own = probes[i, 2], probes[i, 3], probes[i, 4]
            info = plus(own, -1.0, sandwich(own, inverse(plus(own, 1 / scale**2, (1.0, 0.0, 1.0)))))
            q = squared_length(info, miss)
            w = probes[i, 5] ** 4 * probes[i, 8] / (1 + q)
            pull = times(info, (probes[i, 0], probes[i, 1]))
            for k in range(9):
                a = times(info, (slopes[i, 0, k], slopes[i, 1, k]))
                for j in range(9):
                    system[k, j] += w * (a[0] * slopes[i, 0, j] + a[1] * slopes[i, 1, j])
                system[k, 9] += w * (slopes[i, 0, k] * pull[0] + slopes[i, 1, k] * pull[1])
            good = probes[i, 5] ** 4 * probes[i, 8] / (1 + q * (scale / size) ** 2)
            agreement += good
            correction += good * (mx * mx + my * my)
            log_gain += good * math.log(probes[i, 7] / probes[i, 6]) / 2
            scatter += good * math.sqrt(miss[0] ** 2 + miss[1] ** 2)
        for k in range(9):
            for j in range(9):
                if j != k:
                    f = system[j, k] / system[k, k]
                    for c in range(k, 10):
                        system[j, c] -= f * system[k, c]
        for k in range(9):
            change[k] = system[k, 9] / system[k, k]
        scale = max(scale / 2, size / 8)
    return change.reshape(3, 3), agreement / (seen + 2), math.sqrt(correction / agreement), math.exp(log_gain / (agreement + 0.1)), scatter / agreement
