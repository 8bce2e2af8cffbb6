"""What a release stored opens whole, and its studies go on."""

import gzip
from pathlib import Path

import pytest

from stormproof.api.server import Server
from tests.compatibility.samples import BUDGET, RESULTS
from tests.support.studies import HttpStudy, call

SAMPLES = sorted(Path(__file__).parent.glob("*.sqlite.gz"))


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_a_stored_database_opens_and_every_algorithm_continues_from_its_snapshot(sample, tmp_path):
    (tmp_path / "old.db").write_bytes(gzip.decompress(sample.read_bytes()))
    with Server(str(tmp_path / "old.db")).in_background() as server:
        entries = call("GET", f"{server.url}/v1/studies")["studies"]
        assert len(entries) >= 8
        for entry in entries:
            study = HttpStudy(server, entry["spec"], expect=200)
            stored = study.results()
            assert len(stored) == study.get("/overview")["counts"]["completed"] == RESULTS
            held = study.ask(wait=0, worker="node", request_id="last")["jobs"]
            assert set(study.answer(held)) == {"accepted"}
            study.patch(state="running")
            status, best = study.work(), study.get("/recommendation")
            assert (status["state"], best["verified"]) == ("finished", True), status["reason"]
            assert best["value"] < 0.1
            assert study.results()[:RESULTS] == stored
            assert len(study.results()) <= BUDGET
