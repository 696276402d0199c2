"""All that is checked and decided before a run writes anything."""

import math
from typing import Any

from hermsim.running import probing, recomputing, reuse, room
from hermsim.running.clusters.file import ClusterFile
from hermsim.running.job import pack
from hermsim.running.options import Options
from hermsim.store.layout import Layout, store_size
from hermsim.store.location import Location
from hermsim.store.matching import UsersCode, check_match
from hermsim.store.opening import find_store
from hermsim.study.functions import check_code
from hermsim.study.study import Study
from hermsim_core.checks import warn
from hermsim_core.support.messages import size_text


class Preparation:
    """A study bound to a store and to options."""

    def __init__(self, study: Study, store: Any, options: Options, dry_run: bool = False) -> None:
        self.options = options
        self.location = Location.parse(store)
        self.cluster = None if options.cluster is None else ClusterFile.read(options.cluster)
        check_code(study)
        study.load_limits()  # refuses a process whose labels would be wrong
        self.code = UsersCode(study, options.accept_edits)
        if study.code and not options.is_in_process:
            pack(study)  # refuses code that cannot be sent

        self.study = study
        self.existing = find_store(self.location)
        # An estimator that crashes should take a worker with it, and not the user's notebook.
        self.workers_try_estimators = not (options.is_in_process or self.existing or dry_run)
        older = reuse.open_donors(options.reuse, self.location, study)
        if older and study.seed is None:
            self.study = study.replace(seed=older[0].study.seed)
        if self.existing:
            check_match(self.existing, self.study, self.code)
        self.donors = tuple(reuse.as_donor(each, self.code) for each in older)
        self._check_size()
        try:
            with probing.keeping_random_state():
                self._try_the_code()
        finally:
            self.code.remember()
        self._check_size()  # again, now that the statistics' keys are known

    def _check_size(self) -> None:
        options = self.options
        chosen = Layout.choose(self.study, options.chunk_replicates, options.chunk_times)
        self.layout = self.existing.layout if self.existing else chosen
        self.counts = self.layout.counts(self.study)
        self.task_memory = self.layout.task_memory(self.study)
        if not options.is_remote:
            room.check_local_memory(self.study, self.task_memory, options.workers or 1)
        self.layout.check_chunks(self.study)

    def _try_the_code(self) -> None:
        """Call the user's code on a few paths, here."""
        # This comes first, as it explains why such code may not give a store's values again.
        doubts = probing.irreproducible_others(self.study)
        if not self.workers_try_estimators:
            doubts |= probing.irreproducible_estimators(self.study)
        for message in doubts.values():
            warn(message)
        if self.existing:
            self.study = self.study.with_keys(self.existing.study.found_keys)
            recomputing.check_values(self.existing, self.study)
        else:
            if self.study.code and recomputing.is_affordable(self.study):
                probing.try_paths(self.study)
            self.study = probing.with_found_keys(self.study)
        for donor in self.donors:
            reuse.check_donor(donor, self.study)

    def describe(self) -> dict[str, str]:
        return {
            "points": f"{self.counts.points:,}",
            "replicates": f"{self.study.replicates:,}",
            "tasks": f"{math.prod(self.counts):,}",
            "chunk": f"{self.layout.batch:,} replicates of {self.layout.span:,} times",
            "store size": f"{size_text(store_size(self.study))} before compression",
            "memory per task": size_text(self.task_memory),
        }
