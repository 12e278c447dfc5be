import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, max_examples=50, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, whose licences keep them out of this repository."""
    folder = Path(os.environ.get("GYRO_TRACK_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real recordings at {folder}; set GYRO_TRACK_DATA")
    return folder


def pytest_configure(config):
    """xdist would begin with the files that have the most tests, and so leave the few long ones to the end."""
    config.option.loadscopereorder = False


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """With `--dist loadgroup`, keep together the tests that share a file's fixtures, or the five node processes."""
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            group = "five" if "five_processes" in item.fixturenames else item.nodeid.partition("::")[0]
            item.add_marker(pytest.mark.xdist_group(group))
