"""Arrays and series in templates, in Dakota's files and in other programs' tables."""

import pytest

from stormproof.spec import StudySpec
from stormproof.studies.editing.lifecycle import as_json
from stormproof_client import InputFileError, Job, SetupError
from stormproof_client.result_files.sources import read_results
from stormproof_client.simulators.dakota import results as dakota
from stormproof_client.simulators.dakota.parameters import parameters_text
from stormproof_client.simulators.settings import CommandSettings
from tests.client.test_placeholders import render

SPEC = as_json(
    StudySpec.parse(
        {
            "name": "a",
            "parameters": [{"name": "rate", "size": 2, "low": 0, "high": 9}],
            "constraints": [{"output": "temp", "max": 9}],
            "budget": 9,
        }
    )
)


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("{rate}", "[1.5, 2.0]"),
        ("{rate[0]} {rate[-1]:.2f}", "1.5 2.00"),
        ("{rate:blanks} / {rate:.2f}", "1.5 2.0 / 1.50 2.00"),
        ("{rate:commas} / {rate:.2f:lines}", "1.5, 2.0 / 1.50\n2.00"),
        ("int n[] = {cells[0]};", "int n[] = {cells[0]};"),
    ],
)
def test_a_template_takes_an_element_or_all(template, expected):
    assert render(template, rate=[1.5, 2.0]) == expected


@pytest.mark.parametrize(
    ("template", "message"),
    [("{rate[2]}", "from 0 to 1"), ("{rates[0]}", r"such as rate\[0\]"), ("{rate:rows}", ":lines")],
)
def test_a_placeholder_that_misses_an_array_is_refused(template, message):
    with pytest.raises(InputFileError, match=message):
        render(template, rate=[1.5, 2.0])


def test_a_dakota_driver_gets_a_variable_for_each_element():
    settings, x = CommandSettings([["driver"]]), {"rate": [1.5, 2]}
    words = " ".join(parameters_text(Job(1, x), SPEC, ["value"], settings).split())
    assert words.startswith("2 variables 1.500000000000000e+00 rate_0 2.000000000000000e+00 rate_1 1 func")
    with pytest.raises(SetupError, match="'rate_1' is both"):
        parameters_text(Job(1, x, environment={"rate_1": 0.5}), SPEC, ["value"], settings)


@pytest.mark.parametrize(
    "text", ["7 f\n1 temp_1\n2 temp_2\n", '{"functions": {"temp_1": 2, "temp_0": 1, "value": 7}}']
)
def test_a_dakota_driver_gives_a_series_by_numbered_labels(tmp_path, text):
    (tmp_path / "out").write_text(text)
    readings = dakota.read_results(tmp_path / "out", [], ["value", "temp"])
    assert {name: reading.value for name, reading in readings.items()} == {"value": 7, "temp": [1, 2]}


def rows_of(tmp_path, text, **options):
    (tmp_path / "results.csv").write_text(text)
    return [
        (row["x"], row["outputs"]) for row in read_results(tmp_path / "results.csv", SPEC, **options).rows
    ]


@pytest.mark.parametrize(
    "text",
    [
        'rate[0],rate[1],value,temp\n1.5,2,7,"[3, 4.5]"\n',
        'rate,value,temp\n"[1.5, 2]",7,"[3, 4.5]"\n',
        "rate[1],rate[2],value,temp[1],temp[2],temp[3]\n1.5,2,7,3,4.5,\n",
        "Rate_2 [l/s];Rate_1 [l/s];value;temp_0 (K);temp_1\n2;1,5;7;3;4,5\n",
        "value,params_rate_0,params_rate_1,temp1,temp2\n7,1.5,2,3,4.5\n",
    ],
)
def test_a_table_holds_a_list_in_a_cell_or_in_numbered_columns(tmp_path, text):
    assert rows_of(tmp_path, text) == [({"rate": [1.5, 2]}, {"value": 7, "temp": [3, 4.5]})]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rate_1,rate_2,rate_3,value,temp\n1,2,3,7,1\n", "the array has 2 elements"),
        ("rate[0],rate[1],rate[2],value,temp\n1,2,3,7,1\n", "the array has 2 elements"),
        ("rate,value,temp\n1,7,1\n", "line 2.*a list of 2 values"),
        ("value,temp\n7,1\n", "--assume rate=VALUE"),
    ],
)
def test_a_table_with_another_array_is_refused(tmp_path, text, message):
    with pytest.raises(InputFileError, match=message):
        rows_of(tmp_path, text)
