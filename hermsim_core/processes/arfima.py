"""ARFIMA sequences.

An ARFIMA(0, d, 0) sequence is drawn first, and then passed through the ARMA filter. See "ARFIMA" in
docs/processes.md.
"""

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
from hermsim_core.kernels.sums import FILTER_BLOCK, long_filter, running_sums
from hermsim_core.processes.arma import LONGEST_RUN_IN, ArmaFilter
from hermsim_core.processes.base import WORKING_MEMORY, Demand, Plan, Process
from hermsim_core.processes.innovations import draw_innovations, standard_spelling
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import show
from hermsim_core.support.values import exponent, flag, in_closed_interval, settle, whole
from hermsim_core.theory.covariances import farima_covariance, farima_matrix, symmetric_root

if TYPE_CHECKING:
    from hermsim_core.methods.base import Method

# Up to here, the longest path from rest stays within the range of floating-point numbers.
_LARGEST_D = 20

# With this wavelet and so many taps, one refinement moves the covariance by less than 1e-9.
_WAVELET = "db8"
_FILTER_LENGTH = 32
_ROOT_VALUES = 56  # the filters' halos take `_FILTER_LENGTH` of them
# The arguments with which `Lattice`'s kernel gives its Gaussian field as it is.
_NONE = np.zeros(0, np.float32)
_PLAIN_STEP: tuple[Any, ...] = (1, 1.0, _NONE, _NONE, np.zeros(0), 0.0, 1.0, np.zeros(2, "f4"))

# The trapezoidal rule that turns the weights of a sequence from rest into exponentials. Its spacing
# and its ends each leave an error below 1e-9 of a weight.
_NODE_SPACING = 0.35
_LOWEST_NODE = -3.7
_FASTEST_DECAY = 4.0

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
        innovations = standard_spelling(self.innovations)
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
        longest = whole("the longest lag", np.max(gaps, initial=0), 0, LONGEST_RUN_IN)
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
        memory = WORKING_MEMORY + 96 * (run_in + grid.steps)
        return Demand(2e-6 + 2e-8 * grid.steps, memory, streams=False)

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
    """ARFIMA(0, d, 0) with no innovations before its first value.

    For |d| < 1, the weight of the innovation k steps back is a mixture of exponentials:

        sin(pi d) / pi  times the integral over y > 0 of  y^-d (1 + y)^-(k + 1) dy.

    A few dozen values of y give it to 1e-9 of itself, so a few dozen running sums hold all the
    past, and a step costs about the same in a path of any length.
    """

    def __init__(self, d: float, count: int, innovations: str) -> None:
        self.count = count
        self.innovations = innovations
        # The whole part of d is done by sums or differences.
        self.whole_part = round(d)
        d -= self.whole_part

        # With y = exp(u - exp(-u)) / count, few nodes u go to decays that the path hardly sees.
        nodes = np.arange(_LOWEST_NODE, math.log(_FASTEST_DECAY * count), _NODE_SPACING)
        y = np.exp(nodes - np.exp(-nodes)) / count
        widths = _NODE_SPACING * y * (1 + np.exp(-nodes))
        mixture = math.sin(math.pi * d) / math.pi * widths * y**-d / (1 + y)

        block = np.arange(FILTER_BLOCK)
        self.recent = np.pad(fractional_weights(d, 2 * FILTER_BLOCK), (FILTER_BLOCK, 0))
        self.from_sums = mixture[:, None] * (1 + y[:, None]) ** -(FILTER_BLOCK + 1 + block)
        spare = -len(y) % FILTER_BLOCK
        self.into_sums = np.pad((1 + y) ** -block[::-1, None], [(0, 0), (0, spare)])
        self.decays = np.pad((1 + y) ** -FILTER_BLOCK, (0, spare))

    def draw(self, noise: Noise) -> Floats:
        """The sequence of each replicate, over (replicate, index)."""
        innovations = draw_innovations(self.innovations, noise, self.count)
        filtered = long_filter(
            innovations, self.recent, self.from_sums, self.into_sums, self.decays
        )
        values = filtered[:, : self.count]
        for _ in range(self.whole_part):
            running_sums(filtered)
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
