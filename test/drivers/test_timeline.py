import pytest
from hypothesis import given
from hypothesis import strategies as st

from gyro_feature_tracker.drivers.timeline import Timeline
from gyro_feature_tracker.errors import Notices

MS, START = 10**6, 1_700_000_000_000


def played(camera=lambda _: 0, imu=lambda _: 0, *, latency=20, sent=lambda *_: True, live=False):
    """Six seconds at 20 and 200 Hz. `camera(ms)` and `imu(ms)` are their clocks' errors; gives those that are left."""
    timeline = Timeline(notices := Notices(), live=live)
    events = [(ms + latency, ms, "camera") for ms in range(0, 6000, 50)] + [(ms, ms, "imu") for ms in range(1, 6000, 5)]
    errors = {"camera": [], "imu": [], "robot": []}
    waiting = []
    for arrival, ms, sensor in sorted(event for event in events if sent(*event[1:])):
        place, error = (timeline.frame, camera) if sensor == "camera" else (timeline.imu, imu)
        time_ns = place((START + ms + error(ms)) * MS, arrival * MS)
        errors[sensor].append(time_ns / MS - START - ms)
        if sensor == "camera":
            waiting.append((ms, (START + ms + error(ms)) * MS, time_ns))
        while sensor == "imu" and waiting and waiting[0][0] < ms:  # as a node holds a frame for its samples
            frame_ms, *frame = waiting.pop(0)
            errors["robot"].append(round(timeline.revised(*frame)[1] / MS) - START - frame_ms)
    return errors, notices.lines()


def assert_true(errors):
    assert max(map(abs, errors["camera"] + errors["imu"])) < 0.01


def during(start, end, error):
    return lambda ms: error * (start <= ms < end)


@given(
    st.sampled_from([-(10**9), -5000, -1234, 40_000, 10**9]),
    st.integers(500, 5000),
    st.integers(-8, 120),
    st.booleans(),
)
def test_a_step_of_the_clock_is_taken_out(step, at, latency, live):
    clock = during(at, 10**6, step)
    errors, lines = played(clock, clock, latency=latency, live=live)
    assert_true(errors)
    assert errors["robot"][:115] == [clock(ms) for ms in range(0, 5750, 50)]
    assert [line.startswith("The clock stepped") for line in lines] == [True]


@pytest.mark.parametrize("step", [-133, -404, -777])
def test_a_small_step_back_is_too(step):
    errors, lines = played(*[during(3000, 10**6, step)] * 2)
    assert_true(errors)
    assert ["s back, for the camera and the IMU alike" in line for line in lines] == [True]


@given(st.sampled_from([-(10**9), -4000, 700, 3_600_000]), st.integers(500, 3000), st.integers(50, 5000), st.booleans())
def test_a_camera_that_strays_is_timed_by_its_rate(error, at, length, live):
    errors, lines = played(camera=during(at, at + length, error), live=live)
    assert_true(errors)
    assert not any(errors["robot"])
    assert [line.startswith("The camera's stamps jumped") for line in lines] == [True]


@pytest.mark.parametrize("error", [-(10**9), 3_600_000])
def test_so_is_an_imu(error):
    errors, lines = played(imu=during(2000, 2400, error))
    assert_true(errors)
    assert [line.startswith("The IMU's stamps jumped") for line in lines] == [True]


@pytest.mark.parametrize("silent", [{"camera"}, {"imu"}, {"camera", "imu"}])
@pytest.mark.parametrize("live", [False, True])
def test_a_gap_stays_a_gap(silent, live):
    errors, lines = played(sent=lambda ms, sensor: not (sensor in silent and 1000 < ms < 5000), live=live)
    assert_true(errors)
    assert not lines


def test_a_gap_that_a_player_skips_is_a_gap_once_the_imu_has_shown_it():
    timeline = Timeline(notices := Notices(), live=True)
    for ms in (*range(0, 1000, 50), *range(3000, 3200, 50)):
        frame_ns, imu_ns = timeline.frame(ms * MS, 0), timeline.imu(ms * MS, 0)
        assert timeline.revised(ms * MS, frame_ns) == (imu_ns, imu_ns) == (ms * MS, ms * MS)
    assert not notices.texts


def test_the_gap_of_a_stalled_process_is_a_gap_though_old_readings_come_first():
    timeline = Timeline(notices := Notices(), live=True)
    for ms in (*range(0, 1200, 50), *range(61_000, 61_200, 50)):
        arrival_ns = (ms if ms < 1000 else 61_200) * MS
        assert timeline.frame(ms * MS, arrival_ns) == timeline.imu(ms * MS, arrival_ns) == ms * MS
    assert not notices.texts


def test_a_bag_that_loops_starts_anew():
    timeline, stamps = Timeline(notices := Notices(), live=True), [(START + ms) * MS for ms in range(0, 4000, 50)] * 3
    assert [(timeline.imu(stamp, 0), timeline.frame(stamp, 0)) for stamp in stamps] == [(each, each) for each in stamps]
    assert not notices.texts


def test_samples_that_are_sent_again_are_not_a_step():
    timeline = Timeline(Notices())
    times = [timeline.imu(ms * MS, 0) // MS for ms in (*range(0, 500, 5), *range(300, 510, 5))]
    assert times[100:] == [495] * 40 + [500, 505]
