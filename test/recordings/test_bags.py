import shutil
import sqlite3
import struct
from contextlib import closing, suppress
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gyro_feature_tracker.benchmarks.recording_forms import BAG_FORMS
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.recordings.bag_writer import write_bag
from gyro_feature_tracker.recordings.open import open_recording

from .samples import CAMERA, frames, picture, recording, samples, stamp, warnings

ORIGINAL = recording(80)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    write_bag(path := tmp_path_factory.mktemp("bags") / "bag", ORIGINAL)
    return path


@pytest.fixture(scope="module")
def forms(bag):
    return {name: convert(bag, bag.with_name(f"form{at}")) for at, (name, convert) in enumerate(BAG_FORMS.items())}


def assert_begins_the_original(opened):
    readings = list(opened.readings())
    np.testing.assert_equal(
        [asdict(each) for each in readings], [asdict(each) for each in ORIGINAL.readings()][: len(readings)]
    )
    return len(readings) / 480


@pytest.mark.parametrize("form", BAG_FORMS)
def test_every_form_gives_the_readings_the_calibration_and_the_truth(forms, form):
    opened = open_recording(forms[form])
    share = assert_begins_the_original(opened)
    assert opened.calibration.camera == CAMERA
    assert np.allclose(opened.calibration.camera_from_imu_pose(), ORIGINAL.calibration.camera_from_imu_pose())
    if "cut short" in form:
        assert 0.85 < share < 1
        assert "cut short" in warnings(opened)
    else:
        assert (share, opened.frame_count, len(opened.truth), warnings(opened)) == (1, 80, 80, "")


@pytest.mark.parametrize("form", ["mcap, zstd by file", "ROS 1, lz4"])
def test_a_compressed_file_that_is_cut_short(forms, tmp_path, form):
    source = next(forms[form].glob("*.zstd")) if forms[form].is_dir() else forms[form]
    (file := tmp_path / source.name).write_bytes(source.read_bytes()[: source.stat().st_size * 9 // 10])
    assert assert_begins_the_original(open_recording(file)) > 0.6


@settings(max_examples=40)
@given(st.sampled_from(["mcap, a bare file", "db3, no type definitions", "ROS 1"]), st.floats(0, 1), st.booleans())
def test_a_cut_or_a_hole_anywhere_gives_true_frames_or_an_input_error(forms, tmp_path, form, share, cut):
    content = forms[form].read_bytes()
    at = int(share**2 * len(content))
    file = tmp_path / forms[form].name
    file.write_bytes(content[:at] + (b"" if cut else bytes(4096) + content[at + 4096 :]))
    with suppress(InputError):
        opened = open_recording(file)
        found = frames(opened)
        wrong = [
            each for each in found if not np.array_equal(each.image, picture((each.stamp_ns - stamp(0)) // 50_000_000))
        ]
        assert len(wrong) <= (0 if cut else 2)  # nothing tells a hole inside an image from black pixels
        assert len(found) == 80 or warnings(opened)


def test_an_mcap_file_with_no_message_index(forms, tmp_path):
    content = bytearray(forms["mcap, a bare file"].read_bytes())
    (at,) = struct.unpack_from("<Q", content, len(content) - 28)
    while content[at] != 2:
        (length,) = struct.unpack_from("<Q", content, at + 1)
        if content[at] == 8:  # a chunk's index, whose channels are given numbers that no channel has
            for entry in range(at + 45, at + 45 + struct.unpack_from("<I", content, at + 41)[0], 10):
                content[entry + 1] = 9
        at += 9 + length
    (tmp_path / "plain.mcap").write_bytes(content)
    assert assert_begins_the_original(open_recording(tmp_path / "plain.mcap")) == 1


def test_the_last_messages_of_a_killed_recorder_are_in_its_write_ahead_log(forms, tmp_path):
    (tmp_path / "killed").mkdir()
    file = shutil.copy(forms["db3, no type definitions"], tmp_path / "live.db3")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        late = database.execute("SELECT * FROM messages WHERE timestamp >= ?", (stamp(70),)).fetchall()
        database.execute("DELETE FROM messages WHERE timestamp >= ?", (stamp(70),))
        database.execute("PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        for name in ("live.db3", "live.db3-wal"):
            shutil.copy(tmp_path / name, tmp_path / "killed")
    assert assert_begins_the_original(open_recording(tmp_path / "killed")) == 1


def test_a_damaged_image_message_is_a_skipped_frame(forms, tmp_path):
    file = shutil.copy(forms["db3, no type definitions"], tmp_path)
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE messages SET data = x'0001' WHERE timestamp = ? AND length(data) > 9999", (stamp(5),))
    opened = open_recording(file)
    assert (len(frames(opened)), opened.notices.counts["frame skipped"]) == (79, 1)


def test_parts_are_read_in_the_order_of_their_numbers_and_a_missing_one_is_named(forms, tmp_path):
    for old, new in ((0, 8), (1, 9), (2, 10)):
        shutil.copy(forms["db3, split in three"] / f"split_{old}.db3", tmp_path / f"split_{new}.db3")
    listing = "[split_8.db3, split_9.db3, split_10.db3, split_11.db3]"
    (tmp_path / "metadata.yaml").write_text(f"rosbag2_bagfile_information:\n  relative_file_paths: {listing}")
    opened = open_recording(tmp_path)
    assert assert_begins_the_original(opened) == 1
    assert "lacks its part split_11" in warnings(opened)


def test_start_and_duration_cut_the_frames_and_keep_the_gyro_around_them(bag):
    opened = open_recording(bag, start=2.5, duration=0.25)
    assert [frame.stamp_ns for frame in frames(opened)] == [stamp(index) for index in range(50, 55)]
    assert stamp(0) < stamp(9) < samples(opened)[0].stamp_ns < stamp(40) < stamp(65) < samples(opened)[-1].stamp_ns


def test_depth_survives_a_bag_and_a_bag_is_never_overwritten(tmp_path):
    write_bag(tmp_path / "depth.mcap", recording(3, depth=True))
    with pytest.raises(InputError, match="exists already"):
        write_bag(tmp_path / "depth.mcap", recording(1))
    assert [frame.depth[0, 0] for frame in frames(open_recording(tmp_path / "depth.mcap"))] == [1, 2, 3]
    assert list(tmp_path.iterdir()) == [tmp_path / "depth.mcap"]


@pytest.mark.parametrize("name", ["a.bag", "a.mcap", "a.db3", "a.mcap.zstd"])
def test_an_empty_file_is_named(tmp_path, name):
    (tmp_path / name).touch()
    with pytest.raises(InputError, match="holds no ROS message"):
        open_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "topic", "cause"),
    [
        ("phidgets_imu_upside_down.bag", None, "no camera images, only /imu/data_raw, /imu/mag"),
        ("no-camera-mcap-zstd", None, "no camera images, only /rosout"),
        ("broken-jpeg-db3", None, "several image topics"),
        ("broken-jpeg-db3", "/test/sensor_msgs/compressed_image", "the image is damaged"),
        ("broken-jpeg-db3", "/test/sensor_msgs/image", "cannot have 30 bytes"),
        ("", None, "several bags"),
    ],
)
def test_real_bags_that_cannot_be_tracked_say_why(data, name, topic, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(data / "bags" / name, image_topic=topic)


def test_a_real_ros1_bag_with_a_compressed_image(data):
    opened = open_recording(data / "bags/aruco_images.bag")
    assert [frame.image.shape for frame in frames(opened)] == [(960, 1280)]
    assert opened.calibration.camera.focal == pytest.approx(1013, abs=1)
