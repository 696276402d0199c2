"""What a fit says, as a table and in plain words."""

import math
from typing import Any

import numpy as np
import xarray as xr

from hermsim_core.inference.robust import LEVEL

_ORDER_NAMES = {1: "Gaussian", 2: "Rosenblatt"}
_MISFITS = {
    "skewness": "the skewness differs",
    "kurtosis": "the tails differ",
    "scaling": "H differs between short and long scales",
    "estimate": "the estimate is outside the range of H",
}
_ASSUMPTIONS = (
    "These intervals still assume that the series has no measurement noise, level shifts or "
    "cycles. Noise lowers H, and level shifts and trends raise it. To check, compare with what "
    "the estimators local_whittle_noise and local_whittle_shifts give, which allow for them. A "
    "cycle can move H either way: remove it with --season, or sum over whole periods with --sum."
)
_TRY_IDENTIFY = (
    "This test seldom tells the orders above 1 apart. Under the same assumption hermsim identify "
    "does, from 200 steps, and gives a narrower interval."
)


def narrow_may_hold(fits: xr.Dataset) -> xr.DataArray:
    """Where the data gives no reason to distrust `low` and `high`, at each order."""
    is_kept = (fits["p_value"] > LEVEL) & fits["low"].notnull()
    if "overall_low" not in fits:  # a fit that hermsim 0.1.0 saved
        return is_kept
    is_kept &= fits["short_memory_p_value"] > LEVEL
    is_kept &= (fits["low"] <= fits["overall_high"]) & (fits["high"] >= fits["overall_low"])
    # Higher orders have wide laws, and so are hard to reject. That is no evidence for them: they
    # count only if the series' distribution speaks against order 1.
    is_first = fits["order"] == 1
    has_other_shape = (fits["p_value"] <= LEVEL) & fits["misfit"].isin(["skewness", "kurtosis"])
    is_gaussian = fits["gaussian_p_value"] > LEVEL
    speaks_against_first = ~is_gaussian | (is_first & has_other_shape).any("order")
    return is_kept & (is_first | speaks_against_first | ~is_first.any())


def narrow_is_usable(fits: xr.Dataset) -> xr.DataArray:
    """Where the data contradicts nothing in the exact model, so that a verdict may offer it.

    Order 1's interval also holds for a linear series that is not Gaussian, but its model does not.
    """
    is_not_gaussian = fits.get("gaussian_p_value", 1.0) <= LEVEL
    return narrow_may_hold(fits) & ~((fits["order"] == 1) & is_not_gaussian)


def has_rival(fits: xr.Dataset) -> xr.DataArray:
    """Where the overall interval leaves out 1/2, although a model with that H fits as well."""
    leaves_out_half = (fits["overall_low"] > 0.5) | (fits["overall_high"] < 0.5)
    return leaves_out_half & fits["arma_fits_as_well"]


def order_name(order: int) -> str:
    return f"order {order} ({_ORDER_NAMES[order]})" if order in _ORDER_NAMES else f"order {order}"


def span_text(low: float, high: float, digits: int) -> str:
    return f"{low:z.{digits}f} to {high:z.{digits}f}"


def _digits(width: float) -> int:
    """The decimals that give two figures of half an interval's width."""
    return max(0, 1 - math.floor(math.log10(width / 2))) if 0 < width < math.inf else 4


def percent(fit: xr.Dataset) -> str:
    return f"{100 * fit.attrs['confidence']:g}%"


def p_value_text(value: xr.DataArray) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {float(value):.3f}"


def _joined_with_or(names: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _memory_sentence(fit: xr.Dataset) -> str:
    low, high = float(fit["overall_low"]), float(fit["overall_high"])
    if has_rival(fit):
        return (
            "That leaves out 1/2. But an ARMA(1, 1) model, whose H is 1/2, fits the spectrum as "
            "well, and the interval does not allow for its kind of short memory. So this series "
            "alone does not show that H differs from 1/2."
        )
    if low > 1:
        return (
            "All of that is above 1, so these increments are not stationary, or have short memory "
            "too strong to tell from that. If the series is a path, such as a price, fit it with "
            "the kind path."
        )
    if high < 0:
        return (
            "All of that is below 0, as when a series is differenced once too often. If it varies "
            "about a level, fit it with the kind increments."
        )
    if fit["has_long_memory"]:
        return "All of that is above 1/2, so the series has long memory."
    if high < 0.5:
        return "All of that is below 1/2, so increments tend to undo each other in the long run."
    return "That includes 1/2, so the series gives no clear sign of long memory."


def _overall_paragraph(fit: xr.Dataset) -> str:
    span = span_text(float(fit["overall_low"]), float(fit["overall_high"]), 2)
    sentences = [
        f"H is about {float(fit['overall_hurst']):z.2f}, and its {percent(fit)} interval is "
        f"{span}. This is the interval to quote, as it allows for short memory.",
        _memory_sentence(fit),
    ]
    if fit["gaussian_p_value"] <= LEVEL:
        possible = fit["order"].values[fit["robust_low"].notnull().values]
        orders = [str(order) for order in sorted({1, *possible.tolist()})]
        p_value = p_value_text(fit["gaussian_p_value"])
        sentences.append(
            f"The series does not pass as Gaussian ({p_value}), and the "
            f"interval allows for order {_joined_with_or(orders)}."
        )
    return " ".join(sentences)


def _mean_paragraph(fit: xr.Dataset) -> str:
    low, high = float(fit["overall_mean_low"]), float(fit["overall_mean_high"])
    if math.isinf(high):
        return "The increments have no fixed level, so their mean has no interval."
    digits = _digits(high - low)
    sentence = (
        f"The mean of the increments is {float(fit['mean'][0]):z.{digits}f}, and its interval is "
        f"{span_text(low, high, digits)}."
    )
    if fit["overall_high"] < 1:
        return sentence
    return f"{sentence} But H may be 1 or more, and then the increments have no fixed level."


def _narrow_paragraph(fit: xr.Dataset) -> str:
    kept = fit.isel(order=narrow_is_usable(fit).values)
    if kept.sizes["order"]:
        names = _joined_with_or([order_name(order) for order in kept["order"].values.tolist()])
        span = span_text(float(kept["low"].min()), float(kept["high"].max()), 2)
        paragraph = (
            f"If you know that the series has no short memory at all, and is exactly a process of "
            f"{names}, the interval narrows to {span}. The data does not contradict that, but "
            "cannot confirm it: short memory that is too weak to detect can move H out of the "
            "narrow interval."
        )
        if kept["order"].max() == 1:
            return paragraph
        return f"{paragraph} {_TRY_IDENTIFY}"
    if fit["short_memory_p_value"] <= LEVEL:
        p_value = p_value_text(fit["short_memory_p_value"])
        cause = f"A test finds that the series has short memory ({p_value})."
    else:
        cause = "No order that was tried fits this series exactly."
    return f"{cause} So the narrower intervals of the exact models do not hold, and are not given."


def conclusions(fit: xr.Dataset) -> list[str]:
    """Paragraphs about the fit of one series, with the answer first."""
    estimate = (
        f"The estimator {fit.attrs['estimator']} gives {float(fit['estimate'][0]):.3f}. Only the "
        "narrow intervals rest on it."
    )
    return [
        _overall_paragraph(fit),
        _mean_paragraph(fit),
        _ASSUMPTIONS,
        f"{estimate} {_narrow_paragraph(fit)}",
    ]


def rows(fit: xr.Dataset) -> list[dict[str, Any]]:
    """The exact models of one series, or no rows if the data contradicts them all."""
    is_usable = narrow_is_usable(fit)
    if not is_usable.any():
        return []
    digits = _digits(float((fit["mean_high"] - fit["mean_low"]).where(is_usable).min()))
    found = []
    for order in fit["order"].values.tolist():
        one = {name: values.item() for name, values in fit.sel(order=order).data_vars.items()}
        hurst = interval = mean_interval = ""
        if is_usable.sel(order=order):
            hurst = f"{one['hurst']:.3f}" + (" (end of range)" if one["at_end"] else "")
            interval = span_text(one["low"], one["high"], 3)
            mean_interval = span_text(one["mean_low"], one["mean_high"], digits)
            verdict = "not rejected"
        elif one["p_value"] <= LEVEL:
            verdict = f"rejected: {_MISFITS[one['misfit']]}"
        elif np.isnan(one["low"]):
            verdict = "no H fits"
        elif order == 1 and one["gaussian_p_value"] <= LEVEL:
            verdict = "rejected: not Gaussian once its memory is filtered out"
        elif one["low"] > one["overall_high"] or one["high"] < one["overall_low"]:
            verdict = "its interval is outside the overall one"
        else:
            verdict = "not needed, as the series passes as Gaussian"
        row = {
            "order": order,
            "H": hurst,
            f"narrow {percent(fit)} interval": interval,
            "for the mean": mean_interval,
            "p-value": f"{one['p_value']:.3f}",
            "verdict": verdict,
        }
        found.append(row)
    return found
