"""deploy/slurm.sbatch on a real Slurm."""

import os
import sysconfig
from collections import Counter

import pytest

from stormproof_client import Client
from tests.client.helpers import counts, spec, write_script, write_study
from tests.support.manual import code_blocks
from tests.support.network import private_network
from tests.support.processes import ROOT, ServerProcess, wait_until
from tests.support.proxy import Proxy
from tests.support.slurm import NEEDS_SLURM, one_node_slurm

pytestmark = [pytest.mark.slow, *NEEDS_SLURM]

BUDGET = 6
# A simulation notes its start, then waits until the test lets that job, or all, finish.
# Like many solvers, it answers SIGTERM with its unconverged state and the exit code 0.
SIMULATOR = """
trap 'echo -1; exit 0' TERM
echo "$2" >> "$1/started"
until [ -e "$1/go" ] || [ -e "$1/go-$2" ]; do sleep 0.2 & wait; done
echo "$2"
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    with private_network(), one_node_slurm() as slurm:
        server = ServerProcess(f"sqlite:///{folder}/test.db", folder / "log").start()
        yield slurm, server
        server.kill()


class Campaign:
    """A study, and the array tasks that work on it through a proxy."""

    def __init__(self, slurm, client, proxy, folder):
        self.slurm, self.proxy, self.folder = slurm, proxy, folder
        write_script(folder / "sim", SIMULATOR)
        # No lease can expire, so a job comes back only by being released.
        definition = spec(BUDGET, jobs={"lease_seconds": 3600})
        self.study = client.create_study(
            write_study(folder, definition, command=["./sim", "{study_dir}", "{job}"])
        )

    def submit(self, *options, tasks=1, worker=()):
        script = ROOT / "deploy/slurm.sbatch"
        command = ["sbatch", "--parsable", f"--array=1-{tasks}", *options, script, "study.json", *worker]
        array = self.slurm(*command, cwd=self.folder)
        return [f"{array}_{index + 1}" for index in range(tasks)]

    def started(self, count=0):
        """The jobs in the order of their starts, once there are `count`."""
        file = self.folder / "started"
        wait_until(lambda: file.exists() and len(file.read_text().split()) >= count, f"{count} simulations")
        return list(map(int, file.read_text().split()))

    def let_finish(self, job=None):
        (self.folder / (f"go-{job}" if job else "go")).touch()

    def spooled(self):
        return list(self.folder.glob(".stormproof/spool/*/*.json"))

    def finish_with(self, task):
        """Checks that each job has its own result, and returns the jobs that were started more than once."""
        self.let_finish()
        self.slurm.wait_for(task, "COMPLETED")
        assert self.study.status()["state"] == "finished"
        results = sorted((row["job"], row["outputs"]["value"]) for row in self.study.results())
        assert results == [(job, job) for job in sorted(set(self.started()))]
        assert (len(results), self.spooled()) == (BUDGET, [])
        return sorted(Counter(self.started()) - Counter(set(self.started())))


@pytest.fixture
def campaign(cluster, tmp_path, monkeypatch):
    slurm, server = cluster
    proxy = Proxy(server.url)
    monkeypatch.setenv("STORMPROOF_URL", proxy.url)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    with Client(server.url) as client:
        yield Campaign(slurm, client, proxy, tmp_path)
    slurm.cancel_everything()
    proxy.close()
    print(*(log.read_text() for log in tmp_path.glob("slurm-*.out")))


def test_the_manual_s_commands(campaign):
    [commands] = [block for block in code_blocks("docs/deploy.md", "sh") if "sbatch" in block]
    (campaign.folder / "deploy").symlink_to(ROOT / "deploy")
    (campaign.folder / "study.json").rename(campaign.folder / "study.yaml")
    submitted = campaign.slurm("sh", "-ec", commands.replace("1-50", "1"), cwd=campaign.folder)
    assert campaign.finish_with(f"{submitted.split()[-1]}_1") == []


def test_scancel_in_mid_job_gives_the_job_to_another_task(campaign):
    cancelled, survivor = campaign.submit(tasks=2)
    running = campaign.started(2)
    campaign.slurm("scancel", cancelled)
    campaign.slurm.wait_for(cancelled, "CANCELLED")
    assert counts(campaign.study)["running"] == 1
    [repeated] = campaign.finish_with(survivor)
    assert repeated in running
    assert {row["worker"] for row in campaign.study.results()} == {f"slurm-{survivor}"}


def test_preemption_in_mid_job_stores_nothing_and_the_jobs_run_again(campaign):
    [task] = campaign.submit("--cpus-per-task=2", worker=["--workers=4"])
    interrupted = campaign.started(4)
    campaign.slurm("sbatch", "--partition=urgent", "--wrap=true", cwd=campaign.folder)
    campaign.slurm.wait_for(task, "PENDING")
    assert (counts(campaign.study)["completed"], counts(campaign.study)["failed"]) == (0, 0)
    campaign.slurm.hasten(task)
    assert campaign.finish_with(task) == sorted(interrupted)


def test_a_task_that_is_warned_while_it_waits_for_the_server_requeues_itself(campaign):
    campaign.proxy.faults[campaign.study.name].extend([503] * 1000)
    [task] = campaign.submit()
    wait_until(lambda: campaign.proxy.seen, "the worker's first request")
    campaign.slurm("scancel", "--batch", "--signal=USR1", task)
    campaign.slurm.wait_for(task, "PENDING")
    campaign.proxy.faults.clear()
    campaign.slurm.hasten(task)
    assert campaign.finish_with(task) == []


def test_a_task_preempted_during_an_outage_is_requeued_and_sends_its_spooled_result(campaign):
    [task] = campaign.submit("--cpus-per-task=2")
    [first] = campaign.started(1)
    campaign.proxy.faults["tell"].extend([503] * 1000)
    campaign.study.pause()  # or the release of a second job would be lost too, and its lease have to expire
    campaign.let_finish(first)
    wait_until(campaign.spooled, "the result")
    campaign.slurm("sbatch", "--partition=urgent", "--wrap=true", cwd=campaign.folder)
    campaign.slurm.wait_for(task, "PENDING")
    assert (len(campaign.spooled()), counts(campaign.study)["completed"]) == (1, 0)
    campaign.proxy.faults.clear()
    campaign.study.resume()
    campaign.slurm.hasten(task)
    assert campaign.finish_with(task) == []


def test_near_its_time_limit_a_task_finishes_its_simulation_and_requeues_itself(campaign):
    [task] = campaign.submit()
    [first] = campaign.started(1)
    campaign.slurm("scancel", "--batch", "--signal=USR1", task)  # as --signal does
    log = campaign.folder / f"slurm-{task}.out"
    wait_until(lambda: "claiming no more" in log.read_text(), "the worker to notice")
    campaign.let_finish(first)
    campaign.slurm.wait_for(task, "PENDING")
    assert (campaign.started(), counts(campaign.study)["completed"]) == ([first], 1)
    campaign.slurm.hasten(task)
    assert campaign.finish_with(task) == []
    assert log.read_text().count("working on") == 2


def test_a_task_that_overruns_its_time_limit_releases_its_job_and_requeues_itself(campaign):
    [task] = campaign.submit()
    [first] = campaign.started(1)
    campaign.slurm("scontrol", "update", f"JobId={task}", "EndTime=now+1")
    campaign.slurm.hasten(task)
    assert campaign.finish_with(task) == [first]
