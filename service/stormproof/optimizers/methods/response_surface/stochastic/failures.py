"""What the regression makes of failed simulations. The rules are our own."""

import numpy as np

from stormproof.optimizers.core.sample import Mask
from stormproof.optimizers.methods.response_surface.stochastic.window import Window
from stormproof.spec import Floats

_FEW = 0.08  # of the results near the centre. A guess; a search stops where about so many fail
_SIGNIFICANT = 3.0  # standard errors; high because the test is repeated at every step


def meets_a_failing_region(window: Window) -> bool:
    """Otherwise the pairs with a failure are just left out, which biases no fit."""
    failed = np.isnan(window.pairs.values[:, :, 0])
    many = window.taper @ failed.mean(axis=1) > _FEW * window.taper.sum()
    return bool(many and not failed.all() and not _are_random(window, failed))


def repelling_costs(window: Window) -> Floats:
    """Of shape (pairs, 2). A failure costs more than the worst design of its block."""
    costs = window.pairs.values[:, :, 0]
    failed = np.isnan(costs)
    blocks = np.unique(window.pairs.blocks, return_inverse=True)[1]
    worst = np.full(blocks.max() + 1, np.nan)
    np.fmax.at(worst, blocks, np.fmax(*costs.T))
    worst = np.where(np.isnan(worst), np.nanmax(worst), worst)
    rise = float(np.nanmedian(worst[blocks, None] - costs)) or float(np.nanstd(costs)) or 1.0
    return np.where(failed, worst[blocks, None] + rise, costs)


def _are_random(window: Window, failed: Mask) -> bool:
    """Whether no direction, and no distance from the centre, makes a failure clearly more likely."""
    dimension = window.pairs.positions.shape[2]
    if failed.mean() > 0.5:
        return False
    signs = failed[:, 0] * 1.0 - failed[:, 1]
    pushes = (signs * window.taper)[:, None] * window.odd[:, 1 : 1 + dimension]
    statistics = pushes.sum(axis=0) ** 2 / ((pushes**2).sum(axis=0) + 1e-300)
    one_sided = statistics.max() > _SIGNIFICANT**2 + np.log(dimension)
    one_sided |= statistics.sum() > dimension + _SIGNIFICANT * (2 * dimension) ** 0.5
    shares = failed.mean(axis=1)
    trend = (shares - shares.mean()) * (window.widths - window.widths.mean())
    return not one_sided and bool(trend.sum() <= _SIGNIFICANT * np.linalg.norm(trend))
