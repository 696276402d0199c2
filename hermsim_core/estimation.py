"""Running an estimator on users' data: conversion, screening and warnings."""

from typing import Any

import numpy as np

from hermsim_core.arrays import Floats
from hermsim_core.checks import InputError, show, suggest, warn
from hermsim_core.estimators.base import Estimator, slope
from hermsim_core.estimators.spectral import periodogram

KINDS = ("path", "increments")
_BATCH_VALUES = 2**19


def as_floats(data: Any) -> Floats:
    """Real data as an array of floats, with NaN where it is masked or missing."""
    try:
        array: Any = np.ma.asarray(data)
        if array.dtype.kind in "biufO" and array.ndim:
            return np.asarray(array.astype(float).filled(np.nan))
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"data = {show(data)} is not a series. Give real numbers, in rows of one length."
    )


def steps_of(length: int, kind: str) -> int:
    if kind not in KINDS:
        raise InputError(f"kind = {show(kind)} is not known. {suggest(kind, KINDS)}")
    return max(length - (kind == "path"), 0)


def _normalised(rows: Floats) -> Floats:
    """Each row over a power of two near its size, which loses no digits."""
    return np.asarray(np.ldexp(rows, -np.frexp(np.abs(rows).max(axis=1, keepdims=True))[1]))


def apply(estimator: Estimator, data: Floats, kind: str = "path") -> Floats:
    """H along the last axis, and silently NaN for a series that has none."""
    rows = data.reshape(-1, data.shape[-1])
    found, batch = np.full(len(rows), np.nan), max(1, _BATCH_VALUES // rows.shape[1])
    with np.errstate(all="ignore"):
        for start in range(0, len(rows), batch):
            series = _normalised(np.ascontiguousarray(rows[start : start + batch]))
            increments = np.diff(series) if kind == "path" else series
            spread = np.ptp(increments, axis=1)
            usable = np.isfinite(spread) & (spread > 1e-15)
            if usable.any():
                found[start : start + batch][usable] = estimator(_normalised(increments[usable]))
    return np.where(np.isfinite(found), found, np.nan).reshape(data.shape[:-1])


def _apparent_kind(rows: Floats) -> str | None:
    """A path has a memory exponent above 1/2, and increments one below. None if it is unclear."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    size = rows.shape[1]
    if not len(rows) or size < 32:
        return None
    # A very rough path looks like persistent increments, but gives itself away by starting at 0.
    off_zero = rows[:, 0].any()
    # The taper keeps the estimate valid for series that are not stationary.
    rows = _normalised(rows)
    tapered = (rows - rows.mean(axis=1, keepdims=True)) * np.hanning(size)
    frequencies, power = periodogram(tapered, int(size**0.7))
    with np.errstate(all="ignore"):
        memory = slope(-2 * np.log(frequencies[1:]), np.log(power[:, 1:]))
    excess = np.mean(memory) - 0.5 if np.isfinite(memory).all() else 0.0
    doubt = 0.08 + 2.5 / np.sqrt(power.size)
    return "path" if excess > doubt else "increments" if excess < -doubt and off_zero else None


def review(estimator: Estimator, found: Floats, some_rows: Floats, kind: str) -> None:
    """Raise or warn about whatever a user should know before using these estimates."""
    failed = int(np.isnan(found).sum())
    if failed and found.ndim == 0:
        if np.isfinite(some_rows).all() and np.ptp(some_rows) == 0:
            raise InputError("The series is constant, so it has no Hurst index. Check the data.")
        raise InputError(
            "The series has NaN or infinite values, or constant increments, so it has no Hurst "
            "index. Remove or fill such values, or check the data."
        )
    if failed:
        warn(
            f"{failed} of {found.size} series are constant or have NaN, and their estimate is NaN."
        )
    if (apparent := _apparent_kind(some_rows)) not in (kind, None):
        looks = "a path" if apparent == "path" else "increments"
        warn(f"The data looks like {looks}, but kind = {kind!r}. If so, pass kind={apparent!r}.")
    stuck = np.isin(found, estimator.search or ())
    if stuck.any():
        warn(
            f"{stuck.sum()} of {found.size} estimates are at an end of the range "
            f"{estimator.search} that {estimator.name} searches. The best fit is there or beyond."
        )
    if outside := int((((found <= 0) | (found >= 1)) & ~stuck).sum()):
        warn(f"{outside} of {found.size} estimates are outside (0, 1). They are not clipped.")
