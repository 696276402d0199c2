"""The innovations of `ARFIMA`: how their distribution is named, standardised and drawn."""

import ast
import functools
import math
from typing import Any

import numpy as np
from scipy import special

from hermsim_core.checks import InputError
from hermsim_core.gaussian.noise import Noise
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import show
from hermsim_core.support.values import in_closed_interval


@functools.lru_cache(maxsize=64)
def _distribution(spelling: str) -> Any:
    """The SciPy distribution that a text such as "t(5)" names. The text is never evaluated."""
    from scipy import stats

    try:
        call = ast.parse(spelling.strip() + ("" if "(" in spelling else "()"), mode="eval").body
        if not isinstance(call, ast.Call):
            raise ValueError
        family = getattr(stats, ast.unparse(call.func).rpartition(".")[2])
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise ValueError
        by_position = [ast.literal_eval(each) for each in call.args]
        by_name = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
        return family(*by_position, **by_name)
    except (SyntaxError, AttributeError, TypeError, ValueError, RecursionError):
        raise InputError(
            f'innovations = {show(spelling)} is not known. Give "normal", or a distribution of '
            'scipy.stats with its shape parameters, such as "t(5)" or "laplace".'
        ) from None


def standard_spelling(given: Any) -> str:
    """The standard text for a distribution. It leaves out the location and the scale."""
    if isinstance(given, str) and given == "normal":
        return given
    from scipy import stats

    frozen = _distribution(given) if isinstance(given, str) else given
    if isinstance(frozen, stats.rv_continuous | stats.rv_discrete):
        frozen = _distribution(frozen.name) if not frozen.shapes else None
    family = getattr(frozen, "dist", None)
    named = getattr(stats, str(getattr(family, "name", "")), None)
    # A user's own distribution may have taken the name of one of SciPy's.
    is_named = type(family) is type(named)
    if family is None or not is_named:
        raise InputError(
            f'innovations = {show(given)} is not allowed. Give "normal", or one of the named '
            "distributions of scipy.stats with its shape parameters, such as scipy.stats.t(5)."
        )
    names = (family.shapes or "").replace(",", " ").split()
    arguments = dict(zip([*names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    shapes = [repr(in_closed_interval(f"{key} of {family.name}", arguments[key])) for key in names]
    spelling = f"{family.name}({', '.join(each.removesuffix('.0') for each in shapes)})"
    spelling = spelling.removesuffix("()")
    if np.isnan(frozen.support()).any():
        raise InputError(f"innovations = {spelling} has parameters that SciPy does not allow.")
    _mean_and_deviation(spelling)
    return "normal" if spelling == "norm" else spelling


@functools.lru_cache(maxsize=64)
def _mean_and_deviation(spelling: str) -> tuple[float, float]:
    distribution = _distribution(spelling)
    with np.errstate(all="ignore"):
        mean, variance = map(float, distribution.stats("mv"))
        # Some of SciPy's formulas give a finite variance where there is none. The far quantiles
        # then break Chebyshev's inequality.
        share = 1e-10
        furthest = np.abs(distribution.ppf([share, 1 - share]) - mean).max()
    if not (0 < variance < math.inf and share * furthest**2 <= variance):
        raise InputError(
            f"innovations = {spelling} has no finite variance above 0, so it cannot be "
            'standardised. Give a distribution that has one, such as "t(5)".'
        )
    return mean, math.sqrt(variance)


def draw_innovations(spelling: str, noise: Noise, count: int) -> Floats:
    """Standardised innovations over (replicate, index), as quantiles of the noise's normals."""
    normals = noise.normals(0, count)
    if spelling == "normal":
        return normals
    mean, deviation = _mean_and_deviation(spelling)
    # A share that was rounded up to 1 would have an infinite quantile.
    shares = np.minimum(special.ndtr(normals), np.nextafter(1, 0))
    return np.asarray((_distribution(spelling).ppf(shares) - mean) / deviation)
