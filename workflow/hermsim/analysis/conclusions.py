"""What a fit says, as a table and in plain words."""

import numpy as np
import xarray as xr

from hermsim.tables.content import Row

# An order is rejected at this level, whatever the confidence of the intervals.
LEVEL = 0.05
_NAMES = {1: "Gaussian", 2: "Rosenblatt"}
_MISFITS = {
    "skewness": "the skewness differs",
    "kurtosis": "the tails differ",
    "scaling": "H differs between short and long scales",
    "estimate": "the estimate is outside the range of H",
}


def order_name(order: int) -> str:
    return f"order {order} ({_NAMES[order]})" if order in _NAMES else f"order {order}"


def _span(low: float, high: float, digits: int) -> str:
    return "none" if np.isnan(low) else f"{low:z.{digits}f} to {high:z.{digits}f}"


def _mean_digits(fit: xr.Dataset) -> int:
    """Two figures of the narrowest interval."""
    width = float((fit["mean_high"] - fit["mean_low"]).min())
    return max(0, 1 - int(np.floor(np.log10(width / 2)))) if width > 0 else 4


def rows(fit: xr.Dataset) -> list[Row]:
    """For the fit of one series."""
    percent = f"{100 * fit.attrs['confidence']:g}%"
    digits = _mean_digits(fit)
    found = []
    for order in fit["order"].values.tolist():
        one = {name: values.item() for name, values in fit.sel(order=order).data_vars.items()}
        row = {
            "order": order,
            "H": f"{one['hurst']:.3f}" + (" (end of range)" if one["at_end"] else ""),
            f"{percent} interval": _span(one["low"], one["high"], 3),
            "mean": f"{one['mean']:z.{digits}f}",
            "its interval": _span(one["mean_low"], one["mean_high"], digits),
            "p-value": f"{one['p_value']:.3f}",
            "verdict": "not rejected"
            if one["p_value"] > LEVEL
            else f"rejected: {_MISFITS[one['misfit']]}",
        }
        found.append(row)
    return found


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _memory(low: float, high: float, orders: list[int]) -> str:
    if 1 not in orders:
        return "Orders above 1 assume long memory, so this interval is no test of it."
    if low > 0.501:  # above the lowest value that an order from 2 can have
        return "All of that is above 1/2, so the series has long memory."
    if high < 0.5:
        return "All of that is below 1/2, so increments tend to undo each other."
    return "That reaches 1/2, so the series gives no clear sign of long memory."


def conclusions(fit: xr.Dataset) -> list[str]:
    """Sentences about the fit of one series."""
    kept = fit.isel(order=((fit["p_value"] > LEVEL) & fit["low"].notnull()).values)
    orders = kept["order"].values.tolist()
    if not orders:
        return [
            "No order that was tried fits this series, so none of the intervals can be trusted.",
            "Short memory, a trend, a cycle, a change of variance or the wrong kind can each do "
            "that. Look at any warnings, and at the plots. Sums over longer steps may fit better.",
        ]
    low = float(kept["low"].min())
    high = float(kept["high"].max())
    names = _listed([order_name(order) for order in orders])
    under = "that order" if len(orders) == 1 else "any of those orders"
    found = [
        f"The series is compatible with {names}.",
        f"Under {under}, H lies between {low:.2f} and {high:.2f} with "
        f"{100 * fit.attrs['confidence']:g}% confidence. {_memory(low, high, orders)}",
    ]
    if 1 in fit["order"] and 1 not in orders:
        found.append("The Gaussian model is rejected, so its narrower interval should not be used.")
    if high > 0.995:
        found.append(
            "The interval reaches H = 1, where increments cease to have a fixed level. The mean is "
            "then hardly known, and the series may not be stationary."
        )
    found.append(
        "One series says little about the order. One that is not rejected has not been shown to "
        "be right, and other models may fit as well."
    )
    return found
