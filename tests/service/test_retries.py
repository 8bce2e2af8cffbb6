"""Random failures are run again until they pass, repeatable ones count, and the budget pays for both."""

import random
from collections import Counter, defaultdict

import pytest

from benchmarks import flaky
from stormproof.api.server import Server
from stormproof.cli import display
from stormproof.embedded.markup import as_text
from stormproof.studies.core.error_kinds import kind_of
from tests.support.studies import HttpStudy, bowl, spec


class Simulator:
    """Fails at random at the given rate, and always where `crashes`."""

    def __init__(self, rate=0.0, crashes=lambda job: False, **lost):
        self.rate, self.crashes, self.lost = rate, crashes, {"error": "lost node 7", **lost}
        self.rng, self.tries = random.Random(1), defaultdict(list)

    def __call__(self, job):
        self.tries[job["id"]].append((job["x"], job["scenario"], job["seed"]))
        if self.rng.random() < self.rate:
            return self.lost
        return {"error": f"diverged at step {job['id']}"} if self.crashes(job) else bowl(job)

    @property
    def calls(self):
        return sum(map(len, self.tries.values()))


def crashed(study):
    return {row["job"] for row in study.results() if row["error"]}


def test_random_failures_never_reach_the_optimizer_and_are_paid_from_the_budget(new_study):
    study, simulate = new_study(simulations=300, scenarios=5), Simulator(0.1)
    status = study.work(simulate)
    failures, used = status["failures"], status["used"]
    assert (failures["seen"], crashed(study), study.get("/recommendation")["verified"]) == (
        "random",
        set(),
        True,
    )
    assert 240 < simulate.calls == used["simulations"] <= 300
    assert (failures["retries"], used["retries"]) == (simulate.calls - len(simulate.tries), 0)
    assert failures["recovered"] == sum(len(tries) > 1 for tries in simulate.tries.values())
    assert all(tries == tries[:1] * len(tries) for tries in simulate.tries.values())
    shown = as_text(display.report(status, study.get("/recommendation")))
    assert f"after {simulate.calls} of 300 simulations" in shown
    assert "The simulator fails at random" in shown


def test_failures_that_the_seed_causes_all_count_and_soon_cost_no_retries(server):
    study = HttpStudy(server, simulations=400, noisy=True, algorithm="uh-cma")
    simulate = Simulator(crashes=lambda job: job["seed"] % 5 == 0)
    failures = study.work(simulate)["failures"]
    assert crashed(study) == {job for job, tries in simulate.tries.items() if tries[0][2] % 5 == 0}
    assert failures["seen"] == "repeatable"
    assert failures["retries"] <= 16 < failures["untested"]
    assert simulate.calls <= 400


def test_random_failures_are_found_out_after_repeatable_ones_have_used_up_their_retries(server):
    study = HttpStudy(server, simulations=400)
    simulate = Simulator(crashes=lambda job: job["id"] < 100 and job["id"] % 3 == 0)

    def worsening(job):
        simulate.rate = 0.15 * (job["id"] > 100)
        return simulate(job)

    assert study.work(worsening)["failures"]["seen"] == "both"
    assert crashed(study) == set(range(3, 100, 3))


@pytest.mark.parametrize("retry", [False, True])
def test_the_tries_follow_the_evidence(server, retry):
    """A job fails four times in a row, which is believed to be chance only once others have recovered."""
    study, tries = HttpStudy(server, simulations=200), Counter()

    def simulate(job):
        tries[job["id"]] += 1
        failures = 4 if job["id"] in (1, 100) else job["id"] % 4 == 0 and job["id"] > 20
        if tries[job["id"]] > failures:
            return bowl(job)
        return {"error": "first" if job["id"] == 1 else "lost", "retry": retry}

    study.work(simulate, count=1)
    assert (tries[1], tries[100], crashed(study)) == (3, 5, {1})


@pytest.mark.parametrize(
    ("jobs", "retried"),
    [
        ({"retry_failures": False}, False),
        ({"max_attempts": 1}, False),
        ({"on_failure": "skip"}, False),
        ({"on_failure": "skip", "retry_failures": True}, True),
    ],
)
def test_a_stated_policy_stands(server, jobs, retried):
    study = HttpStudy(server, jobs=jobs)
    study.tell(study.take()[0], error="lost")
    assert study.take()[0]["id"] == (1 if retried else 2)
    assert study.get()["failures"]["seen"] == ("none" if retried else "untested")


def test_a_retry_survives_a_restart_and_is_charged_once(tmp_path):
    with Server(f"{tmp_path}/a.db").in_background() as server:
        study = HttpStudy(server, spec())
        [job] = study.take()
        assert study.tell(job, error="lost") == "accepted"
    with Server(f"{tmp_path}/a.db").in_background() as server:
        study, simulate = HttpStudy(server, study.document, expect=200), Simulator()
        assert study.tell(job, error="lost") == "duplicate"
        status = study.work(simulate)
        assert simulate.tries[1] == [(job["x"], None, job["seed"])]
        assert status["failures"].items() >= {"seen": "random", "recovered": 1, "retries": 1}.items()
        assert status["used"]["simulations"] == simulate.calls + 1 <= 60
        assert [row["status"] for row in study.results(counted=False)] == ["retried"]


def test_the_budget_holds_when_it_is_changed_and_results_are_retracted(server):
    study, simulate = HttpStudy(server, simulations=1000), Simulator(0.2)
    for _ in range(10):
        study.answer(study.ask(100)["jobs"], simulate)
    for more in 12, 100:
        study.patch(budget={"simulations": (total := study.get()["used"]["simulations"] + more)})
        assert total - more < study.work(simulate)["used"]["simulations"] == simulate.calls <= total
        study.post("/retract", {"jobs": [more]})


def test_a_failure_counts_when_the_budget_has_no_room_for_a_retry(server):
    study = HttpStudy(server, simulations=1)
    simulate = Simulator(1.0)
    assert (study.work(simulate)["failures"]["seen"], simulate.calls) == ("untested", 1)


def test_errors_are_of_one_kind_unless_their_words_differ():
    traceback = "Traceback (most recent call last):\n  File 'a.py', line 3\n{}"
    errors = ["ValueError: residual 1.5e-3", "ValueError: residual -20", "OSError: no node"]
    first, second, third = (kind_of(traceback.format(error)) for error in errors)
    assert first == second != third
    command = "solver exited with code 1\n--- end of standard error\n{}\n--- its files are in /jobs/{}"
    first, second, third = (kind_of(command.format(*own)) for own in ("aa", "ab", "ba"))
    assert first == second != third


@pytest.mark.slow
@pytest.mark.parametrize("problem", [flaky.SCENARIOS, flaky.CHANCES], ids=lambda problem: problem.name)
def test_the_default_algorithm_ends_verified_near_the_optimum(problem):
    run = flaky.run(problem, budget := round(1.3 * problem.budget), seed=1, rate=0.1)
    assert (run.best.verified, run.best.verdict, run.false_crashes) == (True, "holds", 0)
    assert problem.excess(list(run.best.x.values())) < 0.03
    assert run.calls <= budget
