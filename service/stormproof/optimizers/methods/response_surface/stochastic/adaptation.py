"""The size and the shape of the next region. The rules are our own.

A wide region shows the gradient above the noise, and a narrow one keeps it free of bias. So the region widens
until the bias that the polynomial leaves is as large as the gradient's standard error. All is in local
coordinates, and is taken of the Lagrangian, so that an active limit on an output counts like the cost.
"""

import math
from dataclasses import dataclass

import numpy as np

from stormproof.optimizers.methods.response_surface.stochastic.fit import Fit
from stormproof.optimizers.methods.response_surface.stochastic.polynomial import Group
from stormproof.optimizers.methods.response_surface.stochastic.step import Step
from stormproof.optimizers.methods.response_surface.stochastic.window import Window
from stormproof.spec import Floats

# These were tuned coarsely on benchmarks/noise.
_RESHAPING = 0.2  # the power of the curvature by which an axis shrinks; 0.5 would equalize them in one step
_LEAST_FACTOR, _MOST_RESHAPING = 0.6, 1.6  # on a radius in one step
_LEAST_GROWTH, _TRAVELLING_GROWTH, _MOST_GROWTH = 1.15, 1.5, 2.0
# The bias that is left, as shares of the cubic part: the factor on the next term of a geometric series, and
# the least share, which is what a kink leaves.
_SERIES, _AT_A_KINK = 0.8, 0.25
_TOLERATED_BIAS = 0.4  # of the gradient: far from the optimum, a rough direction will do
_NEUTRAL_EXPONENT = 0.8  # noise that rises with the width by a higher power gains nothing from widening
_FLATTENING = 0.2  # the share of the quadratic rise that the quartic terms may take back
_BESIDE_FAILURES = 0.8  # their cost is a cliff, which the fit would take for noise. A guess
_SIGNIFICANT = 2.5  # standard errors


@dataclass(frozen=True)
class Adaptation:
    """What the fits say of the next region."""

    stretch: Floats
    """Of shape (dimension, dimension)."""
    noise_dominated: bool
    """Whether more results would gain more than more steps."""


def adapt(fits: list[Fit], step: Step, window: Window, repelled: bool) -> Adaptation:
    """`repelled` is whether failures were given a cost."""
    weights, polynomial = np.append(1.0, step.multipliers), window.polynomial
    coefficients = weights @ np.array([fit.coefficients for fit in fits])
    errors = weights[:, None] * [(fit.slope_error, fit.curvature_error, fit.noise) for fit in fits]
    error, curvature_error, noise = np.linalg.norm(errors, axis=0) + 1e-300
    rises, vectors = _rises(polynomial.hessian(coefficients), curvature_error, step.reactions)
    rise, slope = (
        rises.mean(),
        np.sqrt(np.mean((polynomial.gradient(coefficients) + step.reactions.sum(axis=0)) ** 2)),
    )

    near = window.taper * (window.widths > 0) / (1 + window.offsets**2) ** 2
    cubic = np.isin(polynomial.groups, (Group.CUBES, Group.MIXED_CUBES))
    squares = near @ (window.odd[:, cubic] @ coefficients[cubic]) ** 2
    skew = math.sqrt(squares / (near @ window.widths**2 * polynomial.dimension + 1e-300))
    bias = skew * max(_SERIES * min(skew / rise, 1.2) ** 2, _AT_A_KINK)
    by_bias = (max(error, _TOLERATED_BIAS * slope) / (bias + 1e-6 * error)) ** 0.25

    factor = float(np.clip((noise / (rise * polynomial.dimension**0.5)) ** 0.5, _LEAST_GROWTH, _MOST_GROWTH))
    if factor < _TRAVELLING_GROWTH:  # the curvature shows above the noise, so these two can be judged
        exponent = fits[int(errors[:, 2].argmax())].noise_exponent
        by_noise = math.exp(0.4 * (_NEUTRAL_EXPONENT - exponent))
        factor = min(factor, by_noise, math.exp(2 * (_FLATTENING - _flattening(window, coefficients, near))))
    factor = min(factor, by_bias, _BESIDE_FAILURES if repelled else math.inf)
    if step.at_the_edge:
        factor = float(np.clip(by_bias, max(factor, 1), max(factor, _TRAVELLING_GROWTH)))

    shape = np.clip((rises / np.exp(np.log(rises).mean())) ** -_RESHAPING, _LEAST_FACTOR, _MOST_RESHAPING)
    noise_dominated = not step.at_the_edge and max(slope, bias / 2) < _SIGNIFICANT * error
    return Adaptation((vectors * shape) @ vectors.T * max(factor, _LEAST_FACTOR), bool(noise_dominated))


def _rises(hessian: Floats, error: float, reactions: Floats) -> tuple[Floats, Floats]:
    """How much the cost rises at one radius, and the directions. Half of each pair leaves an active bound."""
    values, vectors = np.linalg.eigh(hessian)
    matrix = (vectors * np.hypot(values, error)) @ vectors.T
    matrix += reactions.T @ (reactions / (np.linalg.norm(reactions, axis=1, keepdims=True) + 1e-300))
    values, vectors = np.linalg.eigh(matrix / 2)
    return np.maximum(values, 1e-12 * values.max() + 1e-300), vectors


def _flattening(window: Window, coefficients: Floats, weights: Floats) -> float:
    """The share of the quadratic rise that the quartic terms take back, as where a well's walls level off."""
    parts = np.bincount(window.polynomial.groups, weights @ window.even * coefficients, len(Group))
    quadratic = parts[Group.ISOTROPIC] + parts[Group.SQUARES] + parts[Group.PRODUCTS]
    return float(np.clip(-parts[Group.QUARTICS], 0, quadratic) / quadratic) if quadratic > 0 else 0.0
