"""Compiling the odometry's kernels before the first real frame."""

import numpy as np

from ..estimation.calibration import Calibration
from ..geometry.camera import Camera
from ..geometry.pose_change import EdgeTurn
from ..heap import keep_freed_memory
from ..inertial.gyro_model import GyroModel
from ..sensors import GRAVITY, SECOND_NS, ImuSample, WheelTwist
from ..tracking.tracks import Tracks
from .odometry import Odometry
from .wheels import Wheels

_STEP, _SWAY, _FREQUENCY = 0.01, 0.1, 4.0


def warm_up() -> None:
    """Run a camera that sways before some points, for long enough to start and to marginalize."""
    keep_freed_memory()
    camera, rng = Camera.from_field_of_view(640, 480, 1.5), np.random.default_rng(0)
    points, ids = rng.uniform((-1, -1, 2), (1, 1, 4), (30, 3)), np.arange(30)
    odometry = Odometry(Calibration(camera, GyroModel(np.eye(3))))
    up, covariances = np.array([0.0, -1, 0]), np.tile(0.01 * np.eye(2), (len(ids), 1, 1))
    for index in range(260):
        stamp_ns, offset = round(index * _STEP * SECOND_NS), _SWAY * np.sin(_FREQUENCY * index * _STEP) * np.eye(3)[0]
        odometry.add_imu(ImuSample(stamp_ns, np.zeros(3), GRAVITY * up - _FREQUENCY**2 * offset))
        if index % 10 == 0:
            edges = EdgeTurn(round((index - 10) * _STEP * SECOND_NS), 0.0, 1.0)
            pixels = camera.project(points - offset)
            odometry.process(stamp_ns, Tracks(ids, pixels, covariances, camera.unproject(pixels), ids), up, edges=edges)
    odometry.trajectory()
    odometry.gyro_search.history.integrate(np.arange(2, dtype=np.int64), GyroModel())
    wheels = Wheels()
    wheels.add(WheelTwist(0, np.zeros(3), np.zeros(3)))
    wheels.velocity(0)
