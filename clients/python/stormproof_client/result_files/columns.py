"""Which column of a table holds which part of a result."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Collection, Mapping
from itertools import takewhile
from typing import Any

from stormproof_client.errors import InputFileError, suggest
from stormproof_client.result_layout import PLAIN_COLUMNS, Column, Layout, unmarked
from stormproof_client.tables import Table
from stormproof_client.tables.cells import is_number
from stormproof_client.tables.headings import bare

log = logging.getLogger(__name__)

STATUS = Column("", "status")

_SCENARIO, _INDEX = Column("", "scenario"), Column("", "scenario_index")
# What Optuna, Ray Tune, MLflow and scikit-learn put before a name.
_PREFIX = re.compile(r"(params?|values?|user_attrs|config|metrics)_")
_NO_INPUT = re.compile(r"(.*_)?(id|no|nr|number|index|run|trial|case|iter(ation)?)_?|(unnamed:|values?_).*|")
_OPTUNA_PARAMETER = "params_"


class Columns:
    """`by_heading` has the part that each column holds. An unknown column is a further output."""

    def __init__(
        self, table: Table, spec: Mapping[str, Any], chosen: Mapping[str, str], assumed: Collection[str]
    ) -> None:
        self._table, self._spec, self._layout = table, spec, Layout(spec)
        self._exact = {h: c for h, c in zip(self._layout.headings, self._layout.columns) if c.group}
        self._known = {name: Column("", name) for name in PLAIN_COLUMNS}
        present = {unmarked(heading).lower() for heading in table.columns}
        for column in (column for column in self._layout.columns if column.group):
            self._known[column.qualified.lower()] = column
            # In a table of the user's own, `error` or `seed` may well be the study's output or parameter.
            if column.group != "nominal" and column.qualified.lower() not in present:
                self._known[column.name.lower()] = column
        self.is_export = {"job", "purpose", "error", "told_at"} <= present
        self.by_heading = {heading: self._named(unmarked(heading)) for heading in table.columns}
        self._bare_uses = Counter(bare(column.name) for column in self._inputs_and_outputs)
        self._chosen = self._choose(chosen)
        self._match_loosely(assumed)
        self._require(assumed)
        self._find_other_inputs()

    @property
    def further(self) -> list[str]:
        """The headings that mean nothing to the study, and that the user has not explained."""
        return [
            heading
            for heading, column in self.by_heading.items()
            if column.group == "outputs"
            and column.name not in self._layout.needed
            and heading not in self._chosen
        ]

    def _named(self, name: str) -> Column:
        further = Column("outputs", name.removeprefix("outputs."))
        return self._exact.get(name) or self._known.get(name.lower(), further)

    def _choose(self, chosen: Mapping[str, str]) -> set[str]:
        """Applies the user's `name: heading` pairs, and returns their headings."""
        wanted: dict[str, Column] = {}
        for name, heading in chosen.items():
            column = self._named(name)
            if column.group == "outputs" and column not in self._layout.columns and name == column.name:
                if name.lower() != STATUS.name:
                    mend = suggest(name, [*self._layout.headings, STATUS.name])
                    raise self._error(f"in {name}={heading}, the study's own name must come first; {mend}")
                column = STATUS
            if wanted.setdefault(self._table.heading(heading), column) != column:
                raise self._error(f"column {heading!r} is given for two names; keep one")
        taken = set(wanted.values())
        others = {heading: column for heading, column in self.by_heading.items() if column not in taken}
        self.by_heading = others | wanted
        return set(wanted)

    def _match_loosely(self, assumed: Collection[str]) -> None:
        """Finds what is still lacking under a heading with a unit, a prefix or other punctuation."""
        for column in self._layout.columns:
            if (column.group or column == _SCENARIO) and column not in self.by_heading.values():
                further = [] if column.name in assumed else self.further
                alike = [heading for heading in further if self._resembles(heading, column)]
                if len(alike) == 1:
                    self.by_heading[alike[0]] = column
        objective = Column("outputs", self._layout.needed[0])
        is_optuna = any(heading.startswith(_OPTUNA_PARAMETER) for heading in self.by_heading)
        for heading in self.further:
            is_objective = heading == "obj_fn" or (heading == "value" and is_optuna)  # Dakota's and Optuna's
            if is_objective and objective not in self.by_heading.values():
                self.by_heading[heading] = objective

    def _resembles(self, heading: str, column: Column) -> bool:
        name, found = bare(column.name), bare(heading)
        if column.group == "nominal" or self._bare_uses[name] > 1:
            return False
        return found == name or (found.endswith(name) and bool(_PREFIX.fullmatch(found[: -len(name)])))

    @property
    def _inputs_and_outputs(self) -> list[Column]:
        return [column for column in self._layout.columns if column.group not in ("", "nominal")]

    def _require(self, assumed: Collection[str]) -> None:
        present = set(self.by_heading.values())
        needed = [column for column in self._inputs_and_outputs if column.name not in assumed]
        values = {column for column in needed if column.group == "values"}
        required = [column for column in needed if column not in values]
        if self._spec.get("scenarios") and _INDEX not in present and not (values and values <= present):
            required.append(_SCENARIO)
        for column in required:
            if column not in present:
                mends = [f"name its column with --column {column.name}=HEADING"] if self.further else []
                whole = re.sub(r"\[0\]$", "", column.name)  # an array is assumed as one
                mends += [f"give its value with --assume {whole}=VALUE"] if column.group == "x" else []
                hint = f"{suggest(column.name, self.further).rstrip('?')}; " if self.further else ""
                raise self._error(f"has no column {column.name!r}; {hint}{', or '.join(mends) or 'add it'}")

    def _find_other_inputs(self) -> None:
        """A result that depends on an input which the study lacks says nothing about the study's designs."""
        headings, further = list(self.by_heading), self.further
        if not self.is_export:
            self._refuse_varied([h for h in further if h.startswith(_OPTUNA_PARAMETER)])
            # Inputs usually stand to the left of the outputs.
            for heading in takewhile(
                lambda heading: not self._is_needed_output(heading), self._table.columns
            ):
                if heading in further and self._may_be_an_input(heading):
                    self._doubt(heading)
            return
        # An export has the parameters first, then the scenario, the environment and the outputs.
        known = [(place, self.by_heading[h]) for place, h in enumerate(headings) if h not in further]
        first_output = next(place for place, column in known if column.group == "outputs")
        scenario = next((place for place, column in known if column == _INDEX), first_output)
        last_input = max(place for place, _ in known if place < first_output)
        for place, heading in enumerate(headings[:first_output]):
            if heading not in further or heading.startswith(("nominal.", "outputs.")):
                continue
            if place > scenario and self._follows(heading, headings[scenario]):
                self.by_heading[heading] = Column("values", unmarked(heading).removeprefix("values."))
            elif place < last_input:
                self._refuse_varied([heading])
            else:
                self._doubt(heading)

    def _is_needed_output(self, heading: str) -> bool:
        column = self.by_heading.get(heading)
        return column is not None and column.group == "outputs" and column.name in self._layout.needed

    def _may_be_an_input(self, heading: str) -> bool:
        cells = self._table.columns[heading]
        return len(set(cells)) > 1 and is_number(cells[0]) and not _NO_INPUT.fullmatch(bare(heading))

    def _doubt(self, heading: str) -> None:
        message = "%s: column %r is kept as an output. If it was an input, these results may not apply"
        log.warning(message, self._table.path, heading)

    def _follows(self, heading: str, key: str) -> bool:
        """Whether a column has one value for each value of another."""
        keys = self._table.columns[key]
        return len(set(zip(keys, self._table.columns[heading]))) == len(set(keys)) < len(keys)

    def _refuse_varied(self, headings: list[str]) -> None:
        for heading in headings:
            if len(set(self._table.columns[heading]) - {None}) > 1:
                name = heading.removeprefix(_OPTUNA_PARAMETER)
                raise self._error(
                    f"column {heading!r} is an input that varies, and the study does not have it; add it "
                    f"to the study, or if it has no effect, say --column outputs.{name}={heading}"
                )

    def _error(self, message: str) -> InputFileError:
        return InputFileError(self._table.path, message)
