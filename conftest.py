"""What all tests, and the examples in docstrings, take for granted."""

import matplotlib
import numpy as np
import pytest

import hermsim as hs

matplotlib.use("agg")


def pytest_configure(config):
    # In pyproject.toml, this filter would import the core before its coverage is being measured.
    config.addinivalue_line("filterwarnings", "error::hermsim_core.HermsimWarning")


@pytest.fixture(autouse=True)
def _example_setting(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(hs=hs, np=np)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
