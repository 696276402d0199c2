"""Telling from labels which process and method lie behind a part of the results."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from hermsim.store.store import stored_study
from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.methods.base import Method
from hermsim_core.processes import Process
from hermsim_core.support.messages import show


def study_of(results: Any) -> Study:
    if not isinstance(results, xr.Dataset):
        raise InputError(f"results = {show(results)} is not a Dataset. Give what hs.open gives.")
    return stored_study(results.attrs)


def each_cell(
    array: xr.DataArray, dims: list[Any]
) -> Iterator[tuple[tuple[int, ...], dict[str, Any]]]:
    """Each index over `dims`, with its labels and those of dimensions already selected."""
    fixed = {str(k): v.item() for k, v in array.coords.items() if v.ndim == 0}
    labels = [array[dim].to_numpy().tolist() for dim in dims]
    for index in np.ndindex(*map(len, labels)):
        yield (
            index,
            fixed | {dim: row[at] for dim, row, at in zip(dims, labels, index, strict=True)},
        )


def _pick(sweep: Any, named: str, labels: Mapping[str, Any]) -> Any:
    if lost := [dim for dim in sweep.dims if dim not in labels]:
        raise InputError(
            f"The results have lost their {lost[0]!r} labels. Select without drop=True."
        )
    stride = len(sweep.values) // len(sweep.dims.get(named, [None]))
    value = sweep.values[
        stride * sweep.dims[named].index(labels[named]) if named in sweep.dims else 0
    ]
    keys = {field.name for field in dataclasses.fields(value)} - {named}
    return dataclasses.replace(value, **{key: labels[key] for key in keys & labels.keys()})


def process_at(study: Study, labels: Mapping[str, Any]) -> Process:
    process: Process = _pick(study._processes, "h", labels)
    return process


def method_at(study: Study, labels: Mapping[str, Any]) -> Method:
    method: Method = _pick(study._methods, "method", labels)
    return method


def caption(labels: Mapping[str, Any]) -> str:
    """Labels as a legend or a table gives them."""
    bare = ("method", "estimator")
    return ", ".join(f"{v}" if k in bare else f"{k} = {v}" for k, v in labels.items())
