"""The stated limits hold, and the manual states them."""

import socket
import time

import pytest

from stormproof.spec import limits
from stormproof_client import InputFileError, observations, scenario_table
from stormproof_client.study_file import read_study_file
from tests.support.processes import ROOT


@pytest.mark.parametrize(("excess", "status"), [(0, b"200"), (1, b"400"), (10_000, b"400")])
@pytest.mark.parametrize("filling", [b"a", b" "], ids=["text", "blanks"])
@pytest.mark.parametrize("pieces", [1, 3])
def test_the_limit_on_headers_holds_to_the_byte(server, excess, status, filling, pieces):
    start, end = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nPadding: ", b"\r\n\r\n"
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        head = start.ljust(limits.HEAD_BYTES + excess - len(end), filling) + end
        size = len(head) // pieces + 1
        for offset in range(0, len(head), size):
            time.sleep(0.01)  # so that the server reads the pieces one by one
            connection.sendall(head[offset : offset + size])
        assert connection.recv(12)[-3:] == status


@pytest.mark.parametrize(
    "scenarios",
    ["\n" + "  - a\n" * 100_001 + "  - {", "[" + "a, " * 100_001 + "a,\n" + "a, " * 1000 + "]\nname: again"],
    ids=["block", "flow"],
)
def test_too_many_scenarios_are_refused_before_the_rest_is_read(tmp_path, scenarios):
    (tmp_path / "study.yaml").write_text(f"name: a\nscenarios: {scenarios}\n")
    with pytest.raises(InputFileError, match="line 2: scenarios: there are more than the limit of 100,000"):
        read_study_file(tmp_path / "study.yaml")


def test_the_client_has_the_server_s_limits():
    assert (scenario_table.MAX_SCENARIOS, observations.MAX_OBSERVATIONS) == (
        limits.SCENARIOS,
        limits.OBSERVATIONS,
    )


def test_the_manual_states_every_limit():
    table = (ROOT / "docs/study.md").read_text().partition("## Limits")[2]
    for name, limit in vars(limits).items():
        if name.isupper():
            size = f"{limit // 2**20} MB" if limit >= 2**20 else f"{limit // 2**10} kB"
            assert f" {size if name.endswith('BYTES') else f'{limit:,}'}" in table, name
