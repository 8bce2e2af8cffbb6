from __future__ import annotations

import json
from pathlib import Path

import pytest

from stormproof_client import InputFileError
from stormproof_client.study_file import StudyFile, read_study_file

SPEC = {
    "name": "beam",
    "parameters": [{"name": "größe", "low": 2e-6, "high": 1}, {"name": "b", "low": 0, "high": 2}],
    "budget": {"simulations": 50},
}
TEXTS = {
    "yaml": """name: beam
parameters:
  - {name: größe, low: 2e-6, high: 1}
  - name: b
    low: 0
    high: 2
budget: {simulations: 50}
""",
    "toml": '''name = """beam"""  # a [comment]
budget.simulations = 50
[[parameters]]
name = "größe"
low = 2e-6
high = 1

[[parameters]]
name = 'b'
low = 0
high = 2
''',
    "json": json.dumps(SPEC, indent=1, ensure_ascii=False),
}


def read(folder: Path, text: str, suffix: str = "yaml", encoding: str = "utf-8") -> StudyFile:
    path = folder / f"study.{suffix}"
    path.write_bytes(text.encode(encoding))
    return read_study_file(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("suffix", "line"), [("yaml", 6), ("toml", 11), ("json", 12)])
def test_every_format_and_encoding_gives_the_same_spec(
    tmp_path: Path, suffix: str, line: int, encoding: str
) -> None:
    study = read(tmp_path, TEXTS[suffix].replace("\n", "\r\n"), suffix, encoding)
    assert study.spec == SPEC
    assert study.line_of(["parameters", 1, "high"]) == line


def test_a_missing_key_has_the_line_of_what_encloses_it(tmp_path: Path) -> None:
    study = read(tmp_path, TEXTS["yaml"])
    assert study.line_of(["parameters", 1, "initial"]) == 4
    assert study.line_of(["seed"]) is None


def test_yaml_follows_version_1_2(tmp_path: Path) -> None:
    text = """
    name: 007
    v: [no, 2024-01-05, 010, 1e3, '1', 1:30, 10_000, ~, true]
    a: &a {k: 1}
    b: {<<: *a, j: 2}
    """
    spec = read(tmp_path, text).spec
    assert spec["name"] == "007"
    assert spec["v"] == ["no", "2024-01-05", 10, 1000.0, "1", "1:30", 10000, None, True]
    assert spec["b"] == {"k": 1, "j": 2}


def test_a_toml_date_stays_text(tmp_path: Path) -> None:
    assert read(tmp_path, "day = 2024-01-05", "toml").spec == {"day": "2024-01-05"}


def test_the_simulator_is_split_off_and_a_table_is_resolved(tmp_path: Path) -> None:
    (tmp_path / "corners.csv").write_text("Name;t\nhot;1.250\n")
    study = read(tmp_path, "scenarios: {file: corners.csv, decimal: ','}\nsimulator: {command: [sim, 1.10]}")
    assert study.spec == {"scenarios": [{"name": "hot", "values": {"t": 1250}}]}
    assert study.simulator == {"command": ["sim", "1.10"]}


ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("suffix", "text", "line", "cause"),
    [
        ("yaml", "a: 1\nb: 2\na: 3", 3, "duplicate key 'a', first given on line 1"),
        ("json", '{"a": 1,\n"\\u0061": 2}', 2, "duplicate key 'a'"),
        ("toml", "a = 1\na = 2\n", 2, "overwrite"),
        ("yaml", "a:\n\tb: 1", 2, "spaces, not tabs"),
        ("yaml", "a: 1\nb:\xa02", 2, "no-break space"),
        ("json", '{"a": 1,\n"b"}', 2, "not valid JSON"),
        ("yaml", "a: 1\nb: .inf", 2, "b: must be a finite number"),
        ("yaml", "a: !!python/object/apply:os.getcwd []", 1, "tag"),
        ("yaml", "a: 1\n---\nb: 2", 3, "second YAML document"),
        ("yaml", "a: &a [*a]", 1, "no finished anchor"),
        ("yaml", ALIAS_BOMB, 7, "aliases expand"),
        ("yaml", "a: " + "[" * 200, 1, "nested"),
        ("json", "[" * 100_000, None, "nested"),
        ("toml", "a = " + "[" * 40 + "]" * 40, 1, "nested"),
        ("yaml", "", None, "expected a study"),
        ("yaml", "simulator:\n  comand: sim", 2, "did you mean 'command'"),
        ("yaml", "simulator: {files: [a]}", 1, "exactly one of"),
        ("yaml", "simulator: {command: sim > out}", 1, "no shell"),
        ("yaml", "simulator: {python: sim}", 1, "module:function"),
        ("yaml", "simulator:\n  python: a:b\n  files: [a]", 3, "applies to a command"),
        ("yaml", "simulator:\n  command: a\n  templates: {../x: t}", 3, "outside the job's folder"),
        ("yaml", "simulator:\n  command: a\n  templates: {/x: t}", 3, "outside the job's folder"),
        ("yaml", "simulator:\n  command: a\n  outputs:\n    v: {lable: v}", 4, "did you mean 'label'"),
        ("yaml", "simulator:\n  command: a\n  outputs:\n    v: {pattern: v}", 4, "needs one .group"),
        ("yaml", "scenarios: {file: a.csv, shet: b}", 1, "did you mean 'sheet'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_file_names_its_line_and_cause(
    tmp_path: Path, suffix: str, text: str, line: int | None, cause: str
) -> None:
    with pytest.raises(InputFileError, match=cause) as caught:
        read(tmp_path, text, suffix)
    assert caught.value.line == line


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"#" * 17_000_000, "larger than"), ("a: größe\nb: ".encode() + b"\xb0", "line 2: mixes UTF-8")],
    ids=["huge", "mixed"],
)
def test_unreadable_bytes_are_refused(tmp_path: Path, data: bytes, cause: str) -> None:
    (tmp_path / "study.yaml").write_bytes(data)
    with pytest.raises(InputFileError, match=cause):
        read_study_file(tmp_path / "study.yaml")
