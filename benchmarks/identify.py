"""`identify`: how often it names the order, its H, its test of fit, and its cost.

The series come from `Compensated(32)`, and `identify` learns from `Lattice`.
"""

import functools
import itertools
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import numpy as np
import xarray as xr
from scipy import signal, stats

import hermsim as hs
from benchmarks import release
from benchmarks.measuring import in_new_process, one_core, table
from hermsim_core import sample
from hermsim_core.support.arrays import Floats

METHOD = hs.Compensated(32)
LENGTHS = (1000, 4000)
ORDERS = (1, 2, 3)
HURSTS = (0.6, 0.75, 0.9)
NEAR_THE_ENDS = (0.52, 0.98)
SERIES = 1000
OTHER_SERIES = 500
# The small faults of both simulators matter most in long series, of which there are fewer.
LONG = 30_000
LONG_SERIES = 200
LONG_REPLICATES = 400
# No setting of `identify` was chosen on this seed, nor on the series that are drawn from it.
SEED = 31_415
_PROBABILITY_EDGES = (0, 0.7, 0.9, 0.97, 1)
# A filter starts from rest, and forgets that within this many steps.
_RUN_IN = 50

# It prints the processor time of a first call, once the kernels are loaded.
_TIMED = """
import time, warnings
import hermsim as hs
warnings.simplefilter("ignore")
path = hs.simulate(hs.Hermite(2, 0.75), 1000, rng=1)
hs.fit(path[:101], kind="path", replicates=200, rng=1, progress=False)
start = time.process_time()
hs.{function}(path, kind="path", rng=1, progress=False)
print(time.process_time() - start)
"""


def drawn(
    order: int, hurst: float, steps: int, count: int, seed: int, method: hs.Method = METHOD
) -> Floats:
    """Increments of unit variance."""
    process = hs.Hermite(order, hurst)
    return np.diff(sample(process, steps, steps, method=method, replicates=count, rng=seed))


def identified(increments: Floats, orders: tuple[int, ...] = ORDERS) -> xr.Dataset:
    """Over `order` and `replicate`, with Whittle's estimate beside the rest."""
    series = xr.DataArray(increments, dims=["replicate", "time"])
    replicates = LONG_REPLICATES if series.sizes["time"] == LONG else None
    with warnings.catch_warnings(action="ignore", category=hs.HermsimWarning):
        found = hs.identify(
            series,
            kind="increments",
            orders=orders,
            rng=SEED,
            replicates=replicates,
            progress=False,
        )
        whittle = hs.estimate(series, "whittle", kind="increments")
    return found.assign(whittle=whittle).drop_attrs()


@functools.cache
def cell(steps: int, order: int, hurst: float, orders: tuple[int, ...] = ORDERS) -> xr.Dataset:
    """What is found for each series of one process, beside the truth."""
    seed = SEED + 1000 * steps + 100 * order + round(100 * hurst)
    count = LONG_SERIES if steps == LONG else SERIES
    found = identified(drawn(order, hurst, steps, count, seed), orders)
    true = found.sel(order=order, drop=True)
    best = found["probability"].idxmax("order")
    figures = {
        "right": best == order,
        "stated": found["probability"].max("order"),
        "named": found["named_order"] == order,
        "misnamed": ~found["named_order"].isin([0, order]),
        "rejected": true["p_value"] <= 0.05,
        "error": (found["probability"] * found["hurst"]).sum("order") - hurst,
        "whittle_error": found["whittle"] - hurst,
        "covers": (true["low"] <= hurst) & (hurst <= true["high"]),
        "width": true["high"] - true["low"],
    }
    return xr.Dataset(figures)


def _percent(values: xr.DataArray) -> str:
    return f"{100 * float(values.mean()):.1f}"


def _rmse(errors: xr.DataArray) -> float:
    return float(np.sqrt((errors**2).mean()))


def order_rows() -> Iterator[list[object]]:
    for steps, order, hurst in itertools.product(LENGTHS, ORDERS, HURSTS):
        found = cell(steps, order, hurst)
        names = ("right", "stated", "rejected", "named", "misnamed")
        yield [f"{steps:,}", order, hurst, *(_percent(found[name]) for name in names)]


def hurst_rows() -> Iterator[list[object]]:
    for steps, order, hurst in itertools.product(LENGTHS, ORDERS, HURSTS):
        found = cell(steps, order, hurst)
        ours, whittles = _rmse(found["error"]), _rmse(found["whittle_error"])
        errors = [f"{ours:.4f}", f"{whittles:.4f}", f"{ours / whittles:.2f}"]
        width = f"{float(found['width'].median()):.3f}"
        yield [f"{steps:,}", order, hurst, *errors, _percent(found["covers"]), width]


def calibration_rows() -> Iterator[list[object]]:
    for steps in LENGTHS:
        cells = [cell(steps, order, hurst) for order in ORDERS for hurst in HURSTS]
        pooled = xr.concat(cells, "replicate")
        for low, high in itertools.pairwise(_PROBABILITY_EDGES):
            is_inside = (low < pooled["stated"]) & (pooled["stated"] <= high)
            some = pooled.isel(replicate=is_inside.values)
            count = some.sizes["replicate"]
            if not count:
                continue
            stated = float(some["stated"].mean())
            error = 100 * np.sqrt(stated * (1 - stated) / count)
            shares = [_percent(some["stated"]), f"{_percent(some['right'])} ± {error:.1f}"]
            yield [f"{steps:,}", f"{low} to {high}", f"{count:,}", *shares]


def harder_rows(
    true_orders: tuple[int, ...],
    hursts: tuple[float, ...],
    orders: tuple[int, ...],
    steps: int = LENGTHS[0],
) -> Iterator[list[object]]:
    for order in true_orders:
        cells = [cell(steps, order, hurst, orders) for hurst in hursts]
        names = ("right", "rejected", "named", "misnamed", "covers")
        yield [order, *(", ".join(_percent(each[name]) for each in cells) for name in names)]


def method_rows() -> Iterator[list[object]]:
    """At the lowest H, where the methods differ most."""
    steps, hurst = LENGTHS[-1], HURSTS[0]
    for method in (hs.Compensated(), hs.Lattice(), METHOD, hs.Compensated(256)):
        errors, rejected, covers = [], [], []
        for order in ORDERS[1:]:
            series = drawn(order, hurst, steps, OTHER_SERIES, SEED + order, method)
            true = identified(series).sel(order=order)
            errors.append(f"{float(true['hurst'].mean()) - hurst:.4f}")
            rejected.append(_percent(true["p_value"] <= 0.05))
            covers.append(_percent((true["low"] <= hurst) & (hurst <= true["high"])))
        yield [f"`{method}`", *map(", ".join, (errors, rejected, covers))]


def other_series(steps: int, count: int, seed: int) -> dict[str, Callable[[], Floats]]:
    """What draws each kind of series that is no Hermite process. H is 0.75 unless it is stated."""
    generator = np.random.default_rng(seed)
    shape = (count, steps)

    def exact(order: int, hurst: float = 0.75, length: int = steps) -> Floats:
        return drawn(order, hurst, length, count, int(generator.integers(2**31)))

    def filtered(order: int) -> Floats:
        increments = exact(order, length=steps + _RUN_IN)
        return np.asarray(signal.lfilter([1], [1, -0.3], increments)[:, _RUN_IN:])

    def shifted() -> Floats:
        return exact(1, 0.5) + (np.arange(steps) > steps // 2)

    def student() -> Floats:
        process = hs.ARFIMA(d=0.25, innovations=stats.t(5))
        return np.diff(sample(process, steps, steps, replicates=count, rng=seed))

    return {
        "exp(fractional noise / 2)": lambda: np.exp(exact(1) / 2),
        "squared fractional noise, H = 0.875": lambda: exact(1, 0.875) ** 2,
        "fractional noise plus t(3) noise": lambda: exact(1) + generator.standard_t(3, shape),
        "order 1 behind AR(0.3)": lambda: filtered(1),
        "order 2 behind AR(0.3)": lambda: filtered(2),
        "order 3 behind AR(0.3)": lambda: filtered(3),
        "order 2 plus white noise of deviation 0.3": lambda: (
            exact(2) + 0.3 * generator.standard_normal(shape)
        ),
        "ARFIMA(0, 0.25, 0) with t(5) innovations": student,
        "white noise whose mean shifts by 1 deviation": shifted,
        "independent gamma(6) values": lambda: generator.gamma(6, size=shape),
        "exp(fractional noise / 4), H = 0.55": lambda: np.exp(exact(1, 0.55) / 4),
    }


def other_rows() -> Iterator[list[object]]:
    kinds = [other_series(steps, OTHER_SERIES, SEED + steps) for steps in LENGTHS]
    for name in kinds[0]:
        results = [identified(draws[name]()) for draws in kinds]
        rejected = [_percent((found["p_value"] <= 0.05).all("order")) for found in results]
        unnamed = [_percent(found["named_order"] == 0) for found in results]
        yield [name, ", ".join(rejected), ", ".join(unnamed)]


def _first_call_seconds(function: str, root: Path) -> float:
    command = [sys.executable, "-c", _TIMED.format(function=function)]
    return float(subprocess.check_output(command, cwd=root, env=release.environment(root)))


def time_row(rounds: int = 3) -> list[str]:
    one_core()
    with release.unpacked(release.RELEASE) as old:
        pairs = [
            (_first_call_seconds("identify", release.ROOT), _first_call_seconds("fit", old))
            for _ in range(rounds)
        ]
    ours, theirs = zip(*pairs, strict=True)
    ratio = median(new / old for new, old in pairs)
    return [f"{median(ours):.1f}", f"{median(theirs):.1f}", f"{ratio:.1f}"]


def memory_row(steps: int = 10**5) -> list[str]:
    increments = drawn(3, 0.75, steps, 1, SEED)[0]
    start = time.process_time()
    found = hs.identify(increments, kind="increments", workers=2, progress=False)
    seconds = time.process_time() - start
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    third = found.sel(order=3)
    interval = f"{float(third['low']):.3f} to {float(third['high']):.3f}"
    return [f"{seconds:.0f}", f"{kilobytes / 1000:.0f}", str(int(found["named_order"])), interval]


def quality_tables() -> None:
    labels = ["steps", "order", "H"]
    headings = ["most probable", "mean probability", "rejected", "named", "another named"]
    table("The true order, in % of series", [*labels, *headings], order_rows())
    headings = ["steps", "stated probability", "series", "its mean, %", "right, %"]
    table("The probability of the most probable order", headings, calibration_rows())
    headings = ["RMSE", "Whittle's", "ratio", "covers H, %", "width"]
    table(
        "H with the order unknown, and the true order's interval",
        [*labels, *headings],
        hurst_rows(),
    )
    headings = ["series", "every order rejected, %", "no order named, %"]
    table(f"Other series, at {LENGTHS} steps", headings, other_rows())
    headings = ["order", "most probable", "rejected", "named", "another named", "covers H"]
    rows = harder_rows((3, 4), HURSTS, orders=(1, 2, 3, 4))
    table(f"Among four orders, at {LENGTHS[0]} steps and H = {HURSTS}", headings, rows)
    rows = harder_rows(ORDERS, NEAR_THE_ENDS, ORDERS)
    table(f"Near the ends, at {LENGTHS[0]} steps and H = {NEAR_THE_ENDS}", headings, rows)
    rows = harder_rows((2, 3), HURSTS, orders=(2, 3), steps=LONG)
    table(f"Between two orders, at {LONG} steps and H = {HURSTS}", headings, rows)
    headings = ["method", "bias of H", "rejected, %", "covers H, %"]
    table(f"Orders 2 and 3, at {LENGTHS[-1]} steps and H = {HURSTS[0]}", headings, method_rows())


def cost_tables() -> None:
    headings = ["processor seconds", "peak MB", "order named", "interval"]
    title = "One series of 10^5 steps, of order 3 with H = 0.75, on two threads"
    table(title, headings, [in_new_process(memory_row)])
    headings = ["identify", f"fit at {release.RELEASE}", "ratio"]
    table("Processor seconds for one series of 1,000 steps", headings, [in_new_process(time_row)])


if __name__ == "__main__":
    # A child process starts with the peak memory of its parent, so the small parent comes first.
    cost_tables()
    quality_tables()
