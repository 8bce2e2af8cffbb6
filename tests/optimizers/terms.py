"""How the evolution strategies take the conformance suite, where it is not on the usual terms."""

from tests.support.terms import Terms

WITH_CONSTRAINTS = "test_honours_a_constraint", "test_no_answer_is_feasible_or_satisfied_without_the_evidence"
WITH_DISCRETE = "test_int_and_choice", "test_keeps_an_equality_changes_steps_and_ordered_values_in_every_job"

# A (1+1) strategy cannot shape its mutations, so it stalls on a slanted limit and needs slack.
TERMS = {
    "trust-region": Terms(share=0.2, always_every_kind=True, predicts=True),
    "models": Terms(predicts=True),
    "gradient": Terms(predicts=True),
    "stochastic-region": Terms(predicts=True, refuses=("test_int_and_choice",)),
    "niching": Terms(options={"niches": 2, "population": 5, "samples": 2}),
    "mutation-tester": Terms(refuses=WITH_CONSTRAINTS),
    "overlap": Terms(slack=2, kinds=("tolerances",), refuses=(*WITH_CONSTRAINTS, *WITH_DISCRETE)),
    "uh-cma+sa-es": Terms(options={"engine": "sa-es", "population": 14}),
    "mem+one-plus-one": Terms(slack=2, options={"engine": "one-plus-one", "min_gain": 1e-6, "samples": 3}),
    "as3+mirrored": Terms(options={"engine": "mirrored", "samples": 2}),
    "mem+rescale": Terms(options={"rescale": 2, "samples": 3}),
}
