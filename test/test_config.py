import pytest
from hypothesis import given
from hypothesis import strategies as st

from gyro_feature_tracker.config import Settings, load_settings
from gyro_feature_tracker.errors import InputError


@pytest.mark.parametrize(
    "text",
    [
        "tracker.max_features: 77\nanchors.enabled: off",
        "imu:\nTracker:\n  max_features: 77.0\nanchors: {enabled: 'False'}",
        "/**:\n  ros__parameters:\n    use_sim_time: true\n    tracker: {max_features: 77}\n    anchors.enabled: false",
    ],
)
def test_a_file_may_be_dotted_nested_or_a_ros_parameter_file(tmp_path, text):
    (path := tmp_path / "settings.yaml").write_text(text)
    settings = load_settings(path)
    assert (settings.tracker.max_features, settings.anchors.enabled) == (77, False)


def test_assignments_win_over_the_file(tmp_path):
    (path := tmp_path / "settings.yaml").write_text("tracker.max_features: 77")
    assert load_settings(path, ["tracker.max_features=88"]).tracker.max_features == 88


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("tracker.max_featurs=5", "did you mean tracker.max_features"),
        ("gyro_unit=deg/s", "did you mean imu.gyro_unit"),
        ("zzz=1", "gyro-track settings"),
        ("tracker.max_features=1e9", "a whole number from"),
        ("tracker.max_features=2.5", "a whole number from"),
        ("gyro.max_wait=nan", "a number from 0 to 2"),
        ("imu.gyro_unit=rpm", "one of rad/s, deg/s"),
        ("anchors.enabled", "NAME=VALUE"),
    ],
)
def test_a_bad_assignment_names_the_cure(assignment, message):
    with pytest.raises(InputError, match=message):
        load_settings(None, [assignment])


def test_the_values_that_a_run_saves_give_the_same_settings():
    settings = load_settings(None, ["imu.gyro_unit=deg/s", "gyro.max_wait=0.25"])
    assert Settings().changed(settings.values()) == settings != Settings()


@given(st.sampled_from(sorted(Settings.specs())), st.text() | st.floats() | st.integers() | st.none())
def test_any_value_is_taken_in_the_settings_type_or_refused(name, value):
    try:
        taken = Settings().changed({name: value}).values()[name]
    except InputError as error:
        taken = str(error)
        assert name in taken
    else:
        assert type(taken) is type(Settings.specs()[name].default)
