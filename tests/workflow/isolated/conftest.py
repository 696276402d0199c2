"""Tests against real services. The script `run` in this folder gives them a host of their own."""

import os
import socket

import pytest

from tests.workflow.isolated import daemons

if os.environ.get("HERMSIM_ISOLATED") != "1":
    collect_ignore_glob = ["*"]


@pytest.fixture(scope="session", autouse=True)
def _nothing_to_reach():
    """There is no network, and none of the user's own keys or settings."""
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            is_proxy = name.lower().endswith("_proxy")
            if is_proxy or name.startswith(("AWS_", "AZURE_", "DASK_", "SGE_")):
                patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def seaweedfs(tmp_path_factory):
    with daemons.seaweedfs(tmp_path_factory.mktemp("seaweedfs")) as endpoint:
        yield endpoint
