"""Where simulations crash: for each kind of message, the conditions that best tell them from the successes.

A rule is one branch of a decision tree, grown greedily by the balanced error, since crashes may be few. It is
cross-validated, and withheld unless it clearly beats guessing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from stormproof.optimizers.core.sample import Mask
from stormproof.optimizers.explanation.factors import numbers_of, scenario_values
from stormproof.optimizers.explanation.findings import Condition, CrashAxis, Crashes, CrashGroup, CrashRule
from stormproof.optimizers.interface import Outcome
from stormproof.spec import Floats, Space, StudySpec

_GROUPS, _JOBS, _PLOTTED, _MOST_INPUTS = 8, 5, 300, 200
_FOLDS, _LEAST = 5, 5  # each fold needs a failure and a success
_MOST_CONDITIONS = 3
_LEAST_GAIN = 0.02  # of the balanced error, for one more condition
# The cross-validated error must be below the first, and this many standard errors below that of guessing.
_LARGEST_ERROR, _STANDARD_ERRORS = 0.35, 2.5
# In the balanced error. A search moves with time, so a region also looks like an outage. A guess.
_JOB_HANDICAP = 0.02


class Crash(NamedTuple):
    """A failed simulation. Those of one `kind` have like messages."""

    outcome: Outcome
    kind: str
    message: str


@dataclass(frozen=True)
class _Input:
    """Its value in each simulation. Anything but a number is the index of its label."""

    name: str
    values: Floats
    labels: list[str] | None = None
    handicap: float = 0.0

    def shown(self, rows: Mask) -> list[float | str]:
        values = self.values[rows][:: -(-int(rows.sum()) // _PLOTTED) or 1].tolist()
        return [self.labels[int(value)] for value in values] if self.labels else values


class _Split(NamedTuple):
    """A condition, with the balanced error of the rule that it completes."""

    error: float
    input: _Input
    relation: Literal[">", "<", "="]
    threshold: float

    def holds(self) -> Mask:
        return {">": np.greater, "<": np.less, "=": np.equal}[self.relation](
            self.input.values, self.threshold
        )

    def condition(self) -> Condition:
        labels = self.input.labels
        value = labels[int(self.threshold)] if labels else self.threshold
        return Condition(input=self.input.name, relation=self.relation, value=value)


def explain_crashes(
    spec: StudySpec, crashes: Sequence[Crash], successes: Sequence[Outcome], failed: int, succeeded: int
) -> Crashes:
    """`crashes` and `successes` are even samples, in order, of those that `failed` and `succeeded`."""
    found = Crashes(failed=failed, succeeded=succeeded, sampled=len(crashes) < failed)
    if not crashes:
        return found
    inputs = _inputs(spec, [*(crash.outcome for crash in crashes), *successes])
    kinds, labels, counts = np.unique(
        [crash.kind for crash in crashes], return_inverse=True, return_counts=True
    )
    labels = np.append(labels, np.full(len(successes), len(kinds)))
    for label in np.argsort(-counts, kind="stable")[:_GROUPS]:
        own, (bad, good) = (
            [c for c in crashes if c.kind == kinds[label]],
            (labels == label, labels == len(kinds)),
        )
        rule, axes = _rule(inputs, bad, good)
        found.groups.append(
            CrashGroup(
                message=own[-1].message,
                count=round(len(own) * failed / len(crashes)),
                jobs=[crash.outcome.job for crash in own[-_JOBS:] if crash.outcome.job is not None],
                rule=rule,
                axes=[
                    CrashAxis(input=own.name, failed=own.shown(bad), succeeded=own.shown(good))
                    for own in axes
                ],
            )
        )
    return found


def _inputs(spec: StudySpec, outcomes: list[Outcome]) -> list[_Input]:
    """Those that vary: the parameters as built, the environment, the scenario and its values, and the job."""
    space, scenarios = Space(spec), np.array([outcome.request.case.scenario for outcome in outcomes])
    rows = [
        o.inputs or space.disturbed(o.request.design, np.array([o.request.case.draw]))[0] for o in outcomes
    ]
    built, environment = np.split(np.transpose(rows), [len(spec.parameters)])
    inputs = [
        _labelled(p.name, list(map(p.value_of, own))) if not p.is_numeric else _Input(p.name, own)
        for p, own in zip(spec.parameters, built, strict=True)
    ]
    inputs += [_Input(entry.name, own) for entry, own in zip(spec.environment, environment, strict=True)]
    for name, values in scenario_values(spec, scenarios).items():
        numbers = numbers_of(values)
        inputs.append(_labelled(name, values) if numbers is None else _Input(name, numbers))
    if spec.scenarios:
        inputs.append(_labelled("scenario", [spec.scenario_set[index].name for index in scenarios.tolist()]))
    jobs = _Input("job", np.array([outcome.job or 0 for outcome in outcomes], float), handicap=_JOB_HANDICAP)
    return [own for own in [*inputs[-_MOST_INPUTS:], jobs] if np.ptp(own.values)]


def _labelled(name: str, values: Sequence[object]) -> _Input:
    labels, numbers = np.unique([str(value)[:100] for value in values], return_inverse=True)
    return _Input(name, numbers.astype(float), labels.tolist())


def _rule(inputs: list[_Input], bad: Mask, good: Mask) -> tuple[CrashRule, list[_Input]]:
    """And the inputs to plot."""
    if min(bad.sum(), good.sum()) < _LEAST or not inputs:
        return CrashRule(withheld=f"a rule needs {_LEAST} such failures and {_LEAST} successes"), []
    folds, meets = np.where(bad, bad.cumsum(), good.cumsum()) % _FOLDS, np.zeros(len(bad), dtype=bool)
    for fold in range(_FOLDS):
        held_out = folds == fold
        meets[held_out] = _all_hold(_grown(inputs, bad & ~held_out, good & ~held_out))[held_out]
    error = float(1 - meets[bad].mean() + meets[good].mean()) / 2
    splits = _grown(inputs, bad, good)
    alone = sorted((_best_split(own, _weights(bad, good)) for own in inputs), key=lambda split: split.error)
    axes = list({split.input.name: split.input for split in [*splits, *alone]}.values())[:2]
    if error > min(_LARGEST_ERROR, 0.5 - _STANDARD_ERRORS * np.sqrt(1 / bad.sum() + 1 / good.sum()) / 4):
        reason = (
            f"no input tells them from the successes: the best rule's cross-validated error is {error:.0%}"
        )
        return CrashRule(withheld=reason), axes
    conditions, meets = [split.condition() for split in splits], _all_hold(splits)
    shown = (
        f"{c.input} {c.relation} {c.value if isinstance(c.value, str) else f'{c.value:.12g}'}"
        for c in conditions
    )
    rule = CrashRule(source="model", conditions=conditions, text=" and ".join(shown), error=error)
    rule.caught, rule.false_alarms = float(meets[bad].mean()), float(meets[good].mean())
    return rule, axes


def _weights(bad: Mask, good: Mask) -> Floats:
    """By how much each row lowers the balanced error if a rule takes it in."""
    return np.asarray((bad / bad.sum() - good / good.sum()) / 2)


def _all_hold(splits: list[_Split]) -> Mask:
    return np.asarray(np.all([split.holds() for split in splits], axis=0))


def _grown(inputs: list[_Input], bad: Mask, good: Mask) -> list[_Split]:
    weights, splits = _weights(bad, good), list[_Split]()
    while len(splits) < _MOST_CONDITIONS:
        best = min((_best_split(own, weights) for own in inputs), key=lambda s: s.error + s.input.handicap)
        if splits and best.error + best.input.handicap > splits[-1].error - _LEAST_GAIN:
            break
        splits.append(best)
        weights = weights * best.holds()
    return splits


def _best_split(own: _Input, weights: Floats) -> _Split:
    levels, which = np.unique(own.values[weights != 0], return_inverse=True)
    sums = np.bincount(which, weights[weights != 0])
    if len(levels) < 2:
        return _Split(1.0, own, ">", -np.inf)
    if own.labels:
        return _Split(0.5 - sums.max(), own, "=", levels[sums.argmax()])
    below = sums.cumsum()[:-1]
    side, at = divmod(int(np.argmax([below, sums.sum() - below])), len(below))
    gain = sums.sum() - below[at] if side else below[at]
    return _Split(0.5 - gain, own, ">" if side else "<", _round_between(levels[at], levels[at + 1]))


def _round_between(low: float, high: float) -> float:
    """The middle, with no more digits than it needs."""
    rounded = (float(f"{low / 2 + high / 2:.{digits}g}") for digits in range(2, 18))
    return next((number for number in rounded if low < number < high), float(low))
