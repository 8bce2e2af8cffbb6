"""Tells random failures from repeatable ones by running a failed job again, and budgets for that.

Our own design. A retry is the same job with the same inputs and seed, so a failure that those cause comes
back and counts. The optimizer sees only how a job ends, which is why this serves every algorithm.

Evidence is kept for each kind of error message. Where jobs that failed with it have passed on a retry, a job
is tried until a run of random failures is too unlikely an explanation. Elsewhere only a dwindling sample of
failures is tried again, in case random ones come to hide among them.

Retries are paid from a reserve that is withheld from the optimizer's budget, ahead of need, because
optimizers commit the last of their budget to verification in one batch.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from stormproof.spec.policies import USUAL_ATTEMPTS, JobPolicy
from stormproof.storage.tables import Job, Study
from stormproof.studies.core import states
from stormproof.studies.core.error_kinds import kind_of
from stormproof.studies.core.reports import Report

_KEY = "failures"  # in `Study.settings`
# The accepted chance that a failure which counts was random. A wrong one misleads a search, but it ruins a
# verification. Both are guesses, checked with `benchmarks.flaky`, as are the constants below.
_DOUBT_IN_SEARCH, _DOUBT_IN_VERIFICATION = 1e-2, 1e-3
_MAX_TRIES = 12  # enough for a simulator that fails four times in ten
_PRIOR_TRIES = 4  # the weight of the overall failure rate in the chance that a retry fails too
# Shares of the budget for retries that only gather evidence: for one kind of error, and for all.
_PROBING_SHARE, _TOTAL_PROBING_SHARE = 0.04, 0.08
_FIRST_PROBES = 2
_MAX_KINDS = 20  # it bounds the size of the study's row
# Standard deviations above the expected retries: where the reserve is raised, and what it is raised to.
_LEAST_MARGIN, _MARGIN = 2.0, 3.5
_SURPLUS_SHARE = 0.05  # of the budget; a smaller surplus is not worth rebuilding the optimizer for


@dataclass
class Tally:
    """What came of retries after one kind of error."""

    kind: str
    recovered: int = 0
    """Jobs that then succeeded."""
    random_failures: int = 0
    """The failed tries of those jobs."""
    repeated: int = 0
    """Jobs that failed at every try."""
    probes: int = 0
    """Retries made only to gather evidence."""


@dataclass
class Retries:
    """A study's evidence on its failures, and its reserve. The field names are stored keys.

    It is read and written under the study's lock, in the transaction of the result that changes it.
    """

    spent: int = 0
    """Retries charged to the budget."""
    withheld: int = 0
    """What the optimizer may not use of the budget: `spent` and the reserve."""
    tallies: list[Tally] = field(default_factory=list)
    under_way: dict[str, int] = field(default_factory=dict)
    """By the number of each job that is being tried again, the index of the tally of its last error."""

    @classmethod
    def of(cls, study: Study) -> Self:
        stored: dict[str, Any] = study.settings.get(_KEY, {})
        tallies = [Tally(**tally) for tally in stored.get("tallies", [])]
        return cls(
            stored.get("spent", 0), stored.get("withheld", 0), tallies, {**stored.get("under_way", {})}
        )

    def store(self, study: Study) -> None:
        study.settings = study.settings | {_KEY: asdict(self)}

    @property
    def recovered(self) -> int:
        return sum(tally.recovered for tally in self.tallies)

    @property
    def repeated(self) -> int:
        return sum(tally.repeated for tally in self.tallies)

    def index_of(self, error: str) -> int:
        """Finds or adds the error's tally. Once there are too many kinds, the last takes all further ones."""
        kind, known = kind_of(error), [tally.kind for tally in self.tallies]
        if kind in known:
            return known.index(kind)
        if len(known) < _MAX_KINDS:
            self.tallies.append(Tally(kind))
        return len(self.tallies) - 1

    def chance_of_random(self, tally: Tally, tries: int, successes: int) -> float:
        """The chance, by Bayes' rule, that a job which has failed `tries` times would pass in the end."""
        failures = sum(own.random_failures for own in self.tallies)
        overall = (failures + 1) / (failures + successes + 2)
        # Failures that come in bursts, or in one region, recur more often than the overall rate suggests.
        again = tally.random_failures - tally.recovered + _PRIOR_TRIES * overall
        recurrence = max(overall, again / (tally.random_failures + _PRIOR_TRIES))
        random = tally.recovered * recurrence ** (tries - 1)
        return random / (random + tally.repeated + 0.5)  # the half is Jeffreys' prior

    def may_probe(self, tally: Tally, tries: int, study: Study) -> bool:
        """Whether a retry is worth its evidence alone. Until one job has repeated, each gets two."""
        horizon = _budget(study) or max(study.issued, 100)
        in_all = sum(own.probes for own in self.tallies)
        if tally.probes and in_all >= _TOTAL_PROBING_SHARE * horizon:
            return False
        if tally.repeated:
            return tries == 1 and tally.probes < _probes_due(study.issued, horizon)
        # With many workers, many jobs fail before the first retry is back.
        return tries <= 2 and tally.probes < max(_PROBING_SHARE * horizon, _FIRST_PROBES)

    def forecast(self, study: Study, simulations: int, margin: float = _MARGIN) -> int:
        """How many of so many further simulations may be retries, with a margin in standard deviations."""
        if not self.recovered:
            return 0
        budget = _budget(study) or 0
        # An early failure or two say little, and until a quarter of the budget is used there is time.
        seen = max(study.issued - study.running, budget / 4, 1)
        share = self.spent / seen
        batch = min(simulations, max(budget, simulations) / 2)  # verification seldom takes more
        deviation = math.sqrt(share * batch * (1 + batch / seen))  # of the count and of the share's estimate
        return math.ceil(share * simulations + margin * deviation)

    def withhold(self, study: Study, budget: int, searching: bool) -> None:
        """Adjusts the reserve before a retry. It does so seldom, since the optimizer is then rebuilt."""
        reserve, ahead = self.withheld - self.spent, budget - study.issued + study.running
        probes = 0 if self.recovered else _probes_due(budget, budget) - self.spent
        wanted = max(self.forecast(study, ahead), probes if searching else 0, 1)
        possible = min(wanted, budget - study.issued - study.queued)
        early = study.issued < budget / 2
        # A smaller budget can undo a verification that is under way, so that takes an empty reserve.
        least = max(self.forecast(study, ahead, _LEAST_MARGIN) if early or searching else 0, 1)
        short = reserve < min(least, possible)
        ample = searching and early and reserve > wanted + _SURPLUS_SHARE * budget
        if short or ample:
            self.withheld = self.spent + (possible if short else wanted)
            states.invalidate_optimizer(study)


def try_again(study: Study, policy: JobPolicy, job: Job, report: Report) -> bool:
    """Decides whether a job that has now failed `job.attempts` times runs again, and keeps the books.

    An error that asks for a retry gets `max_attempts`, which take no budget. Only the default of that gives
    way to the evidence.
    """
    retries = Retries.of(study)
    index = retries.index_of(report.error or "")
    if report.retry and (job.attempts < policy.max_attempts or job.holders > 1):
        again = True
    elif policy.retries_failures and (not report.retry or policy.max_attempts == USUAL_ATTEMPTS):
        again = _charge_if_worthwhile(retries, retries.tallies[index], study, job)
    else:
        again = False
        retries.tallies[index].repeated += job.attempts > 1
    if again:
        retries.under_way[str(job.number)] = index
    else:
        retries.under_way.pop(str(job.number), None)
    retries.store(study)
    return again


def _charge_if_worthwhile(retries: Retries, tally: Tally, study: Study, job: Job) -> bool:
    searching = job.purpose == "search"
    doubt = _DOUBT_IN_SEARCH if searching else _DOUBT_IN_VERIFICATION
    likely = retries.chance_of_random(tally, job.attempts, study.completed) > doubt
    if job.attempts >= _MAX_TRIES or not (likely or retries.may_probe(tally, job.attempts, study)):
        tally.repeated += job.attempts > 1
        return False
    if study.state == "finished" or not _can_pay(retries, study, searching and not study.stopping):
        tally.repeated += job.attempts > 1 and not likely
        return False
    study.issued += 1
    retries.spent += 1
    retries.withheld = max(retries.withheld, retries.spent)
    tally.probes += not likely
    return True


def note_success(study: Study, job: Job) -> None:
    if not job.attempts:
        return
    retries = Retries.of(study)
    if (index := retries.under_way.pop(str(job.number), None)) is not None:
        retries.tallies[index].recovered += 1
        retries.tallies[index].random_failures += job.attempts
        retries.store(study)


def follow_budget(study: Study) -> None:
    """Sets the reserve anew for a changed budget, of which the optimizer may commit all the rest at once."""
    retries, budget = Retries.of(study), _budget(study)
    if retries.withheld and budget:
        free = max(budget - study.issued - study.queued, 0)
        retries.withheld = retries.spent + min(retries.forecast(study, budget - study.issued), free // 2)
        retries.store(study)


def _can_pay(retries: Retries, study: Study, searching: bool) -> bool:
    if (budget := _budget(study)) is None:
        return True
    retries.withhold(study, budget, searching)
    return retries.spent < retries.withheld and study.issued < budget  # a baseline may take the reserve


def _probes_due(simulations: int, horizon: int) -> int:
    """For a kind of error that has always repeated: 4 in 100 simulations, 12 in 1,000 and 35 in 10,000."""
    return int(max(min(_FIRST_PROBES + math.sqrt(simulations) / 3, _PROBING_SHARE * horizon), _FIRST_PROBES))


def _budget(study: Study) -> int | None:
    simulations: int | None = study.settings["budget"].get("simulations")
    return simulations
