import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.text.atomic import write_text
from gyro_feature_tracker.text.lines import MAX_LINE_LENGTH, printable, read_lines

from ..full_disk import file_size_limit

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def lines_of(folder, content):
    (folder / "file").write_bytes(content)
    return list(read_lines(folder / "file"))


@given(
    st.lists(st.text("abc 019,;.-\xb0\xb5\xfc", min_size=1, max_size=30), min_size=1, max_size=8),
    st.sampled_from(ENCODINGS),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)
def test_any_encoding_and_line_end_gives_the_same_lines(tmp_path, lines, encoding, end, ended):
    lines = [f"t {line}" for line in lines]
    expected = list(enumerate(lines, 1))
    assert lines_of(tmp_path, (end.join(lines) + end * ended).encode(encoding)) == expected


def test_nuls_from_a_power_loss_go_but_never_join_two_numbers(tmp_path):
    content = b"1, 2\n" + b"\0" * 3 * MAX_LINE_LENGTH + b"3, 4\n5, 0.1\0\0\0\0\0\x0023\n"
    assert [line for line in lines_of(tmp_path, content) if line[1]] == [
        (1, "1, 2"),
        (2, "3, 4"),
        (3, "5, 0.1\ufffd23"),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"a\n" + b"1" * (MAX_LINE_LENGTH + 1), "line 2: over 65536 characters"),
        (b"PK\x03\x04...", "spreadsheet"),
        (gzip.compress(b"1,2"), "gzipped"),
        (bytes(range(256)), "is not text"),
    ],
    ids=["long line", "xlsx", "gzip", "binary"],
)
def test_what_is_not_lines_of_text_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        lines_of(tmp_path, content)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent does not exist"):
        list(read_lines(tmp_path / "absent"))
    with pytest.raises(InputError, match="is a folder"):
        list(read_lines(tmp_path))


def test_names_cannot_steer_the_terminal():
    assert printable("a\x1b[2J\nb \xe9") == "a\\x1b[2J\\nb \xe9"


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    write_text(tmp_path / "file", "earlier")
    with file_size_limit(100), pytest.raises(OSError, match="too large"):
        write_text(tmp_path / "file", "x" * 1000)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
