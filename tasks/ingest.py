"""Files into the warehouse: all of them, or none. Needs no Prefect."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from connectors.files.readers import open_file, parse
from connectors.files.rows import Context
from domain.config import Workspace
from domain.errors import InputError
from domain.settings import check_zone
from warehouse import facts
from warehouse.database import reading, writing


@dataclass(frozen=True)
class Ingested:
    path: Path
    kind: str
    new: int
    corrected: int
    notes: list[str]


def ingest(
    workspace: Workspace,
    paths: Sequence[Path],
    kind: str | None = None,
    zone: str | None = None,
    backdate: bool = False,
    on_file: Callable[[], None] = lambda: None,
) -> list[Ingested]:
    try:
        zone = check_zone(zone or workspace.rules.local_zone)
    except ValueError as error:
        raise InputError(f"--timezone: {error}.") from None
    with reading(workspace.database) as connection:
        context = Context(workspace.rules, zone, facts.customer_ids(connection))

    opened = [(path, *open_file(path, kind)) for path in paths]
    files = []
    # Fleet files go first, as the others name their customers.
    for path, table, found in sorted(opened, key=lambda file: file[2] != "fleet"):
        parsed = parse(table, found, context)
        if found == "fleet":
            context.customers.update(parsed.datasets["homes"]["customer_id"])
        files.append((path, parsed))
        on_file()

    done = []
    with writing(workspace.database) as connection:
        for path, parsed in files:
            timing: facts.Timing = "corrections from now"
            if parsed.states_known_at:
                timing = "as stated"
            elif backdate or parsed.kind == "fleet":
                timing = "corrections backdated"
            stored = [
                facts.add(connection, dataset, frame, path.name, timing)
                for dataset, frame in parsed.datasets.items()
            ]
            new, corrected = sum(s.new for s in stored), sum(s.corrected for s in stored)
            if corrected and timing == "corrections from now":
                parsed.notes.append(
                    "Corrections count as known from now, so past forecasts do not see them. "
                    "If the earlier file was a mistake, ingest this one with --backdate."
                )
            done.append(Ingested(path, parsed.kind, new, corrected, parsed.notes))
    return done
