"""Fills numba's cache once. Otherwise each test worker and each of its nodes would compile the same kernels."""

from concurrent.futures import ProcessPoolExecutor

from gyro_feature_tracker.bearing.stage import EdgeBearing
from gyro_feature_tracker.calibration.model import Calibration
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.inertial.gyro_flow import GyroFlow
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.pose_fusion import PoseFusion
from gyro_feature_tracker.simulation.scenario import Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation
from gyro_feature_tracker.tracking.stage import FeatureTracker

CAMERA, SETTINGS = camera(64, 48), Settings()


def tracker():
    FeatureTracker(CAMERA, SETTINGS.tracker, Notices()).warm_up()


def the_rest():
    GyroFlow(GyroModel(), SETTINGS.gyro, Notices()).warm_up()
    EdgeBearing(CAMERA, SETTINGS.bearing, Notices()).warm_up()
    PoseFusion(Calibration(CAMERA), SETTINGS, Notices()).warm_up()
    Simulation(Scenario(CAMERA)).frame(0)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(tracker), pool.submit(the_rest)]:
            job.result()
