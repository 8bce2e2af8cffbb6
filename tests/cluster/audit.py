"""Compares what servers told their workers with what a finished study holds."""

import json
from collections import Counter, defaultdict

_INPUTS = "x", "nominal", "scenario", "environment", "seed"


def _inputs(job):
    return json.dumps([job[key] for key in _INPUTS], sort_keys=True)


class Witness:
    """Notes the servers' replies as they pass a `Proxy`, also those that it then drops.

    Every simulation must have an output `stamp` that no other has.
    """

    def __init__(self):
        self.jobs = {}
        """By lease."""
        self.receipts = []
        """Each result that was told, with the status that it got."""
        self.completed = set()
        """The leases whose results were acknowledged."""

    def note(self, route, request, reply):
        if route == "ask":
            self.jobs.update((job["lease"], job) for job in json.loads(reply)["jobs"])
        elif route == "tell":
            for told, receipt in zip(
                *(json.loads(body)["results"] for body in (request, reply)), strict=True
            ):
                if "outputs" in told:
                    self.receipts.append((told, receipt["status"]))
                    self.completed.add(told["lease"])


def audit(study, witness):
    """Returns a sentence for each thing that is wrong."""
    counted, set_aside = study.results(), study.results(counted=False)
    return [*_of_receipts(witness, counted + set_aside), *_of_jobs(witness, counted, study.get())]


def _of_receipts(witness, rows):
    stored, accepted = defaultdict(list), Counter()
    for row in rows:
        stored[row["outputs"]["stamp"]].append(row)
    for told, status in witness.receipts:
        job, found = witness.jobs[told["lease"]]["id"], stored[told["outputs"]["stamp"]]
        accepted[job] += status == "accepted"
        if status not in ("accepted", "duplicate"):
            yield f"a result of job {job} was answered {status}"
        elif len(found) != 1:
            yield f"an acknowledged result of job {job} is stored {len(found)} times"
        elif (found[0]["job"], found[0]["outputs"]) != (job, told["outputs"]):
            yield f"an acknowledged result of job {job} has changed"
        elif status == "accepted" and found[0]["status"] != "counted":
            yield f"the accepted result of job {job} is not counted"
    yield from (f"job {job} had {times} results accepted" for job, times in accepted.items() if times > 1)


def _of_jobs(witness, counted, status):
    times = Counter(row["job"] for row in counted)
    issued = {job["id"] for job in witness.jobs.values()} | times.keys()
    yield from (f"job {job} is counted {times[job]} times" for job in sorted(issued) if times[job] != 1)

    meanings = {(job["id"], _inputs(job)) for job in witness.jobs.values()}
    meanings |= {(row["job"], _inputs(row)) for row in counted}
    if len(meanings) > len(issued):
        yield "one job number stood for two different simulations"
    if len({inputs for _, inputs in meanings}) < len(meanings):
        yield "one simulation was paid for as two jobs"

    used, budget = status["used"]["simulations"], status["budget"]["simulations"]
    if not len(issued) == used <= budget:
        yield f"{len(issued)} jobs were issued, but {used} of a budget of {budget} are charged"
    if status["counts"] != {"completed": len(issued), "failed": 0, "running": 0, "queued": 0}:
        yield f"{len(issued)} jobs were issued, but the counts are {status['counts']}"
