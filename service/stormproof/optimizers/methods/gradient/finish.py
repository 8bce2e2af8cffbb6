"""Brings the answer of `gradient` within its limits, before the verifier has its say."""

from dataclasses import dataclass

import numpy as np

from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.core.stored import Stored
from stormproof.optimizers.interface import Case
from stormproof.optimizers.methods.gradient.descent import Descent
from stormproof.spec import Design, StudySpec

# Guesses.
_FIRST_WAVE, _WAVE_GROWTH = 3, 3  # scenarios
_SPARE_SHARE, _LEAST_SPARE = 0.04, 0.4  # for corrections: of the budget, and of one design's scenarios
_MOST_CORRECTIONS = 12
_MODEL_STEPS = 4  # in one correction, as another realization may become the worst on the way
# Margins in errors of the model's values: where simulations will correct a miss, and where none will.
_SLIM, _SAFE = 0.1, 1.5


def spare_simulations(spec: StudySpec) -> int:
    """What the search leaves for corrections, besides the verifier's reserve."""
    if spec.is_random or not spec.constraints:
        return 0
    scenarios, budget = len(spec.scenario_set), spec.budget.simulations or 0
    wanted = min(max(_SPARE_SHARE * budget, _LEAST_SPARE * scenarios), scenarios + 6 * _FIRST_WAVE)
    return int(min(wanted, budget / 8))


@dataclass
class Finish(Stored):
    """Simulates the answer in waves, the scenarios nearest a limit first, and corrects it after a miss.

    A miss then costs a few simulations, and a design that holds has paid only for its verification.
    """

    design: Design | None = None
    corrections: int = 0

    def begin(self, descent: Descent, spec: StudySpec, ledger: Ledger) -> None:
        descent.state.model.move_to(descent.region.relaxed(descent.answer), descent.metric)
        self._correct(descent, spec, ledger)

    def next_wave(self, descent: Descent, spec: StudySpec, ledger: Ledger) -> list[int]:
        """The scenarios to simulate `design` in next. None once the rest is up to the verifier."""
        scenarios = len(spec.scenario_set)
        if spec.is_random or not spec.constraints or not self.design:
            return []
        missed = bool(ledger.of(self.design)) and descent.excesses().max() > 0
        if missed and ledger.remaining >= scenarios and self.corrections < _MOST_CORRECTIONS:
            self._correct(descent, spec, ledger)
        known, values = ledger.of(self.design or ()), descent.state.model.values[1:]
        if not self.design or scenarios - len(known) > ledger.remaining:
            return []
        nearness = (values / (values.std(axis=1, keepdims=True) + 1e-200)).max(axis=0)
        order = [index for index in np.argsort(-nearness).tolist() if Case(index) not in known]
        return order[: max(_FIRST_WAVE, (_WAVE_GROWTH - 1) * len(known))]

    def _correct(self, descent: Descent, spec: StudySpec, ledger: Ledger) -> None:
        model, excesses = descent.state.model, descent.excesses()
        last = spec.is_random or ledger.remaining < len(spec.scenario_set) + _FIRST_WAVE
        # The gradient may be too steep, so each further miss is overcorrected by more.
        overshoot = np.maximum(excesses, 0) * (2.0**self.corrections - 1) / 2
        margins = (_SAFE if last else _SLIM) * model.errors[1:] + overshoot + 1e-12 * descent.responses.units
        for _ in range(_MODEL_STEPS):
            if (descent.excesses() + margins / 2 > 0).any():
                descent.move_within_limits(margins)
        self.design, self.corrections = descent.region.design_at(model.centre), self.corrections + 1
