"""A short check of hermsim among other versions of its libraries. `.ci/versions` runs it."""

import importlib
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd

import hermsim as hs
from hermsim.running.clusters.file import ClusterFile
from hermsim.store.endpoints import store_options
from tests.release import surface
from tests.workflow.support import command

STUDY = """
seed = 1
replicates = 12
process = { order = [1, 2], hurst = 0.7 }
grid = { steps = 64 }
record = { estimators = ["whittle"], statistics = ["own:end"] }
"""


def succeed(*arguments):
    result = command(*arguments)
    assert result.exit_code == 0, result.output


def check_seeded_paths():
    """Every method, for equal exponents. The other pins would need more kernels to be compiled."""
    calls = [
        (call, values)
        for call, values in surface.pinned("values")
        if call.startswith("hs.simulate(hs.Hermite(") and ", 12, 1.7, " in call
    ]
    assert len(calls) > 40
    for call, values in calls:
        found = surface.value_of(call).ravel()
        np.testing.assert_allclose(found, values, rtol=1e-9, atol=1e-12, err_msg=call)
    return len(calls)


def check_a_study():
    """A worker runs the user's module, and gives the bits of a run in this process."""
    Path("own.py").write_text("def end(path):\n    return path[-1]\n")
    Path("study.toml").write_text(STUDY)
    here = hs.run("study.toml", shard="0/1", progress=False)
    there = hs.run("study.toml", "results.zarr", workers=1, progress=False)
    for name in ("path", "estimate", "statistic"):
        assert np.isfinite(here[name]).all()
        np.testing.assert_array_equal(there[name], here[name])
    succeed("verify", "results.zarr")
    succeed("report", "results.zarr", "-o", "report.html")
    assert "whittle" in Path("report.html").read_text("utf-8")


def check_the_extras():
    """Each kind of data file is read. The clusters' libraries are only loaded and given options."""
    table = pd.DataFrame({"x": np.random.default_rng(1).normal(size=200)})
    table.to_parquet("data.parquet")
    table.to_excel("data.xlsx", index=False)
    table.to_xarray().to_netcdf("data.nc", engine="netcdf4")
    for file in ("data.parquet", "data.xlsx", "data.nc"):
        succeed("estimate", file, "--column", "x", "--kind", "increments")

    Path("cluster.toml").write_text('type = "htcondor"\noptions = { disk = "1GB" }')
    assert ClusterFile.read("cluster.toml").options == {"disk": "1GB"}
    for name in ("dask_gateway", "dask_mpi", "obstore.auth.boto3"):
        importlib.import_module(name)
    # These make clients, and send no request.
    from_url = importlib.import_module("obstore.store").from_url
    variables = {"AWS_ENDPOINT_URL": "http://127.0.0.1:1", "AWS_ACCESS_KEY_ID": "dummy"}
    keys = {"access_key_id": "dummy", "secret_access_key": "dummy"}
    options = store_options("s3://results/a.zarr", variables)
    assert from_url("s3://results/a.zarr", **options, **keys).prefix == "a.zarr"
    # Before obstore 0.9.2 the store's name was dropped on Azure, so all stores were one.
    account = {"account_name": "dummy", "account_key": "ZHVtbXk="}
    azure = from_url("az://results/a.zarr", endpoint="http://127.0.0.1:1/dummy", **account)
    assert azure.prefix == "a.zarr"


if __name__ == "__main__":
    count = check_seeded_paths()
    check_a_study()
    if sys.argv[1] == "lowest":
        check_the_extras()
    libraries = ("numpy", "scipy", "numba", "dask", "xarray", "zarr")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in libraries)
    print(f"{count} seeded paths and a study are right on Python {sys.version[:6]}, {versions}.")
