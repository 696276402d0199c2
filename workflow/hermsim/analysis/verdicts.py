"""What `identify` says of one series, as a table and in plain words."""

from typing import Any

import numpy as np
import xarray as xr

from hermsim.analysis.conclusions import order_name, p_value_text, percent, span_text
from hermsim_core.inference.robust import LEVEL
from hermsim_core.learning.identification import LEFT_OUT, SURE

# Why no order is named, by the values of `doubt`.
DOUBTS = {
    "rounded": "the values are rounded too coarsely",
    "short_memory": "a test finds short memory",
    "other_order": "an order that was not asked for is far more probable",
    "all_rejected": "every order is rejected",
    "best_rejected": "the most probable order is rejected",
    "no_memory": "a test finds no sign of long memory",
    "unsure": f"none has a probability of {SURE:.0%}",
}
_USE_FIT = "Use hermsim's fit, whose overall interval for H allows for short memory and any order."
_ASSUMPTIONS = (
    "This holds only if the series is exactly a Hermite process, with no short memory, measurement "
    "noise, level shifts or cycles. The data does not contradict that, but cannot confirm it: a "
    "departure that is too weak to detect can change the order, and move H out of the interval. "
    "For measured data, also quote the overall interval of hermsim's fit, which assumes less."
)
# Within this distance of H = 1/2 or 1, the higher orders are hard to tell from the lower ones.
_NEAR_AN_END = 0.05
_ORDERS_LOOK_ALIKE = (
    "H may be close to 1/2 or to 1. The orders look alike there, so the order is less sure than "
    "its probability says."
)
# The probabilities are learned from some thousands of series, so they have no finer meaning.
_FINEST_PROBABILITY = 0.001


def best_order(found: xr.Dataset) -> int:
    """The most probable order, whether or not it is named."""
    return int(found["probability"].idxmax("order"))


def _probability_text(probability: float) -> str:
    if probability < _FINEST_PROBABILITY:
        return f"below {_FINEST_PROBABILITY:.1%}"
    if probability > 1 - _FINEST_PROBABILITY:
        return f"above {1 - _FINEST_PROBABILITY:.1%}"
    return f"{probability:.1%}"


def _answer(found: xr.Dataset) -> str:
    order = int(found["named_order"])
    named = found.sel(order=order)
    orders = found["order"].values.tolist()
    if len(orders) == 1:
        evidence = "No other order was asked for, and"
    else:
        evidence = (
            f"Among the orders {', '.join(map(str, orders[:-1]))} and {orders[-1]} its probability "
            f"is {_probability_text(float(named['probability']))}, and"
        )
    span = span_text(float(named["low"]), float(named["high"]), 3)
    sentences = [
        f"The series looks like a Hermite process of {order_name(order)}.",
        f"{evidence} the test does not reject it ({p_value_text(named['p_value'])}).",
        f"H is about {float(named['hurst']):.3f}, and its {percent(found)} interval is {span}.",
    ]
    if found["other_probability"] > 0.5:
        sentences.append("But the orders up to 4 that were left out are more probable. Try them.")
    is_near_half = named["low"] < 0.5 + _NEAR_AN_END and named["high"] > 0.5
    if is_near_half or named["high"] > 1 - _NEAR_AN_END:
        sentences.append(_ORDERS_LOOK_ALIKE)
    return " ".join(sentences)


def _explanation(found: xr.Dataset) -> str:
    """What the doubt means for this series, and what to do about it."""
    order = best_order(found)
    best = found.sel(order=order)
    meaningless = "The probabilities then mean nothing."
    untried = ""
    if found["other_probability"] >= LEFT_OUT:
        untried = " It is more like an order up to 4 that was not asked for, so try those too."
    explanations = {
        "rounded": (
            "The order shows in the smallest differences of the steps, and rounding hides those. "
            "Use more digits, or sum the increments in blocks."
        ),
        "short_memory": (
            f"An exact Hermite process has none ({p_value_text(best['short_memory_p_value'])}). "
            f"{meaningless}"
        ),
        "other_order": (
            "The orders up to 4 that were left out would together have a probability that is "
            f"{_probability_text(float(found['other_probability']))}. Ask for them too."
        ),
        "all_rejected": (
            f"The series is unlike an exact Hermite process of these orders. {meaningless}{untried}"
        ),
        "best_rejected": f"That is {order_name(order)}, and the others are less probable still.",
        "no_memory": (
            f"The most probable is {order_name(order)}, which needs H above 1/2. But independent "
            "steps that are skewed or have heavy tails look much like it, and these may be such."
        ),
        "unsure": (
            f"The most probable is {order_name(order)}, at "
            f"{_probability_text(float(best['probability']))}. A longer series would say more."
        ),
    }
    return explanations[found["doubt"].item()]


def paragraphs(found: xr.Dataset) -> list[str]:
    """Paragraphs about one series, with the verdict first."""
    if found["named_order"]:
        return [_answer(found), _ASSUMPTIONS]
    return [
        f"No order is named, as {DOUBTS[found['doubt'].item()]}. {_explanation(found)}",
        _USE_FIT,
    ]


def is_usable(found: xr.Dataset) -> xr.DataArray:
    """Where a verdict may show an order's H: the named one, or all that remain if it is unsure."""
    is_kept = (found["p_value"] > LEVEL) & found["low"].notnull()
    return (found["order"] == found["named_order"]) | (is_kept & (found["doubt"] == "unsure"))


def rows(found: xr.Dataset) -> list[dict[str, Any]]:
    """A row for each order. Figures that the verdict has found to be meaningless are left out."""
    has_probabilities = found["doubt"].item() in ("", "unsure")
    usable = is_usable(found)
    table = []
    for order in found["order"].values.tolist():
        one = {name: values.item() for name, values in found.sel(order=order).data_vars.items()}
        row = {"order": order}
        if has_probabilities:
            is_shown = bool(usable.sel(order=order))
            interval = span_text(one["low"], one["high"], 3)
            row["probability"] = _probability_text(one["probability"])
            row["H"] = f"{one['hurst']:.3f}" if is_shown else ""
            row[f"{percent(found)} interval"] = interval if is_shown else ""
        row["p-value"] = f"{one['p_value']:.3f}"
        if one["p_value"] <= LEVEL:
            row["test"] = "rejected"
        else:
            row["test"] = "no H fits" if np.isnan(one["low"]) else "not rejected"
        table.append(row)
    return table
