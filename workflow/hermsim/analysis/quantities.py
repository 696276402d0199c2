"""A study's statistics and estimates as one array over `quantity`, with their true values."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from hermsim.analysis.name_clashes import without_clashes
from hermsim.analysis.points import finished, loaded_if_small, parameter, require_results, study_of
from hermsim.analysis.repeats import warn_of_repeats
from hermsim_core.checks import InputError
from hermsim_core.functions.evaluation import PLAIN
from hermsim_core.support.messages import show, suggest


class Origin(NamedTuple):
    """Where a quantity comes from. Its label cannot tell, as labels and keys may hold dots."""

    statistic: str  # the label of the statistic or the estimator
    key: str
    is_estimate: bool = False  # whether it is an estimator's value of H


class Quantities(NamedTuple):
    """Everything that a study recorded for each replicate, along the dimension `quantity`."""

    values: xr.DataArray  # NaN where a replicate is unfinished, or has failed
    truth: xr.DataArray  # NaN where it is not known
    is_done: xr.DataArray
    origins: dict[str, Origin]  # by label
    results: xr.Dataset  # what they were gathered from, with the same names of dimensions

    @property
    def labels(self) -> list[str]:
        labels: list[str] = self.values["quantity"].to_numpy().tolist()
        return labels

    @property
    def estimate_labels(self) -> list[str]:
        return [label for label, origin in self.origins.items() if origin.is_estimate]

    def with_key(self, key: str) -> dict[str, str]:
        """The label of this key in each statistic that has it, by the statistic's label."""
        return {
            origin.statistic: label for label, origin in self.origins.items() if origin.key == key
        }

    def find(self, name: str) -> str:
        """The label of the quantity that a name stands for.

        The name of a statistic that gives a dictionary stands for the dictionary's `value`.
        """
        label = name if name in self.labels else self.with_key("value").get(name)
        if label is None:
            raise InputError(f"{show(name)} is not in these results. {suggest(name, self.labels)}")
        return label


def origins_of(results: xr.Dataset, labels: list[str]) -> dict[str, Origin]:
    """The origin of each of the statistics' quantities."""
    study = study_of(results)
    known = {} if study is None else {each.label: each for each in study.quantities}
    origins = {}
    for label in labels:
        if label in known:
            origins[label] = Origin(known[label].entry.label, known[label].key)
        else:
            # The results were relabelled or have lost their study, so only the label is left.
            statistic, dot, key = str(label).rpartition(".")
            origins[label] = Origin(statistic, key) if dot else Origin(label, PLAIN)
    return origins


def _without_stray_labels(array: xr.DataArray) -> xr.DataArray:
    """Drop the scalar labels that a selection left on an array which they do not describe."""
    stray = [name for name in ("quantity", "estimator") if name not in array.dims]
    return array.drop_vars(stray, errors="ignore")


def _over_quantity(array: xr.DataArray, dim: str, name: str) -> xr.DataArray:
    """Rename `dim` to `quantity`, and bring it back if it was selected away.

    `name` is the label to use if the selection dropped the label too.
    """
    if dim not in array.coords:
        array = array.assign_coords({dim: name})
    array = _without_stray_labels(array if dim in array.dims else array.expand_dims(dim))
    return array.rename({dim: "quantity"}) if dim != "quantity" else array


def _join(arrays: list[xr.DataArray]) -> xr.DataArray:
    return xr.concat(
        xr.broadcast(*arrays, exclude=["quantity"]),
        "quantity",
        join="exact",
        coords="minimal",
        compat="override",
    )


def gather(results: xr.Dataset) -> Quantities:
    """Join the statistics and the estimates of some results. An estimator's truth is H."""
    require_results(results)
    has_statistics = "statistic" in results.data_vars
    has_estimates = "estimate" in results.data_vars
    if not (has_statistics or has_estimates) or "replicate" not in results.dims:
        raise InputError(
            "These results hold no statistics or estimates over replicates. List some in the "
            "study's [record] table."
        )
    results = loaded_if_small(results)
    warn_of_repeats(results)
    if not has_statistics and "quantity" in results["estimate"].dims:  # the user joined along it
        results = without_clashes(results, ["quantity"])

    values = []
    truths = []
    origins = {}
    if has_statistics:
        statistics = _over_quantity(results["statistic"], "quantity", "statistic")
        values.append(statistics)
        if "truth" in results.data_vars:
            truths.append(_over_quantity(results["truth"], "quantity", "statistic"))
        else:
            truths.append(xr.full_like(statistics["quantity"], np.nan, float))
        origins = origins_of(results, statistics["quantity"].to_numpy().tolist())
    if has_estimates:
        estimates = _over_quantity(results["estimate"], "estimator", "estimate")
        labels = []
        for estimator in estimates["quantity"].to_numpy().tolist():
            label = estimator
            # An estimator may be labelled "t.value" beside a statistic "t" with the key "value".
            while label in origins:
                label = f"{label} (estimator)"
            labels.append(label)
            origins[label] = Origin(estimator, PLAIN, is_estimate=True)
        values.append(estimates.assign_coords(quantity=np.array(labels, object)))
        hurst = _without_stray_labels(parameter(results, "hurst"))
        if "estimator" in hurst.dims:  # the results were joined along it
            hurst = hurst.rename(estimator="quantity")
        else:
            hurst = hurst.expand_dims(quantity=len(labels))
        truths.append(hurst.assign_coords(quantity=np.array(labels, object)))

    joined = _join(values)
    is_done = _without_stray_labels(finished(results, joined))
    if has_estimates and "estimator" in is_done.dims:
        is_done = joined.notnull()
    return Quantities(joined.where(is_done), _join(truths).compute(), is_done, origins, results)
