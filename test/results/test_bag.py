from collections import defaultdict

import cv2
import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from gyro_feature_tracker.messages.standard import read_tracks, stamp_ns
from gyro_feature_tracker.results.bag import ResultBag

from .short_run import short_run


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Each frame's result, and each topic's messages, by stamp."""
    path, results = tmp_path_factory.mktemp("bag") / "results.mcap", short_run(depth=True, seconds=4)[2][:45]
    bag, topics = ResultBag(path), defaultdict(dict)
    for result in results:
        bag.add(result)
    bag.close(None)
    with AnyReader([path]) as reader:
        for connection, log_ns, data in reader.messages():
            topics[connection.topic][log_ns] = reader.deserialize(data, connection.msgtype)
    return {each.frame.stamp_ns: each for each in results}, topics


def test_every_frame_is_a_jpeg_and_one_a_second_is_also_raw(written):
    results, topics = written
    assert list(topics["/tracks/image/compressed"]) == list(results)
    assert list(topics["/tracks/image"]) == list(results)[::20]
    for log_ns, raw in topics["/tracks/image"].items():
        jpeg = topics["/tracks/image/compressed"][log_ns]
        assert (raw.encoding, raw.height, raw.width, stamp_ns(jpeg.header.stamp)) == ("bgr8", 161, 241, log_ns)
        assert np.abs(cv2.imdecode(jpeg.data, cv2.IMREAD_COLOR).ravel() - raw.data.astype(int)).mean() < 15
        assert len(jpeg.data) < len(raw.data) / 5


def test_landmarks_in_odom_project_onto_their_tracks(written):
    results, topics = written
    assert 1 < len(topics["/landmarks"]) < len(results)
    log_ns, cloud = list(topics["/landmarks"].items())[-1]
    assert (cloud.header.frame_id, [field.name for field in cloud.fields]) == ("odom", ["x", "y", "z", "id"])
    landmarks = np.frombuffer(cloud.data, [("xyz", "<f4", 3), ("id", "<u4")])
    tracks, pose = read_tracks(topics["/tracks"][log_ns]), results[log_ns].pose.odom_from_camera
    _, ours, theirs = np.intersect1d(landmarks["id"], tracks.ids, return_indices=True)
    pixels = results[log_ns].camera.project((landmarks["xyz"][ours] - pose[:3, 3]) @ pose[:3, :3])
    assert len(pixels) > 20
    assert np.median(np.linalg.norm(pixels - tracks.points[theirs], axis=1)) < 0.5
