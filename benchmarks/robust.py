"""`fit` on series with short memory: how its overall intervals and its tests hold.

The series come from `Compensated`, and `fit` simulates with `Lattice`.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import signal

import hermsim as hs
from benchmarks.coverage import drawn
from benchmarks.measuring import table
from hermsim.analysis.conclusions import has_rival
from hermsim_core.support.arrays import Floats

SERIES = 500
LENGTHS = (500, 2000, 8000)
# The filters start from rest, and forget that within this many steps.
_RUN_IN = 300


class Case(NamedTuple):
    """A kind of series. `draw` gets the number of steps, the number of series and a seed."""

    order: int
    name: str
    hurst: float
    draw: Callable[[int, int, int], Floats]


def filtered(
    order: int, hurst: float, ar: tuple[float, ...] = (), ma: tuple[float, ...] = ()
) -> Case:
    def draw(steps: int, count: int, seed: int) -> Floats:
        increments = drawn(order, hurst, steps, count, seed)
        return np.asarray(signal.lfilter([1, *ma], [1, *-np.array(ar)], increments))

    parts = {"AR": ar, "MA": ma}
    names = [f"{kind}({', '.join(map(str, part))})" for kind, part in parts.items() if part]
    return Case(order, " and ".join(names) or "no filter", hurst, draw)


def _fractional(innovations: Floats, hurst: float) -> Floats:
    """ARFIMA(0, d, 0). The first half of the innovations is the past."""
    lags = np.arange(1, innovations.shape[1])
    weights = np.cumprod([1, *((lags + hurst - 1.5) / lags)])
    whole = signal.fftconvolve(innovations, weights[None], axes=1)
    return np.asarray(whole[:, len(weights) // 2 : len(weights)])


def _garch(steps: int, count: int, seed: int) -> Floats:
    """Its innovations are GARCH(1, 1), with the coefficients 0.1 and 0.85."""
    shocks = np.random.default_rng(seed).standard_normal((2 * steps, count))
    variance = np.ones(count)
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.1 * row**2 + 0.85 * variance
    return _fractional(shocks.T, 0.7)


def _student(steps: int, count: int, seed: int) -> Floats:
    return _fractional(np.random.default_rng(seed).standard_t(5, (count, 2 * steps)), 0.7)


def covered_cases() -> Iterator[Case]:
    for order in (1, 2, 3):
        yield filtered(order, 0.7)
        for ar in [(0.3,), (0.6,), (-0.5,), (0.6, -0.3)]:
            yield filtered(order, 0.7, ar=ar)
        yield filtered(order, 0.7, ma=(-0.5,))
        if order == 1:
            yield filtered(1, 0.7, ar=(0.9,))
            yield Case(1, "GARCH innovations", 0.7, _garch)
            yield Case(1, "t(5) innovations", 0.7, _student)


def hard_cases() -> Iterator[Case]:
    yield filtered(1, 0.05)
    yield filtered(1, 0.95)
    yield filtered(2, 0.9)
    yield filtered(3, 0.9)
    yield filtered(1, 0.5, ar=(0.95,))
    yield filtered(1, 0.5, ar=(0.9,), ma=(0.6,))
    yield filtered(1, 0.5, ar=(0.9,), ma=(-0.5,))


def autoregressions() -> Iterator[Case]:
    for coefficient in (0.25, 0.5, 0.7, 0.8, 0.9):
        yield filtered(1, 0.5, ar=(coefficient,))


def rival_cases() -> Iterator[Case]:
    """The first has long memory. The others have short memory outside the interval's family."""
    yield filtered(1, 0.7)
    yield filtered(1, 0.5, ar=(0.9,), ma=(-0.7,))
    yield filtered(1, 0.5, ar=(0.95,), ma=(-0.85,))
    yield filtered(1, 0.5, ma=(-0.8,))


def figures(cases: list[Case], steps: int, count: int = SERIES, seed: int = 0) -> xr.Dataset:
    """Shares and median widths, over `case`."""
    first_seed = 1000 * steps + 100 * seed
    data = [
        case.draw(steps + _RUN_IN, count, first_seed + n)[:, _RUN_IN:]
        for n, case in enumerate(cases)
    ]
    series = xr.DataArray(data, dims=["case", "series", "time"])
    with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
        found = hs.fit(series, kind="increments", rng=first_seed, workers=2, progress=False)
    truth = xr.DataArray([case.hurst for case in cases], dims="case")
    shares = {
        "hurst": (found["overall_low"] <= truth) & (truth <= found["overall_high"]),
        "mean": (found["overall_mean_low"] <= 0) & (found["overall_mean_high"] >= 0),
        "long_memory": found["has_long_memory"],
        "rival": has_rival(found),
        "short_memory": found["short_memory_p_value"] <= 0.05,
        "not_gaussian": found["gaussian_p_value"] <= 0.05,
    }
    width = (found["overall_high"] - found["overall_low"]).median("series")
    return xr.Dataset(shares).mean("series").assign(width=width)


def _at_each_length(cases: list[Case], seed: int) -> xr.Dataset:
    return xr.concat([figures(cases, steps, seed=seed) for steps in LENGTHS], "length")


def _percents(shares: xr.DataArray) -> str:
    return ", ".join(f"{100 * share:.0f}" for share in shares.values)


def _coverage_table(title: str, cases: list[Case], found: xr.Dataset) -> None:
    rows = []
    for n, case in enumerate(cases):
        one = found.isel(case=n)
        widths = ", ".join(f"{width:.2f}" for width in one["width"].values)
        labels = [str(case.order), str(case.hurst), case.name]
        rows.append([*labels, _percents(one["hurst"]), widths, _percents(one["mean"])])
    table(title, ["order", "H", "series", "covers H, %", "width", "covers the mean, %"], rows)


def rival_table() -> None:
    cases = list(rival_cases())
    found = xr.concat([figures(cases, steps, seed=3) for steps in LENGTHS[:2]], "length")
    rows = []
    for n, case in enumerate(cases):
        shares = found[["hurst", "mean", "rival"]].isel(case=n)
        rows.append([str(case.hurst), case.name, *map(_percents, shares.data_vars.values())])
    headings = ["H", "series", "covers H, %", "covers the mean, %", "warned, %"]
    table(f"Where ARMA(1, 1) fits as well, at {LENGTHS[:2]} steps", headings, rows)


def main() -> None:
    covered = list(covered_cases())
    found = _at_each_length(covered, seed=0)
    _coverage_table(f"The overall 95% intervals at {LENGTHS} steps", covered, found)
    hard = list(hard_cases())
    _coverage_table("Harder cases", hard, _at_each_length(hard, seed=1))

    rival_table()

    short = list(autoregressions())
    tested = xr.concat([found, _at_each_length(short, seed=2)], "case")
    rows = []
    for n, case in enumerate(covered + short):
        if case.hurst == 0.5 or case.name in ("no filter", "AR(0.3)"):
            shares = tested[["long_memory", "short_memory", "not_gaussian"]].isel(case=n)
            labels = [str(case.order), str(case.hurst), case.name]
            rows.append([*labels, *map(_percents, shares.data_vars.values())])
    headings = ["order", "H", "series", "long memory, %", "short memory, %", "not Gaussian, %"]
    table("What the tests find", headings, rows)


if __name__ == "__main__":
    main()
