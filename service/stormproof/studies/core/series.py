"""Says which entry of a series decides each constraint. Optimizers see only that entry's value."""

from collections.abc import Mapping
from typing import Any

from stormproof.optimizers.interface import Request
from stormproof.spec import Design, StudySpec
from stormproof.spec.compared import Deciding, mirror_image


class DecidingEntries:
    """Remembers those of every result, by design."""

    def __init__(self, spec: StudySpec) -> None:
        self._spec, self._compared = spec, spec.compared_outputs
        self._seen: dict[Design, list[tuple[int, dict[int, Deciding]]]] = {}

    def note(self, request: Request, outputs: Mapping[str, Any]) -> None:
        if deciding := self._compared.deciding(outputs):
            self._seen.setdefault(request.design, []).append((request.case.scenario, deciding))

    def add_to(self, findings: dict[str, Any], design: Design) -> None:
        """A finding's value may be a mean or a quantile, so its entry is that of the nearest simulation."""
        if design not in self._seen:
            return
        for column, finding in enumerate(findings["constraints"], 1):
            if found := self._nearest(design, column, finding["value"]):
                finding.update(entry=found.entry, value=self._restored(finding["value"], column, found))
        columns = {name: column for column, name in enumerate(self._spec.outputs)}  # the last of each name
        for scenario in findings["scenarios"]:
            for name, value in scenario["outputs"].items():
                if found := self._nearest(design, columns.get(name, -1), value, scenario["index"]):
                    scenario["outputs"][name] = self._restored(value, columns[name], found)

    def _nearest(self, design: Design, column: int, value: float, only: int | None = None) -> Deciding | None:
        seen = [
            own[column] for scenario, own in self._seen[design] if column in own and only in (None, scenario)
        ]
        return min(seen, key=lambda deciding: abs(deciding.compared - value), default=None)

    def _restored(self, value: float, column: int, found: Deciding) -> float:
        return mirror_image(value, self._compared.constraints[column]) if found.mirrored else value
