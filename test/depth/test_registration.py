from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.pipeline import Pipeline
from gyro_feature_tracker.results.trajectory_error import compare
from gyro_feature_tracker.sensors import Frame
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imaging, Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation

LENS, MOTION = camera(240, 180), motions.hand_held(turn=0.8, hertz=0.3)
SIMULATION = Simulation(Scenario(LENS, 3.0, 15, MOTION, imaging=Imaging(noise=2, depth_noise=0.0015), depth=True))


@cache
def readings():
    return list(SIMULATION.readings())


@pytest.mark.parametrize(("zoom", "kinds"), [(1.0, []), (0.65, ["depth registration"]), (1.4, ["depth registration"])])
def test_depth_through_another_lens_is_named_and_the_frames_are_solved_again_without_it(zoom, kinds):
    warp = np.c_[zoom * np.eye(2), (1 - zoom) * np.array((LENS.cx, LENS.cy))]
    pipeline = Pipeline(SIMULATION.recording().calibration, Settings(), notices := Notices())
    list(
        pipeline.run(
            replace(each, depth=cv2.warpAffine(each.depth, warp, (240, 180), flags=cv2.INTER_NEAREST))
            if isinstance(each, Frame)
            else each
            for each in readings()
        )
    )
    assert list(notices.texts) == kinds
    assert compare(pipeline.trajectory(), SIMULATION.truth()).ate_m < 0.01
