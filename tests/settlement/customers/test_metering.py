"""What coarse meters and Spain's tariff rules make of a home's gain. The prices are made up."""

from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from domain.config import Workspace
from domain.customers.tariffs import Tariff
from domain.errors import InputError
from domain.settings import validated
from tasks.books.billing import Books
from tests.settlement.delivered import STRATEGY, deliver, hours, with_tariffs
from tests.workspaces import exported, ingested

DAY = date(2026, 1, 13)
KINDS = ("quarter-hour", "hourly", "standard-profile")
PEAK = '[[tariff.period]]\nname = "peak"\nhours = "18-22"\ngrid_eur_mwh = 100\n'


def bills_of(workspace):
    return {bill.customer_id: bill for bill in Books.of(workspace, STRATEGY, DAY).bills}


def test_each_home_gains_only_what_its_meter_shows(tmp_path):
    workspace = Workspace.create(tmp_path, "de")
    with_tariffs(workspace, standard=f'kind = "transparent"\n{PEAK}')
    fleet = pd.DataFrame({"customer_id": KINDS, "metering": ["", "Hourly", "standard profile"]})
    times = workspace.rules.grid(DAY).times
    # Of the standard profile, half is at 19:00 and half at 03:00.
    ingested(
        workspace, fleet, pd.DataFrame({"time": times, "standard_profile_kw": hours({3: 7, 19: 7})})
    )
    # 480 kWh move from 19:00, at 300, to 03:00, at 100. At 07:00 the battery gives the 96 kWh that
    # the house takes a quarter-hour later, where without control it would have waited.
    late_kw = np.isin(np.arange(96), 29) * 384.0
    home = {"ev_kw": hours({3: 480}), "baseline_ev_kw": hours({19: 480}), "load_kw": late_kw}
    home |= {"battery_kw": -np.roll(late_kw, -1), "baseline_battery_kw": -late_kw}
    deliver(workspace, DAY, hours({3: 100, 19: 300}, 200), dict.fromkeys(KINDS, home))

    books = Books.of(workspace, STRATEGY, DAY)
    homes = books.month.homes().loc[list(KINDS)]
    assert list(homes["import_kwh"]) == approx([576, 480, 576])
    # By profile, 48 kWh more count at 100, and 48 at 300 and the peak's 100. Exports earn 200.
    by_hand = [144, 144, -4.8 - 19.2 + 19.2]
    bills = {bill.customer_id: float(bill.saving_eur) for bill in books.bills}
    savings = exported(workspace, "savings").set_index("customer_id")["saving_eur"]
    for found in (bills, savings):
        assert [found[kind] for kind in KINDS] == approx(by_hand)
    assert list(homes["ev_own_eur"]) == approx([144, 144, 0], abs=1e-4)
    metered_kwh = 1000 * exported(workspace, "settlement")["metered_mwh"]
    assert list(metered_kwh[[12, 28, 29, 76]]) == approx([240 + 72 - 1, -96 - 1, 96 - 1, 72 - 1])


def test_an_unknown_metering_class_is_refused(empty):
    with pytest.raises(InputError, match="'smart' is none of quarter-hour, hourly, standard-prof"):
        ingested(empty, "customer_id,metering\na,smart\n")


def test_exports_earn_at_most_the_months_energy_and_leave_the_charges_standing(tmp_path):
    workspace = Workspace.create(tmp_path, "es-2015")
    terms = 'kind = "simple"\nrate_eur_mwh = 100\nexport_eur_mwh = 50\ngrid_eur_mwh = 30\n'
    with_tariffs(workspace, standard=f"{terms}export_cap = true")
    ingested(workspace, "customer_id,pv_kwp\nlarge,9\nsmall,9\n")

    def home(import_kwh, export_kwh):
        sun = dict.fromkeys(("pv_kw", "pv_available_kw"), hours({12: export_kwh}))
        return {"load_kw": hours({20: import_kwh})} | sun

    # A day's surplus counts against another day's use.
    deliver(workspace, DAY, hours({}, 60), {"large": home(0, 50), "small": home(0, 15)})
    deliver(
        workspace,
        DAY.replace(day=14),
        hours({}, 60),
        dict.fromkeys(("large", "small"), home(10, 0)),
    )
    lines = {
        name: {line.item: float(line.amount_eur) for line in bill.part.lines}
        for name, bill in bills_of(workspace).items()
    }
    assert lines == {
        "large": {"energy": 1, "export": -2.5, "export_cap": 1.5, "grid": 0.3},
        "small": {"energy": 1, "export": -0.75, "grid": 0.3},
    }
    assert bills_of(workspace)["large"].uncontrolled_eur == Decimal("0.30")


def test_the_spanish_valley_holds_on_fixed_national_holidays_alone(tmp_path):
    workspace = Workspace.create(tmp_path, "es")
    rules = workspace.rules

    def at_noon(day):
        tariff = workspace.tariffs().on("standard", day)
        return tariff.charge_eur_mwh("grid", rules.grid(day), rules.local_calendar)[48]

    epiphany, good_friday, saturday = date(2026, 1, 6), date(2026, 4, 3), date(2026, 4, 4)
    assert list(map(at_noon, (epiphany, good_friday, saturday))) == [2.994, 92.539, 2.994]
    with pytest.raises(InputError, match="'25-12' is not a month and day"):
        validated(Tariff, {"name": "x", "kind": "discount", "holidays": ["25-12"]}, "tariffs.toml")
