"""A series beside what its fitted models would give."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from hermsim.analysis.conclusions import narrow_is_usable
from hermsim.analysis.fitting import one_fit
from hermsim.analysis.simulated_results import DATE_UNIT
from hermsim.plot.style import COLOURS, add_legend, labelled_axes
from hermsim_core.estimators.spectral import periodogram
from hermsim_core.gaussian.seeds import resolve_seed
from hermsim_core.inference.short_memory import spectral_evidence
from hermsim_core.inference.simulated import Design, batches
from hermsim_core.processes import Hermite
from hermsim_core.support.arrays import Floats, Ints

FIGURE_SIZE = (10.5, 12)
# A band lies between two quantiles of this many simulated series.
_BAND_PATHS = 200
_BAND = (0.025, 0.975)
_SPECTRUM_BINS = 24
_QUANTILES = 41
# A longer series is drawn as the envelope of its blocks, which looks the same.
_MOST_DRAWN = 4000


class _Curves(NamedTuple):
    """The binned periodograms and the quantiles of standardised series, over (series, point)."""

    spectrum: Floats
    quantiles: Floats


def _bin_starts(steps: int) -> Ints:
    """Where each bin of the periodogram starts. The bins are even in log frequency."""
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
    """The curves of each row. Its sign is arbitrary, and is chosen to skew the row upwards."""
    steps = rows.shape[1]
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    rows = (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)
    rows = np.where(np.mean(rows * rows * rows, axis=1, keepdims=True) < 0, -rows, rows)
    power = periodogram(rows, steps // 2).power / steps
    quantiles = np.quantile(rows, special.ndtr(_normal_scores(steps)), axis=1).T
    return _Curves(_bin_means(power, steps), quantiles)


def _name(fit: xr.Dataset) -> str:
    """The heading of the series' column, or else the name of the data."""
    has_column = "column" in fit.coords
    return str(fit["column"].item() if has_column else fit.attrs.get("name", "The series"))


def _times(fit: xr.Dataset) -> tuple[Any, str]:
    """The time of each increment, and the label of that axis."""
    steps = int(fit["steps"])
    if "times" not in fit.attrs:
        return np.arange(steps), "step"
    times = np.asarray(fit.attrs["times"])[int(fit["first"]) :][:steps]
    if fit.attrs["time_unit"] != DATE_UNIT:
        return times, fit.attrs["time_unit"]
    # The attributes hold dates as seconds.
    return (1e6 * times).astype("int64").astype("datetime64[us]"), "date"


def draw_series(ax: Axes, fit: xr.Dataset, increments: Floats) -> None:
    times, label = _times(fit)
    labelled_axes(ax, label, "increment")
    ax.set_title(_name(fit), fontsize="medium", parse_math=False)
    if len(increments) <= _MOST_DRAWN:
        ax.plot(times, increments, color="black", linewidth=0.5)
        return
    starts = np.linspace(0, len(increments), _MOST_DRAWN // 2, endpoint=False).astype(int)
    lows = np.minimum.reduceat(increments, starts)
    highs = np.maximum.reduceat(increments, starts)
    ax.fill_between(times[starts], lows, highs, color="black", linewidth=0.3)


def draw_band(ax: Axes, x: Floats, curves: list[Floats], colour: str, label: str) -> None:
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
        draw_band(spectrum, frequencies, [part.spectrum for part in parts], colour, label)
        draw_band(law, scores, [part.quantiles for part in parts], colour, label)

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


class _Bar(NamedTuple):
    """An interval, as it is drawn."""

    label: str
    colour: str
    middle: float
    low: float
    high: float
    is_usable: bool = True


def _narrow_bars(fit: xr.Dataset, names: tuple[str, str, str]) -> list[_Bar]:
    """A bar for each order's exact model. `names` are the variables of its middle and its ends."""
    bars = []
    usable = narrow_is_usable(fit).values.tolist()
    for n, order in enumerate(fit["order"].values.tolist()):
        middle, low, high = (float(fit[name][n]) for name in names)
        label = f"exact order {order}" + ("" if usable[n] else ", not to be used")
        bars.append(_Bar(label, COLOURS[n % len(COLOURS)], middle, low, high, usable[n]))
    return bars


def _overall_bars(fit: xr.Dataset, middle: str, prefix: str) -> list[_Bar]:
    if "overall_low" not in fit:  # a fit that hermsim 0.1.0 saved
        return []
    low, high = float(fit[f"{prefix}_low"]), float(fit[f"{prefix}_high"])
    return [_Bar("overall", "black", float(fit[middle].values.flat[0]), low, high)]


def _draw_bars(ax: Axes, bars: list[_Bar], title: str) -> None:
    for n, bar in enumerate(bars):
        if not np.isfinite(bar.low):
            text = "no H fits" if np.isnan(bar.low) else "no fixed level"
            ax.text(0.5, n, text, transform=ax.get_yaxis_transform(), ha="center", va="center")
            continue
        dashes = "-" if bar.is_usable else ":"
        filling = bar.colour if bar.is_usable else "white"
        ax.plot([bar.low, bar.high], [n, n], color=bar.colour, linewidth=2, linestyle=dashes)
        ax.plot(bar.middle, n, "o", color=bar.colour, markerfacecolor=filling)
    labelled_axes(ax, "", "").set_title(title, fontsize="medium")
    ax.locator_params(axis="x", nbins=5)  # a small mean has long labels
    ax.set_yticks(range(len(bars)), [bar.label for bar in bars])
    ax.set_ylim(len(bars) - 0.5, -0.5)


def _draw_terms(ax: Axes, increments: Floats, confidence: float) -> None:
    (evidence,) = spectral_evidence([increments])
    spectrum = evidence.spectrum
    terms = np.arange(len(spectrum.hursts))
    margins = special.ndtri((1 + confidence) / 2) * spectrum.errors
    band: dict[str, Any] = {"color": "black", "alpha": 0.12, "linewidth": 0}
    label = f"{100 * confidence:g}% band of a Gaussian series"
    ax.fill_between(
        terms, spectrum.hursts - margins, spectrum.hursts + margins, label=label, **band
    )
    ax.plot(terms, spectrum.hursts, "o-", color="black", markersize=3, linewidth=1)
    ring: dict[str, Any] = {"color": COLOURS[3], "markersize": 9, "markerfacecolor": "none"}
    ax.plot(spectrum.terms, spectrum.estimate, "o", label="the number that is used", **ring)
    ax.axhline(0.5, color="grey", linewidth=0.7, linestyle="--", label="no long memory")
    labelled_axes(ax, "short-memory terms", "estimate of H")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set_title("Whether H settles as more short memory is allowed for", fontsize="medium")
    add_legend(ax, outside=True)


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
        It has six panels. A band holds 95% of the simulations at each point by itself, so a
        series that fits may leave it here and there. The last panel has the estimate of H against
        the number of short-memory terms. If that does not settle, H is not well determined.

    Examples
    --------
    >>> path = hs.simulate(hs.Hermite(2, 0.75), steps=200, rng=1)
    >>> len(hs.plot.fit(hs.fit(path, kind="path", orders=(1, 2), rng=1)).axes)
    6
    """
    fit, increments = one_fit(fit)
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=FIGURE_SIZE, layout="constrained")
    heights = [2.2, 3.6, 1.3 + 0.3 * fit.sizes["order"], 2.6]
    top, bands, bars, terms = figure.subfigures(4, height_ratios=heights, squeeze=False).flat
    draw_series(top.subplots(), fit, increments)
    for_spectrum, for_law = bands.subplots(1, 2)
    _draw_bands(for_spectrum, for_law, fit, increments)

    for_hurst, for_mean = bars.subplots(1, 2)
    percent = f"{100 * fit.attrs['confidence']:g}%"
    hursts = _overall_bars(fit, "overall_hurst", "overall")
    hursts += _narrow_bars(fit, ("hurst", "low", "high"))
    _draw_bars(for_hurst, hursts, f"{percent} intervals for H")
    means = _overall_bars(fit, "mean", "overall_mean")
    means += _narrow_bars(fit, ("mean", "mean_low", "mean_high"))
    _draw_bars(for_mean, means, f"{percent} intervals for the mean")
    _draw_terms(terms.subplots(), increments, fit.attrs["confidence"])
    return figure
