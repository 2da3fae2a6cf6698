"""One parsed file into the warehouse, without what cannot be true."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from connectors.files.charging import overlaps, with_chargers
from connectors.files.readers import Parsed
from domain import clock
from domain.errors import InputError
from domain.markets import plausible
from domain.markets.residual_demand import CURVES
from domain.markets.rules import Rules
from domain.markets.series import ROW_COLUMNS, SLOPE, span_of
from tasks.data import misfits
from tasks.data.estimates import after_estimates
from tasks.data.meter_files import store_meter
from tasks.data.reading import Lines, described
from tasks.data.reserve_use import derive_use
from tasks.data.screen import Screen, as_set_aside, notes_on, unsound_series
from warehouse.database import Connection
from warehouse.inputs import extent, facts, residual_demand, set_aside
from warehouse.inputs.view import LATEST


@dataclass(frozen=True)
class Ingested:
    path: Path
    kind: str
    new: int
    corrected: int
    notes: list[str]
    reading: Lines = field(default_factory=list)
    """How it was read, if that was asked for."""


@dataclass
class Store:
    """For the files of one command, of which those of the fleet must come first."""

    connection: Connection
    rules: Rules
    backdate: bool
    trusted: bool
    describes: bool
    chargers: dict[str, list[int]]
    borrowed: dict[str, str] = field(default_factory=dict)
    """The series that this command has taken from another area, and from which."""

    @cached_property
    def screen(self) -> Screen:
        return Screen.of(self.connection)

    def add(self, path: Path, parsed: Parsed) -> Ingested:
        timing, mixed = self._timing(parsed), self._mixed(parsed)
        datasets = {dataset: frame for dataset, frame in parsed.datasets.items() if len(frame)}
        aside, sampled, notes = [], None, parsed.notes
        if "set_aside" in datasets:
            aside.append(datasets.pop("set_aside").rename_axis("line").reset_index())
        if parsed.meter:
            done = store_meter(self.screen, parsed.meter, path.name, timing, self.trusted)
            counts, datasets, aside, sampled = done.counts, done.datasets, done.aside, done.sampled
            notes += done.notes
        elif "sessions" in datasets:
            counts = [self._sessions(path, datasets, timing, aside, notes)]
        elif parsed.kind in ("market", "weather"):
            counts = self._series(path, parsed, datasets, timing, aside)
        else:
            counts = [self._plain(name, rows, path, timing) for name, rows in datasets.items()]
        new, corrected = sum(c.new for c in counts), sum(c.corrected for c in counts)
        if "homes" in datasets:
            homes = pd.Index(datasets["homes"]["customer_id"].unique())
            if set_aside.tables_in_use(self.connection):
                notes += Screen.of(self.connection).again(homes, path.name)
        if aside := [rows for rows in aside if len(rows)]:
            notes += self._keep(pd.concat(aside, ignore_index=True), path)
        if area := parsed.foreign_area:
            notes.append(self._foreign(path, area, mixed if new + corrected else set()))
        if corrected and timing == "corrections from now":
            notes.append(
                "Corrections count as known from now, so past forecasts do not see them. "
                "If the earlier file was a mistake, ingest this one with --backdate."
            )
        zone = parsed.zone or self.rules.local_zone
        reading = described(parsed, datasets, sampled, zone) if self.describes else []
        return Ingested(path, parsed.kind, new, corrected, list(dict.fromkeys(notes)), reading)

    def _timing(self, parsed: Parsed) -> facts.Timing:
        if parsed.states_known_at and parsed.kind != "contracts":
            return "as stated"
        is_backdated = self.backdate or parsed.kind in ("fleet", "contracts")
        return "corrections backdated" if is_backdated else "corrections from now"

    def _plain(
        self, name: str, rows: pd.DataFrame, path: Path, timing: facts.Timing
    ) -> facts.Stored:
        if name == CURVES:
            backdate = timing != "corrections from now"
            return residual_demand.add(self.connection, rows, path.name, backdate=backdate)
        return facts.add(self.connection, name, rows, path.name, timing)

    def _sessions(
        self,
        path: Path,
        datasets: dict[str, pd.DataFrame],
        timing: facts.Timing,
        aside: list[pd.DataFrame],
        notes: list[str],
    ) -> facts.Stored:
        stored = extent.sessions_of(self.connection, list(self.chargers))
        rows = with_chargers(datasets["sessions"], stored, self.chargers)
        count = facts.add(self.connection, "sessions", rows, path.name, timing)
        causes = self.screen.added("sessions", rows, path.name, self.trusted)
        found = as_set_aside(rows.loc[causes.index], causes)
        found = found.assign(dataset="sessions", line=found.index)
        misfits.refuse_wrong_sessions(str(path), found, len(rows))
        aside.append(found.assign(is_fact=True))
        datasets["sessions"] = rows.drop(index=causes.index)
        notes += overlaps(datasets["sessions"])
        return count

    def _series(
        self,
        path: Path,
        parsed: Parsed,
        datasets: dict[str, pd.DataFrame],
        timing: facts.Timing,
        aside: list[pd.DataFrame],
    ) -> list[facts.Stored]:
        counts, connection = [], self.connection
        for rows, is_forecast in ((datasets.pop("series", None), False), (parsed.forecasts, True)):
            if rows is None or rows.empty:
                continue
            causes = plausible.faults(rows, self.trusted)
            misfits.refuse_wrong_series(str(path), rows, causes)
            aside.append(unsound_series(rows, causes))
            rows = rows.loc[causes.isna(), ROW_COLUMNS]
            if is_forecast:
                counts.append(facts.add(connection, "series", rows, path.name, "as stated"))
            elif len(rows):
                datasets["series"] = rows
                parsed.notes += misfits.series_notes(rows)
                rows = _slopes_after_results(rows, self.rules)
                if timing == "corrections from now":
                    rows = after_estimates(connection, rows, clock.now())
                whole = rows if timing == "as stated" else _over_finer(connection, rows)
                counts.append(facts.add(connection, "series", whole, path.name, timing))
                counts.append(derive_use(connection, rows, path.name, timing))
        return counts

    def _keep(self, aside: pd.DataFrame, path: Path) -> list[str]:
        is_fact = aside.get("is_fact", pd.Series(False, aside.index)).eq(True)
        if not is_fact.all():
            names = ["dataset", "subject", "time", "value", "unit", "cause"]
            set_aside.keep(self.connection, aside.loc[~is_fact, names], path.name)
        return notes_on(aside)

    def _mixed(self, parsed: Parsed) -> set[str]:
        """The stored series that another area's values would join."""
        if not (area := parsed.foreign_area):
            return set()
        names = set(parsed.datasets["series"]["name"])
        stored = names & extent.series_names(self.connection)
        mixed = {name for name in stored if self.borrowed.get(name) != area}
        self.borrowed |= dict.fromkeys(names, area)
        return mixed

    def _foreign(self, path: Path, area: str, mixed: set[str]) -> str:
        own = self.rules.area
        if mixed:
            raise InputError(
                f"{path}: its values are for {area}, and would mix with the {min(mixed)} stored "
                f"for {own}. Use another workspace or, if you mean it, give --map {area}=area."
            )
        return (
            f"Warning: its values are for {area}, but this workspace's market is {own}. "
            "They are stored as the market's own, as it had none."
        )


def _over_finer(connection: Connection, rows: pd.DataFrame) -> pd.DataFrame:
    """With a row for each stored one that starts within an interval, to replace all of it."""
    stored = extent.series_versions(connection, list(rows["name"].unique()), span_of(rows), LATEST)
    if stored.empty:
        return rows
    starts = stored[["name", "time"]].astype(rows.dtypes[["name", "time"]].to_dict())
    outer = rows.assign(start=rows["time"]).sort_values("time")
    inner = pd.merge_asof(starts.sort_values("time"), outer, on="time", by="name")
    inner["minutes"] -= (inner["time"] - inner["start"]).dt.total_seconds() / 60
    inner = inner[(inner["time"] > inner["start"]) & (inner["minutes"] > 0)]
    return pd.concat([rows, inner[ROW_COLUMNS]], ignore_index=True) if len(inner) else rows


def _slopes_after_results(rows: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """A slope comes from the auction's order book, whatever its file says of when it was known."""
    slopes = rows[rows["name"] == SLOPE]
    if slopes.empty:
        return rows
    results = rules.known_at(SLOPE, slopes["time"], slopes["minutes"])
    held = slopes.assign(known_at=slopes["known_at"].clip(lower=results))
    held = held.drop_duplicates(["time", "known_at"], keep="last")
    return pd.concat([rows[rows["name"] != SLOPE], held], ignore_index=True)
