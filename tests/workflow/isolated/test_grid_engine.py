import subprocess
import tomllib

import pytest

from tests.workflow.isolated import daemons
from tests.workflow.isolated.daemons import LOCAL
from tests.workflow.support import (
    CLUSTERS,
    HERMSIM,
    assert_same_results,
    plain,
    started,
    wait_until,
    write_toml,
)


@pytest.fixture(scope="module")
def grid_engine(tmp_path_factory):
    with daemons.grid_engine(tmp_path_factory.mktemp("sge")) as environment:
        yield environment


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "Ann's runs $PATH").mkdir()
    return folder


@pytest.fixture
def run_with(grid_engine, small_file, folder):
    """Runs the study from `folder` with the example file and these options. Gives its errors."""

    def run(status, jobs=1, **options):
        content = tomllib.loads((CLUSTERS / "sge.toml").read_text()) | {"jobs": jobs}
        del content["options"]["resource_spec"]  # each site has its own names for memory
        small = {"cores": 1, "processes": 1, "memory": "2GB", "job_extra_directives": ["-pe smp 1"]}
        addresses = {"scheduler_options": {"host": LOCAL}, "worker_extra_args": ["--host", LOCAL]}
        content["options"] |= small | addresses | options
        file = write_toml(folder / "cluster.toml", content)
        arguments = ["run", small_file, "--store", "results.zarr", "--cluster", file]
        with started(*HERMSIM, *arguments, env=grid_engine, cwd=folder) as process:
            # A run that did not notice dead jobs would wait for an hour.
            errors = process.communicate(timeout=120)[1]
        assert process.returncode == status, errors
        assert "Traceback" not in errors
        wait_until(lambda: not subprocess.check_output(["qstat"], env=grid_engine), 30)
        return errors

    return run


def test_a_study_runs_from_a_folder_with_a_space(run_with, folder, clean):
    run_with(status=0, log_directory="job logs", local_directory="$TMPDIR/dask files")
    assert_same_results(plain(folder / "results.zarr"), clean.isel(replicate=slice(10)))
    assert "/dask files/" in "".join(log.read_text() for log in folder.glob("job logs/*"))
    assert not list(folder.glob(".hermsim-keys*"))


def test_a_wrong_python_ends_the_run_with_the_cause(run_with, folder):
    errors = run_with(status=1, jobs=2, python="/no/such/python")
    assert "Every job ended before its worker connected" in errors
    assert "/no/such/python: not found" in errors or "/no/such/python: No such file" in errors


def test_a_job_that_the_queue_cannot_start_ends_the_run_with_the_cause(run_with):
    errors = run_with(status=1, job_extra_directives=["-o /no/such/folder/log"])
    assert "The queue does not run job" in errors
    assert "/no/such/folder/log" in errors
