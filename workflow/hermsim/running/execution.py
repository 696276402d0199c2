"""Doing what a store lacks."""

import contextlib
import math
import sys
from collections.abc import Iterator
from typing import NamedTuple

from tqdm import tqdm

from hermsim.errors import RunError, StoreError
from hermsim.outputs.batch import Receipt
from hermsim.running import clusters, not_reused, room
from hermsim.running.clusters import scheduler
from hermsim.running.clusters.workers import Workers
from hermsim.running.driver import Driver, Work, WorkersDied, in_process
from hermsim.running.job import Job
from hermsim.running.options import Shard
from hermsim.running.preparation import Preparation
from hermsim.running.watch import Watch
from hermsim.store import creation
from hermsim.store.location import Location
from hermsim.store.progress import Progress, blocks, progress
from hermsim.store.store import Store
from hermsim_core.checks import AccuracyWarning, warn
from hermsim_core.support.arrays import Flags


class Survey(NamedTuple):
    """A store, and how far one shard of it has come."""

    store: Store
    state: Progress
    mine: Flags

    @property
    def todo(self) -> Flags:
        return self.state.todo & self.mine

    @property
    def missing(self) -> int:
        return int(self.todo.sum())

    def work(self) -> Iterator[Work]:
        todo = self.todo
        is_piece = self.store.counts.segments > 1
        for block in blocks(todo):
            left_is_stored = not todo[block.point, block.batch, block.segment - 1]
            yield Work(block, int(self.state.have[block]), is_piece, left_is_stored)


class Execution:
    def __init__(self, prepared: Preparation) -> None:
        self.prepared = prepared
        self.options = prepared.options
        self.shard: Shard = self.options.shard or Shard()
        self.total = Receipt()

    def run(self) -> Survey:
        """Do what is missing of this shard."""
        for note in not_reused.notes(self.prepared):
            print(note, file=sys.stderr)
        try:
            survey = self._run()
        except (KeyboardInterrupt, RunError, StoreError) as error:
            error.add_note(
                "Finished work is kept. To resume, run the same study on the same store."
            )
            raise
        finally:
            self.prepared.code.remember()
        for place in sorted(self.total.damaged_stores):
            print(f"Not reused from {place}: chunks that are damaged or missing.", file=sys.stderr)
        for who, (times, why) in self.total.failures.items():
            warn(f"{who[0].upper()}{who[1:]} failed {times:,} times, and left NaN there: {why}")
        return survey

    def _run(self) -> Survey:
        prepared = self.prepared
        # Under MPI every rank comes this far, and only one goes on to write.
        survey = self._survey() if prepared.existing and not self.options.is_remote else None
        if survey and not survey.missing:
            return survey
        with self._workers(survey.missing if survey else math.prod(prepared.counts)) as workers:
            watch = None
            if workers:
                room.check_workers_memory(workers.client, prepared.task_memory)
                watch = Watch(workers, self.options.worker_timeout)
            if not prepared.existing:
                room.check_disk(prepared.location, prepared.study)
            survey = survey or self._survey()
            # The store has the last word: another run may have grown it, or work may not be there.
            while survey.missing:
                survey = self._round(survey, watch)
        return survey

    @contextlib.contextmanager
    def _workers(self, tasks: int) -> Iterator[Workers | None]:
        options = self.options
        with contextlib.ExitStack() as stack:
            if self.prepared.cluster:
                yield stack.enter_context(self.prepared.cluster.start())
            elif options.scheduler is not None:
                yield stack.enter_context(scheduler.connect(options.scheduler))
            elif options.client is not None:
                yield Workers(options.client)
            elif options.is_in_process:
                yield None
            else:
                count = options.workers or room.default_workers(self.prepared.task_memory)
                yield Workers(stack.enter_context(clusters.local(min(count, tasks))))

    def _survey(self) -> Survey:
        prepared = self.prepared
        store = creation.prepare(prepared.location, prepared.study, prepared.layout, prepared.code)
        mine = self.shard.blocks(store.counts)
        return Survey(store, progress(store, mine), mine)

    def _round(self, before: Survey, watch: Watch | None) -> Survey:
        """Send out all that is missing, and look at the store again."""
        deaths = None
        try:
            self._compute(before, watch)
        except WorkersDied as error:
            # Jobs that reach their wall time may by chance do so with the same task in hand.
            deaths = error
        after = self._survey()
        has_grown = after.store.study.replicates > before.store.study.replicates
        if has_grown or after.missing < before.missing:
            return after
        raise deaths or RunError(
            f"The workers finished, but {after.missing:,} of their tasks are not in "
            f"{after.store.location}. Is it the same folder on every machine?"
        )

    def _compute(self, survey: Survey, watch: Watch | None) -> None:
        study = self.prepared.study
        job = Job(
            location=Location(survey.store.location.address, was_reached=True),
            digest=survey.store.attrs["digest"],
            code=study if study.code else None,
            donors=self.prepared.donors,
            tries_estimators=self.prepared.workers_try_estimators,
        )
        if watch:
            driver = Driver(job, watch)
            driver.check_workers()
            receipts = driver.run(survey.work())
        else:
            receipts = in_process(job, survey.work())
        with contextlib.closing(receipts), self._bar(survey) as bar:
            for receipt in receipts:
                if receipt.complaint and not self.total.complaint:
                    where = "The store has step_variance_share for every point."
                    warn(f"{receipt.complaint} {where}", AccuracyWarning)
                for subject, message in receipt.doubts.items():
                    if subject not in self.total.doubts:
                        warn(message, AccuracyWarning)
                self.total.add(receipt)
                bar.update()

    def _bar(self, survey: Survey) -> tqdm:
        is_terminal = sys.stderr.isatty()
        tasks = int(survey.mine.sum())
        return tqdm(
            total=tasks,
            initial=tasks - survey.missing,
            unit="task",
            ascii=not is_terminal,  # launchers may cut a log inside a character
            disable=not self.options.progress,
            mininterval=0.2 if is_terminal else 5,
        )

    def farewell(self) -> str:
        address = self.prepared.location.address
        lines = [
            f"The results are in {address}",
            f"Open them in Python with hermsim.open({address!r})",
        ]
        if self.shard.parts > 1:
            lines[0] = f"Shard {self.shard.part}/{self.shard.parts} is done. {lines[0]}"
        if self.options.reuse:
            lines.insert(0, f"{self.total.copied:,} values were copied from older stores.")
        return "\n".join(lines)
