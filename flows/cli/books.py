"""The commands that write the report and the statements, and check the ledger."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import (
    EARLIEST,
    FROM,
    LATEST,
    TO,
    Featured,
    folder_of,
    month_of,
)

app = typer.Typer()
DIFFERS = 3


@app.command()
def report(
    context: typer.Context,
    first: Annotated[date | None, FROM] = None,
    last: Annotated[date | None, TO] = None,
    customer: Annotated[
        str | None, typer.Option(metavar="ID", help="The home to show; else a typical one.")
    ] = None,
    strategy: Featured = None,
) -> None:
    """Write the operator's report to out/report.html."""
    from flows.commands import books

    books.report(folder_of(context), first or EARLIEST, last or LATEST, customer, strategy)


@app.command()
def statement(
    context: typer.Context,
    month: Annotated[date, typer.Option(parser=month_of, metavar="YYYY-MM", help="The month.")],
    customer: Annotated[
        str | None, typer.Option(metavar="ID", help="Write only this home's or account's files.")
    ] = None,
    strategy: Featured = None,
    formats: Annotated[str, typer.Option("--format", help="With commas.")] = "html,pdf,csv",
    final: Annotated[
        bool, typer.Option("--final", help="Issue a month that is not settled to its end.")
    ] = False,
) -> None:
    """Issue a month's statements into out/statements, or drafts while it is not fully settled."""
    from flows.commands import books

    kinds = formats.lower().replace(",", " ").split()
    books.statement(folder_of(context), month, strategy, customer, kinds, final)


@app.command()
def reconcile(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(help="CSV or Excel, with any columns of `export settlement`.")
    ],
    strategy: Featured = None,
    first: Annotated[date | None, FROM] = None,
    last: Annotated[date | None, TO] = None,
    mapping: Annotated[
        list[str] | None,
        typer.Option(
            "--map", metavar="THEIRS=OURS", help="Rename a column, as in Credit=net_cost_eur*-1."
        ),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="Zone of times without an offset; else the workspace's.")
    ] = None,
    interval: Annotated[
        str | None, typer.Option(help="How long rows last: 15min, 30min, 1h, 1d or month.")
    ] = None,
    tolerance_eur: Annotated[float | None, typer.Option(help="Else half a cent.")] = None,
    tolerance_mwh: Annotated[float | None, typer.Option(help="Else half a kWh.")] = None,
    tolerance_eur_mwh: Annotated[float | None, typer.Option(help="Else half a cent.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Gets the differences: .csv or .xlsx.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Hold the ledger against a statement of account. Exits with 3 if they differ.

    Costs and energy bought are positive, as is an imbalance that is a surplus.
    """
    from flows.commands import reconcile as command

    told = (tuple(mapping or ()), timezone, interval)
    tolerances = tolerance_eur_mwh, tolerance_mwh, tolerance_eur
    options = command.Options(strategy, first, last, *told, tolerances, out, as_json)
    if not command.reconcile(folder_of(context), file, options):
        raise typer.Exit(DIFFERS)
