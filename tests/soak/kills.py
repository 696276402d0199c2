"""Usage: python -m tests.soak.kills COUNT. Kills runs at seeded moments, and resumes them.

A round makes a store and then extends it, or overwrites a store, or runs with `until`. Its client,
or a worker, is killed a few times in each run. After each kill no hole may look finished, no
finished task may be lost, and an overwritten store must open as the old or the new results. In the
end the store must have the bits of a run that was left alone.
"""

import collections
import contextlib
import itertools
import logging
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

import hermsim as hs
from hermsim.store.folder import WORK
from hermsim.store.location import Location
from hermsim.store.opening import find_store
from tests.soak import victims
from tests.workflow.services import s3_environment, s3_server
from tests.workflow.support import assert_same_results, command

# The runs of each kind of round, with their replicates.
GROWING = {"creation": 7, "extension": 14}
RUNS = {"whole": GROWING, "overwrite": {"overwrite": 16}, "until": {"until": 5000}, "cut": GROWING}
# Replacing a store of the soak renames, links and deletes about this many files.
REPLACING_STEPS = 270
KILLS_A_RUN = 3
PATIENCE = 300
FORKS = multiprocessing.get_context("forkserver")


def assert_no_hole_looks_finished(store, clean):
    found = find_store(Location.parse(store))
    if found is None or not found.is_ready:
        return
    with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
        results = hs.open(store).load()
    expected = clean.isel(replicate=slice(results.sizes["replicate"]))
    for name in {"path", "estimate", "statistic"} & set(clean):
        assert ((results[name] == expected[name]) | ~results["finished"]).all()


def assert_old_or_new(store, old, new):
    results = hs.open(store).load()
    assert results.attrs["complete"]
    assert_same_results(results, new if results.attrs.get("overwrites") else old)


def finished(store):
    """The number of finished tasks. Of a store that is being overwritten, those of its draft."""
    drafts = list(Path(store, WORK).glob("draft-*"))
    assert len(drafts) <= 1  # or else a run has started again from nothing
    names = [name for name, _ in Location.parse(drafts[0] if drafts else store).sizes("done")]
    return sum(name.startswith("c.") and not name.endswith(".partial") for name in names)


class Soak:
    def __init__(self, client, folder):
        self.client = client
        self.folder = folder  # it has a clean store of each kind
        self.rng = np.random.default_rng(1)
        self.counts = collections.Counter()
        self.kept = 0  # the tasks of this round that were finished at the last kill
        self.workers = [self.new_worker(), self.new_worker()]

    def new_worker(self):
        worker = FORKS.Process(
            target=victims.work, args=[self.client.scheduler.address], daemon=True
        )
        worker.start()
        return worker

    def start(self, job, **options):
        child = FORKS.Process(target=victims.run, args=job, kwargs=options)
        child.start()
        return child

    def kill_a_writing_client(self, job, stage):
        """The client does the tasks itself, and dies inside one of its writes."""
        ours, theirs = FORKS.Pipe()
        child = self.start(job, death=(self.rng.integers(36), self.rng.uniform(0, 2e-3), theirs))
        child.join(PATIENCE)
        assert child.exitcode in (0, -signal.SIGKILL)
        if not child.exitcode:
            return None
        folder, _, name = ours.recv().rpartition("/")
        is_a_label = folder in ("order", "replicate", "time", "size", "estimator", "quantity")
        return stage if name == "zarr.json" or is_a_label else "writing"

    def kill_a_replacing_client(self, job):
        child = self.start(job, last_step=self.rng.integers(REPLACING_STEPS))
        child.join(PATIENCE)
        assert child.exitcode in (0, -signal.SIGKILL)
        return "replacing" if child.exitcode else None

    def kill_on_a_cluster(self, job, who):
        """The tasks of a dead client go on, and race with those of the next."""
        self.client.wait_for_workers(2, PATIENCE)
        store = job[-1]
        goal = self.kept + self.rng.integers(2)
        delay = self.rng.uniform(0, 0.05)
        victim = self.rng.integers(len(self.workers))
        child = self.start(job, scheduler=self.client.scheduler.address)
        deadline = time.monotonic() + PATIENCE
        while child.is_alive() and time.monotonic() < deadline:
            if finished(store) >= goal and any(self.client.processing().values()):
                break
        time.sleep(delay)
        was_running = child.is_alive()
        if was_running and who == "worker":
            self.workers[victim].kill()
            self.workers[victim] = self.new_worker()
        elif was_running:
            child.kill()
        child.join(PATIENCE)
        assert child.exitcode == 0 or (who != "worker" and child.exitcode == -signal.SIGKILL)
        return "writing" if was_running and (who == "worker" or child.exitcode) else None

    def kill(self, who, job, stage, number):
        """Kill a run, and say what it was doing. If it ended first, give None."""
        if who != "client":
            return self.kill_on_a_cluster(job, who)
        if stage == "overwrite" and number:
            return self.kill_a_replacing_client(job)
        return self.kill_a_writing_client(job, stage)

    def assert_nothing_is_lost(self, kind, store, clean):
        if kind == "overwrite":
            assert_old_or_new(store, hs.open(f"{self.folder}/whole").load(), clean)
            is_untouched = not hs.open(store).attrs.get("overwrites")
            if is_untouched and not any(Path(store, WORK).glob("draft-*")):
                assert self.kept == 0
                return
        else:
            assert_no_hole_looks_finished(store, clean)
        assert finished(store) >= self.kept
        self.kept = finished(store)

    def round(self, who, kind, store, clean):
        self.kept = 0
        if kind == "overwrite":
            shutil.copytree(f"{self.folder}/whole", store)
        for stage, replicates in RUNS[kind].items():
            job = (kind, replicates, store)
            for number in range(KILLS_A_RUN):
                moment = self.kill(who, job, stage, number)
                if moment is None:
                    break
                if stage == kind and moment != kind:
                    moment = f"{kind}: {moment}"
                self.counts[who, "S3" if store.startswith("s3:") else "local", moment] += 1
                self.assert_nothing_is_lost(kind, store, clean)
            last = self.start(job)
            last.join(PATIENCE)
            assert last.exitcode == 0
        assert_same_results(hs.open(store), clean)
        assert command("verify", store).exit_code == 0


def main(count):
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        environment = s3_environment(stack.enter_context(s3_server()))
        os.environ.clear()
        os.environ.update(environment)
        FORKS.set_forkserver_preload([victims.__name__])
        cluster = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL + 1,  # each dead client is critical to it
        )
        client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        soak = Soak(client, folder)
        clean = {}
        for kind, runs in RUNS.items():
            victims.run(kind, max(runs.values()), f"{folder}/{kind}")
            clean[kind] = hs.open(f"{folder}/{kind}").load()

        targets = ["client", "worker", "client", "client of a cluster", "client"]
        places = [folder, "s3://results"]
        # The kinds take turns, so that a short soak has them all. Only a folder can be overwritten.
        rounds = [
            (kind, who, place)
            for place, who, kind in itertools.product(places, targets, RUNS)
            if place == folder or kind != "overwrite"
        ]
        for number, (kind, who, place) in zip(range(count), itertools.cycle(rounds)):
            soak.round(who, kind, f"{place}/{number}.zarr", clean[kind])
            print(f"{soak.counts.total()} kills", file=sys.stderr)
            if soak.counts.total() >= count:
                break
    assert soak.counts.total() >= count
    print("| killed | store | during | kills |\n|---|---|---|---|")
    for key, kills in sorted(soak.counts.items()):
        print(f"| {' | '.join(key)} | {kills} |")
    print(f"All {soak.counts.total():,} kills, in {number + 1} stores, resumed to the same bits.")


if __name__ == "__main__":
    main(int(sys.argv[1]))
