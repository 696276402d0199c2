"""The error for bad input, and the warnings for doubtful results."""

import inspect
import warnings


class InputError(ValueError):
    """A value that hermsim cannot use. The message gives the key, the value and the remedy."""


class HermsimWarning(UserWarning):
    """The base of every warning that hermsim gives.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=hs.HermsimWarning):
    ...     path = hs.simulate(hs.Hermite(2, 0.7), steps=8)
    """


class AccuracyWarning(HermsimWarning):
    """The chosen method's paths are far from the true law.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=hs.AccuracyWarning):
    ...     path = hs.simulate(hs.Hermite(2, 0.6), steps=8, method=hs.Projection(level=4))
    """


def warn(message: str, category: type[Warning] = HermsimWarning) -> None:
    """Warn, at the line of the first caller outside hermsim."""
    frame = inspect.currentframe()
    level = 1
    # A cached property has a frame of `functools` between two of ours.
    while frame and frame.f_globals.get("__name__", "").startswith(("hermsim", "functools")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
