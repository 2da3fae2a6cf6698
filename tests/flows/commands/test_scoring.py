from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from domain.errors import InputError
from flows.commands.scoring import score_forecast
from forecasting.prices.backtest import compare

START = date(2021, 1, 1)


def history(days):
    """Prices that rise with one driver and fall with the other."""
    rng, times = np.random.default_rng(0), pd.date_range(START, periods=24 * days, freq="h")
    up, down = (rng.normal(1000, 100, days).repeat(24) for _ in range(2))
    price = 40 + 8 * np.sin(times.hour / 4) + (up - down) / 20 + rng.normal(0, 1, len(times))
    table = {"price": price, "forecast_1": down, "forecast_2": up, "published_forecast": price + 9}
    return pd.DataFrame(table, times.rename("local_time")).round(2)


@pytest.fixture
def run(tmp_path):
    def run(table, first, last=None, out="out.csv", late=None, zone=None, **style):
        table.to_csv(tmp_path / "in.csv", **style)
        days = (date.fromisoformat(day) for day in (first, last or first))
        score_forecast(tmp_path / "in.csv", *days, tmp_path / out, late, zone)
        return pd.read_csv(tmp_path / out, index_col="local_time", parse_dates=True)["forecast"]

    return run


def test_the_drivers_signs_are_learnt_and_the_scores_printed(run, capsys):
    table = history(60)
    found = run(table, "2021-02-24", "2021-03-01")
    assert found.index.equals(table.loc["2021-02-24":].index)
    mae = (found - table["price"]).abs().mean()
    assert mae < 2
    printed = capsys.readouterr().out
    assert f"MAE: {mae:.3f} over 144 hours" in printed
    assert f"published_forecast: MAE 9.000 against {mae:.3f} over 6 days; Diebold" in printed


def test_a_day_sees_no_later_price_or_driver_and_no_published_forecast(run):
    table, day = history(135), "2021-05-10"
    expected = run(table, day)
    changed = table.assign(published_forecast=-table["price"])
    changed.loc[day:, "price"] = 900
    changed.loc["2021-05-11":, ["forecast_1", "forecast_2"]] = 0
    assert run(changed, day).equals(expected)
    changed.loc[day:, "price"] = np.nan
    assert run(changed[:day].drop(columns="published_forecast"), day).equals(expected)
    changed.loc["2021-05-09", "price"] += 5
    assert not run(changed, day).equals(expected)


def test_a_days_forecast_is_the_same_whatever_is_asked_for_and_remembered(run, monkeypatch):
    table = history(135)
    expected = run(table, "2021-05-08", "2021-05-11")["2021-05-10"]
    monkeypatch.setattr(
        "forecasting.shared_fits._content", lambda _: [np.random.default_rng().bytes(16)]
    )
    assert run(table, "2021-05-10").equals(expected)


def test_days_without_prices_or_drivers_are_forecast_and_not_scored(run, capsys):
    table = history(40)
    table.loc["2021-02-05":, "price"] = np.nan
    table.loc["2021-02-08 12:00":, "forecast_1"] = np.nan
    found = run(table.drop(table.loc["2021-02-07"].index), "2021-02-05", "2021-02-09")
    assert len(found) == 120 and found.between(0, 80).all()
    assert "nothing is scored" in capsys.readouterr().out


def test_a_file_from_a_spreadsheet_gives_the_same_forecast(run):
    table, style = history(35), {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}
    saved = run(table[::-1].rename(columns=str.upper), "2021-02-04", encoding="utf-16", **style)
    assert saved.equals(run(table, "2021-02-04"))


def market_table(days):
    """Hourly prices, and from day 20 on quarter-hours that fall by 2 within each hour."""
    hourly = history(days).drop(columns="published_forecast")
    table = hourly.reindex(pd.date_range(START, periods=96 * days, freq="15min"), method="ffill")
    table.loc["2021-01-21":, "price"] += np.resize([3, 1, -1, -3], 96 * (days - 20))
    table.columns = ["day_ahead_eur_mwh", "wind_forecast_mw", "load_forecast_mw"]
    return table.tz_localize("Europe/Berlin").rename_axis("time")


def test_a_market_table_is_forecast_by_quarter_hour_without_the_days_late_drivers(run, capsys):
    table, day = market_table(35), "2021-02-04"
    found = run(table, day)
    assert found.index.equals(table.loc[day].index.tz_localize(None))
    assert np.diff(found.to_numpy().reshape(24, 4)) == approx(-2, abs=0.01)
    assert "late: wind_forecast_mw\n" in (printed := capsys.readouterr().out)
    assert "over 96 quarter-hours" in printed
    windy = table.copy()
    windy.loc[day, "wind_forecast_mw"] += np.arange(96) + 200
    assert run(windy, day).equals(found)
    assert run(windy, day, late="none").mean() < run(table, day, late="none").mean() - 5


def test_hourly_rows_among_quarter_hours_and_times_in_utc_give_the_same(run):
    table, day = market_table(35), "2021-02-04"
    expected = run(table, day)
    mixed = table[(table.index.minute == 0) | (table.index >= "2021-01-21")].tz_convert("UTC")
    assert run(mixed, day, zone="Europe/Berlin").equals(expected)
    with pytest.raises(InputError, match=r"in UTC.*--timezone"):
        run(mixed, day)


def test_the_diebold_mariano_statistic_is_that_of_a_hand_calculation():
    prices, signs = np.zeros((5, 24)), np.resize([1, -1], 24)
    ours, theirs = np.outer([1, 1, 2, 2, 7], signs), np.outer([2, 4, 1, 7, np.nan], -signs)
    # The leads are 1, 3, -1 and 5, with a mean of 2 and a variance of 5.
    found = compare(prices, ours, theirs)
    assert (found.days, found.mae, found.rival_mae) == (4, 1.5, 3.5)
    assert (found.statistic, found.p_value) == approx((2 / (5 / 4) ** 0.5, 0.0368), abs=1e-4)
    assert np.isnan(compare(prices, ours, ours).statistic)
    assert compare(prices * np.nan, ours, theirs) is None


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda t: t.drop(columns="price"), "column price is missing"),
        (lambda t: t.rename_axis("when"), "no header with the columns local_time"),
        (lambda t: t.assign(price="dear"), "row 2, column price: 'dear' is not a number"),
        (lambda t: t.shift(freq="10min"), "is not a full hour or quarter"),
        (lambda t: pd.concat([t, t[:1] + 1]), "row 74.*in an earlier row too"),
        (lambda t: t[:48], "ends on 2021-01-02, before --to"),
        (lambda t: t[40:], "no whole day of prices before --from"),
        (lambda t: t.assign(**{f"forecast_{n}": 1 for n in range(9)}), "9 columns are forecasts"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(run, tmp_path, spoil, cause):
    with pytest.raises(InputError, match=cause):
        run(spoil(history(3)), "2021-01-03")
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"last": "2021-01-02"}, "is before --from"),
        ({"last": "2041-01-02"}, "at most 3660 days"),
        ({"out": "in.csv"}, "is the file to read"),
        ({"late": "forecast_3"}, "no driver forecast_3. Its drivers are: forecast_1, forecast_2"),
        ({"zone": "Berlin"}, "--timezone: 'Berlin' is not a time zone"),
        ({"out": "."}, "is a folder"),
        ({"out": "nowhere/out.csv"}, "there is no folder"),
    ],
)
def test_bad_options_are_refused(run, options, cause):
    with pytest.raises(InputError, match=cause):
        run(history(3), "2021-01-03", **options)
