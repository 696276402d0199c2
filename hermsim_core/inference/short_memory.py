"""What one series shows of its short memory, before anything is simulated."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special, stats

from hermsim_core.estimators.fexp import Bins, bins_of, choose_terms, model_of
from hermsim_core.inference.intervals import Interval
from hermsim_core.inference.simulated import Design
from hermsim_core.support.arrays import Floats

# The data and the simulations are fitted alike, so coarse bins and a loose tolerance cost no
# coverage. They make a fit cost less than drawing its series.
_BINS = 40
_TOLERANCE = 2e-3
_VALUES_AT_ONCE = 2**19
# Errors at order 1 are cheap, so there are this many for each replicate of the other simulations.
_ERRORS_A_REPLICATE = 8
# Above this H, power leaks from the lowest frequencies into the others, and pulls the estimate
# down. So the series is differenced first.
_HIGHEST_HURST = 1.25
_MOST_DIFFERENCES = 2
# With no cosine, fractional noise has an estimate below this, even at H near 1.
_STATIONARY_HURST = 1.15
# An autoregression with one of these coefficients has a peak that a few cosines cannot follow.
_STRONG_COEFFICIENTS = 1 - np.geomspace(0.4, 0.02, 40)
# With other than one cosine, a weaker autoregression than these would only repeat the FEXP model.
_VERY_STRONG_COEFFICIENTS = _STRONG_COEFFICIENTS[_STRONG_COEFFICIENTS > 0.85]

# The half-widths of the grids that look for the best ARMA(1, 1) model, and their points.
_ARMA_REACHES = (3.0, 0.3, 0.03)
_ARMA_POINTS = 41


class FexpSummaries(NamedTuple):
    """What the robust intervals rest on. Each field has a value for every series."""

    estimate: Floats  # of H, with the chosen number of cosines
    mean: Floats
    # The deviation that the mean would have if the spectrum were flat below the lowest frequency.
    deviation: Floats


class CosineEffects(NamedTuple):
    """How far the cosines move a fit. Each field has a value for every series."""

    estimate: Floats  # of H, with no cosine
    by_one: Floats  # the change of that estimate with one cosine
    by_all: Floats  # and with the chosen number
    gain: Floats  # the fall of the deviance with the chosen number


def spectral_summaries(increments: Floats, term_counts: set[int]) -> dict[tuple[type, int], Any]:
    """The `FexpSummaries` and `CosineEffects` of the rows, by class and number of cosines."""
    bins = bins_of(increments.shape[1], _BINS)
    power = bins.power(increments)
    fits = {terms: model_of(bins, terms).fit(power, _TOLERANCE) for terms in {0, 1, *term_counts}}
    plain = fits[0]
    mean = increments.mean(axis=1)
    found: dict[tuple[type, int], Any] = {}
    for terms in term_counts:
        fit = fits[terms]
        deviation = np.sqrt(fit.lowest_power / bins.steps)
        found[FexpSummaries, terms] = FexpSummaries(fit.hurst, mean, deviation)
        found[CosineEffects, terms] = CosineEffects(
            estimate=plain.hurst,
            by_one=fits[1].hurst - plain.hurst,
            by_all=fit.hurst - plain.hurst,
            gain=plain.deviance - fit.deviance,
        )
    return found


def gaussian_errors(design: Design, terms: int) -> Floats:
    """Errors of the estimate of H at order 1, where their law hardly depends on H.

    They are drawn for white noise, whose periodogram in a bin is a mean of exponential variables.
    """
    bins = bins_of(design.steps, _BINS)
    generator = np.random.default_rng(design.seed)
    count = _ERRORS_A_REPLICATE * design.replicates
    at_once = _VALUES_AT_ONCE // len(bins.sizes)
    errors = []
    for first in range(0, count, at_once):
        shape = (min(at_once, count - first), len(bins.sizes))
        power = generator.gamma(bins.sizes, 1 / bins.sizes, shape)
        errors.append(model_of(bins, terms).fit(power, _TOLERANCE).hurst - 0.5)
    return np.concatenate(errors)


class Autoregression(NamedTuple):
    """ARFIMA(1, d, 0) with some cosines, at each of the strong coefficients."""

    hursts: Floats
    deviances: Floats
    hurst_variance: float  # with the coefficient known
    excess_bic: float  # over that of the best FEXP model

    @property
    def hurst(self) -> float:
        return float(self.hursts[self.deviances.argmin()])

    def interval(self, confidence: float) -> Interval:
        """The profile-likelihood interval. At each coefficient the deviance is a parabola in H."""
        room = special.chdtri(1, 1 - confidence) - (self.deviances - self.deviances.min())
        hursts = self.hursts[room >= 0]
        margins = np.sqrt(room[room >= 0] * self.hurst_variance)
        return Interval(float(np.min(hursts - margins)), float(np.max(hursts + margins)))


def _autoregression(
    bins: Bins, power: Floats, terms: int, least_bic: float, differences: int
) -> Autoregression | None:
    """None if BIC rules a strong autoregression out."""
    coefficients = (_STRONG_COEFFICIENTS if terms == 1 else _VERY_STRONG_COEFFICIENTS)[:, None]
    gains = 1 + coefficients**2 - 2 * coefficients * bins.means(np.cos(bins.frequencies))
    model = model_of(bins, terms)
    fit = model.fit(power * gains, _TOLERANCE)
    deviances = fit.deviance - 2 * np.log(gains) @ bins.sizes
    penalty = math.log(bins.steps)
    # The coefficient is one more parameter.
    excess_bic = float(deviances.min() + (terms + 1) * penalty - least_bic)
    if excess_bic > penalty:
        return None
    return Autoregression(fit.hurst + differences, deviances, model.hurst_variance, excess_bic)


def _arma_bic(bins: Bins, power: Floats) -> float:
    """The BIC of the best ARMA(1, 1) model, on the scale of FEXP's.

    A grid over the two coefficients closes in on the best pair. It is even in their inverse
    hyperbolic tangents, as the spectrum changes fastest near 1 and -1.
    """
    cosines = bins.means(np.cos(bins.frequencies))
    count = bins.sizes.sum()
    centres = np.zeros(2)
    for reach in _ARMA_REACHES:
        places = centres[:, None] + np.linspace(-reach, reach, _ARMA_POINTS)
        coefficients = np.tanh(places)[..., None]
        # The spectrum is the moving average's gain over the autoregression's.
        ar_gains, ma_gains = 1 + coefficients**2 - 2 * coefficients * cosines
        scales = (ar_gains * power * bins.sizes) @ (1 / ma_gains).T / count
        log_shapes = np.log(ma_gains) @ bins.sizes - (np.log(ar_gains) @ bins.sizes)[:, None]
        deviances = 2 * (count * (np.log(scales) + 1) + log_shapes)
        ar_index, ma_index = np.unravel_index(deviances.argmin(), deviances.shape)
        centres = np.array([places[0, ar_index], places[1, ma_index]])
    # It has one parameter more than FEXP with no cosine.
    return float(deviances.min() + math.log(bins.steps))


def _gaussian_p_values(rows: Floats) -> Floats:
    """D'Agostino and Pearson's test, on the residuals of a long autoregression."""
    steps = rows.shape[1]
    lags = min(round(10 * math.log10(steps)), steps // 10)
    residuals = []
    for row in rows - rows.mean(axis=1, keepdims=True):
        covariances = [row[lag:] @ row[: steps - lag] for lag in range(lags + 1)]
        coefficients = linalg.solve_toeplitz(covariances[:-1], covariances[1:])
        residuals.append(np.convolve(row, [1, *-coefficients], mode="valid"))
    return np.asarray(stats.normaltest(residuals, axis=1).pvalue)


class Spectrum(NamedTuple):
    """The fits to the spectrum of one series."""

    terms: int  # the chosen number of cosines
    hursts: Floats  # the estimate with each number of cosines from 0
    errors: Floats  # their standard errors, by Gaussian theory
    # Those that the series may have, before or after it is differenced.
    autoregressions: list[Autoregression]
    gaussian_p_value: float
    arma_fits_as_well: bool = False  # whether BIC leaves ARMA(1, 1), with no long memory, possible

    @property
    def estimate(self) -> float:
        return float(self.hursts[self.terms])


def _spectra(rows: Floats, differences: int = 0) -> list[Spectrum]:
    """For rows that have been differenced so often."""
    bins = bins_of(rows.shape[1], _BINS)
    power = bins.power(rows)
    choice = choose_terms(bins, power, _TOLERANCE)
    counts = range(choice.hursts.shape[1])
    errors = np.sqrt([model_of(bins, terms).hurst_variance for terms in counts])
    p_values = _gaussian_p_values(rows)
    found = []
    for n, row in enumerate(rows):
        terms = int(choice.terms[n])
        hurst = choice.hursts[n, terms]
        if hurst > _HIGHEST_HURST and differences < _MOST_DIFFERENCES:
            (spectrum,) = _spectra(np.diff(row)[None], differences + 1)
        else:
            hursts = choice.hursts[n] + differences
            spectrum = Spectrum(terms, hursts, errors, [], float(p_values[n]))
        # A series that needs several cosines may have them on top of an autoregression.
        candidates = {1, max(1, int(choice.terms_by_bic[n]))}
        # One that seems not to be stationary may be a plain autoregression, with no cosine.
        if choice.hursts[n, 0] > _STATIONARY_HURST:
            candidates.add(0)
        least_bic = float(choice.least_bic[n])
        for cosines in sorted(candidates):
            autoregression = _autoregression(bins, power[n], cosines, least_bic, differences)
            if autoregression is not None:
                spectrum.autoregressions.append(autoregression)
        is_possible = _arma_bic(bins, power[n]) <= least_bic + math.log(bins.steps)
        found.append(spectrum._replace(arma_fits_as_well=is_possible))
    return found


class SpectralEvidence(NamedTuple):
    """All that the robust intervals need to know of one series."""

    spectrum: Spectrum
    mean: float
    deviation: float  # as in `FexpSummaries`
    cosine_effects: CosineEffects


def _evidence_of_batch(increments: Floats) -> Iterator[SpectralEvidence]:
    sizes = np.abs(increments).max(axis=1)
    rows = increments / sizes[:, None]  # so that no square overflows
    spectra = _spectra(rows)
    summaries = spectral_summaries(rows, {spectrum.terms for spectrum in spectra})
    for n, spectrum in enumerate(spectra):
        scaling = summaries[FexpSummaries, spectrum.terms]
        yield SpectralEvidence(
            spectrum=spectrum,
            mean=float(sizes[n] * scaling.mean[n]),
            deviation=float(sizes[n] * scaling.deviation[n]),
            cosine_effects=CosineEffects(
                *(values[n] for values in summaries[CosineEffects, spectrum.terms])
            ),
        )


def spectral_evidence(series: Sequence[Floats]) -> list[SpectralEvidence]:
    """Fit the spectra of series of one length. The result for one does not depend on the others."""
    at_once = max(1, _VALUES_AT_ONCE // len(series[0]))
    found: list[SpectralEvidence] = []
    for first in range(0, len(series), at_once):
        found.extend(_evidence_of_batch(np.array(series[first : first + at_once])))
    return found
