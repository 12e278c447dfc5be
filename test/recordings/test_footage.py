import math
import os
import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest

from gyro_feature_tracker.benchmarks.recording_forms import FOOTAGE_FORMS
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.sensors import SECOND_NS, Frame
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation

from .samples import frames, picture, samples, stamp, warnings


def video(path, count=30):
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"MJPG"), 25, (160, 120))
    for index in range(count):
        writer.write(np.full((120, 160, 3), 8 * index, np.uint8))
    writer.release()
    return path


def test_a_video_alone_gets_its_own_times_and_a_guessed_lens(tmp_path):
    opened = open_recording(video(tmp_path / "clip.AVI"))
    assert [frame.stamp_ns for frame in frames(opened)] == [40_000_000 * index for index in range(30)]
    assert frames(opened)[20].image.mean() == pytest.approx(160, abs=3)
    assert opened.calibration.camera.focal_sigma > 0.1
    assert "lens is being learned" in warnings(opened)
    assert frames(open_recording(tmp_path / "clip.AVI", fps=100))[3].stamp_ns == 30_000_000


def test_a_video_that_is_cut_short_or_no_video(tmp_path):
    os.truncate(path := video(tmp_path / "clip.avi"), path.stat().st_size * 2 // 3)
    opened = open_recording(path)
    assert 5 < len(frames(opened)) < 27
    assert "cut short" in warnings(opened)
    path.write_bytes(b"not a video")
    with pytest.raises(InputError, match="is damaged"):
        open_recording(path)


@pytest.mark.parametrize(
    ("names", "fps", "stamps_ns"),
    [
        ([str(stamp(index)) for index in range(3)], None, [stamp(index) for index in range(3)]),
        (["1305031102.175304", "1305031102.211214"], None, [1305031102175304000, 1305031102211214000]),
        (["frame8", "frame9", "frame10", "frame12"], 10, [0, 100_000_000, 200_000_000, 400_000_000]),
        (["a", "b"], None, [0, 33_333_333]),
    ],
)
def test_images_are_stamped_by_their_names_or_by_a_rate(tmp_path, names, fps, stamps_ns):
    for index, name in enumerate(names):
        cv2.imwrite(str(tmp_path / f"{name}.png"), picture(index))
    found = frames(open_recording(tmp_path, fps=fps))
    assert [frame.stamp_ns for frame in found] == stamps_ns
    assert all(np.array_equal(frame.image, picture(index)) for index, frame in enumerate(found))


def test_a_stray_first_image_does_not_set_the_size(tmp_path):
    cv2.imwrite(str(tmp_path / "cover.png"), np.zeros((100, 20), np.uint8))
    for index in range(3):
        cv2.imwrite(str(tmp_path / f"frame{index}.png"), picture(index))
    opened = open_recording(tmp_path)
    assert [frame.image.shape for frame in frames(opened)] == [picture(0).shape] * 3
    assert opened.notices.counts["frame skipped"] == 1


def test_numbered_images_with_an_imu_need_a_rate(tmp_path):
    cv2.imwrite(str(tmp_path / "1.png"), picture(0))
    with pytest.raises(InputError, match="give --fps"):
        open_recording(tmp_path, imu=tmp_path / "imu.csv")


def first_frame_on_the_imu_s_clock(recording, form, folder):
    path, choices = FOOTAGE_FORMS[form](recording, folder)
    opened = open_recording(path, **choices)
    return (frames(opened)[0].stamp_ns - samples(opened)[0].stamp_ns) / SECOND_NS + opened.calibration.gyro.time_offset


@pytest.mark.parametrize("form", FOOTAGE_FORMS)
def test_an_imu_that_was_started_earlier_is_lined_up_by_the_motion(tmp_path, form):
    simulation = Simulation(Scenario(camera(192, 144), 5, 20, motions.fast_turns(math.radians(90))))
    whole, begin_ns = simulation.recording(), simulation.stamp_ns(27)
    readings = [each for each in whole.readings() if each.stamp_ns >= begin_ns or not isinstance(each, Frame)]
    lag_s = first_frame_on_the_imu_s_clock(replace(whole, readings=lambda: iter(readings)), form, tmp_path / "copy")
    assert lag_s == pytest.approx((begin_ns - readings[0].stamp_ns) / SECOND_NS, abs=0.011)


def test_travel_past_a_near_scene_does_not_hide_the_lag(data, tmp_path):
    recording = open_recording(data / "euroc-mh01", duration=5)
    lag_s = first_frame_on_the_imu_s_clock(recording, "MPEG-4 video and CSV", tmp_path / "copy")
    assert lag_s == pytest.approx(0.5, abs=0.003)


def test_a_gyroflow_log_beside_a_still_video_is_found_and_taken_to_start_with_it(tmp_path):
    rows = "".join(f"{5 * index},1,2,3\n" for index in range(200))
    (tmp_path / "clip.gcsv").write_text(f"GYROFLOW IMU LOG\ntscale,0.001\ngscale,0.001\nt,gx,gy,gz\n{rows}")
    opened = open_recording(video(tmp_path / "clip.avi"))
    assert (len(samples(opened)), samples(opened)[0].stamp_ns, frames(opened)[0].stamp_ns) == (200, 0, 0)
    assert "taken to start together" in warnings(opened)


@pytest.mark.parametrize(("turns", "cosine", "sine"), [(0, 1, 0), (1, 0, 1), (2, -1, 0), (3, 0, -1)])
def test_a_video_is_turned_as_a_player_shows_it_and_its_shutter_with_it(tmp_path, turns, cosine, sine):
    path, stored = tmp_path / "clip.mp4", np.zeros((120, 160, 3), np.uint8)
    stored[:60, :80] = 255
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"mp4v"), 25, (160, 120))
    for _ in range(3):
        writer.write(stored)
    writer.release()
    data = bytearray(path.read_bytes())  # the track's matrix, as a phone writes it
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, *(each << 16 for each in (cosine, sine, 0, -sine, cosine)))
    path.write_bytes(data)
    head = "GYROFLOW IMU LOG\nframe_readout_time,20\nframe_readout_direction,2\ntscale,0.001\ngscale,1\nt,gx,gy,gz\n"
    (tmp_path / "clip.gcsv").write_text(head + "".join(f"{5 * index},0,0,1\n" for index in range(30)))
    opened = open_recording(path)
    assert np.array_equal(frames(opened)[0].image > 128, np.rot90(stored[:, :, 0] > 128, -turns))
    assert opened.calibration.camera.readout_time == 0.02 * sine  # it was read from left to right
    assert ("shutter does not roll up or down" in warnings(opened)) == (sine == 0)
