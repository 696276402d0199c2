"""Runs the tests in the folder `isolated`, which need a host of their own."""

import sys

import pytest

from tests.workflow.support import ROOT, started

FOLDER = ROOT / "tests" / "workflow" / "isolated"


@pytest.mark.heavy("SeaweedFS, Azurite, Dask Gateway and Grid Engine, from .ci/services")
def test_on_real_services(tmp_path):
    options = ["-q", "--tb=short", "--durations=5", f"--basetemp={tmp_path / 'isolated'}"]
    with started(FOLDER / "run", sys.executable, FOLDER, *options, cwd=ROOT) as run:
        output = "".join(run.communicate())
    assert run.returncode == 0, output
    assert "skipped" not in output
