from types import SimpleNamespace

from gyro_feature_tracker.nodes.support import catch_up
from gyro_feature_tracker.sensors import SECOND_NS


def test_slow_frames_do_not_wait_for_ever_for_a_sensor_that_has_died(monkeypatch):
    watch, waits = catch_up.CatchUp(), []
    watch.inputs, watch.processed_ns = [SimpleNamespace(stamp_ns=0)], 0
    for second in range(7):
        monkeypatch.setattr(catch_up, "time", SimpleNamespace(monotonic=lambda now=second: now))
        watch.add_image()
        waits.append(watch.is_due(SECOND_NS))
    assert waits == [False, True, True, True, True, False, False]
