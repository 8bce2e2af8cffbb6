"""How the formulations' own algorithms take the conformance suite."""

from tests.support.terms import Terms

TERMS = {
    "front": Terms(slack=2, spec={"trade_off": {"measure": "cvar", "alpha": 0.5, "designs": 2}}),
    "trust-region+front": Terms(
        share=0.25,
        slack=2,
        spec={"trade_off": {"measure": "cvar", "alpha": 0.5, "designs": 3}},
        kinds=("scenarios",),
        predicts=True,
    ),
    "radius": Terms(
        share=1.5,
        spec={"objective": {"measure": "radius", "deviation": 0.005}},
        kinds=("tolerances",),
        # A bowl has its widest region at its minimum, but these ask for the least value.
        omits=(
            "test_finds_the_minimum_within_the_budget_and_verifies_it",
            "test_maximizes",
            "test_keeps_within_the_bounds_and_reaches_a_corner",
            "test_int_and_choice",
            "test_honours_a_constraint",
            "test_a_running_answer_shows_one_design_with_its_own_value",
            "test_spends_nothing_on_invalid_designs",
            "test_extreme_values_do_not_break_it",
            "test_a_tiny_budget_is_kept_and_gives_an_answer",
        ),
    ),
}
