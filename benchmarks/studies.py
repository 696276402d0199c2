"""The rates, errors and critical values that the ready-made studies find."""

import functools
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator

import xarray as xr

import hermsim as hs
from benchmarks.measuring import seconds, table
from hermsim.study.examples import examples
from hermsim.tables.content import NumberWithError


def analysed(name: str) -> xr.Dataset:
    with tempfile.TemporaryDirectory() as folder:
        results = hs.run(examples()[name], folder, progress=False)
        return hs.summarize(results) if "estimate" in results else hs.convergence(results)


def figure(found: xr.Dataset, name: str) -> str:
    return f"{found[name].item():.3f} ± {found[f'{name}_error'].item():.3f}"


def rates() -> Iterator[tuple[str, ...]]:
    both = analysed("convergence_projection"), analysed("convergence_banded")
    for hurst in both[0]["hurst"].to_numpy():
        cells = (figure(x.sel(hurst=hurst, order=d), "rate") for x in both for d in (2, 3))
        yield str(hurst), f"{hurst - 0.5:.1f}", *cells


def split() -> Iterator[tuple[str, ...]]:
    found = analysed("variation_split").isel(estimator=0, size=-1)
    for order, hurst in found["rate"].to_series().index:
        one = found.sel(order=order, hurst=hurst)
        shape = (f"{one[name].item():.2f}" for name in ("skewness", "excess_kurtosis"))
        yield str(order), str(hurst), f"{one['rmse'].item():.4f}", figure(one, "rate"), *shape


def critical_values() -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        found = hs.describe(hs.run(examples()["cusum_critical_values"], folder, progress=False))
    for order in found["order"].values:
        for hurst in found["hurst"].values:
            one = found.sel(order=order, hurst=hurst)
            pairs = zip(
                one["quantiles"].values.flat, one["quantiles_error"].values.flat, strict=True
            )
            yield [str(order), str(hurst), *(str(NumberWithError(*pair)) for pair in pairs)]


def durations() -> Iterator[list[str]]:
    for name in ("ou_drift", "cusum_power", "gaussian_coverage", "contamination"):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "hermsim", "run", name, "--store", folder]
            run = functools.partial(subprocess.run, command, check=True, capture_output=True)
            yield [f"`{name}`", f"{seconds(run):.0f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", hs.AccuracyWarning)
    columns = [f"`{name}`, order {d}" for name in ("Projection", "Banded") for d in (2, 3)]
    table("Rates", ["H", "H - 1/2", *columns], rates())
    headings = ["order", "H", "RMSE", "rate", "skewness", "excess kurtosis"]
    table("First-order quadratic variation at 16,384 steps", headings, split())
    headings = [f"{span}, {share}%" for span in ("whole", "trimmed") for share in (90, 95, 99)]
    table("Critical values of the CUSUM test", ["order", "H", *headings], critical_values())
    table("Ready-made studies on all cores", ["study", "seconds"], durations())
