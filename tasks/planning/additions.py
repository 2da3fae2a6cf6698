"""What one more battery or PV system would earn the workspace's own homes."""

import calendar
import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from connectors.files.rows import with_guesses
from domain.config import Workspace
from domain.devices.arrays import Arrays
from domain.devices.fleet import Fleet
from domain.errors import InputError
from domain.markets.series import DAY_AHEAD
from domain.planning.additions import Addition, repeated, with_each
from domain.planning.district import FEW_DAYS
from domain.planning.study import Study
from domain.strategies import STRATEGIES
from forecasting.homes.like_days import name_some
from forecasting.homes.scenarios import as_it_happened
from optimization.planning.appraisal import appraised, cost_of, monthly_gains
from optimization.pools.assets import Assets
from tasks import progress
from tasks.data.busbars import busbars_at, with_busbar_costs
from tasks.data.charges import plain_charges
from tasks.planning.lived_days import Span
from warehouse.database import reading, writing
from warehouse.inputs import facts
from warehouse.inputs.view import LATEST, View
from warehouse.outputs import studies

# Homes are run in batches of so many quarter-hours, counted for each addition too.
CELLS_AT_ONCE = 3_000_000
_SIMULATED = {
    "series": "Simulated prices and weather: this says nothing about a real market.",
    "homes": "Simulated homes: their loads and trips are made up.",
}


def appraise(
    workspace: Workspace,
    study: Study,
    customers: Sequence[str],
    additions: Sequence[Addition],
    days: tuple[date | None, date | None],
) -> int:
    """For these homes, or else all that are supplied. Returns the number of the stored study."""
    with reading(workspace.database) as connection:
        fleet, simulated = View(connection, LATEST).fleet(), facts.simulated_datasets(connection)
        if strangers := [name for name in customers if name not in fleet.index]:
            named = with_guesses(strangers, list(fleet.customer_id[:10_000]))
            raise InputError(f"--customer: the fleet has no {named}.")
        fleet = fleet.only(fleet.index.isin(customers)) if customers else fleet
        if fleet.is_virtual.all():
            raise InputError("A site with a virtual battery cannot be planned like a home.")
        has_pv = any(each.device == "pv" for each in additions)
        span = Span.of(workspace, connection, fleet, has_pv, days)
    at_once = max(CELLS_AT_ONCE // (span.grid.steps * (len(additions) + 1)), 1)
    parts = [fleet.only(slice(n, n + at_once)) for n in range(0, len(fleet), at_once)]
    found = [_batch(workspace, study, part, additions, span, len(fleet)) for part in parts]
    if not (found := [each for each in found if each is not None]):
        raise InputError(
            f"From {span.first} to {span.last}, no day has prices, weather and the household's "
            f"load of {name_some(fleet.customer_id)}, with a contract on the last."
        )
    homes, rows = (pd.concat(each, ignore_index=True) for each in zip(*found, strict=True))
    document = {
        "market": workspace.rules.name,
        "basis": [*(_SIMULATED[name] for name in sorted(simulated)), *_basis(homes, span)],
        "warnings": _warnings(fleet, homes, rows),
        "settings": study.model_dump(mode="json", include={"finance", "pv", "battery"}),
        "additions": [cost_of(each, study) | _summary(rows, each) for each in additions],
        "homes": _records(homes),
        "results": _records(rows.sort_values("customer_id", kind="stable")),
    }
    with writing(workspace.database) as connection:
        return studies.add(connection, document)


def _batch(
    workspace: Workspace,
    study: Study,
    fleet: Fleet,
    additions: Sequence[Addition],
    span: Span,
    all_homes: int,
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Its homes that have a day, and their results."""
    charges, copies = (
        plain_charges(workspace, fleet.index, span.last, span.grid),
        len(additions) + 1,
    )
    tariffs = charges.tariffs[charges.tariff_of_home]
    with reading(workspace.database) as connection:
        records, days = span.lived(workspace, connection, fleet)
    days = replace(days, counts=days.counts & tariffs.astype(bool) & ~fleet.is_virtual)
    if not days.counts.any():
        return None
    tried = with_each(fleet, additions, study.battery)
    scenarios = as_it_happened(tried, repeated(records, copies), span.grid)
    charges = charges.only(np.arange(len(tried)) % len(fleet))
    if charges.rebate_eur_mwh.any():
        # A battery changes which rate a moved kWh pays.
        charges = charges.at_the_margin(tried, np.arange(len(tried)))
    price_eur_mwh = span.series[DAY_AHEAD].to_numpy()
    busbars = busbars_at(workspace, span.last, span.grid.end, span.grid)
    charges = with_busbar_costs(charges, busbars, np.nan_to_num(price_eur_mwh))
    assets = Assets.of(tried, scenarios, workspace, STRATEGIES["perfect"], charges)
    on_day = partial(progress.advance, len(fleet) / all_homes / len(days.steps))
    gains = monthly_gains(replace(assets, sees_homes=True), price_eur_mwh, days, on_day)
    rows, dates = appraised(gains, days, additions, study), days.dates.strftime("%Y-%m-%d")
    rows.insert(0, "customer_id", fleet.customer_id[rows.pop("home")])
    sessions = records.sessions[
        records.sessions["plug_in"] >= workspace.rules.grid(span.first).start
    ]
    sessions = sessions[sessions["plug_in"] < workspace.rules.grid(span.last).end]
    homes = pd.DataFrame(
        {
            "customer_id": fleet.customer_id,
            "tariff": [tariff and tariff.name for tariff in tariffs],
            "devices": [_devices(fleet, name) for name in fleet.customer_id],
            "first_day": dates[days.counts.argmax(axis=0)],
            "last_day": dates[::-1][days.counts[::-1].argmax(axis=0)],
            "days": days.counts.sum(axis=0),
            "sessions": np.bincount(sessions["home"].to_numpy(int) % len(fleet), None, len(fleet)),
        }
    )
    return homes[homes["days"] > 0], rows


def _devices(fleet: Fleet, customer_id: str) -> str:
    home = Arrays(**fleet.home(customer_id))
    told = [slot.type.describe(slot.view(home)) for slot in fleet.slots if home[slot.size] > 0]
    return " ".join([f"PV: {home.pv_kwp:,.1f} kWp."] * bool(home.pv_kwp) + told)


def _basis(homes: pd.DataFrame, span: Span) -> list[str]:
    days = " to ".join(dict.fromkeys(str(n) for n in (homes["days"].min(), homes["days"].max())))
    return [
        f"The figures rest on {days} days from {homes['first_day'].min()} to "
        f"{homes['last_day'].max()}, at the tariffs of {span.last}.",
        "The homes are planned with foresight of each day, with the device and without it.",
        "Sums are before VAT and the aggregator's share, and hold no reserve or imbalance.",
    ]


def _warnings(fleet: Fleet, homes: pd.DataFrame, rows: pd.DataFrame) -> list[str]:
    found, partly = [], rows[rows["is_extrapolated"]].drop_duplicates("customer_id")
    if len(partly):
        most = np.max(partly["days_by_month"].tolist(), axis=0)
        months, who = np.array(calendar.month_name[1:]), name_some(partly["customer_id"].to_numpy())
        if not most.all():
            what = f"all seasons are taken to be like {', '.join(months[most > 0])}"
        else:
            what = f"some months have fewer than {FEW_DAYS} days"
        found.append(
            f"Part of a year only for {who}: {what}. Sun and prices follow the seasons, so the "
            "yearly figures are extrapolated, and no ground for buying."
        )
    has_car = fleet.customer_id[fleet.size_kw("ev") > 0]
    idle = homes["customer_id"][homes["customer_id"].isin(has_car) & (homes["sessions"] == 0)]
    if len(idle):
        found.append(f"No charging session is stored for the cars of {name_some(idle.to_numpy())}.")
    if len(left_out := fleet.customer_id[~fleet.index.isin(homes["customer_id"])]):
        cause = "for lack of a contract or of readings" + (
            ", or as virtual batteries" if fleet.is_virtual.any() else ""
        )
        found.append(f"Left out, {cause}: {name_some(left_out)}.")
    return found


def _summary(rows: pd.DataFrame, addition: Addition) -> dict[str, Any]:
    own = rows[rows["addition"] == addition.name]
    means = own[["earned_eur", "earned_eur_year", "unsteered_eur_year", "net_eur_year"]].mean()
    return {
        "mean_home": means.round(2).to_dict(),
        "homes_that_gain": int((own["net_eur_year"] > 0).sum()),
    }


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(rows.to_json(orient="records", double_precision=4))
