"""Says whether a study's failures were random or repeatable."""

from typing import Literal

from stormproof.storage.tables import Study
from stormproof.studies.core.replies import Failures
from stormproof.studies.core.retries import Retries

_HEADINGS = {
    "random": "The simulator fails at random",
    "repeatable": "The simulator fails for certain inputs",
    "both": "The simulator fails both at random and for certain inputs",
    "untested": "It is not known whether the failures are random",
}


def failures_of(study: Study) -> Failures:
    retries = Retries.of(study)
    recovered, repeated = retries.recovered, min(retries.repeated, study.failed)  # some may be retracted
    untested = study.failed - repeated
    seen: Literal["none", "random", "repeatable", "both", "untested"]
    if recovered:
        seen = "both" if repeated else "random"
    else:
        seen = "repeatable" if repeated else "untested" if untested else "none"
    findings = [
        (recovered, "passed when run again"),
        (repeated, "failed again with the same inputs and seed"),
        (untested, "counted as failed without that check"),
    ]
    told = ", ".join(
        f"{count:,} {'job' if count == 1 else 'jobs'} {what}" for count, what in findings if count
    )
    cost = f" Retries took {retries.spent:,} of the simulations." if retries.spent else ""
    return Failures(
        seen=seen,
        recovered=recovered,
        repeated=repeated,
        untested=untested,
        retries=retries.spent,
        summary=f"{_HEADINGS[seen]}: {told}.{cost}" if told else None,
    )
