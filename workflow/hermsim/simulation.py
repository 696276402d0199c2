"""Labelled paths, made in this process."""

import pandas as pd
import xarray as xr

from hermsim._version import __version__
from hermsim_core.gaussian.noise import STREAM_VERSION
from hermsim_core.gaussian.seeds import Replicates, Rng, replicate_numbers, resolve_seed
from hermsim_core.grid import Grid
from hermsim_core.methods.base import Method, choose_method
from hermsim_core.processes import Process
from hermsim_core.sampling import sample


def simulate(
    process: Process,
    steps: int = 1024,
    t_max: float = 1.0,
    *,
    replicates: Replicates = None,
    method: Method | None = None,
    rng: Rng | None = None,
    workers: int = 1,
) -> xr.DataArray:
    """Paths over (replicate, time), at `steps + 1` times from 0 to `t_max`.

    `replicates` is a count, a list of replicate numbers, or None for one path over `time`.
    An integer `rng` is the seed itself, and the seed in use is in `attrs["seed"]`. `method` is
    `Compensated()` unless given. `workers` threads share the work, with the same result.

    >>> import hermsim as hs
    >>> hs.simulate(hs.Hermite(order=3, hurst=0.7), steps=100, replicates=5, rng=1).sizes
    Frozen({'replicate': 5, 'time': 101})
    """
    method, seed = choose_method(method), resolve_seed(rng)
    values = sample(
        process, steps, t_max, replicates=replicates, method=method, rng=seed, workers=workers
    )
    coords = {} if replicates is None else {"replicate": replicate_numbers(replicates)}
    attrs = {
        "seed": seed,
        "process": repr(process),
        "method": repr(method),
        "stream_version": STREAM_VERSION,
        "hermsim_version": __version__,
    }
    labels = {**coords, "time": Grid(steps, t_max).times()}
    # Given bare arrays, xarray would import dask.array, which is a quarter of the start-up time.
    indexes = {name: pd.Index(array, copy=False) for name, array in labels.items()}
    variable = xr.Variable(list(labels), values, fastpath=True)
    return xr.DataArray(variable, indexes, list(labels), "path", attrs)
