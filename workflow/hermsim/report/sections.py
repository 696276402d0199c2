"""What a report says, for whatever its store holds."""

import base64
import io
import json
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hermsim import plot
from hermsim.analysis.points import caption, each_cell, method_at, process_at
from hermsim.analysis.rates import convergence
from hermsim.analysis.summary import summarize
from hermsim.store.store import Store
from hermsim.study.study import Study
from hermsim_core import HermsimWarning, accuracy
from hermsim_core.accuracy import WARNING_THRESHOLD

_MOST_PANELS = 6
_MOST_POINTS = 24
_MOST_ROWS = 600
_MOST_VALUES = 2**25  # read for the law of one point
_FEWEST_FOR_A_LAW = 50

Row = dict[str, Any]


class Section(NamedTuple):
    title: str
    text: str
    pictures: Sequence[str] = ()
    tables: Sequence[list[Row]] = ()
    cautions: Sequence[str] = ()


def _number(value: Any, error: Any = None) -> str:
    if value is None or math.isnan(value):
        return "n/a"
    if error is None or not error > 0:
        return f"{float(value):.4g}"
    digits = min(max(0, 1 - math.floor(math.log10(error))), 12)
    return f"{float(value):.{digits}f} ± {float(error):.{digits}f}"


def _cells(array: xr.DataArray, dims: list[Any], most: int) -> list[Row]:
    """The labels of at most `most` cells, spread evenly over all of them."""
    cells = [{dim: labels[dim] for dim in dims} for _, labels in each_cell(array, dims)]
    return [
        cells[at]
        for at in np.linspace(0, len(cells) - 1, min(most, len(cells))).round().astype(int)
    ]


def _of(shown: list[Row], total: int) -> str:
    return f" Shown: {len(shown)} of {total:,}." if len(shown) < total else ""


def _panels(
    cells: list[Row], draw: Callable[[Row, Axes], Any], columns: int, height: float = 2.9
) -> str:
    columns = min(columns, len(cells))
    rows = math.ceil(len(cells) / columns)
    figure, buffer = Figure(figsize=(10.5, height * rows), layout="constrained"), io.BytesIO()
    for n, labels in enumerate(cells):
        ax = figure.add_subplot(rows, columns, n + 1)
        draw(labels, ax)
        ax.set_title(caption(labels), fontsize="medium", parse_math=False)
    figure.savefig(buffer, format="png", dpi=110)
    return base64.b64encode(buffer.getvalue()).decode()


def _paths(study: Study, results: xr.Dataset) -> Section:
    cells = _cells(results["path"], list(study.dims), _MOST_PANELS)
    picture = _panels(cells, lambda at, ax: plot.paths(results.sel(at), ax, replicates=3), 2)
    text = "The first replicates of each point. All points share their noise."
    return Section("Paths", text + _of(cells, study._count), [picture])


def _law(study: Study, results: xr.Dataset) -> Section:
    count = max(_FEWEST_FOR_A_LAW, _MOST_VALUES // results.attrs["chunk_times"])
    ends, t = results["path"].isel(replicate=slice(count), time=[-1]), study._grid.t_max
    cells, rows = _cells(ends, list(study.dims), _MOST_POINTS), []
    for labels in cells:
        process, x = process_at(study, labels), ends.sel(labels).to_numpy().ravel()
        x = x[np.isfinite(x)] / math.sqrt(process.variance(t))
        m = [
            (np.mean(x**k), np.std(x**k) / len(x) ** 0.5) if len(x) else (None,) for k in (1, 2, 3)
        ]
        moments: Row = {"mean (true: 0)": m[0], "variance (true: 1)": m[1], "third moment": m[2]}
        moments["true third moment"] = (process.skewness(),)
        rows.append(labels | {"paths": len(x)} | {k: _number(*v) for k, v in moments.items()})
    picture = _panels(
        _cells(ends, list(study.dims), _MOST_PANELS),
        lambda at, ax: plot.law(ends.sel(at), process_at(study, at), ax),
        3,
    )
    text = (
        f"X({t:g}) against theory. A true density is known at orders 1 and 2. The moments are of "
        "X over its true standard deviation, with standard errors, which are rough from order 3."
    )
    return Section("Law", text + _of(cells, study._count), [picture], [rows])


def _accuracy(study: Study, results: xr.Dataset) -> Section:
    shares, grid = results["step_variance_share"].compute(), study._grid
    cells, rows = _cells(shares, list(study.dims), _MOST_POINTS), []
    for labels in cells:
        exact = accuracy(
            process_at(study, labels), method_at(study, labels), grid.steps, grid.t_max
        )
        rows.append(labels | {k.replace("_", " "): _number(v) for k, v in vars(exact).items()})
    off = int((abs(shares - 1) > WARNING_THRESHOLD).sum())
    caution = (
        f"At {off:,} of {shares.size:,} points the variance of a step is off by more than "
        f"{WARNING_THRESHOLD:.0%}. Estimates from those paths measure the method's bias too."
    )
    text = "The method's exact errors, with no sampling. A share is a variance over the true one."
    return Section(
        "Accuracy", text + _of(cells, study._count), [], [rows], [caution] if off else []
    )


def _convergence(results: xr.Dataset) -> Section:
    found = convergence(results)
    dims = list(found["rate"].dims)
    cells, rows = _cells(found["rate"], dims, _MOST_ROWS), []
    for labels in cells:
        one = found.sel(labels)
        rate, theory = _number(one["rate"], one["rate_error"]), _number(one["theoretical_rate"])
        rows.append(
            labels | {"rate": rate, "H - 1/2": theory, "replicates": int(one["replicates"])}
        )
    panels = _cells(found["rate"], dims[:-1], _MOST_PANELS)
    picture = _panels(panels, lambda at, ax: plot.convergence(found.sel(at), ax), 1, 3.8)
    text = "The sup-norm distance between successive levels falls like 2^(-rate J)."
    notes = found.attrs["notes"].splitlines()
    return Section("Convergence", text + _of(cells, found["rate"].size), [picture], [rows], notes)


def _estimators(study: Study, results: xr.Dataset) -> Section:
    found = summarize(results)
    cells, rows = _cells(found["rmse"], [*study.dims, "estimator", "size"], _MOST_ROWS), []
    for labels in cells:
        one = {str(k): v.item() for k, v in found.sel(labels).data_vars.items()}
        row = {
            name: _number(one[name], one[f"{name}_error"])
            for name in ("bias", "sd", "rmse", "rate")
        }
        row |= {
            name.replace("_", " "): f"{one[name]:.2f}" for name in ("skewness", "excess_kurtosis")
        }
        rows.append(labels | row | {"used": one["replicates"], "failed": one["failed"]})
    by_hurst = found.sizes["size"] == 1 and found.sizes.get("hurst", 1) > 1
    panels = _cells(
        found["rmse"], [d for d in study.dims if not (by_hurst and d == "hurst")], _MOST_PANELS
    )
    picture = _panels(panels, lambda at, ax: plot.estimators(found.sel(at), ax), 2)
    failed = int(found["failed"].sum())
    text = "Errors in H, with Monte Carlo errors. The RMSE falls like size^(-rate)."
    cautions = [f"{failed:,} estimates failed, and are left out."] if failed else []
    return Section("Estimators", text + _of(cells, found["rmse"].size), [picture], [rows], cautions)


def _provenance(store: Store) -> Section:
    facts = {
        key: json.dumps(value, ensure_ascii=False) for key, value in store.study.to_dict().items()
    }
    facts |= {key: store.attrs[key] for key in ("format_version", "stream_version")}
    facts |= json.loads(store.attrs["versions"])
    rows = [{"key": key, "value": value} for key, value in facts.items()]
    return Section("Provenance", "The study, and the software that created the store.", [], [rows])


def sections(store: Store, results: xr.Dataset) -> Iterator[Section]:
    study = store.study
    # What would be warned of is said in the page.
    with warnings.catch_warnings(action="ignore", category=HermsimWarning):
        if "path" in results:
            yield _paths(study, results)
            if study.replicates >= _FEWEST_FOR_A_LAW:
                yield _law(study, results)
        yield _accuracy(study, results)
        if "path" in results and results.sizes.get("level", 0) >= 3:
            yield _convergence(results)
        if "estimate" in results:
            yield _estimators(study, results)
    yield _provenance(store)
