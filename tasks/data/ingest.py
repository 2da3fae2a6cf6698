"""Files into the warehouse: all of them, or none. Needs no Prefect."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from connectors.files.charging import chargers_in
from connectors.files.enrolment import default_homes
from connectors.files.lengths import chosen_minutes
from connectors.files.mapping import Mapping
from connectors.files.meters.channels import FACTORS
from connectors.files.readers import KINDS, Parsed, kind_of, parse
from connectors.files.rows import Context
from domain.config import Workspace
from domain.errors import InputError
from domain.settings import check_zone
from tasks.data.storing import Ingested, Store
from tasks.data.user_files import File, open_file, parse_published
from warehouse.database import Connection, reading, writing
from warehouse.inputs import extent, facts, grid_limits


def ingest(
    workspace: Workspace,
    paths: Sequence[Path],
    kind: str | None = None,
    zone: str | None = None,
    backdate: bool = False,
    on_file: Callable[[], None] = lambda: None,
    mapping: Sequence[str] = (),
    *,
    interval: str | None = None,
    unit: str | None = None,
    counters: bool | None = None,
    trust: bool = False,
    dry_run: bool = False,
) -> list[Ingested]:
    """A report for each table. The publishers' files within one zip count as one."""
    if kind is not None and kind not in KINDS:
        raise InputError(f"There is no kind {kind!r}. Choose from: {', '.join(KINDS)}.")
    try:
        zone = zone and check_zone(zone)
    except ValueError as error:
        raise InputError(f"--timezone: {error}.") from None
    if unit is not None and unit.lower() not in FACTORS:
        raise InputError(f"--unit {unit!r} is not one of Wh, kWh, MWh, W and kW.")
    columns, minutes, files = Mapping.parse(mapping), chosen_minutes(interval), []
    for path in paths:
        files.append(open_file(path, columns, zone))
        on_file()
    _require_used(columns, files)
    with reading(workspace.database) as connection:
        customers = facts.customer_ids(connection)
        enrols = not extent.has_described_fleet(connection)
        chargers = chargers_in(extent.chargers_kw(connection))
        homes = grid_limits.places(connection)
    zone = zone or workspace.rules.local_zone
    context = Context(workspace.rules, zone, workspace.tariffs, customers, enrols, kind, chargers)
    context = replace(
        context,
        homes=homes,
        interval_minutes=minutes,
        counters=counters,
        unit=unit and unit.lower(),
        stored_minutes=partial(_stored_minutes, workspace),
    )
    parsed = _parse(files, context, columns.area)
    # The cells' texts take more memory than all that follows.
    files.clear()

    with writing(workspace.database, keep=not dry_run) as connection:
        if enrols:
            _enrol(connection, parsed)
        store = Store(connection, workspace.rules, backdate, trust, dry_run, chargers)
        # Other areas go last, so that they meet the market's own values from this command too.
        return [
            store.add(path, found)
            for path, found in sorted(parsed, key=lambda entry: bool(entry[1].foreign_area))
        ]


def _require_used(mapping: Mapping, files: list[File]) -> None:
    used = {rename for file in files for opened in file.tables for rename in opened.renames}
    for rename in mapping.renames:
        if rename not in used:
            cause = f"lacks {rename.ours}" if rename.is_constant else f"has {rename.theirs!r}"
            raise InputError(f"--map {rename.theirs}={rename.ours}: no file's table {cause}.")


def _parse(files: list[File], context: Context, area: str | None) -> list[tuple[Path, Parsed]]:
    tables = [(f, t, context.kind or kind_of(t.table)) for f in files for t in f.tables]
    if any(kind == "fleet" for _, _, kind in tables):
        context = replace(context, enrols=False)
    results = []
    # Fleet files go first, as the others name their customers.
    for file, opened, kind in sorted(tables, key=lambda entry: entry[2] != "fleet"):
        parsed = parse(opened, kind, replace(context, zone=opened.zone or context.zone))
        if kind == "fleet":
            homes = parsed.datasets["homes"]
            context.customers.update(homes["customer_id"])
            for customer in context.chargers.keys() & set(homes["customer_id"]):
                del context.chargers[customer]
            context.chargers.update(chargers_in(homes))
            newest = homes.sort_values("known_at").set_index("customer_id")
            places = pd.concat([context.homes, newest[context.homes.columns]])
            context = replace(context, homes=places[~places.index.duplicated(keep="last")])
        if opened is file.tables[0] and not file.publications:
            parsed.notes += file.notes
        results.append((Path(opened.table.source), parsed))
    for file in files:
        if file.publications:
            parsed = parse_published(file, context.rules, area)
            if context.kind not in (None, "market", "weather"):
                raise InputError(f"{file.path}: this is a {parsed.kind} file, not {context.kind}.")
            parsed.notes += file.notes
            results.append((file.path, parsed))
    return results


def _enrol(connection: Connection, files: list[tuple[Path, Parsed]]) -> None:
    """Add the homes that meter and charging files name, and no fleet file does."""
    known = facts.customer_ids(connection)
    sessions = [parsed.datasets["sessions"] for _, parsed in files if parsed.kind == "charging"]
    for path, parsed in files:
        if parsed.kind == "dimming":
            continue
        frames = [frame for frame in parsed.datasets.values() if "customer_id" in frame]
        strangers = {name for frame in frames for name in frame["customer_id"].unique()}
        strangers = strangers.union(parsed.meter.homes if parsed.meter else ()) - known
        known |= strangers
        if strangers and parsed.kind != "fleet":
            homes = default_homes(strangers, sessions)
            facts.add(connection, "homes", homes, extent.ENROLLED + path.name, "as stated")
            cars = ", with a car that fits the sessions" * bool(homes["ev_power_kw"].any())
            who = f"{len(homes):,} homes" if len(homes) > 1 else f"the home {min(strangers)}"
            parsed.notes.append(
                f"Enrolled {who} on defaults{cars}. Ingest a fleet file to describe the devices."
            )


def _stored_minutes(workspace: Workspace, name: str, time: pd.Timestamp) -> float | None:
    with reading(workspace.database) as connection:
        return extent.series_minutes(connection, name, time)
