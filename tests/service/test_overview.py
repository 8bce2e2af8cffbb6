"""The history behind the dashboard is right, and bounded."""

import json

from stormproof.optimizers.interface import Progress, Recommendation
from stormproof.spec import StudySpec
from stormproof.studies.core.history import HistoryRecorder
from tests.support.studies import bowl, spec


def test_a_long_history_keeps_its_size_its_ends_and_its_sums():
    study = StudySpec.parse(spec(scenarios=1000))
    recorder, sizes = HistoryRecorder(study, None), []
    for number in range(1, 60_001):
        recorder.note_result(
            number, number, number % 1000, f"{chr(97 + number % 26)} {number}" if number % 7 == 0 else None
        )
        if number % 10 == 0:
            recorder.note_progress(
                number, Progress(0, 0, None, {}), Recommendation((0.0, 0.0), -number, "exact"), 0
            )
        if number % 10_000 == 0:
            sizes.append(len(stored := json.dumps(recorder.document())))
            recorder = HistoryRecorder(study, json.loads(stored))
            recorder.note_result(number, number, 0, "told again after a restore")
    history = recorder.document()
    assert max(sizes) < 60_000
    assert sum(map(sum, history["effort"])) == history["simulations"] == 60_000
    assert sum(group["count"] for group in history["failures"]) == 60_000 // 7
    marks = [moment["simulations"] for moment in history["moments"]]
    assert (marks[0], marks[-1], len(marks) > 90) == (10, 60_000, True)


def test_the_overview_tells_what_happened(new_study):
    study = new_study(simulations=200, scenarios=8, algorithm="as3", jobs={"retry_failures": False})
    study.answer(study.take(2, worker="node1"), lambda job: {"error": f"diverged at step {job['id']}\nlog"})
    held = study.take(worker="node2")
    activity = study.get("/overview")["activity"]
    assert [(stint["worker"], stint["state"]) for stint in activity["stints"]] == [
        ("node1", "failed")
    ] * 2 + [("node2", "running")]
    study.answer(held)
    total = study.work(bowl)["used"]["simulations"]
    overview = study.get("/overview")
    history = overview["history"]
    assert [sum(band) for band in zip(*history["effort"], strict=True)] == [
        sum(row["scenario"]["index"] == index for row in study.results()) for index in range(8)
    ]
    assert history["failures"] == [
        {"kind": "diverged at step #", "count": 2, "job": 2, "log": "diverged at step 2\nlog"}
    ]
    assert (
        history["moments"][-1].items()
        >= {"simulations": total, "value": overview["recommendation"]["value"]}.items()
    )
