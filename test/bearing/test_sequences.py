import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gyro_feature_tracker.bearing.sequences import HEAP_FROM, align_sequences, search_heap, search_linear


def brute_force(u, v, estimate, lowest, highest):
    def cost(shift):
        i = np.arange(max(shift, 0), min(len(u), len(v) + shift))
        return (shift - estimate) ** 2 + int(((u[i].astype(np.int64) - v[i - shift]) ** 2).sum())

    best = min(range(lowest, highest + 1), key=lambda shift: (cost(shift), abs(shift - estimate), shift))
    return best, cost(best)


def counts(values):
    return np.array(values, np.int32)


# Small values make ties common.
sequences = (st.lists(st.integers(0, 1), max_size=12) | st.lists(st.integers(-250, 250), max_size=300)).map(counts)


@pytest.mark.parametrize("flag", [False, True])
@pytest.mark.parametrize("search", [search_linear, search_heap])
@given(u=sequences, v=sequences, estimate=st.integers(-30, 30), lowest=st.integers(-20, 5), span=st.integers(0, 40))
def test_every_form_agrees_with_brute_force(search, flag, u, v, estimate, lowest, span):
    assert search(u, v, estimate, lowest, lowest + span, flag) == brute_force(u, v, estimate, lowest, lowest + span)


@pytest.mark.parametrize("length", [HEAP_FROM - 1, HEAP_FROM])
def test_both_sides_of_the_choice_by_size_find_the_shift(length):
    whole = np.random.default_rng(0).integers(0, 50, length + 37, dtype=np.int32)
    u, v = whole[:length], whole[37:]
    assert align_sequences(u, v, -5, -100, 100) == brute_force(u, v, -5, -100, 100) == (37, 42**2)


def test_the_papers_example():
    u, v = counts([3, 7, 8, 7, 6, 0, 0, 7, 5, 3]), counts([7, 7, 0, 0, 7, 5, 4, 0, 1, 5])
    assert align_sequences(u, v, 0, -5, 5)[0] == 3


def test_the_estimate_picks_among_equal_minima():
    fence = counts([5, 0, 0, 0] * 10)
    assert [align_sequences(fence, fence, estimate, -10, 10)[0] for estimate in (-7, 1, 5)] == [-8, 0, 4]
