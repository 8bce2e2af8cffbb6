"""A study over plain HTTP, with none of the client's help."""

import json
import uuid

import httpx

from tests.support.driving import floats
from tests.support.processes import wait_until


def _refuse(constant):
    raise AssertionError(f"the reply holds {constant}, which is no JSON")


def call(method, url, body=None, expect=200, **options):
    """Sends JSON as Python writes it, NaN included, and insists on strict JSON in return."""
    if body is not None:
        options["content"] = body if isinstance(body, bytes | str) else json.dumps(body)
    with httpx.Client(trust_env=False, verify=False, timeout=60) as http:
        reply = http.request(method, url, **options)
    assert reply.status_code in (expect if isinstance(expect, tuple) else [expect]), reply.text
    if reply.headers.get("content-type") == "application/json":
        return json.loads(reply.text, parse_constant=_refuse)
    return reply.text


def bowl(job):
    shift = job["scenario"]["index"] / 10 if job["scenario"] else 0
    return sum((value - 1 - shift) ** 2 for value in job["x"].values())


def spec(simulations=60, **changes):
    return {
        "name": f"study-{uuid.uuid4().hex[:8]}",
        "parameters": floats(2),
        "budget": {"simulations": simulations},
        "algorithm": {"name": "cma"},
        "seed": 1,
    } | changes


class HttpStudy:
    def __init__(self, server, document=None, expect=201, **changes):
        self.document = document or spec(**changes)
        call("POST", f"{server.url}/v1/studies", self.document, expect)
        self.name = self.document["name"]
        self.url = f"{server.url}/v1/studies/{self.name}"

    def get(self, route="", **query):
        return call("GET", self.url + route, params=query)

    def post(self, route, body=None, expect=200, **options):
        return call("POST", self.url + route, body, expect, **options)

    def patch(self, expect=200, **change):
        return call("PATCH", self.url, change, expect)

    def ask(self, count=1, wait=30, **more):
        return self.post("/ask", {"count": count, "wait": wait, **more})

    def take(self, count=1, **more):
        """Exactly `count` jobs."""
        jobs = []
        while len(jobs) < count:
            reply = self.ask(count - len(jobs), **more)
            assert reply["jobs"], reply
            jobs += reply["jobs"]
        return jobs

    def tell(self, job, **result):
        return self.post("/tell", {"results": [{"lease": job["lease"], **result}]})["results"][0]["status"]

    def cancelled(self, *jobs):
        return self.post("/heartbeat", {"leases": [job["lease"] for job in jobs]})["cancel"]

    def answer(self, jobs, simulate=bowl):
        """`simulate` returns a value, or the rest of a result as a dict."""
        outcomes = [
            outcome if isinstance(outcome := simulate(job), dict) else {"value": outcome} for job in jobs
        ]
        told = [{"lease": job["lease"], **outcome} for job, outcome in zip(jobs, outcomes, strict=True)]
        return [receipt["status"] for receipt in self.post("/tell", {"results": told})["results"]]

    def work(self, simulate=bowl, count=100):
        """Until the study ends. Returns its status."""
        while (reply := self.ask(count))["idle"] != "finished":
            self.answer(reply["jobs"], simulate)
        return self.get()

    def results(self, **query):
        rows, page = [], {"next": 0}
        while page["next"] is not None:
            page = self.get("/results", limit=1000, after=page["next"], **query)
            rows += page["results"]
        return rows

    @property
    def counts(self):
        return self.get()["counts"]

    def wait_for(self, **counts):
        wait_until(lambda: counts.items() <= self.counts.items(), f"the counts {counts}")
