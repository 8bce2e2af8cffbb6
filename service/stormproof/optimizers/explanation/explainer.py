"""Puts an explanation together."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from stormproof.optimizers.explanation import what_if
from stormproof.optimizers.explanation.costs import costs_of
from stormproof.optimizers.explanation.findings import (
    Costs,
    Findings,
    PredictedChance,
    PredictedLimit,
    PredictedMeasure,
    Prediction,
)
from stormproof.optimizers.explanation.limits import explain_limits, limits_of
from stormproof.optimizers.explanation.models import NEAR, WIDE, Models, WithheldError, archive_of
from stormproof.optimizers.explanation.outputs import OutputExplainer
from stormproof.optimizers.interface import Outcome
from stormproof.optimizers.risk.goal import Goal
from stormproof.spec import Design, Space, StudySpec


@dataclass(frozen=True)
class Explanation:
    """The findings, and the models that they came from."""

    spec: StudySpec
    findings: Findings
    models: list[Models]

    @property
    def bytes(self) -> int:
        """About how much memory it takes, which is mostly a square matrix for each surrogate."""
        return sum(8 * len(own.values) ** 2 for models in self.models for own in models.outputs.values())

    def predict(self, design: Design) -> Prediction:
        if self.models:
            return what_if.predict(self.models, design)
        reason = self.findings.no_model
        unknown = PredictedChance(withheld=reason)
        limits = [PredictedLimit(**dict(limit), predicted=unknown) for limit in limits_of(self.spec)]
        return Prediction(
            x=Space(self.spec).named(design), measure=PredictedMeasure(withheld=reason), limits=limits
        )


def explain(
    spec: StudySpec,
    recommendation: Mapping[str, Any] | None,
    outcomes: Sequence[Outcome],
    has_time: Callable[[], bool] = lambda: True,
    series: Collection[str] = (),
) -> Explanation:
    """Of the published `recommendation`, without its crashes. What `has_time` denies is withheld.

    `series` names the outputs that are lists.
    """
    if not recommendation:
        return Explanation(spec, Findings(no_model="there is no design yet"), [])
    goal, space = Goal(spec), Space(spec)
    design = space.design_of(recommendation["x"])
    point, models = space.points_of([design])[0], list[Models]()
    try:
        archive = archive_of(goal, outcomes)
        near: Models | str = Models.fitted(archive, point, NEAR)
    except WithheldError as reason:
        near = str(reason)
    explainer = OutputExplainer(
        goal, [outcome for outcome in outcomes if outcome.request.design == design], near
    )
    outputs = explainer.explain_all(series)
    findings = Findings(
        x=recommendation["x"], outputs=outputs, limits=explain_limits(spec, recommendation, near)
    )
    if isinstance(near, str):
        findings.no_model, findings.costs = near, Costs(withheld=near)
        return Explanation(spec, findings, [])
    models.append(near)
    with suppress(WithheldError):
        models += [Models.fitted(archive, point, WIDE)] if has_time() else []
    findings.costs, findings.sliders = costs_of(near, outputs, has_time), models[-1].sliders()
    return Explanation(spec, findings, models)
