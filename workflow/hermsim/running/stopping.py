"""When a run with `until` has replicates enough, and how many its next round should have.

The number of replicates in the store says which round a run is in, and the next number follows
from their values alone. So the result depends on no worker, chunk or kill.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from hermsim.analysis.description import MEASURES, describe_quietly
from hermsim.analysis.points import caption
from hermsim.analysis.quantities import gather
from hermsim.study.record import Quantity
from hermsim.study.study import Study
from hermsim_core.checks import HermsimWarning, InputError
from hermsim_core.functions.evaluation import PLAIN
from hermsim_core.support.messages import show, suggest
from hermsim_core.support.values import in_open_interval

# With fewer replicates than this, a Monte Carlo error is itself too uncertain to stop on.
FIRST_ROUND = 200
# An error of 0 says that all replicates gave one value, and a rare other value may yet come. Among
# this many, a value of probability 1/1000 is seen with probability 0.95.
_REPLICATES_FOR_NO_SPREAD = 3000
# An error below this share of its figure is 0 but for rounding.
_ROUNDING = 1e-12
# A round aims a little beyond what the errors call for, as they are estimates too.
_MARGIN = 1.1
# Each round multiplies the replicates by a factor within these bounds, or by 2 if no error tells.
_LEAST_GROWTH = 1.15
_MOST_GROWTH = 4.0
_BLIND_GROWTH = 2.0
# Results of more values than this are described in pieces of about this size.
_VALUES_AT_ONCE = 2**22

# The measures whose errors rest on moments of the values, and are too small under heavy tails.
_MOMENTS = ("mean", "sd", "bias", "rmse")
# The measures that are shares, each with the count of the replicates behind it.
_SHARES = {"rejection_rate": "replicates", "coverage": "intervals_used"}
_NEEDS = {
    "bias": "an estimator, or a statistic with a truth",
    "rmse": "an estimator, or a statistic with a truth",
    "coverage": "a statistic with a truth that gives the keys low and high",
    "width": "a statistic that gives the keys low and high",
    "rejection_rate": "a statistic that gives the key p_value",
}

Targets = dict[str, float]  # by measure


def checked_targets(given: Any) -> Targets:
    """The targets of `until`, as a user gave them."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"until = {show(given)} names no measure. Give each with the most that its Monte Carlo "
            'error may be, as in {"rejection_rate": 0.005}.'
        )
    targets = {}
    for name, target in given.items():
        if name not in MEASURES:
            raise InputError(
                f"until names {show(name)}, which is not a measure. {suggest(name, MEASURES)}"
            )
        targets[name] = in_open_interval(f"the target of {name}", target, 0, math.inf)
    return targets


def _intervals(study: Study) -> list[Quantity]:
    """For each interval, the quantity at which `describe` gives its figures."""
    found = []
    for entry in study.record.statistics:
        own = {each.key: each for each in study.quantities if each.entry is entry}
        if "low" in own and "high" in own:
            found.append(own.get("value", own["low"]))
    return found


def _is_recorded(study: Study, measure: str) -> bool:
    """Whether the study records anything that has this measure."""
    if measure in ("bias", "rmse"):
        estimates = [each for each in study.quantities if each.key in (PLAIN, "value")]
        has_truth = any(each.named_truth is not None for each in estimates)
        return has_truth or bool(study.record.estimators)
    if measure == "coverage":
        return any(each.named_truth is not None for each in _intervals(study))
    if measure == "width":
        return bool(_intervals(study))
    if measure == "rejection_rate":
        return any(each.key == "p_value" for each in study.quantities)
    return bool(study.record.entries)


def check_measures(study: Study, targets: Targets) -> None:
    """Refuse a measure that none of the study's quantities has. The study must know its keys."""
    for measure in targets:
        if not _is_recorded(study, measure):
            needs = _NEEDS.get(measure, "an estimator or a statistic")
            raise InputError(
                f"until names {measure}, but the study records nothing that has it. Add {needs} "
                "to [record], or name another measure."
            )


def _described(results: xr.Dataset) -> xr.Dataset:
    """The table of `describe`, with the same bits whatever the chunks of the store."""
    results = results.drop_vars(["path", "time", "blown_up"], errors="ignore")
    arrays = [each for each in results.data_vars.values() if "replicate" in each.dims]
    values = sum(array.size for array in arrays)
    # Sums are rounded by the order of their terms, and that follows the chunks.
    if values <= _VALUES_AT_ONCE:
        results = results.compute()
    else:
        length = max(1, _VALUES_AT_ONCE * results.sizes["replicate"] // values)
        results = results.chunk(dict.fromkeys(results.dims, -1) | {"replicate": length})
    # What `describe` warns of is for the user's own call of it.
    with warnings.catch_warnings(action="ignore", category=HermsimWarning):
        table = describe_quietly(results)
        is_test = table["quantity"].isin(list(gather(results).with_key("p_value").values()))
    return table.assign(is_test=is_test)


def _has_measure(table: xr.Dataset, study: Study, measure: str) -> xr.DataArray:
    """Where a measure has a meaning, whether or not the replicates so far give it a value."""
    if measure in ("bias", "rmse"):
        return table["truth"].notnull()
    if measure == "rejection_rate":
        return table["is_test"]
    if measure == "width":
        return table["quantity"].isin([each.label for each in _intervals(study)])
    if measure == "coverage":
        labels = [each.label for each in _intervals(study) if each.named_truth is not None]
        # A truth may be a parameter that only some of the models have.
        lacks_truth = table["coverage"].isnull() & (table["intervals_used"] > 0)
        return table["quantity"].isin(labels) & ~lacks_truth
    return xr.DataArray(True)


class _Errors(NamedTuple):
    """The Monte Carlo errors of one measure, in the cells that have it."""

    trusted: xr.DataArray  # NaN in the other cells
    doubts: dict[str, xr.DataArray]  # the cells whose error cannot be trusted, by the reason


def _errors(table: xr.Dataset, study: Study, measure: str) -> _Errors:
    figure = table[measure]
    error = table[f"{measure}_error"]
    if measure in _SHARES:
        # A share that is too near 0 or 1 by chance has too small an error, and would stop the run
        # just when it is most wrong. So the error is also taken as by Agresti and Coull (1998),
        # with two more successes and two more failures.
        count = table[_SHARES[measure]]
        share = (figure * count + 2) / (count + 4)
        cautious = (share * (1 - share) / count.where(count > 0)) ** 0.5
        error = error.where(~(cautious > error), cautious)
    if measure == "rmse":
        error = error.where(figure != 0, 0.0)  # every replicate gave the truth itself

    has_no_spread = error <= _ROUNDING * abs(figure)
    if measure in _MOMENTS:
        has_no_spread = has_no_spread | (table["sd"] <= _ROUNDING * abs(table["mean"]))
    is_early = study.replicates < _REPLICATES_FOR_NO_SPREAD
    doubts: dict[str, Any] = {
        "is not known, as too few replicates gave a finite value": ~np.isfinite(error),
        "rests on replicates that all gave one value": has_no_spread & is_early,
        "is dominated by a few replicates": table["dominated"] & (measure in _MOMENTS),
    }
    counts = _has_measure(table, study, measure)
    trusted = error.where(counts)
    for is_doubtful in doubts.values():
        trusted = trusted.where(~is_doubtful)
    return _Errors(trusted, {reason: cells & counts for reason, cells in doubts.items()})


def _first_cell(cells: xr.DataArray) -> str:
    """The labels of the first true cell, as words."""
    first = np.argwhere(cells.to_numpy())[0]
    pairs = zip(cells.dims, first, strict=True)
    return caption({str(dim): cells[dim].to_numpy()[index] for dim, index in pairs})


def _rounded_up(replicates: float) -> int:
    """The next number with two significant digits, which reads well in a paper."""
    unit = 10 ** max(0, len(str(int(replicates))) - 2)
    return int(unit * math.ceil(replicates / unit))


class Verdict(NamedTuple):
    """What the errors say after a round."""

    replicates: int
    shortfalls: list[str]  # a clause for each way in which a target is missed
    wanted: int  # the replicates of the next round, if there is a shortfall

    def __str__(self) -> str:
        if not self.shortfalls:
            return f"With {self.replicates:,} replicates, every error is below its target."
        return f"With {self.replicates:,} replicates, {', and '.join(self.shortfalls)}."


def judge(results: xr.Dataset, study: Study, targets: Targets) -> Verdict:
    """Compare the errors of a study's complete results with their targets."""
    # The results may be in this process's memory, where a user's own cluster cannot read them.
    with dask.config.set(scheduler="threads"):
        table = _described(results)
    shortfalls = []
    growth = _LEAST_GROWTH
    for measure, target in targets.items():
        errors = _errors(table, study, measure)
        if (errors.trusted >= target).any():
            largest = float(errors.trusted.max())
            where = _first_cell(errors.trusted == largest)
            shortfalls.append(
                f"the error of {measure} is {largest:.3g} at {where} (the target is {target:g})"
            )
            # An error falls as the square root of the number of replicates.
            growth = max(growth, _MARGIN * min(largest / target, _MOST_GROWTH) ** 2)
        for reason, cells in errors.doubts.items():
            if cells.any():
                shortfalls.append(f"the error of {measure} at {_first_cell(cells)} {reason}")
                growth = max(growth, _BLIND_GROWTH)
    wanted = _rounded_up(study.replicates * min(growth, _MOST_GROWTH))
    return Verdict(study.replicates, shortfalls, wanted)
