import numpy as np
import pandas as pd
from pytest import approx

from domain.outlook import Records
from domain.series import IRRADIANCE, TEMPERATURE
from domain.timegrid import DAY, HOUR, Grid
from forecasting.load import load_profiles
from forecasting.paths import PathForecast, joint_scenarios
from forecasting.prosumers import forecast_scenarios
from forecasting.scoring import score
from forecasting.trips import with_departures
from tests.builders import CALENDAR, CAR, GRID, MIDNIGHT, fleet_of

PAST = Grid.between(MIDNIGHT - 28 * DAY, MIDNIGHT)
EVENING_PEAK = 0.3 + (CALENDAR.quarters(PAST) >= 72)


def nights(home, arrive_h, stay_h, kwh):
    midnights = PAST.times[::96]
    plug_in = midnights + arrive_h * HOUR
    plug_out = plug_in + stay_h * HOUR
    return pd.DataFrame(
        {
            "home": home,
            "plug_in": plug_in,
            "plug_out": plug_out,
            "departure": plug_out,
            "energy_kwh": np.where(CALENDAR.days_off(PAST)[::96], 2 * kwh, kwh),
        }
    )


def forecast(fleet, sessions, seed=0):
    rng, shape = np.random.default_rng(0), (PAST.steps, len(fleet))
    sun = np.maximum(-800 * np.cos(2 * np.pi * CALENDAR.quarters(PAST) / 96), 0)
    weather = {
        TEMPERATURE: 10 + rng.normal(size=PAST.steps),
        IRRADIANCE: sun * rng.uniform(0.2, 1, 28).repeat(96),
    }
    past = Records(
        PAST,
        EVENING_PEAK[:, None] * rng.uniform(0.5, 1.5, shape),
        np.broadcast_to(EVENING_PEAK[:, None] > 1, shape).astype(float),
        pd.DataFrame(weather, PAST.times),
        sessions.reset_index(drop=True),
    )
    return forecast_scenarios(fleet, past, Grid(MIDNIGHT, 96), CALENDAR, 25, seed)


def test_the_copula_keeps_spread_and_correlation_over_time_and_between_series():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(300, 6)).cumsum(axis=1)
    opposite = -errors + rng.normal(size=errors.shape)
    forecasts = [PathForecast(np.zeros(6), errors), PathForecast(np.full(6, 5.0), opposite)]
    first, second = joint_scenarios(forecasts, 4001, rng)
    assert first.std(axis=0) == approx(errors.std(axis=0), rel=0.08)
    assert second.mean(axis=0) == approx(5 + opposite.mean(axis=0), abs=0.1)
    wanted = np.corrcoef(np.hstack([errors, opposite]).T)
    assert np.corrcoef(np.hstack([first, second]).T) == approx(wanted, abs=0.06)


def test_scenarios_follow_each_homes_own_like_days():
    sessions = pd.concat([nights(0, 18, 13, 5.0), nights(1, 21, 9, 8.0)])
    found = forecast(fleet_of(CAR, CAR | {"pv_kwp": 2}), sessions)
    tonight = found.trips[found.trips["arrival"] > 0].drop(columns="scenario")
    assert len(tonight) == 2 * 25
    assert tonight.drop_duplicates().to_dict("records") == [
        {"home": 0, "arrival": 72, "departure": 124, "energy_kwh": 5.0},
        {"home": 1, "arrival": 84, "departure": 120, "energy_kwh": 8.0},
    ]
    assert found.occupied[:, 72:].all()
    assert not found.occupied[:, :72].any()
    assert found.load_kw[:, 72:].mean() == approx(2 * 1.3, rel=0.1)
    assert found.irradiance_w_m2[:, :20].max() == 0
    assert found.irradiance_w_m2[:, 48].std() > 50


def test_the_seed_fixes_the_scenarios():
    first, again, other = (forecast(fleet_of(CAR), nights(0, 18, 13, 5.0), s) for s in (0, 0, 1))
    assert (first.load_kw == again.load_kw).all()
    assert (first.load_kw != other.load_kw).any()


def test_a_new_car_borrows_the_trips_of_a_like_home_and_is_flagged():
    fleet = fleet_of(CAR, CAR | {"ev_capacity_kwh": 90}, CAR | {"ev_capacity_kwh": 85})
    found = forecast(fleet, pd.concat([nights(0, 18, 13, 5.0), nights(1, 21, 9, 8.0)]))
    assert set(found.trips["energy_kwh"][found.trips["home"] == 2]) == {8.0}
    assert found.notes == ("Too few charging sessions for 1 home (h2): a like home's are used.",)


def test_a_home_enrolled_yesterday_gets_a_like_homes_profile_and_is_flagged():
    fleet = fleet_of(*({"annual_load_kwh": kwh} for kwh in (2000, 8000, 7200)))
    load_kw = EVENING_PEAK[:, None] * np.array([1, 4, np.nan])
    load_kw[-10:, 2] = 0.1
    profiles = load_profiles(fleet, load_kw, PAST, CALENDAR)
    assert profiles.usual_kw[0, :, 2] == approx(0.9 * 4 * EVENING_PEAK[:96])
    assert "1 home (h2): a like home's profile" in profiles.notes[0]


def test_a_meter_gap_is_filled_and_flagged_and_never_zero():
    load_kw = EVENING_PEAK[:, None].copy()
    load_kw[-12:] = np.nan
    profiles = load_profiles(fleet_of({"pv_kwp": 0}), load_kw, PAST, CALENDAR)
    assert profiles.filled_kw(load_kw, PAST)[:, 0] == approx(EVENING_PEAK)
    assert "Meter gaps of 3 h in all for 1 home (h0)" in profiles.notes[0]


def test_a_departure_is_guessed_only_from_sessions_that_had_ended():
    sessions = nights(0, 18, 13, 5.0)
    sessions["departure"] = sessions["departure"].where(np.zeros(28, dtype=bool))
    sessions.loc[10:, "plug_out"] -= 8 * HOUR
    stay_h = (with_departures(sessions, CALENDAR)["departure"] - sessions["plug_in"]) / HOUR
    assert list(stay_h[:11]) == [0] * 3 + [13] * 8
    assert stay_h.iloc[-1] == 5


def test_scores_by_hand():
    rows = {"name": "x", "time": GRID.times[:2]}
    forecasts = pd.DataFrame(rows).assign(mean=10.0, q10=8.0, q50=10.0, q90=12.0, model="m")
    found = score(forecasts, pd.DataFrame(rows).assign(value=[9.0, 15.0])).iloc[0]
    assert [found["mae"], found["bias"], found["coverage"]] == approx([3, -2, 0.5])
    assert found["pinball"] == approx((0.1 + 0.5 + 0.3 + 0.7 + 2.5 + 2.7) / 6)
