"""The arrays that follow from a study alone: coordinates, and the true values at each point."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hermsim.outputs.base import Output
from hermsim.study.grids import GRID_KEYS, grid_number
from hermsim.study.point import POINT_SEED
from hermsim.study.study import Study
from hermsim_core.support.arrays import Floats

# These two may be too long for memory, so they are cut into chunks of this length.
LONG_CHUNKS = {"replicate": 2**16, "time": 2**21}


class Labels(NamedTuple):
    """The values of an array of labels, and the dimensions that they lie along."""

    dims: tuple[str, ...]
    values: Any
    is_coordinate: bool = True


class LabelChunk(NamedTuple):
    """One chunk of an array of labels."""

    name: str
    start: int  # along its one dimension, if it is cut
    values: Any


def _array(labels: Sequence[Any]) -> Any:
    return np.array(labels, object if isinstance(labels[0], str) else None)


def dimension_labels(study: Study, outputs: Sequence[Output]) -> dict[str, Labels]:
    """The labels of every dimension but `replicate` and `time`."""
    dims: dict[str, Sequence[Any]] = dict(study.dims)
    for output in outputs:
        dims |= output.axes(study)
    dims.pop("time", None)
    return {dim: Labels((dim,), _array(labels)) for dim, labels in dims.items()}


def _of_processes(study: Study, name: str) -> Labels:
    """An attribute of the processes, along the dimensions that can change it."""
    sweep = study.processes
    values = np.reshape([getattr(process, name) for process in sweep.values], sweep.shape)
    dims = tuple(
        dim
        for axis, dim in enumerate(sweep.dims)
        if dim in ("h", "process", name) or np.ptp(values, axis=axis).any()
    )
    # The attribute is constant along the other dimensions, so their first entry stands for all.
    index = tuple(slice(None) if dim in dims else 0 for dim in sweep.dims)
    return Labels(dims, values[index])


def _truths(study: Study) -> Labels:
    """The true value of each quantity, for each process and model."""
    quantities = study.quantities
    values = [
        quantity.truth(process, model)
        for process in study.processes.values
        for model in study.models.values
        for quantity in quantities
    ]
    dims = (*study.processes.dims, *study.models.dims, "quantity")
    shape = (*study.processes.shape, *study.models.shape, len(quantities))
    return Labels(dims, np.reshape(values, shape), is_coordinate=False)


def _of_grids(study: Study, key: str) -> Labels:
    """The labels of `steps`, `t_max` or `dt`, where a swept grid has no dimension of that name."""
    sweep = study.grids
    if key in sweep.spec:
        return Labels((), np.array(sweep.spec[key]))
    values = [grid_number(grid, key) for grid in sweep.values]
    return Labels(tuple(sweep.dims), np.reshape(values, sweep.shape))


def seed_labels(study: Study) -> dict[str, Labels]:
    """The seed of each point, if the points are independent."""
    if not study.independent:
        return {}
    assert study.seed is not None
    seeds = [study.point(index).seed(study.seed) for index in range(study.count)]
    values = np.array(seeds, np.int64).reshape(study.shape)
    return {POINT_SEED: Labels(tuple(study.dims), values, is_coordinate=False)}


def point_labels(study: Study) -> dict[str, Labels]:
    """The order, H, grid and true values at each point, which tell joined results apart."""
    labels = {name: _of_processes(study, name) for name in ("order", "hurst")}
    # Some of xarray's joins keep the coordinates of the first part only, but never its data.
    labels["true_hurst"] = labels["hurst"]._replace(is_coordinate=False)
    if "method" in study.dims:  # `sel` has a keyword of that name
        labels["scheme"] = Labels(("method",), _array(study.dims["method"]))
    if study.grids.dims:
        labels |= {key: _of_grids(study, key) for key in GRID_KEYS if key not in study.dims}
    if study.record.statistics:
        labels["truth"] = _truths(study)
    return {name: each for name, each in labels.items() if name not in study.dims}


def time_labels(study: Study, format_version: int, start: int, stop: int) -> Floats:
    if format_version == 1:  # it rounded twice, so that 0.7 may be 0.7000000000000001
        return np.arange(start, stop) / study.grid.steps * study.grid.t_max
    return study.grid.times(start, stop)


def replicate_chunks(study: Study, first: int = 0) -> Iterator[LabelChunk]:
    """The chunks of the coordinate `replicate`, from the chunk that holds replicate `first`.

    The last one runs past the end of the array, so that extending the store never changes it.
    """
    size = LONG_CHUNKS["replicate"]
    for start in range(first // size * size, study.replicates, size):
        yield LabelChunk("replicate", start, np.arange(start, start + size))


def time_chunks(study: Study, format_version: int) -> Iterator[LabelChunk]:
    times = study.grid.steps + 1
    size = LONG_CHUNKS["time"]
    for start in range(0, times, size):
        values = time_labels(study, format_version, start, min(start + size, times))
        yield LabelChunk("time", start, values)
