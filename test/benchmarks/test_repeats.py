import math

from gyro_feature_tracker.benchmarks.repeats import median_and_range
from gyro_feature_tracker.results.tables import Table


def test_figures_get_their_median_and_range_and_no_failure_is_hidden():
    rows = ["room", 7, 9.0, 1.0, 1.0], ["room", 7, 1.5, math.nan, "-"], ["room", 7, 2.0, 1.0, 1.0]
    table = median_and_range([Table("Errors", "abcde", [row], "RMS.") for row in rows])
    assert table.rows == [["room", "7", "2 (1.5 to 9)", "nan (nan to nan)", "1 / -"]]
    assert table.method == "RMS. Medians of 3 seeds, with their range."
