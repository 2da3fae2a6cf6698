"""Fits to telemetry that is written down here from known physics."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

from domain.devices.arrays import Arrays
from domain.devices.types.heat_pump import GAINS, TRENDS_H
from domain.schemas import check
from domain.timegrid import Grid
from forecasting.homes.fits import daily
from forecasting.homes.fits.daily import SUM_COLUMNS, learn_day, with_fits
from forecasting.homes.fits.regression import independent, solve, sums_of
from tests.builders import CAR, MIDNIGHT, fleet_of
from tests.homes import BATTERY, second

DAY, NAN = Grid(MIDNIGHT, 96), np.nan
HOUSE = {"heat_pump_power_kw": 2.0, "room_resistance_c_kw": 6.0, "room_capacitance_kwh_c": 8.0}


class Rows(Arrays):
    """What is not given is zero, or unset."""

    def __getattr__(self, name):
        if name.startswith("estimated_"):
            return self[name.removeprefix("estimated_")]
        is_unset = name.endswith(("set_point_kw", "limit_kw", "heat_kw"))
        return np.full_like(self.measured, NAN if is_unset else 0)


class Pupil:
    def __init__(self, *homes):
        self.fleet, self.sums = fleet_of(*homes).with_fits({}), pd.DataFrame(columns=SUM_COLUMNS)

    def day(self, **columns):
        """Each column is for all homes, or by step and home."""
        shape, columns = (DAY.steps, len(self.fleet)), {"measured": 1} | columns
        shaped = {n: np.array(v, float).reshape(*np.shape(v)[:1], -1) for n, v in columns.items()}
        rows = Rows(**{name: np.broadcast_to(each, shape) for name, each in shaped.items()})
        fits, self.sums = learn_day(self.fleet, rows, self.sums, DAY)
        self.fleet, self.fits = with_fits(self.fleet, check("fits", fits)), fits.set_index("name")
        return self.fleet

    def session(self, asked_kw, drawn_kw, from_kwh=5.0, **columns):
        asked_kw, drawn_kw = (np.pad(kw, (8, 88 - len(kw))) for kw in (asked_kw, drawn_kw))
        level_kwh = from_kwh + np.cumsum(drawn_kw) * 0.25 * 0.93
        own = {"ev_set_point_kw": asked_kw, "ev_kw": drawn_kw, "net_kw": drawn_kw}
        return self.day(ev_plugged=1, ev_kwh=level_kwh, **own | columns)


def room_day(rng, resistance=4.0, capacitance=10.0, cop=3.0, per_c=0.0, gain_c=0.0):
    outdoor_c = rng.uniform(-5, 10) + 3 * np.sin(np.arange(96) / 15)
    drawn_kw, keep = rng.uniform(0, 2, 12).repeat(8), np.exp(-0.25 / resistance / capacitance)
    heat_kw, room_c = (cop + per_c * outdoor_c) * drawn_kw, [20.0]
    for settles_c in outdoor_c + gain_c + resistance * heat_kw:
        room_c.append(keep * room_c[-1] + (1 - keep) * settles_c)
    return {"outdoor_c": outdoor_c, "heat_pump_kw": drawn_kw, "room_c": room_c[1:]}, heat_kw


def test_with_a_vague_prior_it_is_ordinary_least_squares():
    rng = np.random.default_rng(0)
    terms = rng.normal(size=(200, 3))
    outcome = terms @ [1, -2, 0.5] + rng.normal(0, 0.3, 200)
    rows = np.vstack([np.column_stack([terms, outcome]), [9, NAN, 9, 9]])[:, None]
    found = solve(sums_of(rows), np.zeros((1, 3)), independent(np.full((1, 3), 1e3)), 0)
    peer = sm.OLS(outcome, terms).fit()
    assert found.value[0] == approx(peer.params, rel=1e-6)
    assert found.error[0] == approx(peer.bse * np.sqrt(197 / 200), rel=1e-4)


def test_with_a_heat_meter_a_room_and_its_cop_are_found():
    rng, pupil = np.random.default_rng(1), Pupil(HOUSE)
    gain_c = np.interp((DAY.times.hour + DAY.times.minute / 60 + 0.125), [9, 12, 15], [2, 6, 2])
    for _ in range(6):
        rows, heat_kw = room_day(rng, per_c=0.08, gain_c=gain_c)
        fleet = pupil.day(**rows, heat_pump_heat_kw=heat_kw)
    assert (fleet.heat_pump_cop[0], fleet.heat_pump_cop_per_c[0]) == approx((3, 0.08), rel=0.01)
    assert (fleet.room_resistance_c_kw[0], fleet.room_capacitance_kwh_c[0]) == approx((4, 10), 0.03)
    assert [fleet[name][0] for name in GAINS] == approx([2, 2, 2, 2, 6, 2, 2, 2], abs=0.4)
    assert fleet.as_stated().columns.keys() == fleet_of(HOUSE).columns.keys()
    assert fleet.as_stated().room_resistance_c_kw == 6


def test_without_one_r_and_c_make_up_for_the_stated_cop_and_noise_widens_the_margin():
    rng, pupil = np.random.default_rng(2), Pupil(HOUSE, HOUSE)
    for _ in range(8):
        rows, _ = room_day(rng)
        rows["room_c"] = np.array(rows["room_c"])[:, None] + rng.normal(0, [0, 0.1], (96, 2))
        fleet = pupil.day(**rows)
    assert list(fleet.heat_pump_cop) == [4, 4]
    assert fleet.room_resistance_c_kw[0] * 4 == approx(4 * 3, rel=0.03)
    assert fleet.room_capacitance_kwh_c[0] / 4 == approx(10 / 3, rel=0.03)
    assert fleet.noise_room_c == approx([0, 0.1], abs=0.01)
    # Twice the error of the difference of two readings.
    assert fleet.comfort_margin_c == approx([0.05, 2 * 0.1 * 2**0.5], rel=0.15)


def test_a_room_that_its_thermostat_holds_still_keeps_its_stated_c():
    outdoor_c, pupil = 5 + 5 * np.sin(np.arange(96) / 15), Pupil(HOUSE)
    fleet = pupil.day(room_c=21, outdoor_c=outdoor_c, heat_pump_kw=(21 - outdoor_c) / 20)
    assert (fleet.room_resistance_c_kw[0], fleet.room_capacitance_kwh_c[0]) == approx((5, 8), 0.03)


def test_a_bad_home_gets_a_note_and_its_sheet_and_stops_no_other():
    rows, _ = room_day(np.random.default_rng(3))
    good_c, pupil = np.array(rows.pop("room_c")), Pupil(*[HOUSE] * 4)
    trend = [[0, 0, 1e200, 0]]
    room_c = np.column_stack([good_c, 40 - good_c, good_c, good_c])
    columns = {"room_c": room_c, "unseen_room_c": [[0, 0, 0, 3]], next(iter(TRENDS_H)): trend}
    lonely = Pupil(HOUSE)
    for _ in range(4):
        fleet = pupil.day(**rows, **columns)
        alone = lonely.day(**rows, room_c=good_c).room_capacitance_kwh_c[0]
    notes = pupil.fits.dropna(subset="note").set_index("customer_id")["note"].str.split(":").str[0]
    assert dict(notes) == {"h1": daily.FAILED, "h2": daily.BROKEN, "h3": daily.FROZEN}
    assert alone != 8
    assert fleet.room_capacitance_kwh_c == approx([alone, 8, 8, 8])


def test_a_changed_data_sheet_outdates_its_fit_and_no_other():
    pupil = Pupil(CAR | {"pv_kwp": 5})
    pupil.session([7.0] * 4, [6.0] * 4, irradiance_w_m2=500, pv_available_kw=1.5)
    changed = fleet_of(CAR | {"pv_kwp": 5, "ev_power_kw": 11})
    pupil.fleet = fleet = with_fits(changed, pupil.fits.reset_index())
    assert (fleet.ev_power_kw[0], fleet.pv_yield_ratio[0]) == approx((11, 0.6), rel=0.01)
    assert pupil.day().ev_power_kw == 11


@pytest.mark.parametrize(
    ("asked_kw", "drawn_kw", "others", "fit_kw"),
    [
        ([7, 7, 7], [5.95, 5.95, 2], {}, 5.95),
        ([NAN] * 3, [5.95, 5.95, 2], {}, 5.95),
        ([NAN] * 3, [9, 9, 2], {}, 9),
        ([7, 7], [5.95, 5.95], {"from_kwh": 35}, 5.95),
        # Held back by control, by a taper, by the connection, by dimming, and not heard.
        ([5, 5, 5], [5, 5, 5], {}, 7),
        ([7, 7, 7, 7], [5.5, 4, 1.4, 1.4], {"from_kwh": 36}, 7),
        ([7, 7, 7], [5, 5, 5], {"net_kw": 12}, 7),
        ([7, 7, 7], [4.2] * 3, {"dim_limit_kw": 4.2}, 7),
        ([7, 7, 7], [5, 5, 5], {"measured": 0}, 7),
    ],
)
def test_only_a_refusal_shows_a_chargers_power(asked_kw, drawn_kw, others, fit_kw):
    pupil = Pupil(CAR | {"connection_kw": 12})
    fleet = pupil.session(np.array(asked_kw, float), np.array(drawn_kw, float), **others)
    assert fleet.ev_power_kw == approx(fit_kw)
    assert fleet.ev_proven_share == (0.8 if fit_kw == 7 else 1)


def test_a_fit_that_is_too_low_recovers_and_climbs_past_the_sheet():
    pupil, seen_kw = Pupil(CAR), []
    fleet = pupil.session([7.0] * 3, [3.7] * 3)
    for _ in range(12):
        asked_kw = np.full(3, (fleet.ev_power_kw * fleet.ev_trial_share)[0])
        fleet = pupil.session(asked_kw, np.minimum(asked_kw, 7.5))
        seen_kw.append(fleet.ev_power_kw[0])
    assert seen_kw == approx([3.7] * 7 + [7, 7.35, 7.5, 7.5, 7.5])
    assert fleet.ev_trial_share == 1


@pytest.mark.parametrize(("full_kwh", "size_share"), [(8, 1), (10, 0.8)])
def test_a_second_battery_of_8_kwh_is_found_whichever_way_its_gauge_reckons(full_kwh, size_share):
    asked_kw, level_kwh, drawn_kw = np.resize([4.0] * 12 + [-3.0] * 12, 96), [0.0], []
    for kw in asked_kw:
        per_kw = 0.25 * (0.9 if kw > 0 else 1 / 0.88) / size_share
        level_kwh.append(np.clip(level_kwh[-1] + kw * per_kw, 0, full_kwh))
        drawn_kw.append((level_kwh[-1] - level_kwh[-2]) / per_kw)
    rows = {"battery_kwh": level_kwh[1:], "battery_kw": drawn_kw, "battery_set_point_kw": asked_kw}
    rows["battery_discharge_kw"] = np.maximum(-np.array(drawn_kw), 0)
    fleet = Pupil(second(BATTERY)).day(**second(rows))
    assert fleet.battery2_capacity_kwh == approx(full_kwh)
    assert fleet.battery2_size_share == approx(size_share, rel=0.01)
    round_trip = fleet.battery2_efficiency_in * fleet.battery2_efficiency_out
    assert round_trip == approx(0.9 * 0.88, rel=0.01)


def test_curtailed_pv_is_not_taken_for_a_poor_roof():
    limit_kw = np.resize([NAN, 1.0], 96)
    given_kw = np.fmin(5 * 0.7 * 0.6, limit_kw)
    rows = {"pv_kw": given_kw, "pv_available_kw": given_kw, "pv_limit_kw": limit_kw}
    assert Pupil({"pv_kwp": 5}).day(irradiance_w_m2=600, **rows).pv_yield_ratio == approx(0.7, 1e-3)
