"""Converts between the optimizer's requests and outcomes and the rows of the database."""

import hashlib
import json
import struct
import sys
from dataclasses import asdict, replace
from functools import lru_cache
from operator import itemgetter
from typing import Any, cast

from stormproof.optimizers.interface import Case, Outcome, Purpose, Recommendation, Request
from stormproof.spec import Design, Space, StudySpec, limits
from stormproof.storage.result_pages import ResultPage, StoredCase
from stormproof.studies.core.series import DecidingEntries
from stormproof.studies.core.verdicts import reconciled

# Designs whose conversion is cached. The size is a guess that covers the usual populations.
_RECENT_DESIGNS = 512
# Cases whose conversion is cached, and which the outcomes therefore share. A guess that covers most sets of
# scenarios and samples.
_RECENT_CASES = 16_384

ReadResult = tuple[int, Outcome, str | None, bool]
"""A result's sequence number, outcome and error, and whether it was imported."""


class Translator:
    """Converts one study's requests to job rows, its rows to outcomes, and its recommendation to JSON."""

    def __init__(self, spec: StudySpec, seed: int) -> None:
        self._spec, self._space, self._seed = spec, Space(spec), seed
        self._designs: dict[Design, Design] = {}
        # A design recurs in each of its cases, and is translated once for all of them.
        self._named = lru_cache(_RECENT_DESIGNS)(self._space.named)
        self._read: dict[int, tuple[dict[str, Any], Design]] = {}
        self._entries = DecidingEntries(spec)
        self._design_in = lru_cache(_RECENT_DESIGNS)(lambda text: self._design_of(json.loads(text)))
        self._case_in = lru_cache(_RECENT_CASES)(lambda text: _case_of(StoredCase.parse(text)))

    @property
    def distinct_designs(self) -> int:
        return len(self._designs)

    def job_row(self, request: Request) -> dict[str, Any]:
        design, case, purpose = request
        x, environment = self._space.inputs(design, case.draw) if case.draw else (self._named(design), {})
        return {
            **case._asdict(),
            "purpose": purpose,
            "nominal": self._named(design),
            "disturbed": x if self._spec.toleranced else None,
            "environment": environment or None,
            "seed": self._job_seed(design, case),
        }

    def _job_seed(self, design: Design, case: Case) -> int:
        """A 31-bit seed. With common random numbers, it depends only on the scenario and the repeat."""
        inputs = () if self._spec.common_random_numbers else design + case.draw
        key = struct.pack(f"<3q{len(inputs)}d", self._seed, case.scenario, case.repeat, *inputs)
        return int.from_bytes(hashlib.sha256(key).digest()[:4]) >> 1

    def request(self, row: Any) -> Request:
        case, purpose, _ = _case_of(row)
        return Request(self._design_of(row.nominal), case, purpose)

    def _design_of(self, nominal: dict[str, Any]) -> Design:
        """Converts a row's parameters to a design, with a cache keyed by object identity.

        Rows of one design share one dict (`SharedJson`). Each entry keeps that dict alive, so that its `id`
        is not reused.
        """
        if id(nominal) not in self._read:
            if len(self._read) >= _RECENT_DESIGNS:
                self._read.clear()
            design = self._space.design_of(nominal)
            self._read[id(nominal)] = nominal, self._designs.setdefault(design, design)
        return self._read[id(nominal)][1]

    def outcome(self, row: Any) -> Outcome:
        request, values = self.request(row), None
        if row.error is None:
            values = self._spec.compared_outputs.values(row.outputs)
            self._entries.note(request, row.outputs)
        return Outcome(request, values, row.std_error, row.number, self._inputs(row))

    def results(self, page: ResultPage) -> list[ReadResult]:
        """A page's results in order. It runs a million times in a takeover, hence the local names."""
        read: list[ReadResult] = [
            (row.sequence, self.outcome(row), row.error, row.purpose == "imported") for row in page.other_rows
        ]
        names, design_in, case_in, new = self._spec.outputs, self._design_in, self._case_in, tuple.__new__
        pick, several = itemgetter(*names), len(names) > 1
        compared = self._spec.compared_outputs
        for sequence, job, outputs, design, stored_case in page.plain_rows():
            case, purpose, imported = case_in(stored_case)
            request = new(Request, (design_in(design), case, purpose))
            values = pick(outputs) if several else (pick(outputs),)
            if self._spec.constraints and not compared.are_plain(values):
                values = compared.values(outputs)
                self._entries.note(request, outputs)
            read.append((sequence, new(Outcome, (request, values, None, job, None)), None, imported))
        return sorted(read, key=itemgetter(0))

    def _inputs(self, row: Any) -> tuple[float, ...] | None:
        """The simulated inputs of an imported result, whose `draw` is only a placeholder."""
        if row.purpose != "imported" or not self._spec.random_inputs:
            return None
        stated = self._space.flattened(row.disturbed or row.nominal)
        built = (
            v if p.tolerance else p.number_of(v) for p, v in zip(self._spec.parameters, stated, strict=True)
        )
        return *built, *(row.environment[entry.name] for entry in self._spec.environment)

    def published(self, recommendation: Recommendation | None) -> dict[str, Any] | None:
        if recommendation is None:
            return None
        others = recommendation.alternatives[: limits.ALTERNATIVES]
        fields = asdict(replace(recommendation, alternatives=[]))
        fields["alternatives"] = [self.published(_in_brief(other)) for other in others]
        for finding, constraint in zip(fields["constraints"], self._spec.constraints, strict=False):
            if constraint.tolerance is not None:
                finding["tolerance"] = constraint.tolerance
        self._entries.add_to(fields, recommendation.design)
        return reconciled({"x": self._space.named(fields.pop("design")), **fields}, self._spec)


def _case_of(row: Any) -> tuple[Case, Purpose, bool]:
    """A job's case, its purpose to the optimizer, and whether it was imported."""
    purpose = "imported" if row.inherited else "verify" if row.purpose == "baseline" else row.purpose
    case = Case(row.scenario, tuple(row.draw), row.repeat, row.probe)
    return case, cast(Purpose, sys.intern(purpose)), row.purpose == "imported"


def _in_brief(alternative: Recommendation) -> Recommendation:
    """A reply holds many alternatives, so each keeps only the scenarios that matter most."""
    scenarios = alternative.scenarios[: limits.SCENARIOS_OF_AN_ALTERNATIVE]
    return replace(alternative, scenarios=scenarios, alternatives=[], slices=[])
