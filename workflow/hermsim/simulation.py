"""Labelled paths, made in this process."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from hermsim._version import __version__
from hermsim.seeds import seed_attribute
from hermsim_core.gaussian.noise import STREAM_VERSION
from hermsim_core.gaussian.seeds import Replicates, Rng, replicate_numbers, resolve_seed
from hermsim_core.grid import Grid, grid_from
from hermsim_core.methods.base import Method, choose_method
from hermsim_core.models.base import Model
from hermsim_core.models.transform import choose_model
from hermsim_core.processes import Process, require_process
from hermsim_core.sampling import Source, sample_source
from hermsim_core.support.arrays import Floats

# Making labels takes as long as drawing some 20,000 steps, so small results share theirs.
_MOST_VALUES_SHARING_LABELS = 2**16


# With `dt`, it matters which of `steps` and `t_max` were given. So their defaults are numbers of
# these two classes, which can be told from a caller's own 1024 and 1.0.
class _DefaultSteps(int):
    pass


class _DefaultTime(float):
    pass


_DEFAULT_STEPS = _DefaultSteps(Grid.steps)
_DEFAULT_T_MAX = _DefaultTime(Grid.t_max)


def simulate(
    process: Process,
    steps: int = _DEFAULT_STEPS,
    t_max: float = _DEFAULT_T_MAX,
    *,
    dt: float | None = None,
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
    dt : float, optional
        The length of a step, in place of `steps` or of `t_max`. Alone, it stands for `steps`.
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
    >>> hs.simulate(hs.Hermite(order=2, hurst=0.7), t_max=0.3, dt=0.1)["time"].values
    array([0. , 0.1, 0.2, 0.3])
    """
    if dt is None:
        grid = Grid(steps, t_max)
    else:
        given_steps = None if steps is _DEFAULT_STEPS else steps
        given_t_max = None if t_max is _DEFAULT_T_MAX else t_max
        grid = grid_from(given_steps, given_t_max, dt)
    method = choose_method(method)
    model = choose_model(model)
    seed = resolve_seed(rng)
    require_process(process)
    values = sample_source(Source(process, method, model, grid), replicates, seed, workers)
    attrs = {
        "seed": seed_attribute(seed),
        "process": repr(process),
        "method": repr(method),
        "stream_version": STREAM_VERSION,
        "hermsim_version": __version__,
    }
    if model is not None:
        attrs["model"] = repr(model)
    if values.size <= _MOST_VALUES_SHARING_LABELS:
        numbers = None if replicates is None else tuple(replicate_numbers(replicates).tolist())
        paths = _remembered_labels(grid, numbers).attached_to(values)
    else:
        paths = _labelled(values, grid, replicates)
    paths.attrs = attrs
    return paths


def _labelled(values: Floats, grid: Grid, replicates: Replicates) -> xr.DataArray:
    labels: dict[str, Any] = {}
    if replicates is not None:
        labels["replicate"] = replicate_numbers(replicates)
    labels["time"] = grid.times()
    # Given bare arrays, xarray would import dask.array, which is a quarter of the start-up time.
    indexes = {name: pd.Index(array, copy=False) for name, array in labels.items()}
    variable = xr.Variable(list(labels), values, fastpath=True)
    return xr.DataArray(variable, coords=indexes, dims=list(labels), name="path")


class _SharedLabels(NamedTuple):
    """The coordinates of a result, taken apart so that others can be given them quickly."""

    coordinates: dict[Hashable, xr.Variable]
    indexes: dict[Hashable, PandasIndex]

    def attached_to(self, values: Floats) -> xr.DataArray:
        # Each result has attributes of its own on its coordinates.
        coordinates = {name: each.copy(deep=False) for name, each in self.coordinates.items()}
        # `to_pandas` hands out the index itself, and its name can be set. So only the labels are
        # shared, through a view.
        indexes: dict[Hashable, xr.Index] = {
            name: PandasIndex(each.index.view(), name, each.coord_dtype, fastpath=True)
            for name, each in self.indexes.items()
        }
        variable = xr.Variable(tuple(coordinates), values, fastpath=True)
        # Without `fastpath`, xarray's checks of the labels would take longer than a short path.
        return xr.DataArray(variable, coordinates, name="path", indexes=indexes, fastpath=True)


@functools.lru_cache(maxsize=8)
def _remembered_labels(grid: Grid, replicates: tuple[int, ...] | None) -> _SharedLabels:
    """The labels of such a result. Many results share them, so they cannot be written to."""
    shape = (grid.steps + 1,) if replicates is None else (len(replicates), grid.steps + 1)
    zeros = _labelled(np.zeros(shape), grid, replicates)
    for index in zeros.indexes.values():
        index.to_numpy().flags.writeable = False
    coordinates = {name: zeros[name].variable for name in zeros.dims}
    indexes = {name: PandasIndex(index, name) for name, index in zeros.indexes.items()}
    return _SharedLabels(coordinates, indexes)
