"""Labelled paths, made in this process."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

from hermsim._version import __version__
from hermsim.seeds import seed_attribute
from hermsim_core.gaussian.noise import STREAM_VERSION
from hermsim_core.gaussian.seeds import Replicates, Rng, replicate_numbers, resolve_seed
from hermsim_core.grid import Grid
from hermsim_core.methods.base import Method, choose_method
from hermsim_core.models.base import Model
from hermsim_core.models.transform import choose_model
from hermsim_core.processes import Process
from hermsim_core.sampling import sample


def simulate(
    process: Process,
    steps: int = 1024,
    t_max: float = 1.0,
    *,
    replicates: Replicates = None,
    method: Method | str | None = None,
    rng: Rng | None = None,
    workers: int = 1,
    model: Model | Callable[..., Any] | str | None = None,
) -> xr.DataArray:
    """Paths of a process, or of a model that it drives.

    Parameters
    ----------
    process : Process
        What to draw, such as `Hermite(2, 0.7)`.
    steps : int
        A path has `steps + 1` evenly spaced times, and starts at time 0.
    t_max : float
        The last time.
    replicates : int or sequence of int, optional
        A count, or the numbers of the replicates. By default, one path over `time` alone.
    method : Method or str, optional
        A method or its name. `Compensated()` by default, and "lattice" is the fastest.
    rng : int or numpy.random.Generator, optional
        The seed, or what supplies one. By default one is drawn.
    workers : int
        Threads that share the work. The result does not depend on their number.
    model : Model or callable, optional
        What the process drives, or a function from its path to another of the same length.

    Returns
    -------
    xarray.DataArray
        Over (replicate, time). `attrs["seed"]` is the `rng` that gives these paths again.

    Examples
    --------
    >>> hs.simulate(hs.Hermite(order=3, hurst=0.7), steps=100, replicates=5, rng=1).sizes
    Frozen({'replicate': 5, 'time': 101})
    """
    method = choose_method(method)
    model = choose_model(model)
    seed = resolve_seed(rng)
    values = sample(
        process,
        steps,
        t_max,
        replicates=replicates,
        method=method,
        rng=seed,
        workers=workers,
        model=model,
    )
    attrs = {
        "seed": seed_attribute(seed),
        "process": repr(process),
        "method": repr(method),
        "stream_version": STREAM_VERSION,
        "hermsim_version": __version__,
    }
    if model is not None:
        attrs["model"] = repr(model)
    labels: dict[str, Any] = {}
    if replicates is not None:
        labels["replicate"] = replicate_numbers(replicates)
    labels["time"] = Grid(steps, t_max).times()
    # Given bare arrays, xarray would import dask.array, which is a quarter of the start-up time.
    indexes = {name: pd.Index(array, copy=False) for name, array in labels.items()}
    variable = xr.Variable(list(labels), values, fastpath=True)
    return xr.DataArray(variable, coords=indexes, dims=list(labels), name="path", attrs=attrs)
