"""The JSON Schema of a study file: the spec, and the parts that exist only on disk."""

from typing import Any

from stormproof.optimizers import catalogue
from stormproof.spec import StudySpec
from stormproof_client.simulators.settings import FMU_EXPERIMENT, OUTPUT_CHOICES, PARAMETERS_FORMATS

_TEXT = {"type": "string"}
_TEXTS = {"anyOf": [_TEXT, {"type": "array", "items": _TEXT}]}
_COMMAND = {"type": ["string", "array"]}


def _section(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _mapping(values: Any) -> dict[str, Any]:
    return {"type": "object", "additionalProperties": values}


_EXIT_CODE = {"type": "integer", "minimum": 0, "maximum": 255}
_OUTPUT = _section(
    file=_TEXT,
    label=_TEXT,
    pattern=_TEXT,
    key=_TEXT,
    column={"type": ["string", "integer"], "minimum": 1},
    after=_TEXT,
    variable=_TEXT,
    **{key: {"enum": list(choices)} for key, choices in OUTPUT_CHOICES.items()},
)
_SIMULATOR = _section(
    command=_COMMAND,
    commands={"type": "array", "items": _COMMAND},
    python=_TEXT,
    fmu=_TEXT,
    inputs=_mapping({"type": ["string", "null"]}),
    start_values={"type": "object"},
    **{key: {"type": "number"} for key in FMU_EXPERIMENT},
    templates=_mapping(_TEXT),
    files=_TEXTS,
    links=_TEXTS,
    copy_files=_TEXTS,
    link_files=_TEXTS,
    exit_codes={"anyOf": [_EXIT_CODE, {"type": "array", "items": _EXIT_CODE, "minItems": 1}]},
    outputs=_mapping({"anyOf": [_OUTPUT, _TEXT]}),
    delimiters=_TEXTS,
    protocol={"enum": ["json", "dakota"]},
    parameters_file=_TEXT,
    results_file=_TEXT,
    parameters_format={"enum": list(PARAMETERS_FORMATS)},
    responses=_TEXTS,
    analysis_components={"type": ["string", "number", "array"]},
    file_tag={"type": "boolean"},
    verbatim={"type": "boolean"},
    keep={"enum": ["failed", "all", "none"]},
    max_log_mb={"type": "number", "exclusiveMinimum": 0},
)
_TABLE = _section(file=_TEXT, sheet=_TEXT, decimal={"enum": [".", ","]}, encoding=_TEXT, delimiter=_TEXT)
_WEIGHT_COLUMN = {"anyOf": [_TEXT, {"const": False}]}


def study_file_schema() -> dict[str, Any]:
    schema = StudySpec.model_json_schema()
    properties, definitions = schema["properties"], schema["$defs"]
    names = {"enum": ["auto", "analysis", *catalogue.ALGORITHMS]}
    definitions["AlgorithmChoice"]["properties"]["name"] = names
    definitions["ListedScenario"] = {"anyOf": [definitions["ListedScenario"], _TEXT]}
    properties["algorithm"] = {"anyOf": [{"$ref": "#/$defs/AlgorithmChoice"}, names]}
    properties["scenarios"]["anyOf"].append(
        _section(**_TABLE["properties"], weight=_WEIGHT_COLUMN) | {"required": ["file"]}
    )
    for distribution in definitions["Tolerance"], definitions["EnvironmentInput"]:
        distribution["properties"] |= _TABLE["properties"] | {"column": _TEXT}
    definitions["EnvironmentInput"] |= {
        "required": ["name"],
        "anyOf": [{"required": ["distribution"]}, {"required": ["file"]}],
    }
    properties["simulator"] = _SIMULATOR
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "stormproof study"}
