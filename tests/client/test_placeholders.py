from __future__ import annotations

import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stormproof_client import InputFileError, SetupError
from stormproof_client.simulators.placeholders import BRACES, Placeholders, refuse_code

VALUES = {"width": 0.1 + 0.2, "ribs": 4, "alloy": "steel"}


def render(template: str, delimiters: tuple[str, str] = BRACES, **values: object) -> str:
    return Placeholders(delimiters).fill_template(Path("deck"), template, values or VALUES)


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("{width} { ribs } {alloy}", "0.30000000000000004 4 steel"),
        ("{width:10.3e}{ribs:03d}", " 3.000e-01004"),
        ('{"w": {ribs}, "o": {"a": 1}}', '{"w": 4, "o": {"a": 1}}'),
        ("{ribs = 9} {gap = 2.5} {gap} {tag = 'a b'}", "4 2.5 2.5 a b"),
        (r"\{ribs\} C:\temp", r"{ribs} C:\temp"),
        ("cd ${HOME}; wall { type patch; }", "cd ${HOME}; wall { type patch; }"),
    ],
)
def test_a_template_is_filled_in(template: str, expected: str) -> None:
    assert render(template) == expected


def test_other_delimiters_leave_braces_alone() -> None:
    assert render("w={w} n=${ribs} {ribs}", ("${", "}")) == "w={w} n=4 {ribs}"


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        ("a\n{widht}", "line 2: .*did you mean 'width'"),
        ("{2*width}", "templates run no code"),
        ("{width.__class__}", "names nothing"),
        ("${width}", "delimiters"),
        ("{alloy:.3f}", "does not suit alloy"),
    ],
)
def test_a_template_that_would_be_wrong_is_refused(template: str, cause: str) -> None:
    with pytest.raises(InputFileError, match=cause):
        render(template)


@pytest.mark.parametrize("code", ["{% x = 1 %}", "{%\nx = 1\n%}", "% for i in range(3):"])
def test_code_blocks_are_refused(code: str) -> None:
    with pytest.raises(InputFileError, match=r"line 2: .*code block"):
        refuse_code(Path("deck"), f"% a MATLAB comment\n{code}", dprepro=False)


@pytest.mark.parametrize("code", ["{print}", "{print $1}", "{}", "d = {'a': 1}; print(f'{d}')", "${ribs}"])
def test_braces_of_code_in_a_command_are_kept(code: str) -> None:
    assert Placeholders().fill_argument(code, VALUES) == code


@pytest.mark.parametrize("argument", ["{widht}", "--h={height}", "print({widht} * 2)", "{ribs:zz}"])
def test_a_misspelt_placeholder_in_a_command_is_caught(argument: str) -> None:
    with pytest.raises(SetupError, match=r"names nothing|unknown format"):
        Placeholders().fill_argument(argument, VALUES)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_keep_their_full_precision(number: float) -> None:
    assert float(render("{v}", v=number)) == number


@given(st.text("{}\\$v1= \n"), st.sampled_from([BRACES, ("${", "}"), ("<<", ">>"), ("@", "@")]))
def test_a_value_is_inserted_verbatim_and_never_expanded(value: str, delimiters: tuple[str, str]) -> None:
    placeholder = "v".join(delimiters)
    assert render(f"[{placeholder}|{placeholder}]", delimiters, v=value) == f"[{value}|{value}]"


@given(st.text("{}$v1=%: \n"))
def test_escaped_text_comes_out_as_it_was(text: str) -> None:
    assert render(re.sub(r"[{}]", r"\\\g<0>", text), v=1) == text
