"""`trust-region`: one surrogate for each output over all physical inputs, in trust regions."""

from stormproof.optimizers.algorithm import Algorithm
from stormproof.optimizers.interface import Optimizer
from stormproof.optimizers.methods.trust_region import front
from stormproof.optimizers.methods.trust_region.optimizer import TrustRegionOptimizer
from stormproof.optimizers.methods.trust_region.options import TrustRegionOptions
from stormproof.spec import Space, StudySpec

__all__ = ["ALGORITHM"]

_MOST_INPUTS = 150  # a surrogate holds 400 runs, which must be well above the number of its slopes


def _objection(spec: StudySpec) -> str | None:
    if Space(spec).dimension + len(spec.environment) + len(spec.scenario_set) > _MOST_INPUTS:
        return f"takes at most {_MOST_INPUTS} parameters, environment inputs and scenarios together"
    return front.objection(spec)


def _build(spec: StudySpec, options: TrustRegionOptions, seed: int) -> Optimizer:
    return (front.TrustRegionFront if spec.trade_off else TrustRegionOptimizer)(spec, options, seed)


ALGORITHM = Algorithm(
    "Surrogates over the design, its tolerances and its loads. It proves rare chances in hundreds of runs.",
    "Tolerances, environments, scenarios, correlations and noise in any mix; any constraints; no radius.",
    TrustRegionOptions,
    _build,
    _objection,
    standing="main",
    honours=frozenset({"yield", "trade_off", "correlations", "empirical_tolerance", "empirical_environment"}),
)
