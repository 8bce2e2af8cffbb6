"""The pieces of SQL that SQLite and Postgres spell differently."""

from typing import Any

from sqlalchemy import BindParameter, ColumnElement, Double, Integer, Text, bindparam, literal_column, select
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from stormproof.storage.tables import Job, Lease, Result

LOOKED_UP = "ANY (ARRAY[{}])"
"""A form of a join key that forces Postgres to look each key up in the index.

With a plain equality, it may scan the whole index of a table that its statistics say is empty.
"""


class Now(FunctionElement[float]):
    """The database's time in seconds since 1970. Servers use it so that their clocks need not agree."""

    type, inherit_cache = Double(), True


@compiles(Now, "sqlite")
def _now_in_sqlite(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


@compiles(Now, "postgresql")
def _now_in_postgres(*_: Any, **__: Any) -> str:
    return "extract(epoch from clock_timestamp())::float8"  # now() stands still in a transaction


class Joined(FunctionElement[str]):
    """The aggregate of a text and a separator. SQLAlchemy's own cannot be compiled ahead of its use."""

    type, inherit_cache = Text(), True


@compiles(Joined)
def _joined(element: Joined, compiler: SQLCompiler, **options: Any) -> str:
    name = "group_concat" if compiler.dialect.name == "sqlite" else "string_agg"
    return f"{name}({compiler.process(element.clauses, **options)})"


@compiles(BindParameter, "sqlite")
def _parameter_in_sqlite(element: BindParameter[Any], compiler: SQLCompiler, **options: Any) -> str:
    """The integers of an IN go into the statement's text, as SQLite before 3.32 binds at most 999."""
    if element.expanding and isinstance(element.type, Integer):
        options["literal_execute"] = True
    return str(compiler.visit_bindparam(element, **options))  # type: ignore[no-untyped-call]


class _Texts(FunctionElement[Any]):
    inherit_cache = True


@compiles(_Texts)
def _texts(element: _Texts, compiler: SQLCompiler, **options: Any) -> str:
    texts = compiler.process(element.clauses, **options)
    is_sqlite = compiler.dialect.name == "sqlite"
    return f"json_each({texts})" if is_sqlite else f"json_array_elements_text({texts}::json)"


def listed(parameter: str) -> ColumnElement[str]:
    """A column of strings bound as one JSON array, so that the statement is the same for any number."""
    return _Texts(bindparam(parameter, type_=Text)).table_valued("value", name="listed").c.value


class _IsAmong(FunctionElement[Any]):
    inherit_cache = True


@compiles(_IsAmong)
def _is_among(element: _IsAmong, compiler: SQLCompiler, **options: Any) -> str:
    column, texts = (compiler.process(clause, **options) for clause in element.clauses)
    return f"{column} IN {texts}" if compiler.dialect.name == "sqlite" else f"{column} = ANY (ARRAY{texts})"


def is_listed(column: Any, parameter: str) -> ColumnElement[Any]:
    return _IsAmong(column, select(listed(parameter)).scalar_subquery())


class _LookedUp(FunctionElement[int]):
    inherit_cache = True


@compiles(_LookedUp)
def _looked_up(element: _LookedUp, compiler: SQLCompiler, **options: Any) -> str:
    key = compiler.process(element.clauses, **options)
    return key if compiler.dialect.name == "sqlite" else LOOKED_UP.format(key)


def its_job(table: type[Lease | Result]) -> ColumnElement[bool]:
    """The condition that joins leases or results to their jobs.

    Adding 0 stops the query planner from starting at the jobs.
    """
    zero = literal_column("0", Integer)
    return (Job.study_id == _LookedUp(table.study_id + zero)) & (Job.number == table.job + zero)
