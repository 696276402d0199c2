"""`run`, from a study to its results.

Dask, xarray and Zarr take seconds to import. They are imported once the run has said that it began.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from hermsim.running.reporting import Reporter, shorten_traceback, start_reporting
from hermsim.study.examples import examples

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from hermsim.study.study import Study

Place = str | os.PathLike[str]


def run(
    study: Study | Place,
    store: Place | None = None,
    client: Client | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Place | None = None,
    shard: tuple[int, int] | str | None = None,
    chunk_replicates: int | None = None,
    chunk_times: int | None = None,
    worker_timeout: float = 3600.0,
    progress: bool = True,
    reuse: Sequence[Place] | Place | None = None,
    accept_edits: bool = False,
    overwrite: bool = False,
    until: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """Run a study, and give its results.

    With a store, only what the store lacks is computed. So running again resumes, and more
    replicates extend the store. Give at most one of `client`, `workers`, `scheduler` and
    `cluster`. With none of them, a small study runs in this process, and a larger one on all
    cores. Where a study runs does not change its results.

    Parameters
    ----------
    study : Study or str or path
        A study, its file, or the name of a ready-made one such as "ou_drift".
    store : str or path, optional
        A folder or an object-store URL, which is new or holds this study. With no store the
        results are in memory, and nothing is written.
    client : distributed.Client, optional
        The cluster to run on.
    workers : int, optional
        The number of local processes to run on, however small the study is.
    scheduler : str, optional
        The address or the scheduler file of a running Dask scheduler.
    cluster : str or path, optional
        A file that describes a job queue, a Dask Gateway or an MPI launch.
    shard : tuple of int or str, optional
        `(i, n)` or "i/n" does every n-th task from the i-th. It runs in this process, unless one
        of the four above is given.
    chunk_replicates, chunk_times : int, optional
        The size of a new store's chunks. By default a task takes about a second.
    worker_timeout : float
        The run fails after this many seconds without a worker.
    progress : bool
        Whether to say what the run is doing, and how far it has come.
    reuse : list of str or path, optional
        Older stores with the same seed and grid. Whatever matches is copied from them.
    accept_edits : bool
        Go on although your functions have been edited, because that changes no result. A few
        stored values are still computed again, and must agree.
    overwrite : bool
        If the store holds another study, or was computed with other code, replace it. Whatever
        still matches is kept. The old results stay whole until the new ones are complete.
    until : dict, optional
        Measures of `describe`, each with a target, as in `{"rejection_rate": 0.005}`. Replicates
        are added until every Monte Carlo error of these measures is below its target. The study's
        `replicates` is then the most.

    Returns
    -------
    xarray.Dataset
        As `open` gives it. With no store, its arrays are in memory.

    Raises
    ------
    ValueError
        For bad input, before anything is written.
    RunError
        If the run ends early. Finished work is kept in the store.

    Warns
    -----
    HermsimWarning
        If the most replicates were not enough for `until`.

    Examples
    --------
    >>> study = hs.Study({"order": [1, 2], "hurst": 0.7}, grid={"steps": 8}, replicates=3, seed=1)
    >>> hs.run(study, progress=False)["path"].sizes
    Frozen({'order': 2, 'replicate': 3, 'time': 9})
    """
    with reported(progress) as reporter:
        from hermsim.running.execution import Execution
        from hermsim.running.preparation import Options, PreparedRun

        study = as_study(study)
        options = Options(
            client=client,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
            shard=shard,
            chunk_replicates=chunk_replicates,
            chunk_times=chunk_times,
            worker_timeout=worker_timeout,
            progress=progress,
            reuse=reuse,
            accept_edits=accept_edits,
            overwrite=overwrite,
            until=until,
        )
        execution = Execution(PreparedRun(study, store, options), reporter)
        results = execution.results()
        reporter.say(execution.closing_message())
        return results


@contextlib.contextmanager
def reported(progress: bool) -> Iterator[Reporter]:
    """The reporter of a run. It speaks at once, and is told when kernels are compiled."""
    try:
        reporter = start_reporting(progress)
        from hermsim_core.kernels import compiler

        with compiler.announcing(reporter.compiling):
            yield reporter
    except KeyboardInterrupt as interrupt:
        shorten_traceback(interrupt)
        raise


def as_study(given: Any) -> Study:
    """A study itself, the study in a file, or the ready-made study of this name."""
    from hermsim.study.study import Study
    from hermsim_core.checks import InputError
    from hermsim_core.support.messages import show, suggest

    if isinstance(given, Study):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"study = {show(given)} is not a study. Give a Study, a file's path, or the name of a "
            "ready-made study."
        )
    path = os.path.expanduser(given)
    ready_made = examples()
    if not os.path.isfile(path) and given in ready_made:
        return Study.from_toml(ready_made[path])
    if os.path.exists(path) or os.path.dirname(path):
        return Study.from_toml(given)
    # A bare name may be a slip for a file in the working folder too.
    files = sorted(name for name in os.listdir() if name.endswith(".toml"))
    raise InputError(
        f"Cannot read {path}: there is no such file, and no ready-made study of that name. "
        f"{suggest(path, [*files, *ready_made])}"
    )
