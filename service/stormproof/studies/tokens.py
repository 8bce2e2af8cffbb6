"""Bearer tokens. Only their digests are stored, so a copy of the database grants nothing."""

import hashlib
import secrets
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field
from sqlalchemy import bindparam, delete, select

from stormproof.spec import InvalidInputError
from stormproof.spec.base import Label, Model
from stormproof.spec.study import check_name
from stormproof.storage import queries
from stormproof.storage.direct import Query
from stormproof.storage.tables import Token
from stormproof.studies.core.service import Service

Role = Literal["admin", "worker", "viewer"]

_BY_DIGEST = Query(
    select(Token.id, Token.role, Token.study, Token.label).where(Token.digest == bindparam("digest"))
)


class Grant(Model):
    """What a token allows: a role, on every study or on one."""

    role: Role
    study: Annotated[str, AfterValidator(check_name)] | None = Field(
        None, description="The only one it is for."
    )
    label: Label | None = None


class TokenEntry(Grant):
    """A stored token, without its secret."""

    id: int


class NewToken(TokenEntry):
    """A token that was just created, with its secret."""

    token: str = Field(description="Shown this once.")


class TokenList(BaseModel):
    """All tokens, oldest first."""

    tokens: list[TokenEntry]


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def _entry(row: Token) -> TokenEntry:
    return TokenEntry.model_validate(row, from_attributes=True)


def create(service: Service, grant: Grant) -> NewToken:
    secret = f"sp_{secrets.token_urlsafe(32)}"
    with service.database.write() as session:
        session.add(row := Token(digest=_digest(secret), **grant.model_dump()))
    return NewToken(id=row.id, token=secret, **grant.model_dump())


def find(service: Service, secret: str) -> Grant | None:
    with service.database.read_directly() as driver:
        rows = driver.run(_BY_DIGEST, digest=_digest(secret))
    return TokenEntry(**rows[0]) if rows else None


def list_all(service: Service) -> TokenList:
    with service.database.read() as session:
        return TokenList(tokens=list(map(_entry, session.scalars(select(Token).order_by(Token.id)))))


def revoke(service: Service, token_id: int) -> None:
    with service.database.write() as session:
        if not queries.rows_changed(session, delete(Token).where(Token.id == token_id)):
            raise InvalidInputError.at("id", say="names no token; list the tokens to see their ids")
