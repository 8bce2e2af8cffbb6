"""`stormproof token`."""

from typing import Annotated

import typer
from typer import Argument, Option

from stormproof.cli import display
from stormproof.cli.options import Token, Url
from stormproof_client import Client

app = typer.Typer(help="Make, list and revoke a server's tokens.", no_args_is_help=True)


@app.command()
def create(
    role: Annotated[str, Argument(help="admin, worker or viewer.")],
    study: Annotated[str | None, Option(help="The only study that it is for.")] = None,
    label: Annotated[str | None, Option(help="Whose it is.")] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Print a new token. It cannot be shown again."""
    with Client(url, token) as client:
        print(client.create_token(role, study, label)["token"])


@app.command("list")
def list_tokens(url: Url = None, token: Token = None) -> None:
    """List the tokens, without their secrets."""
    with Client(url, token) as client:
        display.show(display.token_table(client.tokens()))


@app.command()
def revoke(token_id: Annotated[int, Argument(metavar="ID")], url: Url = None, token: Token = None) -> None:
    """Make a token worthless from the next request on."""
    with Client(url, token) as client:
        client.revoke_token(token_id)
