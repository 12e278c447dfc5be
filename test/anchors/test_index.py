import numpy as np

from gyro_feature_tracker.alignment.estimator import WORD_BITS
from gyro_feature_tracker.anchors.index import WordIndex


def test_a_tenth_of_its_words_find_a_slot_among_thousands_until_it_is_removed():
    rng, index = np.random.default_rng(0), WordIndex()
    words = rng.integers(2**WORD_BITS, size=(5000, 640))
    for slot, own in enumerate(words):
        index.add(slot, own)
    for slot in (0, 2500, 4999):  # by now the buckets are full, and the first has lost many of its places
        query = np.append(words[slot, :64], rng.integers(2**WORD_BITS, size=576))
        assert index.query(query, 3)[0] == slot
        index.remove(slot, words[slot])
        assert slot not in index.query(words[slot], 5000)


def test_an_empty_index_and_an_empty_query_find_nothing():
    index = WordIndex()
    assert index.query(np.arange(10), 3) == []
    index.add(0, np.arange(10))
    assert index.query(np.zeros(0, int), 3) == []
