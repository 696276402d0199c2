"""Numbers with as many digits as their Monte Carlo errors support."""

import math
from typing import NamedTuple

# Beyond these places, a figure is written with an exponent.
_PLAIN_PLACES = range(-5, 9)


class Figure(NamedTuple):
    value: float
    error: float = math.nan

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.value)

    def rounded(self) -> tuple[str, str]:
        """The value and the error. The error keeps one digit, or two if the first is 1 or 2."""
        if not self.is_known:
            return "", ""
        if not 0 < self.error < math.inf:
            return f"{self.value:z.4g}", "0" if self.error == 0 else ""
        # An error below the rounding of the value itself says nothing.
        error = max(self.error, 1e-12 * abs(self.value))
        leading = math.floor(math.log10(error))
        places = -leading + (error < 3 * 10.0**leading)
        return _to_places(self.value, places), _to_places(error, places)

    def __str__(self) -> str:
        value, error = self.rounded()
        return f"{value} ± {error}" if error else value


def _to_places(number: float, places: int) -> str:
    rounded = round(number, places)
    if places in _PLAIN_PLACES or not rounded:
        return f"{rounded:z.{max(places, 0) if places in _PLAIN_PLACES else 0}f}"
    digits = math.floor(math.log10(abs(rounded))) + places
    return f"{rounded:.{max(digits, 0)}e}"
