"""The size and the shape of the next region. The rules are our own.

A wide region shows the gradient above the noise, and a narrow one keeps it free of bias. So the region widens
until the bias that the polynomial leaves is as large as the gradient's standard error.
"""

import numpy as np

from stormproof.optimizers.methods.response_surface.stochastic.fit import Fit, Window
from stormproof.optimizers.methods.response_surface.stochastic.polynomial import Group, Polynomial
from stormproof.optimizers.methods.response_surface.stochastic.settings import SETTINGS
from stormproof.optimizers.methods.response_surface.stochastic.step import Step
from stormproof.spec import Floats

TRACE = None


def stretch(fits: list[Fit], step: Step, window: Window, polynomial: Polynomial) -> Floats:
    """In local coordinates, of shape (dimension, dimension). It looks at the Lagrangian."""
    weights, groups, dimension = np.append(1.0, step.multipliers), polynomial.groups, polynomial.dimension
    coefficients = weights @ np.array([fit.coefficients for fit in fits])
    errors = np.linalg.norm(weights[:, None] * np.array([fit.errors for fit in fits]), axis=0)
    error = np.sqrt(np.mean(errors[groups == Group.LINEAR] ** 2)) + 1e-300
    noises = weights * [fit.noise for fit in fits]
    curvature_error = np.linalg.norm(weights * [fit.curvature_error for fit in fits])

    values, vectors = np.linalg.eigh(polynomial.hessian(coefficients) / 2)
    curvature = np.abs(values).mean()
    rises = (vectors * np.hypot(values, curvature_error / 2)) @ vectors.T
    if len(step.reactions):
        rises += SETTINGS.reaction * step.reactions.T @ (step.reactions / (np.linalg.norm(step.reactions, axis=1, keepdims=True) + 1e-300))
    values, vectors = np.linalg.eigh(rises)
    values = np.maximum(values, 1e-300)
    shape = np.clip((values / np.exp(np.log(values).mean())) ** -SETTINGS.reshaping, 0.6, 1.6)

    cubic = np.isin(groups, (Group.CUBES, Group.MIXED_CUBES))
    near = window.taper * (window.widths > 0) / (1 + window.offsets**2) ** 2
    skew = np.sqrt(near @ (window.odd[:, cubic] @ coefficients[cubic]) ** 2 / (near @ window.widths**2 * dimension + 1e-300))
    bias = skew * max(SETTINGS.bias * min(skew / values.mean(), 1.2) ** 2, 1 / SETTINGS.skew_errors)
    slope = np.sqrt(np.mean((polynomial.gradient(coefficients) + step.reactions.sum(axis=0)) ** 2))
    by_bias = (max(error, SETTINGS.travel * slope) / (bias + 1e-6 * error)) ** 0.25
    by_rise = np.clip((SETTINGS.rise * np.linalg.norm(noises) / (values.mean() * dimension**0.5)) ** 0.5, SETTINGS.least_growth, 2)
    exponent = fits[int(noises.argmax())].noise_exponent
    by_noise = np.exp(0.4 * (SETTINGS.neutral_exponent - exponent)) if by_rise < 1.5 else 2
    factor = min(by_bias, by_rise, by_noise)
    if step.length > 0.9:
        factor = max(factor, min(max(by_bias, 1), 1.5))
    if TRACE is not None:
        TRACE.append(dict(bias=by_bias, rise=by_rise, noise=by_noise, length=step.length, err=error, c2=curvature, skew=skew, sig=noises[0]))
    return np.asarray((vectors * shape) @ vectors.T * max(factor, 0.6)), bool(step.length < 0.9 and max(slope, bias / 2) < 2.5 * error)
