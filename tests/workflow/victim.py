"""Usage: victim.py STUDY START FOLDER. Leaves FOLDER/n, a copy of the store START (if there is one)
on which a run was killed just before its n-th file took its name, for every n.
"""

import importlib
import itertools
import os
import shutil
import signal
import sys

import hermsim as hs


def run_until(moment, study, store):
    moments = itertools.count()

    def watch(event, _):
        if event in ("os.rename", "os.link") and next(moments) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    hs.run(study, store, shard=(0, 1), chunk_replicates=4, progress=False)


if __name__ == "__main__":
    study, (start, folder) = hs.Study.from_toml(sys.argv[1]), sys.argv[2:]
    # No child should have to import the workflow, or to load the kernels.
    importlib.import_module("hermsim.running.execution")
    for order in (1, 3):
        hs.estimate(hs.simulate(hs.Hermite(order, 0.7), 64), "whittle")
    for moment in itertools.count():
        store = os.path.join(folder, str(moment))
        if os.path.exists(start):
            shutil.copytree(start, store)
        if not (child := os.fork()):
            run_until(moment, study, store)
            os._exit(0)
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            sys.exit(status)
