import shutil
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.results.overlay import OverlayVideo

from ..full_disk import file_size_limit
from .short_run import short_run


def write(path, results):
    video = OverlayVideo(path)
    try:
        for result in results:
            video.add(result)
    finally:
        video.close()


def read(path):
    video = cv2.VideoCapture(str(path))
    return video.get(cv2.CAP_PROP_FPS), [video.retrieve()[1] for _ in iter(video.grab, False)]


@pytest.mark.parametrize("count", [2, 25])
def test_every_frame_is_written_at_the_recordings_pace(tmp_path, count):
    write(tmp_path / "50%d é.mp4", short_run()[2][:count])
    rate, frames = read(tmp_path / "50%d é.mp4")
    assert (rate, [each.shape for each in frames]) == (20, [(160, 240, 3)] * count)
    assert (np.ptp(frames[-1], axis=2) > 60).mean() > 0.005  # tracks on a grey picture


def test_a_new_resolution_is_scaled_to_the_first(tmp_path):
    first, second = short_run()[2][:2]
    frame = replace(second.frame, image=cv2.resize(second.frame.image, (482, 322)))
    write(tmp_path / "v.mp4", [first, replace(second, frame=frame, camera=second.camera.resized(482, 322))])
    assert [each.shape for each in read(tmp_path / "v.mp4")[1]] == [(160, 240, 3)] * 2


def test_a_path_that_opencv_cannot_take_is_refused(tmp_path):
    with pytest.raises(InputError, match="not UTF-8"):
        OverlayVideo(tmp_path / "\udcff.mp4")


def test_no_frames_make_no_file(tmp_path):
    write(tmp_path / "v.mp4", [])
    assert not list(tmp_path.iterdir())


def test_a_filling_disk_stops_the_video_while_it_can_be_finished(tmp_path, monkeypatch):
    free = iter([10**9] * 12 + [10**6])
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=next(free)))
    with pytest.raises(OSError, match="No space left"):
        write(tmp_path / "v.mp4", short_run()[2])
    assert len(read(tmp_path / "v.mp4")[1]) == 12


def test_a_video_that_was_cut_off_unseen_is_reported_and_removed(tmp_path):
    results = short_run()[2]
    with file_size_limit(20_000), pytest.raises(OSError, match="could not be finished"):
        write(tmp_path / "v.mp4", results)
    assert not list(tmp_path.iterdir())
