"""A user's file as what can be stored: tables under our names, and publishers' series."""

from dataclasses import dataclass, field
from pathlib import Path

from connectors.files.containers import read_file
from connectors.files.document import Document, UnrecognisedError
from connectors.files.mapping import Mapping
from connectors.files.readers import Opened, Parsed, open_table, series_kind
from connectors.publishers.areas import area_of
from connectors.publishers.formats import read_publication
from connectors.publishers.home_assistant import open_history
from connectors.publishers.homes import open_homes
from connectors.publishers.omie_curves import open_curves
from connectors.publishers.publication import Publication
from connectors.publishers.regelleistung import open_bids
from connectors.publishers.supply_points import open_supply_points
from connectors.publishers.timing import dated
from domain import clock
from domain.errors import InputError
from domain.markets.rules import Rules
from domain.markets.series import ROW_COLUMNS

NOTES_SHOWN = 5


@dataclass
class File:
    path: Path
    tables: list[Opened] = field(default_factory=list)
    publications: list[Publication] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def open_file(path: Path, mapping: Mapping, zone: str | None) -> File:
    """Members and sheets that hold nothing for flexbid are passed by, if any other does."""
    contents, file = read_file(path), File(path)
    passed_by = contents.passed_by
    for document in contents.documents:
        try:
            found = _open(document, mapping, zone)
        except UnrecognisedError as error:
            passed_by.append(str(error))
        else:
            if isinstance(found, Opened):
                file.tables.append(found)
            else:
                file.publications.append(found)
    if not file.tables and not file.publications:
        raise InputError(passed_by[0] if passed_by else f"{path}: the file is empty.")
    file.notes = [f"Passed by {cause}" for cause in passed_by[:NOTES_SHOWN]]
    if len(passed_by) > NOTES_SHOWN:
        file.notes.append(f"Passed by {len(passed_by) - NOTES_SHOWN} more.")
    return file


def parse_published(file: File, rules: Rules, chosen_area: str | None) -> Parsed:
    """The file's series for the market's area, for the chosen one, or for the only one it has."""
    whole = Publication.joined([part.named_for(rules) for part in file.publications])
    own = area_of(chosen_area or rules.area)
    area, areas = own, whole.areas
    if areas and own not in areas:
        if len(areas) > 1 or chosen_area:
            raise InputError(
                f"{file.path}: it has values for {', '.join(areas)}, but none for {own}. "
                f"To take one of these for your market's, give it like --map {areas[0]}=area."
            )
        area = areas[0]
    rows, notes = dated(whole.of_area(area, str(file.path)).rows, rules, clock.now())
    notes = [*whole.notes[:NOTES_SHOWN], *notes]
    if len(areas) > 1:
        notes.append(f"Of its {len(areas)} areas, {area} is taken.")
    if rows.empty and not notes:
        raise InputError(f"{file.path}: every value is empty.")
    is_past_forecast = rows["issued"].notna()
    return Parsed(
        series_kind(set(rows["name"])),
        {"series": rows.loc[~is_past_forecast, ROW_COLUMNS]},
        states_known_at=False,
        notes=notes,
        forecasts=rows.loc[is_past_forecast, ROW_COLUMNS],
        foreign_area=None if area == own else area,
    )


def _open(document: Document, mapping: Mapping, zone: str | None) -> Opened | Publication:
    """A table whose columns the user has mapped is read their way, whoever published it."""
    is_mapped = not document.starts_with("<", "{") and document.header(mapping.matching)
    return (
        open_homes(document, mapping, zone)
        or open_supply_points(document, mapping)
        or open_history(document, mapping)
        or (
            None
            if is_mapped
            else open_curves(document) or open_bids(document) or read_publication(document)
        )
        or open_table(document, mapping)
    )
