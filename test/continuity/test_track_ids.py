from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.continuity.track_ids import TrackIds
from gyro_feature_tracker.tracking.tracks import Tracks


def tracks(ages):
    return replace(Tracks.none(), ids=np.array(list(ages), np.int64), ages=np.array(list(ages.values()), np.int64))


@pytest.mark.parametrize(
    ("later", "expected"),
    [({1: 30, 5: 21, 9: 2}, [1, 5, 9]), ({7: 0}, [7]), ({0: 0, 1: 0}, [6, 7]), ({1: 3}, [7]), ({2: 40}, [8])],
    ids=["dropped frames", "a reset", "a restart", "the same ids, younger", "an id that was lost"],
)
def test_only_ids_that_are_given_out_again_are_shifted(later, expected):
    ids = TrackIds()
    assert ids.distinct(tracks({1: 9, 5: 0})).ids.tolist() == [1, 5]
    assert not len(ids.distinct(Tracks.none()))
    assert ids.distinct(tracks(later)).ids.tolist() == expected
    assert ids.distinct(tracks({name: age + 1 for name, age in later.items()})).ids.tolist() == expected
