"""ARFIMA sequences, and the ARMA filter that `Filtered` shares with them.

An ARFIMA(0, d, 0) sequence is drawn first, and then passed through the ARMA filter. See "ARFIMA" in
docs/processes.md.
"""

import ast
import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hermsim_core.checks import InputError
from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.refinement import causal_pair, orthogonal_wavelet, polyphase
from hermsim_core.gaussian.transform import TILE, depth_for
from hermsim_core.grid import Grid
from hermsim_core.kernels.lanes import SINGLE_LANES
from hermsim_core.kernels.lattice import lattice_steps
from hermsim_core.processes.base import WORKING_MEMORY, Demand, Plan, Process
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MARGIN
from hermsim_core.support.messages import show
from hermsim_core.support.values import exponent, flag, in_closed_interval, settle, whole
from hermsim_core.theory.covariances import farima_covariance, farima_matrix, symmetric_root

if TYPE_CHECKING:
    from hermsim_core.methods.base import Method

_MOST_COEFFICIENTS = 400  # enough for a yearly cycle in daily values
# A run-in shrinks the filter's start to this share of itself, which is single precision's rounding.
_FORGOTTEN = 1e-7
_LONGEST_RUN_IN = 2**24  # enough for ar = 0.999999
# Up to here, the longest path from rest stays within the range of floating-point numbers.
_LARGEST_D = 20

# With this wavelet and so many taps, one refinement moves the covariance by less than 1e-9.
_WAVELET = "db8"
_FILTER_LENGTH = 32
_ROOT_VALUES = 56  # the filters' halos take `_FILTER_LENGTH` of them
# The arguments with which `Lattice`'s kernel gives its Gaussian field as it is.
_NONE = np.zeros(0, np.float32)
_PLAIN_STEP: tuple[Any, ...] = (1, 1.0, _NONE, _NONE, np.zeros(0), 0.0, 1.0, np.zeros(2, "f4"))

# Innovations from so many steps before the start have their own distribution.
_RECENT_PAST = 1024
# The share of the variance that the earlier innovations may lack.
_DISTANT_TOLERANCE = 1e-12
# The innovations have stream 0 of the noise, and what stands for the past has this one.
_PAST_STREAM = 1


@dataclass(frozen=True)
class ARFIMA(Process):
    """Running sums of the sequence x with ar(L) (1 - L)^d x = ma(L) e, where L is the lag.

    Its limit is fractional Brownian motion with H = d + 1/2. The innovations e have mean 0 and
    variance 1, whatever the grid.

    Parameters
    ----------
    d : float
        The memory parameter. It is in (-1/2, 1/2) if the sequence is stationary, and from -20 to
        20 if not.
    ar : sequence of float
        `(0.5,)` means x[n] = 0.5 x[n - 1] + ... The roots must lie outside the unit circle.
    ma : sequence of float
        `(0.4,)` means x[n] = ... + e[n] + 0.4 e[n - 1].
    innovations : str or SciPy distribution
        "normal", or a distribution such as `scipy.stats.t(5)`, which can also be spelt "t(5)". It
        is standardised, so it needs a finite variance.
    stationary : bool
        If true, the sequence has its stationary covariance from the first step. If false, it starts
        from rest: all values and innovations before the first step are 0.

    Examples
    --------
    >>> process = hs.ARFIMA(d=0.3, ar=(0.5,), innovations="t(5)")
    >>> process.hurst
    0.8
    >>> sequence = np.diff(hs.simulate(process, steps=500, rng=1))
    """

    d: float = 0.0
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()
    innovations: str = "normal"
    stationary: bool = True

    name: ClassVar[str] = "arfima"
    order = 1

    def __post_init__(self) -> None:
        stationary = flag("stationary", self.stationary)
        d = in_closed_interval("d", self.d, -_LARGEST_D, _LARGEST_D)
        if stationary:
            exponent("d", d, -0.5, 0.5, " for a stationary sequence (see `stationary`)")
        arma = ArmaFilter.checked(self.ar, self.ma)
        innovations = _spelling(self.innovations)
        settle(self, d=d, ar=arma.ar, ma=arma.ma, innovations=innovations, stationary=stationary)
        # Rounding gives 0.2 for d = -0.3, so that results can be selected by their H.
        settle(self, hurst=round(d + 0.5, 15))

    def autocovariance(self, lags: ArrayLike) -> Any:
        """The autocovariance of the stationary sequence.

        Parameters
        ----------
        lags : array_like of int
            Gaps in steps.

        Returns
        -------
        float or numpy.ndarray
            E[x[n] x[n + lag]].

        Examples
        --------
        >>> hs.ARFIMA(d=0, ar=(0.5,)).autocovariance([0, 1, 2]).round(4).tolist()
        [1.3333, 0.6667, 0.3333]
        """
        if not self.stationary:
            raise InputError(f"{self} starts from rest, so it has no autocovariance.")
        gaps = np.abs(lags)
        if not np.all(gaps == np.round(gaps)):
            raise InputError(f"lags = {show(lags)} is not allowed. Give whole numbers.")
        longest = whole("the longest lag", np.max(gaps, initial=0), 0, _LONGEST_RUN_IN)
        covariances = _filtered_covariances(self.d, ArmaFilter(self.ar, self.ma), longest + 1)
        return covariances.with_itself[gaps.astype(int)]

    @functools.cached_property
    def _variance(self) -> float:
        return float(self.autocovariance(0))

    def step_variance(self, grid: Grid) -> float:
        return self._variance if self.stationary else math.nan

    def demand(self, grid: Grid, method: "Method") -> Demand:
        run_in = ArmaFilter(self.ar, self.ma).run_in() if self.stationary else 0
        if self.innovations != "normal":
            # Most of the time is the quantile function's, and most of the memory is the plan's.
            values = _RECENT_PAST + run_in + grid.steps
            return Demand(1e-6 * values, WORKING_MEMORY + 320 * values, streams=False)
        seconds_a_step = 2e-8 if self.stationary else 6e-8
        memory = WORKING_MEMORY + 96 * (run_in + grid.steps)
        return Demand(2e-6 + seconds_a_step * grid.steps, memory, streams=False)

    def plan(self, grid: Grid, method: "Method") -> Plan:
        arma = ArmaFilter(self.ar, self.ma)
        if not self.stationary:
            return _Plan(SequenceFromRest(self.d, grid.steps, self.innovations), arma, 0)
        run_in = arma.run_in()
        if self.innovations != "normal":
            sequence = NonGaussianSequence(self.d, run_in + grid.steps, self.innovations)
            return _Plan(sequence, arma, run_in)
        # A run-in needs no planning, so it is the faster way while it is short beside the path.
        if run_in <= grid.steps / 4 or not self.ar:
            return _Plan(GaussianSequence(self.d, run_in + grid.steps), arma, run_in)
        run_in = len(self.ar) + len(self.ma)
        return _Plan(SequenceWithStart(self.d, run_in + grid.steps, self.ar), arma, run_in)


class ArmaFilter(NamedTuple):
    """x[n] = ar[0] x[n - 1] + ... + z[n] + ma[0] z[n - 1] + ..."""

    ar: tuple[float, ...]
    ma: tuple[float, ...]

    @classmethod
    def checked(cls, ar: Any, ma: Any) -> "ArmaFilter":
        """The filter, if it is stable and leaves the memory parameter as it is."""
        arma = cls(_coefficients("ar", ar), _coefficients("ma", ma))
        largest = np.abs(np.roots(arma.denominator)).max(initial=0)
        if largest > 1 - MARGIN:
            kind = "a unit root" if largest < 1 + 1e-4 else "an explosive root"  # roots are rounded
            raise InputError(
                f"ar = {show(arma.ar)} has {kind}, so the filter has no stationary state. Give "
                "smaller coefficients. For a sum of a sequence, add 1 to the d of an ARFIMA with "
                "stationary = false."
            )
        if abs(math.fsum(arma.numerator)) < MARGIN:
            raise InputError(
                f"ma = {show(arma.ma)} sums to -1. That unit root takes differences, and so would "
                "lower H by 1. Change it, or subtract 1 from the d of an ARFIMA with "
                "stationary = false."
            )
        return arma

    @property
    def numerator(self) -> Floats:
        return np.array([1.0, *self.ma])

    @property
    def denominator(self) -> Floats:
        return np.array([1.0, *np.negative(self.ar)])

    def __call__(self, rows: Floats) -> Floats:
        """Filter each row from rest."""
        if self.ar:
            from scipy import signal  # it is slow to import

            return np.asarray(signal.lfilter(self.numerator, self.denominator, rows))
        filtered = rows.copy() if self.ma else rows
        for lag, coefficient in enumerate(self.ma, 1):
            filtered[..., lag:] += coefficient * rows[..., :-lag]
        return filtered

    def run_in(self) -> int:
        """The number of steps after which the filter has forgotten that it started from rest."""
        return _forgetting_time(self.ar) + len(self.ma)


def _coefficients(name: str, given: Any) -> tuple[float, ...]:
    listed = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(listed, list | tuple):
        listed = [listed]
    if len(listed) > _MOST_COEFFICIENTS:
        raise InputError(
            f"{name} has {len(listed):,} coefficients. Give at most {_MOST_COEFFICIENTS}."
        )
    return tuple(
        in_closed_interval(f"{name}[{i}]", each, -1e6, 1e6) for i, each in enumerate(listed)
    )


@functools.lru_cache(maxsize=256)
def _forgetting_time(ar: tuple[float, ...]) -> int:
    """The number of steps in which any state of an AR filter shrinks to `_FORGOTTEN` of itself."""
    if not ar:
        return 0
    companion = np.eye(len(ar), k=-1)
    companion[0] = ar
    # Only a few lengths are tried, so that another library's rounding does not choose another.
    stride = 1
    power = companion  # to the power `stride`
    while 8 * stride <= _LONGEST_RUN_IN:
        for multiple in range(5, 9):
            with np.errstate(all="ignore"):  # a repeated root near the circle may overflow
                shrinkage = np.linalg.norm(np.linalg.matrix_power(power, multiple), np.inf)
            if shrinkage <= _FORGOTTEN:
                return multiple * stride
        stride *= 2
        with np.errstate(all="ignore"):
            power = power @ power
    raise InputError(
        f"ar = {show(ar)} is so close to a unit root that it remembers its start for more than "
        f"{_LONGEST_RUN_IN:,} steps. Move its roots further from the unit circle."
    )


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


def _spelling(given: Any) -> str:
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


class _Covariances(NamedTuple):
    """Those of x, a filtered ARFIMA(0, d, 0) sequence z, at the lags from 0 up."""

    with_input: Floats  # E[x[n] z[n + lag]]
    with_itself: Floats


def _filtered_covariances(d: float, arma: ArmaFilter, count: int) -> _Covariances:
    """Pass the autocovariance of z through the filter backwards, and then forwards."""
    run_in = arma.run_in()
    gain = arma.numerator.sum() / arma.denominator.sum()
    lags = np.arange(1, count + run_in)
    ahead = farima_covariance(d, d, 0) * np.cumprod(np.append(1, (lags - 1 + d) / (lags - d)))
    backwards = np.concatenate([ahead[::-1], ahead[1 : run_in + 1]])
    # Near d = 1/2 the covariance is a huge constant and little else. The first value is taken out,
    # so that the filter does not have to forget that constant.
    with_input = (arma(backwards - backwards[0]) + gain * backwards[0])[::-1][: run_in + count]
    with_itself = arma(with_input - with_input[0]) + gain * with_input[0]
    return _Covariances(with_input[run_in:], with_itself[run_in:])


class _Sequence(Protocol):
    count: int

    def draw(self, noise: Noise) -> Floats:
        """`count` values of each replicate, over (replicate, index)."""


class _Plan(NamedTuple):
    sequence: _Sequence
    arma: ArmaFilter
    run_in: int

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        batch = max(1, TILE // self.sequence.count)
        for first in range(0, len(noise), batch):
            rows = slice(first, first + batch)
            filtered = self.arma(self.sequence.draw(noise[rows]))
            out[rows] = filtered[:, self.run_in + start : self.run_in + stop]


def fractional_weights(d: float, count: int) -> Floats:
    """The first coefficients of (1 - L)^-d, where L is the lag operator."""
    lags = np.arange(1, count)
    return np.concatenate([[1.0], np.cumprod((lags - 1 + d) / lags)])


class Convolution:
    """The filter (1 - L)^-d, from rest, for rows of `count` values."""

    def __init__(self, d: float, count: int) -> None:
        from scipy.fft import next_fast_len

        self.padded = next_fast_len(2 * count - 1, real=True)  # so that nothing wraps around
        self.gain = np.fft.rfft(fractional_weights(d, count), self.padded)

    def __call__(self, rows: Floats) -> Floats:
        spectrum = np.fft.rfft(rows, self.padded)
        spectrum *= self.gain
        return np.asarray(np.fft.irfft(spectrum, self.padded)[..., : rows.shape[-1]])


class GaussianSequence:
    """Stationary Gaussian ARFIMA(0, d, 0), by the wavelet transform of `Lattice`'s kernel.

    A few coarse values are drawn from their exact covariance, and `depth` refinements each double
    their number. See "FARIMA sequences" in docs/mathematics.md.
    """

    def __init__(self, d: float, count: int) -> None:
        self.count = count
        self.depth = max(1, depth_for(math.ceil(count / (_ROOT_VALUES - _FILTER_LENGTH))))
        covariance = farima_matrix(d, d, _ROOT_VALUES, _ROOT_VALUES)
        root = np.pad(np.linalg.cholesky(covariance).T, [(0, 0), (0, SINGLE_LANES)])
        self.root = np.ascontiguousarray(root, np.float32)
        filters = causal_pair(d, orthogonal_wavelet(_WAVELET), _FILTER_LENGTH)
        self.taps = polyphase(filters, d).astype(np.float32)

    def draw(self, noise: Noise) -> Floats:
        """The sequence of each replicate, over (replicate, index)."""
        out = np.empty((len(noise), self.count))
        field = (self.root, self.taps, self.taps)
        lattice_steps(noise.key, noise.replicates, self.depth, 0, out, *field, *_PLAIN_STEP)
        return out


class SequenceWithStart:
    """A `GaussianSequence` whose first values also carry the stationary state of an AR filter.

    An AR filter with the state y[-1], y[-2], ... acts like one at rest whose input k has gained
    ar[k] y[-1] + ar[k + 1] y[-2] + ... Those gains are jointly Gaussian with the sequence, so they
    are drawn as their regression on it plus independent residuals. No run-in is then needed.
    """

    def __init__(self, d: float, count: int, ar: tuple[float, ...]) -> None:
        from scipy import linalg

        self.count = count
        self.sequence = GaussianSequence(d, count)
        lags = len(ar)
        covariances = _filtered_covariances(d, ArmaFilter(ar, ()), count + lags)
        from_state = linalg.hankel(ar)
        state_with_values = [
            covariances.with_input[lag : lag + count] for lag in range(1, lags + 1)
        ]
        with_values = from_state @ np.array(state_with_values)
        total = from_state @ linalg.toeplitz(covariances.with_itself[:lags]) @ from_state.T

        # Hosking's (1981) prediction coefficients make the inverse Cholesky factor of the
        # sequence's covariance a fractional difference between two diagonal matrices.
        index = np.arange(count)
        before = special.poch(index + 1, -d)
        after = special.poch(index + 1, -2 * d) ** -0.5
        difference = Convolution(-d, count)
        whitened = after * difference(before * with_values)
        self.regression = before * difference((after * whitened)[:, ::-1])[:, ::-1]
        self.residual_root = symmetric_root(total - whitened @ whitened.T)

    def draw(self, noise: Noise) -> Floats:
        """The sequence of each replicate, over (replicate, index)."""
        values = self.sequence.draw(noise)
        lags = len(self.regression)
        residuals = noise.normals(0, lags, _PAST_STREAM)
        # Unlike products by BLAS, these round a row in the same way in every batch.
        gains = [
            (values * weights).sum(axis=1) + (residuals * root).sum(axis=1)
            for weights, root in zip(self.regression, self.residual_root, strict=True)
        ]
        values[:, :lags] += np.transpose(gains)
        return values


class SequenceFromRest:
    """ARFIMA(0, d, 0) with no innovations before its first value."""

    def __init__(self, d: float, count: int, innovations: str) -> None:
        self.count = count
        self.innovations = innovations
        # The FFT's rounding is relative to the largest value, and would swamp the first values of
        # a growing sequence. So the whole part of d is done by sums or differences.
        self.whole_part = round(d)
        self.convolution = Convolution(d - self.whole_part, count)

    def draw(self, noise: Noise) -> Floats:
        """The sequence of each replicate, over (replicate, index)."""
        values = self.convolution(draw_innovations(self.innovations, noise, self.count))
        for _ in range(self.whole_part):
            values = np.cumsum(values, axis=1)
        for _ in range(-self.whole_part):
            values = np.diff(values, axis=1, prepend=0)
        return values


class NonGaussianSequence:
    """Stationary ARFIMA(0, d, 0) whose recent innovations are not normal.

    The innovations from `_RECENT_PAST` steps before the first value are convolved with the
    weights. What all earlier ones add is drawn as a Gaussian sequence with the same covariance.
    """

    def __init__(self, d: float, count: int, innovations: str) -> None:
        self.count = count
        self.innovations = innovations
        self.convolution = Convolution(d, _RECENT_PAST + count)
        self.distant_curves = self._factor_distant_past(d)

    def _factor_distant_past(self, d: float) -> list[Floats]:
        """Curves whose sum, with standard normal factors, has the distant past's covariance.

        That covariance is the stationary one less that of the convolution. It is so smooth that
        Cholesky's method, taking the largest remaining variance first, ends after a few columns.
        """
        weights = fractional_weights(d, _RECENT_PAST + self.count)
        stationary = farima_covariance(d, d, np.arange(self.count))
        remaining = stationary[0] - np.cumsum(weights**2)[_RECENT_PAST:]
        curves: list[Floats] = []
        while remaining.max() > _DISTANT_TOLERANCE * stationary[0]:
            pivot = int(remaining.argmax())
            reversed_weights = np.zeros(len(weights))
            reversed_weights[: _RECENT_PAST + pivot + 1] = weights[_RECENT_PAST + pivot :: -1]
            column = stationary[np.abs(np.arange(self.count) - pivot)]
            column -= self.convolution(reversed_weights)[_RECENT_PAST:]
            for curve in curves:
                column -= curve[pivot] * curve
            if column[pivot] < remaining[pivot] / 2:  # only rounding is left
                break
            curves.append(column / math.sqrt(column[pivot]))
            remaining -= curves[-1] ** 2
        return curves

    def draw(self, noise: Noise) -> Floats:
        """The sequence of each replicate, over (replicate, index)."""
        recent = draw_innovations(self.innovations, noise, _RECENT_PAST + self.count)
        values = self.convolution(recent)[:, _RECENT_PAST:]
        factors = noise.normals(0, len(self.distant_curves), _PAST_STREAM)
        for index, curve in enumerate(self.distant_curves):
            values += factors[:, index, None] * curve
        return values
