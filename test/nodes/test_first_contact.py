"""One feature_tracker, given a rectified topic of a second camera, and a parameter file that an argument overrides."""

import numpy as np
import pytest
import yaml
from sensor_msgs.msg import Image, Imu

from gyro_feature_tracker.inertial.frame_motion import FrameMotion
from gyro_feature_tracker.messages.stages import motion_message
from gyro_feature_tracker.messages.standard import read_tracks
from gyro_feature_tracker.nodes.playback.player import image_message
from gyro_feature_tracker.nodes.playback.processes import parameter
from gyro_feature_tracker.nodes.support.launching import overridden

from . import scene

PARAMS = """
/contact/feature_tracker:
  ros__parameters:
    calibration: /no/such/file.yaml
    tracker: {max_features: 40}
"""


def test_the_argument_the_camera_and_the_rectified_lens_are_the_ones_used(start, tmp_path):
    lens = {"resolution": [320, 240], "distortion_model": "radtan", "distortion_coeffs": [-0.2, 0.04, 0, 0]}
    sides = {"cam0": (200, "/left/image_raw"), "cam1": (300, "/right/image_raw")}
    chain = {name: {**lens, "intrinsics": [f, f, 160, 120], "rostopic": topic} for name, (f, topic) in sides.items()}
    (file := tmp_path / "it's 1e3.yaml").write_text(yaml.safe_dump(chain))
    (tmp_path / "params.yaml").write_text(PARAMS)
    # In the order of camera.launch.py: defaults, the file, the arguments.
    params = overridden(tmp_path / "params.yaml", {"calibration": str(file)})
    arguments = [*parameter("image_transport", "raw"), "--params-file", str(params), *parameter("calibration", file)]
    with start("contact", ["feature_tracker"], [*arguments, "-r", "image:=right/image_rect"]) as rig:
        while not rig.heard["tracks"]:
            rig.now_ns += scene.FRAME_NS
            rig.publisher("frame_motion", Imu).publish(motion_message(FrameMotion(rig.now_ns, np.eye(3), 0.0), "c"))
            picture = image_message(scene.frame(rig.now_ns).image, "mono8", rig.now_ns, "c")
            rig.publisher("right/image_rect", Image).publish(picture)
            rig.wait(0.2, until=rig.nodes.check)
            assert rig.now_ns < scene.START_NS + 300 * scene.FRAME_NS, rig.logs()
        tracks = read_tracks(next(iter(rig.heard["tracks"].values())))
        assert "distortion was left out" in rig.nodes.log("feature_tracker")
    params.unlink()
    assert 0 < len(tracks) <= 40
    assert 300 * tracks.bearings[:, :2] / tracks.bearings[:, 2:] == pytest.approx(tracks.points - (160, 120), abs=0.01)
