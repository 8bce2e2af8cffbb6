"""A Pareto front by the trust-region method: one search for each design, all on the same simulations.

`scalarized` makes a search minimize a blend of two measures, `subproblem` is one such search with its own
verification, and `optimizer` shares the workers, the budget and the results among them.
"""

from stormproof.optimizers.methods.trust_region.front.optimizer import TrustRegionFront
from stormproof.spec import StudySpec

__all__ = ["TrustRegionFront", "objection"]


def objection(spec: StudySpec) -> str | None:
    """A step follows a probability by its reliability index, which is not what a front is spaced by."""
    if (second := spec.counterpart) and "probability" in (spec.measure, second.measure):
        return "cannot trade off the measure 'probability'"
    return None
