"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

StudyFile = Annotated[Path, Argument(help="YAML, TOML or JSON.")]
Target = Annotated[str, Argument(metavar="STUDY", help="A study's name, or its file.")]
Url = Annotated[
    str | None, Option(envvar="STORMPROOF_URL", help="The server; http://127.0.0.1:8000 by default.")
]
Token = Annotated[str | None, Option(envvar="STORMPROOF_TOKEN", help="The server's token.")]
Database = Annotated[
    str | None, Option(envvar="STORMPROOF_DATABASE", help="sqlite:///FILE or postgresql://...")
]
Port = Annotated[int, Option(min=0, max=65_535, help="0 takes a free one.")]
Workers = Annotated[int, Option(min=1, max=1_000, help="Simulations at a time.")]
AsJson = Annotated[bool, Option("--json", help="Print only JSON on standard output.")]
Explain = Annotated[
    bool | None,
    Option(
        "--explain/--no-explain", help="Explain the answer. By default if it is final, and not with --json."
    ),
]
Changes = Annotated[list[str] | None, Argument(metavar="[NAME=VALUE]...", help="Parameters to set.")]
