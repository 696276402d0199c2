"""`fit` on `Compensated` series: the coverage of its intervals, and its test's level and power."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal

import hermsim as hs
from benchmarks.measuring import table
from hermsim_core import sample
from hermsim_core.support.arrays import Floats

HURSTS = (0.6, 0.75, 0.9)
SERIES = 600
# Each fit has a seed of its own, so that the figures are not those of one lucky simulation.
FITS = 5


def fitted(increments: Floats, order: int, seed: int) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
        options: dict[str, Any] = {"kind": "increments", "dim": -1, "progress": False}
        return hs.fit(increments, orders=order, rng=seed, **options).squeeze("order")


def drawn(order: int, hurst: float, steps: int, count: int, seed: int) -> Floats:
    """Increments of unit variance."""
    return np.diff(sample(hs.Hermite(order, hurst), steps, steps, replicates=count, rng=seed))


def coverage(order: int, steps: int, series: int = SERIES, fits: int = FITS) -> xr.Dataset:
    """Over `HURSTS`."""
    truth = xr.DataArray(list(HURSTS), dims="dim_0")
    parts = []
    for n in range(fits):
        seed = 1000 * steps + 100 * order + 10 * n
        data = [drawn(order, hurst, steps, series, seed + k) for k, hurst in enumerate(HURSTS)]
        parts.append(fitted(np.stack(data), order, seed).drop_vars("first"))
    found = xr.concat(parts, "dim_1")
    figures = {
        "hurst": (found["low"] <= truth) & (truth <= found["high"]),
        "mean": (found["mean_low"] <= 0) & (found["mean_high"] >= 0),
        "rejected": found["p_value"] <= 0.05,
    }
    widths = {
        "hurst_width": (found["high"] - found["low"]).median("dim_1"),
        "mean_width": (found["mean_high"] - found["mean_low"]).median("dim_1"),
    }
    return xr.Dataset(figures).mean("dim_1").assign(widths)


def rows() -> Iterator[list[str]]:
    for order in (1, 2, 3):
        for steps in (500, 4000):
            found = coverage(order, steps)
            for n, hurst in enumerate(HURSTS):
                one = {name: float(values[n]) for name, values in found.data_vars.items()}
                yield [
                    str(order),
                    f"{steps:,}",
                    str(hurst),
                    f"{one['hurst']:.1%}",
                    f"{one['hurst_width']:.3f}",
                    f"{one['mean']:.1%}",
                    f"{one['mean_width']:.2f}",
                    f"{one['rejected']:.1%}",
                ]


def autoregressive(count: int, steps: int = 2000) -> Floats:
    white = np.random.default_rng(1).standard_normal((count, steps + 100))
    return np.asarray(signal.lfilter([1], [1, -0.5], white)[:, 100:])


def power() -> Iterator[list[str]]:
    subjects = {
        f"order {order}, H = {hurst}, 1,000 steps": drawn(order, hurst, 1000, 1000, seed=order)
        for order in (1, 2, 3)
        for hurst in HURSTS
    }
    subjects["AR(1) with coefficient 0.5, 2,000 steps"] = autoregressive(1000)
    for name, series in subjects.items():
        rates = ((fitted(series, order, 1)["p_value"] <= 0.05).mean() for order in (1, 2, 3))
        yield [name, *(f"{float(rate):.0%}" for rate in rates)]


if __name__ == "__main__":
    headings = ["order", "steps", "H", "covers H", "width", "covers the mean", "width", "rejected"]
    table("The 95% intervals and the 5% test, at the true order", headings, rows())
    table("How often each order is rejected", ["series", "order 1", "order 2", "order 3"], power())
