"""Bayesian regression of one response on mirrored pairs in blocks. The estimator is our own.

The results are split into three *strata*, as in the analysis of a split-plot experiment: half the difference
within each pair, each pair's mean less its block's, and the blocks' means. Each has its own noise. Common
random numbers make the first two far more precise than the third, and the fit finds that out by itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from stormproof.optimizers.methods.response_surface.stochastic import noise
from stormproof.optimizers.methods.response_surface.stochastic.polynomial import Group
from stormproof.optimizers.methods.response_surface.stochastic.prior import Prior
from stormproof.optimizers.methods.response_surface.stochastic.window import Window
from stormproof.spec import Floats

# Guesses.
_UPDATES = 4  # of the variances, before and again after the rows are reweighted
_FIRST_NOISE = 0.3  # the variance of a stratum before any fit, where the responses vary by 1
_LEAST_NOISE = 1e-10  # on the same scale; it keeps the normal equations well conditioned
_FAINT_PRIOR = 1e4  # times the responses' mean square: the prior variance of the constant
# On the slopes of the log variance by a pair's width, its offset, its predicted value and its stated error.
_RIDGE = np.array([0.5, 1.0, 4.0, 2.0])
_USUAL_WIDTH = 0.9


@dataclass(frozen=True)
class Fit:
    """The posterior of a polynomial, in local coordinates, and what its residuals show."""

    coefficients: Floats
    level: float
    """At the centre, as are `gradient` and `hessian`."""
    gradient: Floats
    hessian: Floats
    level_error: float
    slope_error: float
    """The standard error of an entry of the gradient; `curvature_error` is that of the Hessian's diagonal."""
    curvature_error: float
    noise: float
    """The standard deviation of half a pair's difference, at the usual width."""
    noise_exponent: float
    """The power of the pair's width with which that rises."""
    spread: float
    """The standard deviation of the response of one simulation near the centre."""


class _Stratum:
    """Rows of a regression, whose noise is the stratum's own over their `weights`. `count` is their rank."""

    def __init__(self, terms: Floats, values: Floats, weights: Floats, count: float) -> None:
        self.terms, self.values, self.weights, self.count = terms, values, weights, count
        weighted = terms * np.sqrt(weights)[:, None]
        self.gram, self.moments = weighted.T @ weighted, (weights * values) @ terms

    def residuals(self, coefficients: Floats) -> Floats:
        return np.asarray(self.values - self.terms @ coefficients)

    def next_noise(self, former: float, coefficients: Floats, covariance: Floats) -> float:
        """The residual variance. The former one counts as half a row, since no residual may be left."""
        freedom = max(self.count - float(np.vdot(covariance, self.gram)) / former, 0)
        squares = float(self.weights @ self.residuals(coefficients) ** 2)
        return max((squares + former / 2) / (freedom + 0.5), _LEAST_NOISE)


class _Regression:
    """On (pairs, 2) values that vary by about 1. `stated` is the log of each pair's relative variance."""

    def __init__(self, window: Window, values: Floats, stated: Floats) -> None:
        self._window, self._stated, self._apart = window, stated, ~window.pairs.centres
        _, self._starts, self._blocks = np.unique(window.pairs.blocks, return_index=True, return_inverse=True)
        self._differences, self._means = (values[self._apart] @ [0.5, -0.5]), values.mean(axis=1)
        self._raw_means = self._means  # the blocks' means set the level, which winsorizing would bias
        self._precisions = window.pairs.cases / window.pairs.cases[-1] * np.exp(-stated)
        self._odd_precisions = self._precisions[self._apart]
        self._even_precisions = self._precisions / (2 - self._apart)  # a centre is one design, not two
        self._prior = Prior(window.polynomial, _FAINT_PRIOR * (1 + float(np.mean(self._means**2))))
        self.noises = _FIRST_NOISE + np.array([0, 0, self._means.var()])

        strata = self._strata()
        self.noise_exponent = self._reweight(strata, self._posterior(strata)[0])
        self.coefficients, self.covariance = self._posterior(self._strata())

    def _strata(self) -> list[_Stratum]:
        window, taper, apart, blocks = self._window, self._window.taper, self._apart, self._blocks
        weights = self._even_precisions * taper
        shares = weights / np.bincount(blocks, weights)[blocks]
        terms = np.add.reduceat(window.even * shares[:, None], self._starts)
        means, raw, tapers, variances = (
            np.asarray(np.bincount(blocks, shares * own), dtype=float)
            for own in (self._means, self._raw_means, taper, 1 / self._precisions)
        )
        return [
            _Stratum(
                window.odd[apart], self._differences, self._odd_precisions * taper[apart], taper[apart].sum()
            ),
            _Stratum(
                window.even - terms[blocks], self._means - means[blocks], weights, taper.sum() - tapers.sum()
            ),
            _Stratum(terms, raw, tapers / variances, tapers.sum()),
        ]

    def _posterior(self, strata: list[_Stratum]) -> tuple[Floats, Floats]:
        """The coefficients and their covariance. The noises and the prior are learned in turn with them."""
        largest_block = np.bincount(self._blocks).max()
        for _ in range(_UPDATES):
            precision = np.diag(1 / self._prior.variances)
            for own, variance in zip(strata, self.noises, strict=True):
                precision += own.gram / variance
            covariance = _inverse(precision)
            coefficients = covariance @ (np.transpose([own.moments for own in strata]) @ (1 / self.noises))
            for index, own in enumerate(strata):
                self.noises[index] = own.next_noise(self.noises[index], coefficients, covariance)
            self.noises[2] = max(self.noises[2], self.noises[1] / largest_block)
            self._prior.update(coefficients, np.diag(covariance))
        return coefficients, covariance

    def _reweight(self, strata: list[_Stratum], coefficients: Floats) -> float:
        """Fits the variance functions and winsorizes. Returns the `noise_exponent`."""
        window, taper, apart = self._window, self._window.taper, self._apart
        fitted = window.even @ coefficients
        usual = np.std(fitted[taper > 0.3 * taper.max()]) + 1e-12
        heights = np.arcsinh((fitted - np.median(fitted)) / usual)
        covariates = np.column_stack([window.widths, window.offsets, heights / 2, self._stated / 2])

        odd, even = (own.residuals(coefficients) for own in strata[:2])
        slopes, ratios = noise.variance_function(
            odd**2 * self._odd_precisions, covariates[apart], _RIDGE, taper[apart]
        )
        self._odd_precisions = self._odd_precisions / ratios
        self._differences = self._differences - noise.overshoots(odd, self._odd_precisions, taper[apart])
        _, ratios = noise.variance_function(even**2 * self._even_precisions, covariates, _RIDGE, taper)
        self._even_precisions = self._even_precisions / ratios
        self._means = self._means - noise.overshoots(even, self._even_precisions, taper)
        return float(slopes[0]) * _USUAL_WIDTH / 2


def fit(window: Window, values: Floats, uses_std_error: bool = False) -> Fit | None:
    """From (pairs, 2) values, with NaN for a gap. None if no pair of two designs is whole."""
    whole = np.asarray(~np.isnan(values).any(axis=1))
    if not whole.all():
        window, values = window[whole], values[whole]
    pairs, polynomial = window.pairs, window.polynomial
    if pairs.centres.all():
        return None
    middle = float(np.median(values))
    values = noise.compressed(values - middle)
    unit = _variation_within_blocks(window, values) or float(np.abs(values).max()) or 1.0
    stated = np.zeros(len(values))
    if uses_std_error and (given := pairs.variances > 0).any():
        logarithms = np.log(pairs.variances[given] * pairs.cases[given])
        stated[given] = np.clip(
            logarithms - np.median(logarithms), *np.array([-2, 2]) * noise.LARGEST_LOG_RATIO
        )
    regression = _Regression(window, values / unit, stated)

    misses = ((values / unit - window.predictions(regression.coefficients)) ** 2).mean(axis=1) * pairs.cases
    nearness = window.taper / (0.5 + window.offsets**2 + window.widths**2) ** 2
    coefficients, covariance = unit * regression.coefficients, regression.covariance
    variances, squares = np.diag(covariance), polynomial.groups == Group.SQUARES
    isotropic = int(np.argmax(polynomial.groups == Group.ISOTROPIC))
    by_axis = variances[squares] + variances[isotropic] + 2 * covariance[isotropic, squares]
    of_a_square = np.mean(by_axis * polynomial.curved)
    coefficients[0] += middle
    return Fit(
        coefficients,
        float(coefficients[0]),
        polynomial.gradient(coefficients),
        polynomial.hessian(coefficients),
        level_error=unit * variances[0] ** 0.5,
        slope_error=unit * variances[polynomial.groups == Group.LINEAR].mean() ** 0.5,
        curvature_error=2 * unit * max(of_a_square, 0) ** 0.5,
        noise=unit * regression.noises[0] ** 0.5,
        noise_exponent=regression.noise_exponent,
        spread=unit * float(np.average(misses, weights=nearness)) ** 0.5,
    )


def _variation_within_blocks(window: Window, values: Floats) -> float:
    blocks = np.unique(window.pairs.blocks, return_inverse=True)[1]
    means = np.bincount(blocks, values.mean(axis=1)) / np.bincount(blocks)
    return float(np.sqrt(np.mean((values - means[blocks, None]) ** 2)))


def _inverse(matrix: Floats) -> Floats:
    """By Cholesky's factor, which takes a third of the work of numpy's. It overwrites the matrix."""
    diagonal = np.diag_indices(len(matrix))
    matrix[diagonal] *= 1 + 1e-11  # or rounding could leave it indefinite
    upper = lapack.dpotri(lapack.dpotrf(matrix.T, overwrite_a=True)[0], overwrite_c=True)[0]
    upper[diagonal] /= 2
    return np.asarray(upper + upper.T)
