import os
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest

import hermsim as hs
from hermsim.running import clusters
from tests.workflow.support import (
    HERMSIM,
    ROOT,
    SMALL,
    assert_same_results,
    command,
    finished_tasks,
    plain,
    run_here,
    started,
    wait_until,
)


def assert_no_hole_looks_finished(store, clean):
    with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
        found = hs.open(store).load()
    expected = clean.isel(replicate=slice(found.sizes["replicate"]))
    for name in ("path", "estimate"):
        assert ((found[name] == expected[name]) | (found[name].isnull() & ~found["finished"])).all()
    assert found.attrs["complete"] == found["finished"].all()


@pytest.mark.heavy("a process for each write")
@pytest.mark.parametrize("stage", ["creation", "extension"])
def test_a_kill_before_any_write_is_resumed(stage, small_file, tmp_path, store, clean):
    small_file.write_text(SMALL.replace("[1, 3]", "[3]").replace("= 10", "= 6"))
    study, clean = hs.Study.from_toml(small_file), clean.sel(order=[3])
    if stage == "extension":
        run_here(study.replace(replicates=3), store, chunk_replicates=4)
    victim = Path(__file__).with_name("victim.py")
    subprocess.run([sys.executable, victim, small_file, store, tmp_path / "killed"], check=True)
    stores = list((tmp_path / "killed").iterdir())
    assert len(stores) > 15
    for killed in stores:
        if "consolidated_metadata" in "".join(p.read_text() for p in killed.glob("zarr.json")):
            assert_no_hole_looks_finished(killed, clean)
        run_here(study, killed, chunk_replicates=4)
        assert_same_results(plain(killed), clean.isel(replicate=slice(6)))
        assert command("verify", killed).exit_code == 0


SIGNALLED = """
import signal, time

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def end(path, calls=[]):
    if not calls:
        calls.append(1)
        Finalised()
        for _ in range(500):
            time.sleep(0.01)
    return path[-1]
"""


@pytest.mark.heavy("it starts the command")
def test_a_signal_that_arrives_during_a_finaliser_stops_the_run(tmp_path, store):
    (tmp_path / "signalled.py").write_text(SIGNALLED)
    study = tmp_path / "study.toml"
    study.write_text(
        'process = { order = 1, hurst = 0.7 }\nrecord = { statistics = ["signalled:end"] }'
    )
    with started(*HERMSIM, "run", study, "--store", store, "--shard", "0/1") as run:
        errors = run.communicate()[1]
    assert run.returncode == 1
    assert "Stopped." in errors


@pytest.mark.heavy("signals to a whole cluster")
def test_a_run_on_a_cluster_is_killed_and_stopped_at_seeded_moments(many_file, store, clean):
    moments = np.random.default_rng(1).integers(1, 15, size=3)
    for sign, more in zip([signal.SIGKILL, signal.SIGINT, signal.SIGTERM], moments, strict=True):
        goal = finished_tasks(store) + more
        options = ["--store", store, "--chunk-replicates", 1, "--workers", 2]
        with started(*HERMSIM, "run", many_file, *options) as run:
            wait_until(lambda goal=goal: finished_tasks(store) >= goal)
            assert command("status", store).stdout.startswith("Partial")
            os.killpg(run.pid, sign)
            errors = run.communicate()[1]
        if sign != signal.SIGKILL:
            assert run.returncode == 1
            assert "To resume, run the same study" in errors
            assert "Traceback" not in errors
        assert command("status", store).exit_code == 1
    assert_no_hole_looks_finished(store, clean)
    assert_same_results(run_here(many_file, store), clean)


@pytest.mark.heavy("it starts and kills workers")
@pytest.mark.parametrize("long_path", [False, True])
def test_the_tasks_of_a_lost_worker_are_done_again(long_path, study, store, tmp_path):
    study, options = study.replace(replicates=40), {"chunk_replicates": 1, "progress": False}
    if long_path:
        study = hs.Study(hs.Hermite(3, 0.7), grid={"steps": 8000}, seed=1)
        options["chunk_times"] = 100
    with clusters.local(2) as client:
        victim = min(client.run(os.getpid).values())

        def kill():
            wait_until(lambda: finished_tasks(store) >= 5)
            os.kill(victim, signal.SIGKILL)

        (killer := threading.Thread(target=kill)).start()
        found = hs.run(study, store, client, **options)
        killer.join()
        assert victim not in client.run(os.getpid).values()
    assert_same_results(found, run_here(study, tmp_path / "clean", **options))


@pytest.mark.heavy("a short soak")
def test_models_and_statistics_resume_to_the_same_bits_after_kills():
    printed = subprocess.check_output([sys.executable, "-m", "tests.soak.kills", "24"], cwd=ROOT)
    assert b"| worker |" in printed
    assert b"resumed to the same bits" in printed
