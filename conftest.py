"""What the examples in docstrings take for granted."""

import matplotlib
import numpy as np
import pytest

import hermsim as hs

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _example_setting(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(hs=hs, np=np)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
