import argparse
from collections.abc import Iterator
from typing import Any

from benchmarks import service
from benchmarks.harness import print_table
from benchmarks.service import crowd, growth, rate, start
from benchmarks.service.rig import databases

PARTS = {"rate": rate, "crowd": crowd, "growth": growth, "start": start}
KINDS = "sqlite", "postgres"


def rows(part: Any, kinds: list[str]) -> Iterator[list[object]]:
    for kind in kinds:
        with databases(kind) as new_database:
            yield from part.measure(kind, new_database)


parser = argparse.ArgumentParser(prog="python -m benchmarks.service", description=service.__doc__)
parser.add_argument("part", choices=PARTS)
parser.add_argument("--database", choices=KINDS, nargs="+", default=list(KINDS))
arguments = parser.parse_args()
print_table(PARTS[arguments.part].HEADINGS, rows(PARTS[arguments.part], arguments.database))
