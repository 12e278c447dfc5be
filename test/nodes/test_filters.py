"""One contract for message_filters and for its stand-in."""

import pytest
from sensor_msgs.msg import Imu

from gyro_feature_tracker.messages.stages import stamped
from gyro_feature_tracker.messages.standard import stamp_ns
from gyro_feature_tracker.nodes.support import filters, frames


@pytest.fixture(params=["stand-in", "message_filters"])
def matched(request, monkeypatch):
    """Feeds (input, stamp) pairs to a matcher of two inputs, and returns the stamps that came out."""
    source, synchronizer = filters.StandInFilter, filters.StandInSynchronizer
    if request.param == "message_filters":
        real = pytest.importorskip("message_filters", reason="message_filters is not installed; PyPI has none")
        source, synchronizer = real.SimpleFilter, real.TimeSynchronizer
        assert filters.TimeSynchronizer is synchronizer
    monkeypatch.setattr(frames, "SimpleFilter", source)
    monkeypatch.setattr(frames, "TimeSynchronizer", synchronizer)

    def run(arrivals):
        pairs = []
        matcher = frames.Matcher(2, lambda *messages: pairs.append(messages))
        for index, stamp in arrivals:
            matcher.add(index, stamped(Imu(), stamp, str(index)))
        assert all((a.header.frame_id, b.header.frame_id) == ("0", "1") for a, b in pairs)
        assert all(a.header.stamp == b.header.stamp for a, b in pairs)
        return [stamp_ns(a.header.stamp) for a, _ in pairs]

    return run


def test_equal_stamps_match_whichever_comes_first(matched):
    assert matched([(0, 1), (1, 1), (1, 2), (0, 2), (0, 3), (1, 4)]) == [1, 2]


def test_one_input_may_lag_or_lose_messages(matched):
    assert matched([*((0, stamp) for stamp in range(1, 11)), (1, 2), (1, 7), (1, 10)]) == [2, 7, 10]


def test_the_queues_are_bounded(matched):
    assert matched([*((0, stamp) for stamp in range(1, 101)), (1, 5), (1, 95)]) == [95]


def test_matching_goes_on_when_time_jumps_back_behind_full_queues(matched):
    never_matching = [(index, 1000 + 2 * step + index) for step in range(100) for index in (0, 1)]
    assert matched([*never_matching, (0, 1), (1, 1), (1, 2), (0, 2)]) == [1, 2]
