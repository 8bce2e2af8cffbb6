"""Refusals that name the field and the mend."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

Location = tuple[str | int, ...]

_MOST_FAULTS = 20
_PLAINER = {
    "missing": "is required; add it",
    "model_type": "must be a mapping of keys to values",
    "model_attributes_type": "must be a mapping of keys to values",
    "dict_type": "must be a mapping of keys to values",
    "tuple_type": "must be a list",
    "list_type": "must be a list",
    "string_type": "must be text; put it in quotes",
}


@dataclass(frozen=True)
class Fault:
    location: Location
    message: str

    def __str__(self) -> str:
        path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.location)
        return f"{path.removeprefix('.')}: {self.message}" if path else self.message


class InvalidInputError(ValueError):
    """A study or a request that cannot be used. A validator raises it to point below its own field."""

    def __init__(self, *faults: Fault) -> None:
        self.faults = faults[:_MOST_FAULTS]
        super().__init__("\n".join(map(str, self.faults)))

    @classmethod
    def at(cls, *location: str | int, say: str) -> "InvalidInputError":
        return cls(Fault(location, say))

    @classmethod
    def from_pydantic(cls, errors: Iterable[Mapping[str, Any]], under: Location = ()) -> "InvalidInputError":
        faults: list[Fault] = []
        for error in errors:
            location = (*under, *(s if isinstance(s, int) else s[:100] for s in error["loc"]))
            cause = error.get("ctx", {}).get("error")
            if isinstance(cause, InvalidInputError):
                faults += [Fault(location + fault.location, fault.message) for fault in cause.faults]
            else:
                message = str(cause or error["msg"]).replace("Input should", "must")
                faults.append(Fault(location, _PLAINER.get(error["type"], message)))
        return cls(*faults)


def suggest(word: str, known: Iterable[str]) -> str:
    """The mend for an unknown word: the nearest known one, or else all of them."""
    by_lower_case = {option.lower(): option for option in known}
    if near := get_close_matches(word[:100].lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[near[0]]!r}?"
    return "choose from " + ", ".join(list(by_lower_case.values())[:30])
