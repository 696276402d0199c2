"""Usage: python -m tests.soak.kills COUNT. Kills runs at seeded moments, and resumes them.

A round makes a store and then extends it. Its client, or a worker, is killed a few times in each of
those two runs. After each kill no hole may look finished, and in the end the store must have the
bits of a run that was left alone.
"""

import collections
import contextlib
import itertools
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import time
import warnings

import numpy as np
from distributed import Client, LocalCluster

import hermsim as hs
from hermsim.store.location import Location
from hermsim.store.opening import find_store
from tests.soak import victims
from tests.workflow.services import s3_environment, s3_server
from tests.workflow.support import assert_same_results, command

REPLICATES = {"creation": 7, "extension": 14}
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


def finished(store):
    return sum(1 for name, _ in Location.parse(store).sizes("done") if name.startswith("c."))


class Soak:
    def __init__(self, client):
        self.client = client
        self.rng = np.random.default_rng(1)
        self.counts = collections.Counter()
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

    def kill_on_a_cluster(self, job, who):
        """The tasks of a dead client go on, and race with those of the next."""
        self.client.wait_for_workers(2, PATIENCE)
        store = job[-1]
        goal = finished(store) + self.rng.integers(2)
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

    def round(self, who, kind, store, clean):
        for stage, replicates in REPLICATES.items():
            job = (kind, replicates, store)
            for _ in range(KILLS_A_RUN):
                if who == "client":
                    moment = self.kill_a_writing_client(job, stage)
                else:
                    moment = self.kill_on_a_cluster(job, who)
                if moment is None:
                    break
                self.counts[who, "S3" if store.startswith("s3:") else "local", moment] += 1
                assert_no_hole_looks_finished(store, clean)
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
        soak = Soak(stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False)))
        clean = {}
        for kind in ("whole", "cut"):
            victims.run(kind, REPLICATES["extension"], f"{folder}/{kind}")
            clean[kind] = hs.open(f"{folder}/{kind}").load()

        targets = ["client", "worker", "client", "client of a cluster", "client"]
        rounds = itertools.product(clean, targets, [folder, "s3://results"])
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
