"""Homes of 1 kW, on days with four hours of full sun, in which 5 kWp give 4 kW."""

import json
import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.config import Workspace
from domain.errors import InputError
from domain.planning.additions import Addition
from domain.planning.district import DAYS_IN_MONTH
from domain.planning.study import study_of
from flows.commands import planning
from flows.commands.additions import OwnHomes
from optimization.planning.appraisal import PastDays, appraised
from tasks.planning import additions
from tests.settlement.delivered import with_tariffs
from tests.workspaces import ingested, simulated

FIRST, LAST = date(2016, 3, 3), date(2016, 3, 4)
NAME = "<b>plain"
FLEET = f"""customer_id,pv_kwp,ev_capacity_kwh,ev_power_kw,battery_capacity_kwh,battery_power_kw
{NAME},,,,,
sunny,5,,,,
driver,,60,11,,
flat,,,,,
stocked,5,,,30,10
unread,,,,,
"""


@pytest.fixture(scope="module")
def workspace(tmp_path_factory, _migrated):
    workspace = Workspace.create(tmp_path_factory.mktemp("additions") / "workspace", "es-2015")
    shutil.copyfile(_migrated, workspace.database)
    flat = 'kind = "simple"\nrate_eur_mwh = 200\nexport_eur_mwh = 80'
    with_tariffs(workspace, standard='kind = "discount"\ngrid_eur_mwh = 100', flat=flat)
    times = pd.date_range("2016-03-01", "2016-03-06 23:00", freq="h", tz=workspace.rules.local_zone)
    sun = 1000 * times.hour.isin(range(10, 14))
    # A reading that never changes would be set aside as frozen.
    load = dict.fromkeys(("sunny", "driver", "stocked"), 1 + 0.001 * (times.hour % 2) - 0.0005)
    meter = pd.DataFrame({"time": times, **load, NAME: load["sunny"], "flat": load["sunny"]})
    evenings = times[times.hour == 18]
    stays = {"plug_in": evenings, "plug_out": evenings + pd.Timedelta(hours=22), "energy_kwh": 10}
    ingested(
        workspace,
        FLEET,
        pd.DataFrame({"time": times, "day_ahead_eur_mwh": 50, "irradiance_w_m2": sun}),
        meter.melt("time", var_name="customer_id", value_name="load_kw"),
        pd.DataFrame({"customer_id": "driver", **stays}),
        "customer_id,tariff\nflat,flat\n",
    )
    return workspace


def planned(workspace, capsys, **options):
    own = OwnHomes(**{"first": FIRST, "last": LAST} | options)
    planning.plan(workspace.folder, None, False, None, None, True, own)
    return json.loads(capsys.readouterr().out)


def a_day(results, column="earned_eur"):
    rows = results["results"]
    return {(r["customer_id"], r["addition"].split()[0]): r[column] / r["days"] for r in rows}


def test_each_homes_gain_matches_a_calculation_by_hand(workspace, capsys, monkeypatch):
    results = planned(workspace, capsys, fleet=True, battery="5", pv="5")
    steered, alone = a_day(results), a_day(results, "unsteered_eur")
    own_use = 4 * 0.15 + 12 * 0.05
    expected = {
        (NAME, "PV"): (own_use, own_use),
        (NAME, "Battery"): (0, 0),
        ("sunny", "PV"): (16 * 0.05,) * 2,
        # It gives 4.75 kWh less their wear, for 5 / 0.95 that are no longer sold.
        ("sunny", "Battery"): (4.75 * (0.15 - 0.05) - 5 / 0.95 * 0.05,) * 2,
        # Steered, the car waits overnight for the sun.
        ("driver", "PV"): (14 * 0.15 + 2 * 0.05, own_use),
        ("flat", "PV"): (4 * 0.2 + 12 * 0.08,) * 2,
    }
    for key, eur in expected.items():
        assert (steered[key], alone[key]) == pytest.approx(eur, abs=0.01), key
    # Its first battery takes all the sun already.
    assert alone["stocked", "Battery"] == pytest.approx(0, abs=0.01)
    assert "Left out" in results["warnings"][-1] and "unread" in results["warnings"][-1]

    monkeypatch.setattr(additions, "CELLS_AT_ONCE", 1)
    two = a_day(planned(workspace, capsys, customers=("driver", "unread", "flat"), pv="5"))
    assert two == pytest.approx({key: steered[key] for key in [("driver", "PV"), ("flat", "PV")]})


def test_a_few_days_are_never_a_year_in_silence(workspace, capsys):
    results = planned(workspace, capsys, customers=(NAME,), pv="5", cost_eur=4000)
    (row,) = results["results"]
    assert row["is_extrapolated"] and row["earned_eur_year"] == pytest.approx(365 * 1.2, abs=0.2)
    assert row["cost_eur_year"] == pytest.approx(4000 / 20 + 5 * 30.93)
    assert row["payback_years"] == pytest.approx(4000 / (438 - 5 * 30.93), abs=0.01)
    assert (row["import_kwh_year"], row["export_kwh_year"]) == pytest.approx((-1460, 4380), abs=1)
    page = (workspace.out / f"plan-{results['study_id']}.html").read_text("utf-8")
    assert NAME not in page and "&lt;b&gt;plain" in page and "438 EUR" in page
    assert "all seasons are taken to be like March" in page
    assert "2 days from 2016-03-03 to 2016-03-04" in page


def test_each_month_counts_for_its_length_however_many_of_its_days_are_there():
    dates = pd.date_range("2025-01-01", "2025-12-31")
    counts = np.column_stack([(dates.day <= 10) | (dates.month == 7), dates.month > 1])
    gains, daily_eur = np.zeros((2, 12, 7, 1, 2)), np.arange(12.0)
    gains[0, :, 0, 0] = daily_eur[:, None] * pd.DataFrame(counts).groupby(dates.month).sum()
    study = study_of({"finance": {"years": 8}})
    rows = appraised(gains, PastDays(dates, [], counts, counts), [Addition("battery", 10)], study)
    year_eur = daily_eur @ DAYS_IN_MONTH
    assert list(rows["earned_eur_year"]) == pytest.approx([year_eur, year_eur * 365 / 334])
    assert list(rows["is_extrapolated"]) == [False, True]
    assert rows["present_value_eur"][0] == pytest.approx(8 * year_eur - 3600)


def test_a_battery_trades_without_charges_and_never_on_a_rate_that_it_does_not_get(empty, capsys):
    with_tariffs(empty, standard='kind = "discount"')
    times = pd.date_range("2016-03-01", "2016-03-06 23:00", freq="h", tz=empty.rules.local_zone)
    prices = pd.DataFrame({"time": times, "day_ahead_eur_mwh": 20 + 200 * (times.hour >= 12)})
    meter = pd.DataFrame({"time": times, "customer_id": "a", "load_kw": 1 + times.hour % 2})
    ingested(empty, "customer_id,ev_capacity_kwh,ev_power_kw\na,60,11", prices, meter)
    found = a_day(planned(empty, capsys, customers=("a",), battery="10"))
    assert found["a", "Battery"] == pytest.approx(9.5 * (0.22 - 0.05) - 10 / 0.95 * 0.02, abs=0.01)
    # At the car's 400 a cycle would pay, but the battery's losses bear the whole 2,000.
    apart = 'module_2 = {devices = ["ev"], grid_eur_mwh = 400}'
    with_tariffs(empty, standard=f'kind = "discount"\ngrid_eur_mwh = 2000\n{apart}')
    found = a_day(planned(empty, capsys, customers=("a",), battery="10"))
    assert found["a", "Battery"] == pytest.approx(0, abs=0.05)
    with pytest.raises(InputError, match="needs irradiance_w_m2"):
        planned(empty, capsys, customers=("a",), pv="5")


def test_a_generated_fleet_is_planned_and_labelled(tmp_path, capsys):
    workspace = simulated(tmp_path, first=FIRST, last=FIRST, homes=6, history_days=1)
    results = planned(workspace, capsys, fleet=True, pv="5", last=FIRST)
    assert min(a_day(results).values()) > 0 and sum(h["sessions"] for h in results["homes"]) > 0
    assert results["basis"][0].startswith("Simulated homes")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"battery": "5"}, "either --customer ID or --fleet"),
        ({"customers": ("suny",)}, "no suny .meant sunny"),
        ({"customers": ("unread",)}, "needs meter readings"),
        ({"fleet": True, "pv": "5kW"}, "not like 5,7.5"),
        ({"fleet": True, "cost_eur": 1.0}, "price of one device"),
        ({"fleet": True, "first": date(2017, 1, 1), "last": None}, "Stored are: .* 2016-03-06"),
    ],
)
def test_bad_input_is_named(workspace, capsys, options, cause):
    with pytest.raises(InputError, match=cause):
        planned(workspace, capsys, **options)


def test_own_use_also_spares_losses_and_system_services(workspace, capsys, tmp_path):
    config = shutil.copytree(workspace.folder, tmp_path / "w") / "flexbid.toml"
    terms = "since = 2016-01-01\nbusbars = { loss_ratio = 0.2, system_services_eur_mwh = 10 }"
    config.write_text(f"{config.read_text('utf-8')}\n[[market.terms]]\n{terms}\n", "utf-8")
    found = a_day(planned(Workspace.open(config.parent), capsys, customers=(NAME,), pv="5"))
    assert found[NAME, "PV"] == pytest.approx(4 * (0.15 + 0.01 + 0.012) + 12 * 0.05, abs=0.005)
