"""`gradient`: a stochastic-gradient method for many parameters, with no barrier between its steps.

Every realization of an ensemble has nearly the same gradient, so no design needs all of them until the end.
The method is our own: see `docs/gradient.md`.

`experiments` perturbs the centre in a few `realizations`. `estimator` turns the differences into corrections
of a `model`, with a prior that is smooth along any `series`. `responses` weighs the realizations by the risk
measure, and `step` moves the centre. `search` joins these, and `finish` brings the answer within its limits.
"""

from stormproof.optimizers.algorithm import ANY_DISTRIBUTION, Algorithm
from stormproof.optimizers.methods.gradient.optimizer import GradientOptimizer
from stormproof.optimizers.methods.gradient.options import GradientOptions
from stormproof.spec import StudySpec

__all__ = ["ALGORITHM"]


def _objection(spec: StudySpec) -> str | None:
    if spec.measure == "std":
        return "pools the gradients of all realizations, which cancel in the measure 'std'"
    if spec.noisy and spec.measure not in ("mean", "worst", "worst_mean"):
        return f"averages noise out, so it cannot see its part in the measure {spec.measure!r}"
    return None


ALGORITHM = Algorithm(
    "Steps along gradients that it estimates from a few perturbations in a few scenarios at a time.",
    "Tens to thousands of parameters, with any uncertainty and constraints. It finds a local optimum.",
    GradientOptions,
    GradientOptimizer,
    _objection,
    standing="main",
    honours=ANY_DISTRIBUTION,
)
