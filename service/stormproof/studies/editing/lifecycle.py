"""Creating, changing and deleting studies."""

import math
import secrets
from typing import Any, Literal

from sqlalchemy import select, update
from sqlalchemy.exc import IntegrityError

from stormproof.optimizers import catalogue
from stormproof.spec import InvalidInputError, StudySpec
from stormproof.spec.base import Model
from stormproof.spec.policies import BY_NEED, Budget, JobPolicy
from stormproof.spec.short_forms import BudgetKeysOrCount
from stormproof.storage import queries
from stormproof.storage.signals import Signal
from stormproof.storage.tables import (
    Definition,
    PlannerLease,
    PublishedState,
    StoredHistory,
    Study,
    StudyState,
)
from stormproof.studies.core import retries, states
from stormproof.studies.core.errors import ConflictError
from stormproof.studies.core.service import Service, StudyTransaction

SETTINGS = ("budget", "jobs")


class Change(Model):
    """A change to a study. `budget` and `jobs` are merged into what it has, and null removes a key."""

    state: Literal["paused", "running", "finished"] | None = None
    budget: BudgetKeysOrCount | None = None
    jobs: dict[str, Any] | None = None


def as_json(model: Model) -> dict[str, Any]:
    return model.model_dump(mode="json", exclude_none=True)


def as_stated(spec: StudySpec) -> dict[str, Any]:
    """The keys of a study file, without the note of whether its share for verification was given."""
    document = as_json(spec)
    document["budget"].pop(BY_NEED, None)
    return document


def create(service: Service, spec: StudySpec, state: StudyState = "running") -> bool:
    """Creates a study and returns whether it is new. Every worker may try, since a repeat is harmless."""
    algorithm, reason = catalogue.choose(spec)
    document = as_json(spec)
    try:
        with service.database.write() as session:
            now = session.execute(select(service.database.now)).scalar_one()
            study = Study(
                name=spec.name,
                state=state,
                created_at=now,
                seed=secrets.randbits(31) if spec.seed is None else spec.seed,
                algorithm=algorithm,
                algorithm_reason=reason,
                settings={key: document[key] for key in SETTINGS},
            )
            session.add(study)
            session.flush()
            session.add(Definition(study_id=study.id, spec=document))
            session.add_all([PublishedState(study_id=study.id), StoredHistory(study_id=study.id)])
            session.add(PlannerLease(study_id=study.id, server=service.server_id, renewed_at=now))
    except IntegrityError:
        _refuse_another_definition(service, spec.name, as_stated(spec))
        return False
    service.hub.publish(Signal("plan", spec.name))
    return True


def _refuse_another_definition(service: Service, name: str, offered: dict[str, Any]) -> None:
    with service.reading(name) as transaction:
        original, present = as_stated(transaction.definition), as_stated(transaction.spec)
    differences = sorted(
        key for key in offered | original if offered.get(key) not in (original.get(key), present.get(key))
    )
    if differences:
        remedy = (
            "extend the study, or PATCH it" if set(differences) <= set(SETTINGS) else "choose another name"
        )
        raise ConflictError(
            f"A study named {name!r} exists, and differs in {', '.join(differences)}; {remedy}.", differences
        )


def change(service: Service, name: str, wanted: Change) -> None:
    with service.writing(name) as transaction:
        state = wanted.state
        if wanted.jobs is not None:
            _change_policy(transaction, wanted.jobs)
        if (
            wanted.budget is not None
            and change_budget(transaction, wanted.budget)
            and transaction.study.state == "finished"
        ):
            resume(transaction)
        if state == "running" and transaction.study.state != "running":
            resume(transaction)
        elif state == "paused":
            if transaction.study.state in ("finished", "failed"):
                raise ConflictError(
                    f"state: the study has {transaction.study.state}; resume or extend it first."
                )
            transaction.study.state, transaction.study.reason = "paused", None
        elif state == "finished" and transaction.study.state != "finished":
            states.stop(transaction.session, transaction.study, "finished", "stopped on request")
        transaction.needs_planning = True


def delete(service: Service, name: str) -> None:
    with service.writing(name) as transaction:
        transaction.session.delete(transaction.study)
        queries.revoke_tokens_of(transaction.session, name)  # or they would open the next study of that name
    service.hub.publish(Signal("state", name))


def _merged(present: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in (present | keys).items() if value is not None}


def _change_policy(transaction: StudyTransaction, keys: dict[str, Any]) -> None:
    study = transaction.study
    policy = JobPolicy.parse(_merged(study.settings["jobs"], keys), under=("jobs",))
    for key in "on_failure", "min_success":
        if getattr(policy, key) != getattr(transaction.policy, key):
            raise InvalidInputError.at("jobs", key, say="cannot change, since designs were ranked by it")
    study.settings = study.settings | {"jobs": as_json(policy)}


def change_budget(transaction: StudyTransaction, keys: dict[str, Any]) -> bool:
    """Merges `keys` into the budget, and returns whether the new budget allows more than the old."""
    study, old = transaction.study, transaction.budget
    if "verification" in keys:  # a share that is given is kept to, and null goes back to the need
        keys = {BY_NEED: None} | keys
    new = Budget.parse(_merged(study.settings["budget"], keys), under=("budget",))
    if new == old:
        return False
    if new.simulations is not None and new.simulations < study.issued:
        raise InvalidInputError.at(
            "budget", "simulations", say=f"is the new total, and {study.issued:,} are used already; raise it"
        )
    study.settings = study.settings | {"budget": as_json(new)}
    study.stopping = None
    if (new.simulations or math.inf) < (old.simulations or math.inf):
        states.withdraw_unissued(transaction.session, study)
    else:
        states.invalidate_optimizer(study)
    retries.follow_budget(study)
    rules = "simulations", "seconds", "stall"
    raised = any((getattr(new, rule) or math.inf) > (getattr(old, rule) or math.inf) for rule in rules)
    return raised or new.target != old.target


def resume(transaction: StudyTransaction) -> None:
    study = transaction.study
    if study.state != "paused":
        study.resumed_at = study.told
        queries.forget_losses(transaction.session, study.id)
        states.invalidate_optimizer(study)
    study.state, study.reason = "running", None
    transaction.session.execute(
        update(PlannerLease).where(PlannerLease.study_id == study.id).values(renewed_at=transaction.now)
    )
