"""A series beside what its fitted models would give."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from hermsim.analysis.conclusions import LEVEL
from hermsim.analysis.fitting import one_fit
from hermsim.plot.style import COLOURS, add_legend, labelled_axes
from hermsim_core.estimators.spectral import periodogram
from hermsim_core.gaussian.seeds import resolve_seed
from hermsim_core.inference.simulated import Design, batches
from hermsim_core.processes import Hermite
from hermsim_core.support.arrays import Floats, Ints

_BAND_PATHS = 200
_BAND = (0.025, 0.975)
_SPECTRUM_BINS = 24
_QUANTILES = 41
_MOST_DRAWN = 4000


class _Curves(NamedTuple):
    """Over (series, point), for standardised series."""

    spectrum: Floats
    quantiles: Floats


def _bin_starts(steps: int) -> Ints:
    waves = np.geomspace(1, steps // 2, _SPECTRUM_BINS, endpoint=False).astype(int)
    return np.asarray(np.unique(waves) - 1)


def _normal_scores(steps: int) -> Floats:
    furthest = -special.ndtri(1 / steps)
    return np.linspace(-furthest, furthest, _QUANTILES)


def _bin_means(values: Floats, steps: int) -> Floats:
    starts = _bin_starts(steps)
    counts = np.diff(starts, append=values.shape[-1])
    return np.asarray(np.add.reduceat(values, starts, axis=-1) / counts)


def _curves(rows: Floats) -> _Curves:
    """Each series is turned to be skewed upwards, as its sign is free."""
    steps = rows.shape[1]
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    rows = (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)
    rows = np.where(np.mean(rows * rows * rows, axis=1, keepdims=True) < 0, -rows, rows)
    power = periodogram(rows, steps // 2).power / steps
    quantiles = np.quantile(rows, special.ndtr(_normal_scores(steps)), axis=1).T
    return _Curves(_bin_means(power, steps), quantiles)


def _draw_series(ax: Axes, increments: Floats) -> None:
    labelled_axes(ax, "step", "increment").set_title("The series", fontsize="medium")
    if len(increments) <= _MOST_DRAWN:
        ax.plot(increments, color="black", linewidth=0.5)
        return
    starts = np.linspace(0, len(increments), _MOST_DRAWN // 2, endpoint=False).astype(int)
    lows = np.minimum.reduceat(increments, starts)
    highs = np.maximum.reduceat(increments, starts)
    ax.fill_between(starts, lows, highs, color="black", linewidth=0.3)


def _draw_band(ax: Axes, x: Floats, curves: list[Floats], colour: str, label: str) -> None:
    low, high = np.quantile(np.concatenate(curves), _BAND, axis=0)
    ax.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0, label=label)
    ax.plot(x, low, x, high, color=colour, linewidth=0.7)


def _draw_bands(spectrum: Axes, law: Axes, fit: xr.Dataset, increments: Floats) -> None:
    steps = len(increments)
    frequencies = _bin_means(np.arange(1.0, steps // 2 + 1) / steps, steps)
    scores = _normal_scores(steps)
    design = Design(steps, _BAND_PATHS, resolve_seed(fit.attrs["seed"]))
    for n, order in enumerate(fit["order"].values.tolist()):
        process = Hermite(order, float(fit["hurst"].sel(order=order)))
        parts = [_curves(rows) for rows in batches(process, design)]
        colour = COLOURS[n % len(COLOURS)]
        label = f"order {order}"
        _draw_band(spectrum, frequencies, [part.spectrum for part in parts], colour, label)
        _draw_band(law, scores, [part.quantiles for part in parts], colour, label)

    own = _curves(increments[None])
    style: dict[str, Any] = {
        "color": "black",
        "marker": "o",
        "markersize": 3,
        "linewidth": 0,
        "label": "the series",
    }
    spectrum.loglog(frequencies, own.spectrum[0], **style)
    law.plot(scores, own.quantiles[0], **style)
    labelled_axes(spectrum, "cycles a step", "periodogram, averaged in bins")
    labelled_axes(law, "normal quantile", "standardised increment, skewed upwards")
    spectrum.set_title("Its spectrum, in 95% bands", fontsize="medium")
    law.set_title("Its distribution, in 95% bands", fontsize="medium")
    add_legend(spectrum)


def _draw_intervals(ax: Axes, fit: xr.Dataset, names: list[str], title: str) -> None:
    """`names` are those of the middle and the two ends."""
    labels = []
    for n, order in enumerate(fit["order"].values.tolist()):
        one = fit.sel(order=order)
        middle, low, high = (float(one[name]) for name in names)
        is_kept = one["p_value"] > LEVEL
        colour = COLOURS[n % len(COLOURS)]
        ax.plot([low, high], [n, n], color=colour, linewidth=2, linestyle="-" if is_kept else ":")
        if np.isnan(low):
            ax.text(
                0.5, n, "no H fits", transform=ax.get_yaxis_transform(), ha="center", va="center"
            )
        else:
            ax.plot(middle, n, "o", color=colour, markerfacecolor=colour if is_kept else "white")
        labels.append(f"order {order}" + ("" if is_kept else ", rejected"))
    labelled_axes(ax, "", "").set_title(title, fontsize="medium")
    ax.locator_params(axis="x", nbins=5)  # a small mean has long labels
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)


def fit(fit: xr.Dataset, figure: Figure | None = None) -> Figure:
    """A series, its spectrum and its distribution against simulated bands, and its intervals.

    Parameters
    ----------
    fit : xarray.Dataset
        What `hs.fit` gives for one series, or one series chosen from it.
    figure : matplotlib.figure.Figure, optional
        An empty figure. By default, a new one.

    Returns
    -------
    matplotlib.figure.Figure
        It has five panels. A band holds 95% of the simulations at each point by itself, so a
        series that fits may leave it here and there.

    Examples
    --------
    >>> path = hs.simulate(hs.Hermite(2, 0.75), steps=200, rng=1)
    >>> len(hs.plot.fit(hs.fit(path, kind="path", orders=(1, 2), rng=1)).axes)
    5
    """
    fit, increments = one_fit(fit)
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(10.5, 9), layout="constrained")
    heights = [2.2, 3.6, 1 + 0.3 * fit.sizes["order"]]
    top, middle, bottom = figure.subfigures(3, height_ratios=heights, squeeze=False).flat
    _draw_series(top.subplots(), increments)
    for_spectrum, for_law = middle.subplots(1, 2)
    _draw_bands(for_spectrum, for_law, fit, increments)
    for_hurst, for_mean = bottom.subplots(1, 2)
    percent = f"{100 * fit.attrs['confidence']:g}%"
    _draw_intervals(for_hurst, fit, ["hurst", "low", "high"], f"{percent} intervals for H")
    names = ["mean", "mean_low", "mean_high"]
    _draw_intervals(for_mean, fit, names, f"{percent} intervals for the mean")
    return figure
