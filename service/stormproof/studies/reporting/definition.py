"""A study's definition as the text of a study file, to read, to compare and to edit for a clone."""

import io
import json
from typing import Any

from pydantic import BaseModel, Field
from ruamel.yaml import YAML

from stormproof.spec import StudySpec
from stormproof.studies.core.service import Service
from stormproof.studies.editing.lifecycle import as_stated

_LONGEST_SECTION = 30_000  # characters; nobody reads or edits more in a browser, and YAML is slow to write


class Definition(BaseModel):
    """For the dashboard. Its shape may change between releases."""

    sections: dict[str, str] = Field(description="The YAML of each key that differs from its default.")
    left_out: list[str] = Field(description="The keys that are too long. Their sections are comments.")


def of_study(service: Service, name: str) -> Definition:
    with service.reading(name) as transaction:
        spec = transaction.spec
    document = _without_defaults(spec)
    long = [key for key, value in document.items() if len(json.dumps(value)) > _LONGEST_SECTION]
    sections = {
        key: f"# {key}: too long to show here" if key in long else _section(key, value)
        for key, value in document.items()
    }
    return Definition(sections=sections, left_out=long)


def changes_to(service: Service, name: str, edited: dict[str, Any]) -> dict[str, Any]:
    """What a clone takes, from an edit of that text. A key that was deleted is removed."""
    shown = of_study(service, name)
    return {key: None for key in shown.sections if key not in shown.left_out} | edited


def _without_defaults(spec: StudySpec) -> dict[str, Any]:
    """A default that depends on another key may have been overridden, and then that section is kept whole."""
    full, short = as_stated(spec), spec.model_dump(mode="json", exclude_defaults=True)
    short["budget"] = dict(full["budget"])
    if spec.budget.verification_by_need:  # to state the share would fix it
        del short["budget"]["verification"]
    again = as_stated(StudySpec.parse(short))
    return {key: short[key] if again[key] == full[key] else full[key] for key in full if key in short}


def _section(key: str, value: Any) -> str:
    if isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
        return "\n".join([f"{key}:", *(f"  - {_in_one_line(_name_first(entry))}" for entry in value)])
    return f"{key}: {_in_one_line(value)}"


def _name_first(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: entry[key] for key in ("name", "output") if key in entry} | entry


def _in_one_line(value: Any) -> str:
    writer, text = YAML(typ="safe", pure=True), io.StringIO()
    writer.default_flow_style, writer.width = True, 10 * _LONGEST_SECTION
    writer.representer.sort_base_mapping_type_on_output = False
    writer.dump({"key": value}, text)
    return text.getvalue().strip().removeprefix("{key: ").removesuffix("}")
