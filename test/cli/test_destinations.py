"""A place that cannot take the result is named before the work begins."""

import pytest
from click.testing import CliRunner

from gyro_feature_tracker.cli.main import gyro_track
from gyro_feature_tracker.errors import InputError

from ..full_disk import file_size_limit


@pytest.mark.parametrize("command", ["calibrate absent", "learn absent", "bench absent", "play absent", "demo"])
def test_an_out_that_cannot_be_written(command, tmp_path):
    (tmp_path / "file").touch()
    for out, room in ((tmp_path / "file" / "out", 2**30), (tmp_path / "new" / "out", 0)):
        with file_size_limit(room), pytest.raises(InputError, match=r"cannot write .*out"):
            CliRunner().invoke(gyro_track, [*command.split(), "--out", str(out)], catch_exceptions=False)
    assert [each.name for each in tmp_path.iterdir()] == ["file"]
