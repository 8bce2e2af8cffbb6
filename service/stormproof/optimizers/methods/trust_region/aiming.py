"""Moves the final design as far inside each limit as its verification will need, and no farther."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from stormproof.optimizers.archive.runs import LocalFit
from stormproof.optimizers.methods.trust_region.local_search import LocalSearch
from stormproof.optimizers.methods.trust_region.region import Region
from stormproof.optimizers.methods.trust_region.settings import SETTINGS
from stormproof.optimizers.methods.trust_region.step import Aims, Step
from stormproof.optimizers.risk.events import Event, failure_events, reliability_index
from stormproof.optimizers.risk.goal import Score
from stormproof.optimizers.verifiers.exploration import Exploration
from stormproof.optimizers.verifiers.rare_events import FailurePool, Forecast
from stormproof.optimizers.verifiers.trial import POOL_SIZE, Trial, rare_count, tail_of

_ITERATIONS = 5  # corrections of the aims; two are usual
_NEAR_ENOUGH = 0.95  # of the allowed chance; the last 5% are worth about 0.1% of a typical cost
# Beyond the interval's own width, the estimate may come out high: by this many of its standard deviations,
# and by this many failures that the surrogates did not foresee. About nine attempts in ten then hold. Tuned.
_STANDARD_DEVIATIONS, _UNFORESEEN = 1.3, 1.0
_SHARED_ERROR = 0.3  # the part of the surrogates' error that all rows have in common. Tuned
# Of the allowed chance; the second if not even the first could be proven.
_LEAST_AIM, _UNPROVABLE_AIM = 1 / 50, 0.5
_WORTH_TRYING = 1.6  # of the allowed chance; the expected bound includes bad luck, which may not come
_CAUTION, _CAUTION_GROWTH = 2.0, 4.0  # standard deviations of a surrogate's error inside a hard limit


class _Aimed(NamedTuple):
    """A design that meets some aims, with the forecast of its verification."""

    aims: Aims
    step: Step
    radius: float
    exploration: Exploration
    pool: FailurePool | None
    forecasts: list[Forecast]
    ratios: dict[int, float]
    """For each chance constraint's event, its expected bound over its allowed chance."""
    chance_ratio: float
    """The largest of their expected chances over the allowed ones."""

    @property
    def worst_ratio(self) -> float:
        return max(self.ratios.values(), default=0.0)


def planned_trial(
    search: LocalSearch, region: Region, fit: LocalFit, allowance: int, attempt: int, rng: Generator
) -> Trial:
    """Moves the region to the design to verify. After each failed attempt it keeps farther inside."""
    goal, seed = search.goal, int(rng.integers(2**63))
    count, z = rare_count(goal, allowance), -float(ndtri(tail_of(attempt)))
    repeats = max(allowance / goal.scenario_count / (1 + goal.needs_probes), 1) ** (
        0.5 if goal.needs_probes else 1
    )
    caution, noise = _CAUTION * _CAUTION_GROWTH ** (attempt - 1), (z + 2) / math.sqrt(repeats)
    aims = replace(search.aims(region), caution=caution, noise=noise, samples=SETTINGS.refining_samples)
    events = failure_events(goal)
    limited = [number for number, event in enumerate(events) if event.role == "chance" and event.allowed]
    if not search.has_rare_events or not count:
        for number in limited if goal.spec.is_random else ():
            aims.indices[number] = reliability_index(_plain_aim(events[number].allowed, allowance, z))

    def tried(aims: Aims) -> _Aimed:
        step = search.solve_widely(region, Exploration(search.archive, fit, region.point), aims)
        region.point, region.known = step.point, step.known.starts
        exploration = Exploration(search.archive, fit, step.point)
        pool = exploration.pool(POOL_SIZE, np.random.default_rng(seed)) if count else None
        forecasts = pool.forecasts(count) if pool else []
        ratios = {n: _expected_bound(forecasts[n], z, attempt) / events[n].allowed for n in limited if pool}
        chance_ratio = max((forecasts[n].chance / events[n].allowed for n in ratios), default=0.0)
        return _Aimed(aims, step, region.radius, exploration, pool, forecasts, ratios, chance_ratio)

    tries = [tried(aims)]
    while len(tries) < _ITERATIONS and not tries[-1].step.violation:
        indices = _corrected(tries[-1], events, may_relax=len(tries) < _ITERATIONS - 1)
        if indices == tries[-1].aims.indices:
            break
        tries.append(tried(replace(aims, indices=indices)))
    chosen = _chosen(tries)
    region.point, region.indices = chosen.step.point, chosen.step.indices
    region.score = Score(violation=chosen.step.violation * chosen.radius, cost=chosen.step.cost)
    (design,) = search.designs.space.designs_at(region.point)
    return Trial.planned(chosen.exploration, design, allowance, attempt, rng, chosen.pool)


def _corrected(last: _Aimed, events: list[Event], may_relax: bool) -> list[float]:
    """The indices at which each expected bound should just reach its allowed chance."""
    indices = list(last.aims.indices)
    for number, ratio in last.ratios.items():
        chance, reached = last.forecasts[number].chance, last.step.indices[number]
        if ratio <= 1 and not (may_relax and ratio < _NEAR_ENOUGH and reached < indices[number] + 0.05):
            continue
        wanted = (
            chance * ((1 + _NEAR_ENOUGH) / 2 / ratio) ** 1.3
        )  # the bound shrinks more slowly than the chance
        change = reliability_index(max(wanted, _LEAST_AIM * events[number].allowed)) - reliability_index(
            chance
        )
        if ratio <= 1 or change > 0.01:
            indices[number] = min(reached, indices[number] + 1) + float(np.clip(change, -0.5, 1))
    return indices


def _chosen(tries: list[_Aimed]) -> _Aimed:
    """The cheapest that should hold, or else one that may.

    If no margin would buy a proof, it is the first that probably meets the limits, or else the safest.
    """
    feasible = [own for own in tries if not own.step.violation] or tries
    if likely := [own for own in feasible if own.worst_ratio <= 1]:
        return min(likely, key=lambda own: own.step.cost)
    nearest = min(feasible, key=lambda own: own.worst_ratio)
    if nearest.worst_ratio < _WORTH_TRYING:
        return nearest
    return min(feasible, key=lambda own: max(own.chance_ratio, _WORTH_TRYING))


def _expected_bound(forecast: Forecast, z: float, attempt: int) -> float:
    """What the upper end of the interval will probably stay below."""
    spread = math.sqrt(forecast.variance)
    luck = math.sqrt(attempt) * (
        _STANDARD_DEVIATIONS * math.hypot(spread, _SHARED_ERROR * forecast.sensitivity)
        + _UNFORESEEN * forecast.missed
    )
    return forecast.chance + min(luck + forecast.reach(z), forecast.ceiling)


def _plain_aim(allowed: float, size: int, z: float) -> float:
    """The chance at which a plain sample would probably show that `allowed` holds."""
    aim = allowed - (z + 1) * math.sqrt(allowed * (1 - allowed) / max(size, 1))
    return max(aim, 0.2 / size) if z**2 < allowed * size else _UNPROVABLE_AIM * allowed
