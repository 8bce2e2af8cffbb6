"""The evidence behind a recommendation: its value, its constraints and the scenarios that decide it."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from stormproof.optimizers.core.sample import Sample
from stormproof.optimizers.interface import (
    ConstraintFinding,
    Interval,
    JointFinding,
    Outcome,
    Recommendation,
    ScenarioFinding,
    TradeOffFinding,
)
from stormproof.optimizers.risk import intervals, measures
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.verifiers.verdicts import ChanceEstimate, ConstraintJudge
from stormproof.spec import Design, limits

# At a worst-case optimum several scenarios tie, but a search ends just beside the tie.
_NEARLY_WORST = 0.01


def estimated(goal: Goal, design: Design, value: float, feasible: bool) -> Recommendation:
    """A search's own view of a design. With constraints it is at best promising, until they have verdicts."""
    proven = feasible and not goal.spec.constraints
    return Recommendation(
        design, value, basis(goal, covered=False), feasible=proven, promising=feasible and not proven
    )


def describe(
    goal: Goal,
    outcomes: Sequence[Outcome],
    rare: list[ChanceEstimate] | None = None,
    tail: float = intervals.TAIL,
) -> Recommendation | None:
    """What one design's outcomes show, or None if all failed. Random ones must not have chosen the design.

    `rare` has an estimate for each of the study's events. `tail` is the chance that a verdict may err.
    """
    spec, sample = goal.spec, goal.sample(outcomes)
    good = sample[sample.succeeded]
    if not len(good):
        return None
    score = goal.score(sample)
    counted = sample[goal.counted_rows(sample)]
    covered = len(np.unique(good.scenarios)) == goal.scenario_count
    interval = _interval(goal, counted, score.cost)
    design, cases = (
        outcomes[0].request.design,
        [outcome.request.case for outcome in outcomes if outcome.values],
    )
    judge = ConstraintJudge(goal, design, good, cases, rare, tail)
    constraints, joint = judge.constraints(), judge.joint()
    findings = [finding for finding in (*constraints, joint) if finding]
    verdicts = {finding.verdict for finding in findings}
    decided = "undecided" not in verdicts or "fails" in verdicts
    likely = score.usable and "fails" not in verdicts and all(map(_is_likely, findings))
    return Recommendation(
        design=design,
        value=goal.value_of(score.cost),
        basis=basis(goal, covered),
        verified=decided
        and covered
        and len(counted) == len(sample)
        and _is_conclusive(goal, counted, interval),
        feasible=score.usable and verdicts <= {"holds"},
        promising=likely and "undecided" in verdicts,
        interval=interval,
        simulations=len(good),
        failed=len(sample) - len(good),
        scenarios=_scenarios(goal, sample, outcomes) if spec.scenarios else [],
        constraints=constraints,
        joint=joint,
        percentiles=_percentiles(goal, good) if len(good) > 1 and not goal.region else [],
        trade_off=_trade_off(goal.counterpart, goal.for_counterpart(good)) if goal.counterpart else None,
    )


def _is_likely(finding: ConstraintFinding | JointFinding) -> bool:
    """Whether it holds by the point estimate."""
    if isinstance(finding, JointFinding) or finding.required_probability:
        return finding.probability >= (finding.required_probability or 0.0)
    return finding.verdict == "holds" or finding.margin >= 0


def _is_conclusive(goal: Goal, counted: Sample, interval: Interval | None) -> bool:
    if goal.region and (ray := goal.region.limiting_ray(counted)):
        return ray.conclusive
    return interval is not None or not goal.spec.is_random


def _interval(goal: Goal, good: Sample, cost: float) -> Interval | None:
    rows = goal.distribution(good)[0] if goal.spec.objective.conditional else good
    if not goal.spec.is_random or len(rows) < 2:
        return None
    low, high = sorted(map(goal.value_of, intervals.cost_interval(goal, good, cost)))
    return low, high


def _trade_off(counterpart: Goal, good: Sample) -> TradeOffFinding:
    cost, _ = counterpart.cost(good)
    return TradeOffFinding(counterpart.value_of(cost), _interval(counterpart, good, cost))


def _percentiles(goal: Goal, good: Sample) -> list[float]:
    rows, weights = goal.distribution(good)
    return list(np.percentile(rows.values[:, 0], range(101), method="inverted_cdf", weights=weights).tolist())


def basis(goal: Goal, covered: bool) -> Literal["exact", "estimate", "bound"]:
    spec = goal.spec
    if covered and not spec.is_random:
        return "exact"
    sampled_worst = spec.measure == "worst" and (spec.random_inputs or not spec.noisy)
    return "bound" if sampled_worst or goal.region else "estimate"


def _scenarios(goal: Goal, sample: Sample, outcomes: Sequence[Outcome]) -> list[ScenarioFinding]:
    """Those that decide an output, then the rest from worst to best, then those that failed."""
    spec, good = goal.spec, sample[sample.succeeded]
    present, costs = goal.scenario_costs(good)
    if spec.second_output and goal.counterpart:
        costs = np.column_stack([costs, goal.counterpart.scenario_costs(goal.for_counterpart(good))[1][:, 0]])
    if goal.region:
        ray = goal.region.limiting_ray(sample[goal.counted_rows(sample)])
        costs[:, 0] = present == (ray and ray.scenario)
    elif spec.measure == "yield":
        costs[:, 0] = np.bincount(good.scenarios, ~goal.passes(good.values))[present]
        costs[:, 0] /= np.bincount(good.scenarios)[present]
    known = np.where(np.isfinite(costs), costs, np.nan)
    worst, spread = np.nanmax(known, axis=0), np.nanmax(known, axis=0) - np.nanmin(known, axis=0)
    decides = (costs >= worst - _NEARLY_WORST * spread) & ((spread > 0) | (len(present) == 1))
    if spec.measure == "cvar" or spec.measure == "quantile":
        weights = goal.scenario_weights[present] / goal.scenario_weights[present].sum()
        edge = measures.quantile(costs[:, 0], weights, spec.objective.alpha or 0.0)
        decides[:, 0] = costs[:, 0] >= edge if spec.measure == "cvar" else costs[:, 0] == edge

    simulated = np.bincount(sample.scenarios, minlength=goal.scenario_count)
    succeeded = np.bincount(good.scenarios, minlength=goal.scenario_count)
    jobs = {} if spec.is_random else {outcome.request.case.scenario: outcome.job for outcome in outcomes}
    shown = good
    if goal.region:  # a survey's rows are no sample, so only those nearest the nominal design are shown
        distances = goal.region.distances(goal.region.offsets(good))
        order = distances.argsort(kind="stable")
        shown = good[order[np.unique(good.scenarios[order], return_index=True)[1]]]
    means = shown.means(shown.scenarios)[1]
    lost = np.flatnonzero((simulated > 0) & (succeeded == 0))[: limits.LISTED_SCENARIOS // 2].tolist()
    findings = [
        ScenarioFinding(
            index=(index := int(present[row])),
            outputs=dict(zip(spec.outputs, means[row].tolist(), strict=True)),
            simulations=int(succeeded[index]),
            failed=int(simulated[index] - succeeded[index]),
            decides=list(dict.fromkeys(np.array(spec.outputs)[decides[row]].tolist())),
            job=jobs.get(index),
        )
        for row in np.lexsort((-costs[:, 0], ~decides.any(axis=1)))[: limits.LISTED_SCENARIOS - len(lost)]
    ]
    return findings + [ScenarioFinding(i, {}, 0, int(simulated[i]), [], jobs.get(i)) for i in lost]
