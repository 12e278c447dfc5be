from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gyro_feature_tracker.text.numbers import decimal_mark, exact_number, number, seconds_text, to_nanoseconds


@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}"]), st.sampled_from(".,"))
def test_a_number_is_read_back_exactly(value, form, mark):
    assert number(form.format(value).replace(".", mark)) == value


@given(st.integers(-(2**62) + 1, 2**62 - 1))
def test_a_stamp_keeps_every_nanosecond(stamp_ns):
    assert to_nanoseconds(exact_number(seconds_text(stamp_ns)), "s") == stamp_ns


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.40363657975856E+018", 1403636579758560000),
        ("1,40363657975856E+18", 1403636579758560000),
        ("1,403,636,579", 1403636579),
        ("1.403.636,5", Decimal("1403636.5")),
        ("1 403 636", 1403636),
    ],
)
def test_stamps_as_spreadsheets_write_them(cell, value):
    assert exact_number(cell) == value


@pytest.mark.parametrize(
    "cell", ["", "-", "1_000", "0x10", "1.2.3", "1.234.567", "(1.5)", "1.5-", "12:30", "1e", "5 ms"]
)
def test_what_is_no_plain_number_is_not_guessed(cell):
    assert number(cell) is None


@pytest.mark.parametrize(
    ("rows", "mark"),
    [
        ([["1", "0,5", "1,234"]], ","),
        ([["0.005", "2,103", "1,234"]], "."),
        ([["5", "2,103", "988"]], None),
        ([["1.000", "a.png"], ["1.050", "b.png"]], "."),
        ([["950", "a.png"], ["1.000", "b.png"]], None),
    ],
)
def test_the_decimal_mark_needs_proof(rows, mark):
    assert decimal_mark(rows) == mark
