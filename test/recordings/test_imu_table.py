import math
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gyro_feature_tracker.errors import InputError, Notices
from gyro_feature_tracker.recordings.imu_table import ImuTable
from gyro_feature_tracker.sensors import GRAVITY

STAMPS_NS = [1_700_000_000_000_000_000 + 5_000_000 * index for index in range(12)]
VALUES = (np.random.default_rng(0).normal(0, 0.1, (12, 6)) + np.array((0, 0, 0, 0, 0, 9.8))).round(6)
DIGITS = {"s": 9, "ms": 6, "us": 3, "ns": 0}
HEADERS = [
    ["timestamp", "gx", "gy", "gz", "ax", "ay", "az"],
    ["time", *(f"{sensor}_{axis}" for sensor in ("gyro", "accel") for axis in "xyz")],
    ["stamp", *(f"{sensor}.{axis}" for sensor in ("angular_velocity", "linear_acceleration") for axis in "xyz")],
    ["t", *(f"w_RS_S_{axis} [rad s^-1]" for axis in "xyz"), *(f"a_RS_S_{axis} [m s^-2]" for axis in "xyz")],
]


def read(folder, content, notices=None):
    (folder / "imu.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(ImuTable(folder / "imu.csv").samples(notices or Notices()))


def table(header, row, count=12):
    return header + "\n" + "".join(row(index) + "\n" for index in range(count))


@st.composite
def saved_tables(draw):
    """The same samples, as some program or person might have saved them."""
    unit, notation = draw(st.sampled_from(list(DIGITS))), draw(st.sampled_from("fE"))
    separator, mark = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]))
    header = [draw(st.sampled_from([str, str.upper, str.title]))(name) for name in draw(st.sampled_from(HEADERS))]
    header[0] += draw(st.sampled_from(["", f" [{unit}]", f" ({unit})", f"_{unit}"]))
    rows = [
        [cell.replace(".", mark) for cell in (f"{Decimal(stamp).scaleb(-DIGITS[unit]):{notation}}", *map(str, values))]
        for stamp, values in zip(STAMPS_NS, VALUES.tolist(), strict=True)
    ]
    order, cell = draw(st.permutations(range(7))), draw(st.sampled_from(["{}", '"{}"', " {} "]))
    lines = [separator.join(cell.format(row[place]) for place in order) for row in (header, *rows)]
    for filler in draw(st.lists(st.sampled_from(["", "  ", separator * 6, "# a note"]), max_size=3)):
        lines.insert(draw(st.integers(0, len(lines))), filler)
    title = draw(st.sampled_from([[], ["IMU log, 3 May 2024"], ["Messung f\xfcr Kamera 2", ""], [f"sep={separator}"]]))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(title + lines)
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


@settings(max_examples=200)
@given(saved_tables())
def test_however_it_was_saved_the_samples_are_the_same(tmp_path, content):
    notices = Notices()
    samples = read(tmp_path, content, notices)
    assert [sample.stamp_ns for sample in samples] == STAMPS_NS
    assert np.array_equal([[*sample.gyro, *sample.accel] for sample in samples], VALUES)
    assert not notices.texts


@given(saved_tables(), st.integers(0, 2000), st.binary(min_size=1, max_size=8))
def test_damage_gives_samples_or_an_input_error(tmp_path, content, at, damage):
    with suppress(InputError):
        assert read(tmp_path, content[:at] + damage + content[at + 3 :])


@given(st.integers(0, 11), st.integers(0, 3), st.sampled_from(["n/a", "", "#DIV/0!", "#####", "1.5x", "0.1,0.2"]))
def test_a_broken_row_is_skipped_and_its_line_named(tmp_path, broken, place, cell):
    rows = [[str(stamp), "0.1", "0.2", "0.3"] for stamp in STAMPS_NS]
    rows[broken][place] = cell
    samples = read(tmp_path, table("t,gx,gy,gz", lambda index: ",".join(rows[index])), notices := Notices())
    assert [sample.stamp_ns for sample in samples] == STAMPS_NS[:broken] + STAMPS_NS[broken + 1 :]
    assert f"line {broken + 2}:" in notices.lines()[0]


@pytest.mark.parametrize("step", ["0.005", "5", "5000", "5000000"])
def test_the_unit_of_stamps_that_count_from_zero_follows_from_their_rate(tmp_path, step):
    samples = read(tmp_path, table("time,gx,gy,gz", lambda index: f"{index * Decimal(step)},0.1,0,0"))
    assert samples[3].stamp_ns == 15_000_000


@pytest.mark.parametrize(
    "header",
    [
        "t,gx (deg/s),gy (\xb0/s),gz_dps,ax [g],ay_g,az (G)",
        "t,gx,gy,gz,ax,ay,az\ns,deg/s,deg/s,deg/s,g,g,g",
        "t,gx,gy,gz,ax,ay,az\n,[\xb0/s],[\xb0/s],[\xb0/s],[g],[g],[g]",
    ],
)
def test_units_that_the_file_names_are_converted(tmp_path, header):
    sample = read(tmp_path, table(header, lambda index: f"{index / 100},180,90,45,0,0.5,1"))[0]
    assert sample.gyro == pytest.approx([math.pi, math.pi / 2, math.pi / 4])
    assert sample.accel == pytest.approx([0, GRAVITY / 2, GRAVITY])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{t} 1 2 3"),
        ("time,seconds_elapsed,z,y,x", "{t},0.5,3,2,1"),
        ("# id timestamp ang_vel_x ang_vel_y ang_vel_z", "7 {t} 1 2 3"),
        ('"Time (ns)","Gyroscope x (rad/s)","Gyroscope y (rad/s)","Gyroscope z (rad/s)","Absolute"', "{t},1,2,3,4"),
        (
            "%time,field.header.stamp,field.header.frame_id,field.orientation.x,"
            "field.angular_velocity.x,field.angular_velocity.y,field.angular_velocity.z",
            "5,{t},imu,0,1,2,3",
        ),
    ],
    ids=["no header", "Sensor Logger", "UZH-FPV", "phyphox", "rostopic echo"],
)
def test_the_tables_of_common_tools(tmp_path, header, row):
    samples = read(tmp_path, table(header, lambda index: row.format(t=STAMPS_NS[index])))
    assert [(each.stamp_ns, *each.gyro, each.accel) for each in samples] == [(t, 1, 2, 3, None) for t in STAMPS_NS]


GYROFLOW = "GYROFLOW IMU LOG\nversion,1.3\nframe_readout_time,15\ntscale,0.001\ngscale,0.01\nascale,0.001\n"


def test_gyroflow_counts_are_scaled(tmp_path):
    sample = read(tmp_path, table(GYROFLOW + "t,gx,gy,gz,ax,ay,az", lambda i: f"{2 * i},100,-50,0,0,0,1000"))[4]
    assert (sample.stamp_ns, *sample.gyro, *sample.accel) == pytest.approx((8_000_000, 1, -0.5, 0, 0, 0, GRAVITY))
    assert ImuTable(tmp_path / "imu.csv").readout_time(0, Notices()) == 0.015


@pytest.mark.parametrize(("orientation", "sign"), [("YxZ", 1), ("xyZ", 1), ("YXZ", -1), ("xYZ", -1), ("zyx", 1)])
def test_a_mirrored_gyroflow_orientation_becomes_right_handed(tmp_path, orientation, sign):
    head = f"{GYROFLOW}orientation,{orientation}\nframe_readout_direction,1\nt,gx,gy,gz,ax,ay,az"
    sample = read(tmp_path, table(head, lambda i: f"{2 * i},100,-50,0,0,0,1000"))[4]
    assert (*sample.gyro, sample.accel[2]) == pytest.approx(sign * np.array((1, -0.5, 0, GRAVITY)))
    assert ImuTable(tmp_path / "imu.csv").readout_time(0, Notices()) == -0.015


REFUSALS = {
    "line 2: many rows share a stamp": table("t,gx,gy,gz", lambda i: f"1.40364E+18,0.{i},0,0"),
    "line 2: the header says ns": table("t [ns],gx,gy,gz", lambda i: f"{5 * i},0.1,0,0"),
    "line 2: the stamps could be in": table("t,gx,gy,gz", lambda i: f"{200 * i},0.1,0,0"),
    "line 2: 7 values under 4 headings": table("t,gx,gy,gz", lambda i: f"{5 * i},0,1,0,2,0,3"),
    "line 8: 2,103 could be a decimal": table(GYROFLOW + "t,gx,gy,gz", lambda i: f'{i},"2,103",5,0'),
    "line 1: the header has no gx, gy, gz": table("t,a,b,c", lambda i: f"{5 * i},0.1,0,0"),
    "line 1: 2 columns could be gx": table("t,gx,gyro_x,gy,gz", lambda i: f"{5 * i},0.1,0,0,0"),
    "5 columns and no header": table("", lambda i: f"{5 * i},0.1,0,0,0"),
    "column 4 rises like a stamp": table("", lambda i: f"0.{i % 2},0,0,{5 * i},0,0,9.8"),
    "look like acceleration": table("", lambda i: f"{5 * i},0,0,9.8,0.1,0,0"),
    "unit 'rpm' is not known": table("t,gx [rpm],gy,gz", lambda i: f"{5 * i},0.1,0,0"),
    "not in order of time": table("t,gx,gy,gz", lambda i: f"{100 - 5 * i},0.1,0,0"),
    "needs a positive gscale": table("tscale,0.001\nt,gx,gy,gz", lambda i: f"{i},1,0,0"),
    "no rows of timestamp, gx, gy, gz": "",
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_an_ambiguous_table_is_refused_with_its_cause(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, REFUSALS[cause])


def read_rows(folder, header, row):
    (folder / "imu.csv").write_text("\n".join([header, *map(row, range(150))]))
    return list(ImuTable(folder / "imu.csv").samples(Notices()))


@pytest.mark.parametrize("pair", ["sec,nanosec", "header.stamp.sec,header.stamp.nanosec", "secs,nsecs"])
def test_a_stamp_in_two_columns_is_joined(tmp_path, pair):
    found = read_rows(tmp_path, f"{pair},gx,gy,gz", lambda n: f"{1700000000 + n // 100},{n % 100 * 10**7 + 1},1,2,3")
    assert [sample.stamp_ns for sample in found] == [17 * 10**17 + n * 10**7 + 1 for n in range(150)]


def test_a_whole_stamp_gets_no_nanoseconds_added(tmp_path):
    found = read_rows(tmp_path, "timestamp [ms],sec,nanosec,gx,gy,gz", lambda n: f"{10 * n},0,{n},1,2,3")
    assert [sample.stamp_ns for sample in found] == [n * 10**7 for n in range(150)]


def test_an_arduino_s_millis_are_the_stamps(tmp_path):
    assert read_rows(tmp_path, "millis,gx,gy,gz", lambda n: f"{10 * n},1,2,3")[1].stamp_ns == 10**7


@pytest.mark.parametrize("day", ["2024-01-02T", ""])
def test_stamps_as_dates_are_named(tmp_path, day):
    with pytest.raises(InputError, match=r"line 2 .*dates or times of day"):
        read_rows(tmp_path, "time,gx,gy,gz", lambda n: f"{day}10:00:00.{n:03d},1,2,3")


@pytest.mark.parametrize("width", [3, 6])
@pytest.mark.parametrize("digits", DIGITS.values())
def test_with_no_header_the_stamp_may_come_last(tmp_path, width, digits):
    rows = table("", lambda i: ",".join(map(str, [*VALUES[i, :width], Decimal(STAMPS_NS[i]).scaleb(-digits)])))
    samples = read(tmp_path, rows)
    assert [sample.stamp_ns for sample in samples] == STAMPS_NS
    assert np.array_equal([sample.gyro for sample in samples], VALUES[:, :3])
    assert width == 3 or np.array_equal([sample.accel for sample in samples], VALUES[:, 3:])


def test_a_rising_rate_in_the_last_column_is_no_stamp(tmp_path):
    assert read(tmp_path, table("", lambda i: f"{5 * i},0.5,0,{i / 100}"))[2].stamp_ns == 10**7
    with pytest.raises(InputError, match="not in order of time"):
        read(tmp_path, table("", lambda i: f"{100 - 5 * i},0.5,0,{i / 100}"))


def test_a_broken_first_row_is_no_header(tmp_path):
    samples = read(tmp_path, table("0.1,n/a,0,0", lambda i: f"0.1,0,0,{5 * i + 5}"), notices := Notices())
    assert len(samples) == 12
    assert "line 1: the gy 'n/a' is not a number" in notices.lines()[0]
