import argparse
from collections.abc import Iterator
from typing import Any

from benchmarks import service
from benchmarks.harness import print_table
from benchmarks.service import crowd, freeze, growth, rate, start, takeover
from benchmarks.service.rig import databases

PARTS = {part.__name__.rpartition(".")[2]: part for part in (rate, crowd, growth, takeover, freeze, start)}
KINDS = "sqlite", "postgres"


def rows(part: Any, kinds: list[str], **options: int) -> Iterator[list[object]]:
    for kind in kinds:
        with databases(kind) as new_database:
            yield from part.measure(kind, new_database, **options)


parser = argparse.ArgumentParser(prog="python -m benchmarks.service", description=service.__doc__)
parser.add_argument("part", choices=PARTS)
parser.add_argument("--database", choices=KINDS, nargs="+", default=list(KINDS))
parser.add_argument("--workers", type=int, default=2_000, help="of the crowd")
arguments = parser.parse_args()
options = {"workers": arguments.workers} if arguments.part == "crowd" else {}
print_table(PARTS[arguments.part].HEADINGS, rows(PARTS[arguments.part], arguments.database, **options))
