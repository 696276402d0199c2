"""`run`: from a study to a finished store."""

import os
import sys
from collections.abc import Sequence

import xarray as xr
from distributed import Client

from hermsim.running.execution import Execution
from hermsim.running.options import Options
from hermsim.running.preparation import Preparation
from hermsim.store.progress import progress as read_progress
from hermsim.store.results import dataset
from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.support.messages import show

Place = str | os.PathLike[str]


def run(
    study: Study | Place,
    store: Place,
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
) -> xr.Dataset:
    """Compute what a store lacks of a study, and open the results.

    Running again resumes, and more replicates extend the store. Give at most one of `client`,
    `workers`, `scheduler` and `cluster`. No option changes the results.

    Parameters
    ----------
    study : Study or str or path
        A study, or its file.
    store : str or path
        A folder or an object-store URL, which is new or holds this study.
    client : distributed.Client, optional
        The cluster to run on.
    workers : int, optional
        The number of local processes. By default one for each core, as memory allows.
    scheduler : str, optional
        The address or the scheduler file of a running Dask scheduler.
    cluster : str or path, optional
        A file that describes a job queue or an MPI launch.
    shard : tuple of int or str, optional
        `(i, n)` or "i/n" does every n-th task from the i-th. It runs in this process, unless one
        of the four above is given.
    chunk_replicates, chunk_times : int, optional
        The size of a new store's chunks. By default a task takes about a second.
    worker_timeout : float
        The run fails after this many seconds without a worker.
    progress : bool
        Whether to show a progress bar.
    reuse : list of str or path, optional
        Older stores with the same seed and grid. Whatever matches is copied from them.
    accept_edits : bool
        Go on although your functions have been edited, because that changes no result. A few
        stored values are still computed again, and must agree.

    Returns
    -------
    xarray.Dataset
        As `open` gives it.

    Raises
    ------
    ValueError
        For bad input, before anything is written.
    RunError
        If the run ends early. Finished work is kept.

    Examples
    --------
    >>> study = hs.Study({"order": [1, 2], "hurst": 0.7}, grid={"steps": 8}, replicates=3, seed=1)
    >>> hs.run(study, "results.zarr", shard="0/1", progress=False)["path"].sizes
    Frozen({'order': 2, 'replicate': 3, 'time': 9})
    """
    if isinstance(study, str | os.PathLike):
        study = Study.from_toml(study)
    if not isinstance(study, Study):
        raise InputError(f"study = {show(study)} is not a study. Give a Study, or a file's path.")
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
    )
    execution = Execution(Preparation(study, store, options))
    survey = execution.run()
    if progress:
        print(execution.farewell(), file=sys.stderr)
    # A shard has only looked at its own blocks.
    return dataset(survey.store, survey.state if shard is None else read_progress(survey.store))
