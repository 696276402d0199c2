import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    for mark in item.iter_markers("heavy"):
        if os.environ.get("HERMSIM_TEST_ALL") != "1":
            pytest.skip(f"{mark.args[0]}: run by .ci/run, or with HERMSIM_TEST_ALL=1")
