"""Injects faults into a real cluster during a `trust-region` study, and then audits the study.

The seed fixes the kind, target and length of each fault, and their order for each target. What each one
interrupts is left to the machine's timing.
"""

import argparse
import random
import signal
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import mkdtemp

import httpx

from tests.cluster.audit import Witness, audit
from tests.cluster.storm import running_cluster, start_worker
from tests.support.driving import floats
from tests.support.processes import ServerProcess, wait_until
from tests.support.proxy import DROP_REPLY, Proxy
from tests.support.studies import HttpStudy

# Of every 100 faults. The rare ones are those whose restarts take seconds.
MIX = {
    ("kill", "worker"): 14,
    ("kill", "server"): 2,
    ("kill", "postgres"): 3,
    ("kill", "redis"): 6,
    ("freeze", "worker"): 18,
    ("freeze", "server"): 15,
    ("freeze", "postgres"): 6,
    ("freeze", "redis"): 6,
    ("drop", "ask"): 10,
    ("drop", "tell"): 15,
    ("drop", "heartbeat"): 5,
}
WORKERS, SLOTS, LEASE_SECONDS = 4, 4, 4
# One fault in ten outlasts a lease, a planner's lease and a client's patience.
SHORT_SECONDS, LONG_SECONDS, LONG_SHARE = (0.05, 1), (4, 10), 0.1
# Faults keep in step with results, so that they all meet a study that is under way.
MOST_AHEAD = 20
# Without a result for this long, the cluster has not recovered.
PATIENCE_SECONDS = 600

SIMULATE = """
import math, random, uuid

def simulate(job):
    while os.path.exists(f"{spool}/../hold"):
        time.sleep(0.2)
    time.sleep(random.uniform(0, 0.2 if os.path.exists(f"{spool}/../hurry") else 2))
    x = list(job.x.values())
    value = sum(own**2 / 10 - math.cos(3 * own) for own in x)
    return {"value": value, "load": sum(x), "stamp": uuid.uuid4().hex}
"""


def schedule(faults, seed):
    """Each fault's verb, kind of target, a number that picks among those, and its seconds."""
    rng, kinds = random.Random(seed), list(MIX)
    kinds += rng.choices(kinds, list(MIX.values()), k=max(faults - len(kinds), 0))  # each at least once
    rng.shuffle(kinds)
    lengths = (rng.uniform(*(LONG_SECONDS if rng.random() < LONG_SHARE else SHORT_SECONDS)) for _ in kinds)
    return [(*kind, rng.randrange(12), seconds) for kind, seconds in zip(kinds, lengths, strict=True)][
        :faults
    ]


class _Worker:
    def __init__(self, launch):
        self._launch = launch
        self.start()

    def start(self):
        self.process = self._launch()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Soak:
    def __init__(self, cluster, folder, faults, seed):
        self.cluster, self._folder, self._schedule = cluster, folder, schedule(faults, seed)
        self.witness, self.injected = Witness(), Counter()
        self._budget = 100 + 3 * faults // 2
        self.study = HttpStudy(
            cluster.replicas[0],
            algorithm="trust-region",
            parameters=floats(2, tolerance={"half_width": 0.1}),
            objective={"measure": "mean"},
            constraints=[{"output": "load", "min": 0.5, "probability": 0.9}],
            simulations=self._budget,
            jobs={"lease_seconds": LEASE_SECONDS},
            seed=seed,
        )
        self._under_way = {}
        """By target, the future of its present fault, which ends with its recovery."""

    def run(self, report=lambda injected: None):
        with ExitStack() as cleanup:
            self._proxies = [
                cleanup.enter_context(closing(Proxy(url, witness=self.witness.note)))
                for url in self.cluster.urls
            ]
            self._drops = self._proxies[1].faults = self._proxies[0].faults  # whichever is asked next
            log = cleanup.enter_context((self._folder / "workers.log").open("a"))
            launch = partial(start_worker, SIMULATE, self.study.name, self._folder, SLOTS, stderr=log)
            urls = [proxy.url for proxy in self._proxies]
            self._workers = [_Worker(partial(launch, urls, number)) for number in range(WORKERS)]
            for worker in self._workers:
                cleanup.callback(worker.kill)
            self._pool = cleanup.enter_context(ThreadPoolExecutor(WORKERS + 4))
            while self._schedule:
                wait_until(self._inject_the_next, "the cluster to recover", PATIENCE_SECONDS)
                report(self.injected.total())
            self._finish()
        return self

    def findings(self):
        """What is wrong, in sentences."""
        found, status = audit(self.study, self.witness), self.study.get()
        if status["state"] != "finished" or not self.study.get("/recommendation")["verified"]:
            found.append(f"the study has no verified answer: {status['reason']}")
        found += [f"{path} was never delivered" for path in self._spooled()]
        logs = [replica.log for replica in self.cluster.replicas] + [self._folder / "workers.log"]
        return found + [f"{log} has a traceback" for log in logs if "Traceback" in log.read_text()]

    def _inject_the_next(self):
        """Takes the first fault whose target is up, and returns whether there was one."""
        lead, hold = len(self.witness.completed) - self.injected.total(), self._folder / "hold"
        hold.touch() if lead > MOST_AHEAD else hold.unlink(missing_ok=True)
        time.sleep(0.1)
        self._go_on_if_finished()
        for fault in self._schedule if lead > 0 else ():
            verb, kind, pick, seconds = fault
            if verb == "drop":
                self._drops[kind].append(DROP_REPLY)
            elif self._is_up(target := self._target(kind, pick)):
                harm = _killed if verb == "kill" else _frozen
                self._under_way[target] = self._pool.submit(harm, target, seconds)
            else:
                continue
            self._schedule.remove(fault)
            self.injected[verb, kind] += 1
            return True
        return False

    def _target(self, kind, pick):
        several = {"worker": self._workers, "server": self.cluster.replicas}.get(kind)
        return several[pick % len(several)] if several else getattr(self.cluster, kind)

    def _is_up(self, target):
        if target in self._under_way and self._under_way[target].done():
            self._under_way.pop(target).result()
        return target not in self._under_way and not (
            target in self._workers and target.process.poll() is not None
        )

    def _go_on_if_finished(self):
        """The search may verify its answer before the faults are through. More budget sets it going again."""
        for worker in self._workers:
            if not self._is_up(worker) and worker not in self._under_way:
                assert worker.process.returncode == 0, (self._folder / "workers.log").read_text()[-2000:]
                with suppress(httpx.HTTPError, AssertionError):  # the server may be down
                    status = self.study.get()
                    if status["state"] == "finished":
                        self.study.patch(budget=status["budget"]["simulations"] + self._budget // 4)
                    worker.start()

    def _finish(self):
        (self._folder / "hold").unlink(missing_ok=True)
        (self._folder / "hurry").touch()
        for fault in self._under_way.values():
            fault.result()
        codes = [worker.process.wait(6 * PATIENCE_SECONDS) for worker in self._workers]
        assert codes == [0] * WORKERS, (self._folder / "workers.log").read_text()[-2000:]
        self.injected -= Counter({("drop", route): len(left) for route, left in self._drops.items()})

    def _spooled(self):
        return list(self._folder.glob("spool*/**/*.json"))


def _killed(target, seconds):
    target.kill()
    time.sleep(min(seconds, LEASE_SECONDS + 1))

    def starts():
        with suppress(AssertionError):  # a server exits if Postgres is down just then
            target.launch().wait(PATIENCE_SECONDS) if isinstance(target, ServerProcess) else target.start()
            return True

    wait_until(starts, "a restart", PATIENCE_SECONDS)


def _frozen(target, seconds):
    send = getattr(target, "signal_all", None) or target.process.send_signal
    send(signal.SIGSTOP)
    time.sleep(seconds)
    send(signal.SIGCONT)


@contextmanager
def soaked(folder, faults, seed, **options):
    """A soak that has run, with its cluster still up."""
    with running_cluster(folder) as cluster:
        yield Soak(cluster, folder, faults, seed).run(**options)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.cluster.soak", description=__doc__)
    parser.add_argument("--faults", type=int, default=1_000)
    parser.add_argument("--seed", type=int, default=1)
    arguments, folder, started = parser.parse_args(), Path(mkdtemp(prefix="stormproof-soak-")), time.time()
    print(f"The logs are in {folder}.", flush=True)

    def report(injected):
        if injected % 50 == 0:
            print(f"{injected} faults after {time.time() - started:.0f} s", flush=True)

    with soaked(folder, arguments.faults, arguments.seed, report=report) as soak:
        findings, status = soak.findings(), soak.study.get()
        logs = "".join(path.read_text() for path in folder.glob("*.log"))
        for (verb, kind), count in sorted(soak.injected.items()):
            print(f"{verb} {kind}: {count}")
        print("Receipts:", dict(Counter(status for _, status in soak.witness.receipts)))
        print(f"Leases: {len(soak.witness.jobs)}. Lost: {logs.count(' is lost')}.")
        print(f"Takeovers: {logs.count('now plans')}. Sessions ended: {logs.count('Ending Postgres')}.")
        print(f"Charged: {status['used']['simulations']} of {status['budget']['simulations']}.")
    print("\n".join(findings) or "Nothing was lost or counted twice.")
    return bool(findings)


if __name__ == "__main__":
    sys.exit(main())
