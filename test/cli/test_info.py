import re
from dataclasses import replace

import pytest
from click.testing import CliRunner

from gyro_feature_tracker.cli.info import command
from gyro_feature_tracker.recordings.bag_writer import write_bag
from gyro_feature_tracker.sensors import GRAVITY, ImuSample

from ..recordings.samples import recording, stamp


def info(folder, change):
    """Of a bag whose IMU samples went through `change`, which drops one by returning None."""
    whole = recording(15)
    readings = [change(each) if isinstance(each, ImuSample) else each for each in whole.readings()]
    write_bag(folder / "bag", replace(whole, readings=lambda: filter(None, readings)))
    return CliRunner().invoke(command, [str(folder / "bag")], catch_exceptions=False).output


def test_rates_topics_and_overlap(tmp_path):
    output = info(tmp_path, lambda sample: replace(sample, stamp_ns=sample.stamp_ns - 5_000_000))
    assert re.search(r"camera\W+15\W+20\W+0.000\W+0.700\W+0\W+50\b", output)
    assert re.search(r"gyro\W+75\W+100\b", output)
    for fact in ("/imu/data_raw", "160x120", "covers 100% of the frames", "No trouble was found"):
        assert fact in output


TROUBLES = {
    "gyro has gaps: 1, of up to 0.21 s": lambda s: None if stamp(4) < s.stamp_ns < stamp(8) else s,
    "different clocks, 100.005 s apart": lambda s: replace(s, stamp_ns=s.stamp_ns + 100 * 10**9),
    "covers only 40%": lambda s: s if s.stamp_ns < stamp(7) else None,
    "imu.gyro_unit=deg/s": lambda s: replace(s, gyro=s.gyro * 57.3),
    "imu.accel_unit=g": lambda s: replace(s, accel=s.accel / GRAVITY),
    "There is no gyro": lambda _: None,
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_likely_trouble_is_named(tmp_path, trouble):
    assert trouble in info(tmp_path, TROUBLES[trouble])
