"""Models of the excesses over limits on outputs, and the margins by which the search stays inside them.

Waiting times and shortages cannot fall below 0, and grow by factors as a design gets worse. Such an output is
modelled with a logarithmic link, as in a generalized linear model. Unlike a fit to the logarithms, that still
estimates the mean.
"""

import math

import numpy as np

from stormproof.optimizers.methods.response_surface.stochastic.fit import Fit, fit
from stormproof.optimizers.methods.response_surface.stochastic.window import Window
from stormproof.optimizers.risk.constraints import Side
from stormproof.spec import Floats

_OFFSET = 0.25  # of the limit, added before the logarithm so that outputs of 0 are harmless. A guess
# Standard errors. The verification's interval reaches 2 of its own, and the rest allows for bad luck in both
# its sample and the search's.
_FOR_THE_INTERVAL, _FOR_LUCK = 2.0, 1.5
_LEAST_MARGIN = 0.02  # radii, for an output with no noise, whose model is never quite exact. A guess


def fit_excess(window: Window, excesses: Floats, side: Side | None) -> Fit | None:
    """From (pairs, 2) excesses over one side of a limit. The model is positive where the mean excess is."""
    room = _room(side)
    if not room or (excesses < -room).any():
        return fit(window, excesses)
    ratios = 1 + excesses / ((1 + _OFFSET) * room)
    logarithms = np.log(ratios)
    if not (first := fit(window, logarithms)):
        return None
    # One step of iteratively reweighted least squares, from the fit to the logarithms.
    links = np.clip(window.predictions(first.coefficients), np.nanmin(logarithms), np.nanmax(logarithms))
    links += np.log(np.nanmean(ratios / np.exp(links)))
    return fit(window, links + ratios / np.exp(links) - 1)


def margin(excess: Fit, samples: float) -> float:
    """How far inside its limit the search aims, so that a fresh sample of this size should confirm it."""
    error = excess.spread / math.sqrt(max(samples, 1))
    luck = math.hypot(error, min(excess.level_error, excess.spread))
    return (
        _FOR_THE_INTERVAL * error + _FOR_LUCK * luck + _LEAST_MARGIN * float(np.linalg.norm(excess.gradient))
    )


def _room(side: Side | None) -> float:
    """From the limit to 0 below it, or for a share such as a service level, to 1 above it."""
    if side is None or side.limit <= 0:
        return 0.0
    return side.limit if side.sign > 0 else max(1 - side.limit, 0.0)
