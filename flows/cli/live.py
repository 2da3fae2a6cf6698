"""The commands of live operation."""

from pathlib import Path
from typing import Annotated

import typer

from domain.errors import InputError
from flows.cli.options import Featured, folder_of

app = typer.Typer()
link_app = typer.Typer(help="Let devices connect.", no_args_is_help=True)
app.add_typer(link_app, name="link")
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@app.command()
def serve(
    context: typer.Context,
    once: Annotated[bool, typer.Option("--once", help="Do what is due now, and exit.")] = False,
) -> None:
    """Run live: fetch, bid at each gate, steer the devices and settle, until stopped."""
    from flows.live.serve import serve

    serve(folder_of(context), once)


@app.command()
def status(
    context: typer.Context,
    as_json: Annotated[bool, typer.Option("--json", help="Print the state as JSON.")] = False,
) -> None:
    """Show gates, data, runs and fallbacks. Exits with 1 if anything needs attention."""
    from flows.commands.status import status

    raise typer.Exit(0 if status(folder_of(context), as_json) else 1)


@link_app.command("add")
def add_link(
    context: typer.Context,
    home: Annotated[str, typer.Argument(help="Its customer id.")],
    protocol: Annotated[str, typer.Option(metavar="NAME", help="Such as ocpp or mqtt.")],
    device: Annotated[
        str | None,
        typer.Option(metavar="D,D", help="By connector, such as ev2; else the first free one."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Make an identity and a password for a charger or gateway. The password is shown once."""
    from flows.commands import links

    links.add(folder_of(context), home, protocol, device, as_json)


@link_app.command("list")
def list_links(context: typer.Context, as_json: AsJson = False) -> None:
    """Show all links, without their passwords."""
    from flows.commands import links

    links.show(folder_of(context), as_json)


@link_app.command("revoke")
def revoke_link(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="IDENTITY", help="Or a home, for all its links.")],
) -> None:
    """End a link and its connection at once."""
    from flows.commands import links

    links.revoke(folder_of(context), name)


@app.command()
def offers(
    context: typer.Context,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="From then; else now.")] = None,
    strategy: Featured = None,
    customer: Annotated[
        str | None, typer.Option(metavar="ID", help="The home to draw; else a flexible one.")
    ] = None,
    call: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Instead, take in these calls.")
    ] = None,
) -> None:
    """Offer each device's flexibility for 24 hours to grid operators, or take in their calls."""
    from flows.commands import grid_offers

    if call is None:
        grid_offers.offers(folder_of(context), at, strategy, customer)
    elif at or strategy or customer:
        raise InputError("--call takes no other option.")
    else:
        grid_offers.call(folder_of(context), call)
