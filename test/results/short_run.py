from functools import cache

from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.pipeline import Pipeline
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imu, Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation


@cache
def short_run(*, depth=False, imu=True, seconds=2):
    """Some simulated seconds: the recording, the pipeline that ran it, and its results."""
    motion, gyro = motions.hand_held(travel=0.1 * depth), Imu(bias=(0.01, 0, 0.02)) if imu else None
    recording = Simulation(Scenario(camera(241, 161), seconds, 20, motion, imu=gyro, depth=depth)).recording()
    pipeline = Pipeline(recording.calibration, Settings(), Notices())
    return recording, pipeline, list(pipeline.run(recording.readings()))
