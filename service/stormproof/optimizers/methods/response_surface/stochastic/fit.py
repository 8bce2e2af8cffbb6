"""Bayesian regression of one response on mirrored pairs in blocks. The estimator is our own.

The results are split into three *strata*, as in the analysis of a split-plot experiment: half the difference
within each pair, each pair's mean less its block's, and the blocks' means. Each has its own noise. Common
random numbers make the first two far more precise than the third, and the fit finds that out by itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from stormproof.optimizers.core.sample import Indices, Mask
from stormproof.optimizers.methods.response_surface.stochastic.blocks import Pairs
from stormproof.optimizers.methods.response_surface.stochastic.polynomial import Group, Polynomial
from stormproof.optimizers.methods.response_surface.stochastic.region import Region
from stormproof.optimizers.methods.response_surface.stochastic.settings import SETTINGS
from stormproof.spec import Floats

_LEAST_TAPER = 0.01  # rows with less weight are left out, for speed
_REWEIGHTINGS, _UPDATES = 2, 4  # of the rows' weights, and of the variances for each; more changed nothing
_LEAST_NOISE = 1e-5  # of the responses' spread, which keeps the normal equations well conditioned
_SHARED = 1.0  # the weight of a group's variance in that of its member, in well-determined coefficients
_LARGEST_LOG_RATIO = 6.0  # of a row's variance to the usual one, against wild extrapolation


@dataclass(frozen=True)
class Window:
    """The pairs near a region, with what the fits of all responses share. Arrays have a row for each pair."""

    pairs: Pairs
    odd: Floats
    """Half the difference of the two designs' terms; `even` is their mean."""
    even: Floats
    taper: Floats
    widths: Floats
    """The root mean square of half the pair's local difference; `offsets` is that of its local midpoint."""
    offsets: Floats
    polynomial: Polynomial

    @classmethod
    def of(cls, pairs: Pairs, region: Region, polynomial: Polynomial) -> "Window":
        z, dimension = region.local(pairs.positions), polynomial.dimension
        # Fourth powers notice one far axis among many. The factor is their mean on the unit sphere.
        reach = ((z * z) ** 2).mean(axis=2).max(axis=1) * (dimension + 2) / (3 * dimension)
        taper = 1 / (1 + (reach / SETTINGS.taper**4) ** 2)
        near = taper > _LEAST_TAPER
        ahead, behind = z[near].swapaxes(0, 1)
        first, second = polynomial.terms(ahead), polynomial.terms(behind)
        widths, offsets = (np.sqrt((own**2).mean(axis=1)) / 2 for own in (ahead - behind, ahead + behind))
        return cls(pairs[near], (first - second) / 2, (first + second) / 2, taper[near], widths, offsets, polynomial)

    def predictions(self, coefficients: Floats) -> Floats:
        return (self.even @ coefficients)[:, None] + np.outer(self.odd @ coefficients, [1, -1])


@dataclass(frozen=True)
class Fit:
    """The posterior of a polynomial's coefficients, and what the residuals show."""

    coefficients: Floats
    """Of shape (terms,), as are their standard `errors`."""
    errors: Floats
    curvature_error: float
    """The standard error of a diagonal entry of the Hessian."""
    noise: float
    """The standard deviation of half a pair's difference, at the usual width."""
    noise_exponent: float
    """The power of the pair's width with which that rises."""
    spread: float
    """The standard deviation of one design's response, near the centre."""
    gradient: Floats
    level_error: float


class _Stratum:
    """Rows whose variance is `scale` × exp(covariates · slopes) / precision."""

    def __init__(self, terms: Floats, values: Floats, precisions: Floats, taper: Floats) -> None:
        self.terms, self.values, self.taper = terms, values, taper
        self.weights = precisions * taper
        weighted = terms * np.sqrt(self.weights)[:, None]
        self.gram = weighted.T @ weighted
        self.scale = 1.0

    def residuals(self, coefficients: Floats) -> Floats:
        return np.asarray(self.values - self.terms @ coefficients)


def fit(window: Window, values: Floats, known: bool = False) -> Fit | None:
    """`values` has the shape (pairs, 2), with NaN for a gap. `known` is whether `std_error` applies to it."""
    polynomial = window.polynomial
    rows = ~np.isnan(values).any(axis=1)
    centres = window.pairs.centres[rows]
    if centres.all():
        return None
    pairs, odd, even, taper = window.pairs[rows], window.odd[rows], window.even[rows], window.taper[rows]
    blocks = np.unique(pairs.blocks, return_inverse=True)[1]
    level = float(np.median(values[rows]))
    values = _compressed(values[rows] - level)
    differences, means = (values[:, 0] - values[:, 1]) / 2, values.mean(axis=1)
    within = means - (np.bincount(blocks, means) / np.bincount(blocks))[blocks]
    unit = float(np.sqrt(np.mean(differences**2 + within**2))) or float(np.abs(means).max()) or 1.0
    differences, means = differences / unit, means / unit

    stated = np.zeros(len(means))
    if known and (given := pairs.variances > 0).any():
        stated[given] = np.log(pairs.variances[given] * pairs.cases[given])
        stated[given] -= np.median(stated[given])
    base = pairs.cases / pairs.cases[-1] * np.exp(-np.clip(stated, -2 * _LARGEST_LOG_RATIO, 2 * _LARGEST_LOG_RATIO))
    odd_precision, even_precision = base.copy(), base / (1 + centres)
    groups, dimension = polynomial.groups, polynomial.dimension
    shared = np.full(len(Group), SETTINGS.first / dimension)
    for _ in range(5):
        shared[0] = dimension
        shared = _ladder(shared)
    shared[0] = dimension
    prior = shared[groups]
    prior[0] = 1e4 * (1 + np.mean(means**2))
    scales = np.array([0.3, 0.3, 0.3 + np.var(means)])
    exponent = 0.0
    for turn in range(_REWEIGHTINGS):
        weights = even_precision * taper
        totals = np.bincount(blocks, weights)
        starts = np.flatnonzero(np.diff(blocks, prepend=-1))
        block_terms = np.add.reduceat(even * weights[:, None], starts) / totals[:, None]
        block_means = np.bincount(blocks, weights * means) / totals
        block_taper = np.bincount(blocks, weights * taper) / totals
        block_offsets = np.bincount(blocks, weights * window.offsets[rows]) / totals
        strata = [
            _Stratum(odd[~centres], differences[~centres], odd_precision[~centres], taper[~centres]),
            _Stratum(even - block_terms[blocks], means - block_means[blocks], even_precision, taper),
            _Stratum(block_terms, np.bincount(blocks, weights * values.mean(axis=1)) / totals / unit, np.bincount(blocks, base) / np.bincount(blocks) if not stated.any() else totals / np.bincount(blocks, taper), block_taper),
        ]
        counts = [strata[0].taper.sum(), taper.sum() - block_taper.sum(), block_taper.sum()]
        for update in range(_UPDATES):
            precision = sum(own.gram / scale for own, scale in zip(strata, scales, strict=True))
            covariance = _posterior_covariance(precision, prior)
            moments = sum((own.weights * own.values) @ own.terms / s for own, s in zip(strata, scales, strict=True))
            coefficients = covariance @ moments
            for index, own in enumerate(strata):
                used = float((covariance * own.gram).sum()) / scales[index]
                squares = own.weights @ own.residuals(coefficients) ** 2
                scales[index] = max((squares + scales[index] / 2) / (max(counts[index] - used, 0) + 0.5), _LEAST_NOISE**2)
            scales[2] = max(scales[2], scales[1] / totals.max())
            prior, shared = _updated_prior(prior, shared, coefficients, np.diag(covariance), groups)
        if turn == _REWEIGHTINGS - 1:
            break
        fitted = even @ coefficients
        heights = np.arcsinh((fitted - np.median(fitted)) / (np.std(fitted[taper > 0.3 * taper.max()]) + 1e-12))
        covariates = np.column_stack([window.widths[rows], window.offsets[rows], heights / 2, stated / 2])
        residuals = strata[0].residuals(coefficients)
        slopes, ratios = _variance_function(residuals**2 * odd_precision[~centres], covariates[~centres], taper[~centres])
        odd_precision[~centres] /= ratios
        exponent = 0.45 * slopes[0]
        differences[~centres] -= _beyond_limit(residuals, odd_precision[~centres], taper[~centres])
        residuals = strata[1].residuals(coefficients)
        even_precision /= _variance_function(residuals**2 * even_precision, covariates, taper)[1]
        means = means - _beyond_limit(residuals, even_precision, taper)

    misses = values / unit - (even @ coefficients)[:, None] - np.outer(odd @ coefficients, [1, -1])
    nearness = taper / (0.5 + window.offsets[rows] ** 2 + window.widths[rows] ** 2) ** 2
    spread = np.sqrt(np.average((misses**2).mean(axis=1) * pairs.cases, weights=nearness))
    squares, isotropic = groups == Group.SQUARES, groups == Group.ISOTROPIC
    variances = np.diag(covariance)
    diagonal = variances[squares].mean() + variances[isotropic][0] + 2 * covariance[np.ix_(squares, isotropic)].mean()
    coefficients = coefficients * unit
    coefficients[0] += level
    return Fit(coefficients, unit * np.sqrt(variances), 2 * unit * max(diagonal, 0) ** 0.5, unit * scales[0] ** 0.5, exponent, unit * spread, polynomial.gradient(coefficients), unit * variances[0] ** 0.5)


def _compressed(values: Floats) -> Floats:
    """Values about their median. Those far beyond the bulk grow only by their logarithm."""
    sizes = np.abs(values)
    limit = SETTINGS.compress * np.quantile(sizes, 0.7)
    if not limit:
        return values
    return np.where(sizes > limit, np.sign(values) * limit * (1 + np.log(1 + np.log(np.maximum(sizes, limit)) - np.log(limit))), values)


def _posterior_covariance(precision: Floats, prior: Floats) -> Floats:
    diagonal = np.diag_indices(len(prior))
    precision[diagonal] = (precision[diagonal] + 1 / prior) * (1 + 1e-11)
    upper = lapack.dpotri(lapack.dpotrf(precision.T, overwrite_a=True)[0], overwrite_c=True)[0]
    upper[diagonal] /= 2
    return np.asarray(upper + upper.T)


def _ladder(shared: Floats) -> Floats:
    S = SETTINGS
    linear = shared[Group.LINEAR]
    second = shared[Group.ISOTROPIC] + shared[Group.SQUARES]
    third = S.cubic_prior**2 * second
    dimension = shared[0]
    return np.array([1, linear, S.quad * linear, S.squares * shared[Group.ISOTROPIC], S.products * second / dimension, third, third * (S.mixed if dimension > 5 else 1 / dimension), S.cubic_prior**2 * shared[Group.CUBES]])


def _updated_prior(prior: Floats, shared: Floats, coefficients: Floats, variances: Floats, groups: Indices) -> tuple[Floats, Floats]:
    determined = np.clip(1 - variances / prior, 0, 1)
    pull = SETTINGS.pull * np.log(_ladder(shared) / shared)
    squares, counts = np.bincount(groups, coefficients**2, len(Group)), np.bincount(groups, determined, len(Group))
    dimension = shared[0]
    shared = (squares + (SETTINGS.inertia + np.maximum(pull, 0)) * shared) / (counts + SETTINGS.inertia + np.maximum(-pull, 0))
    shared[0] = dimension
    shared[Group.LINEAR] = max(shared[Group.LINEAR], SETTINGS.floor * (shared[Group.ISOTROPIC] + shared[Group.SQUARES]))
    shared = np.maximum(shared, 1e-20)
    updated = (coefficients**2 + SETTINGS.shared * shared[groups]) / (determined + SETTINGS.shared)
    updated[0] = prior[0]
    return updated, shared


def _variance_function(squares: Floats, covariates: Floats, taper: Floats) -> tuple[Floats, Floats]:
    """A log-linear model of squared residuals by Fisher scoring: its slopes, and each row's factor."""
    covariates = covariates - np.average(covariates, axis=0, weights=taper)
    ridge = np.diag([0.5, 1, SETTINGS.level_ridge, 2])
    slopes, ratios = np.zeros(covariates.shape[1]), np.ones(len(squares))
    information = (covariates.T * taper) @ covariates + ridge
    for _ in range(3):
        relative = squares / ratios
        relative = np.minimum(relative / (np.average(relative, weights=taper) + 1e-300), 12)
        relative /= np.average(relative, weights=taper) + 1e-300
        slopes += np.linalg.solve(information, (taper * (relative - 1)) @ covariates - ridge @ slopes)
        ratios = np.exp(np.clip(covariates @ slopes, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
    return slopes, ratios


def _beyond_limit(residuals: Floats, precisions: Floats, taper: Floats) -> Floats:
    scale = np.sqrt(np.average(residuals**2 * precisions, weights=taper))
    limits = SETTINGS.clipping * max(taper.sum() / 50, 1) ** 0.25 * scale / np.sqrt(precisions)
    return np.asarray(residuals - np.clip(residuals, -limits, limits))
