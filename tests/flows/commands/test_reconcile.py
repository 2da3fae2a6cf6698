"""A made-up ledger of three German days, with the 25-hour one in the middle."""

import json
import shutil
from datetime import date
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

from domain.config import Workspace
from domain.errors import InputError
from domain.markets.assumed import ESTIMATED
from domain.markets.series import DAY_AHEAD, ESTIMATES, LONG, SHORT
from domain.schemas import SCHEMAS
from domain.schemas.lines import KINDS
from domain.timegrid import STEP
from flows.cli import app
from flows.commands.reconcile import Options, reconcile
from settlement.markets.account.differences import compare
from settlement.markets.ledger import settle
from settlement.money import CENT, exactly
from tasks.books.reconcile import stored_books
from tests.workspaces import exported, exported_text, ingested
from warehouse.database import reading
from warehouse.outputs import runs

DAYS = [date(2025, 10, day) for day in (25, 26, 27)]
ZONE = "Europe/Berlin"


def settled(workspace, day, strategy="live", more_mwh=0.0, notes=(), replaces=None):
    times, rng = workspace.rules.grid(day).times, np.random.default_rng(day.day)
    bought_mw, price = rng.integers(10, 90, len(times)) / 10, rng.uniform(20, 200, len(times))
    prices = pd.DataFrame({DAY_AHEAD: price, LONG: price - 15, SHORT: price + 25}, times).round(2)
    metered_mwh = bought_mw / 4 + rng.normal(0, 0.3, len(times)) + more_mwh
    awards = pd.DataFrame(
        {"auction": ["ida1", "ida2"], "time": times[40], "quantity_mw": [2.0, 1.2]}
    ).assign(product="intraday", minutes=15, baseline_mw=0.0, price_eur=100.0)
    traded = pd.DataFrame({"time": times[40:41], "mwh": 0.8, "cost_eur": 80.0})
    reserve = pd.DataFrame(
        {n: Decimal(0) if n.endswith(("_mwh", "_eur")) else 0.0 for n in SCHEMAS["reserve"].columns}
        | {"time": times[8:12], "product": "afrr_up"}
        | dict.fromkeys(("capacity_cost_eur", "battery_cost_eur"), exactly([-5] * 4, CENT))
    ).astype(dict.fromkeys(("energy_eur_mwh", "not_supplied_eur_mwh"), float))
    books = {"settlement": settle(bought_mw, metered_mwh, prices, 15, traded, reserve)}
    run = runs.Run("settle", strategy, day, times[-1], {}, notes=[*notes], replaces=replaces)
    runs.record(workspace.database, run, books | {"reserve": reserve, "awards": awards})
    return prices


@pytest.fixture(scope="module")
def workspace(tmp_path_factory, _migrated):
    """The first day was settled twice, and the last on estimates."""
    workspace = Workspace.create(tmp_path_factory.mktemp("account") / "workspace", "de")
    shutil.copyfile(_migrated, workspace.database)
    settled(workspace, DAYS[0], more_mwh=0.05)
    settled(workspace, DAYS[0], replaces=1)
    prices = settled(workspace, DAYS[1])
    settled(workspace, DAYS[2], notes=[ESTIMATED])
    settled(workspace, DAYS[1], "shadow", more_mwh=1.0)
    estimates = {ESTIMATES[name]: prices[name] * 0.9 for name in (LONG, SHORT)}
    ingested(workspace, (prices + 3).assign(**estimates).round(2).reset_index())
    return workspace


@pytest.fixture(scope="module")
def ledger(workspace):
    rows = exported(workspace, "settlement").query("strategy == 'live'")
    return rows.set_index(pd.to_datetime(rows.pop("time")).dt.tz_convert(ZONE))


@pytest.fixture
def held(workspace, tmp_path, capsys):
    def run(content, **options):
        path = tmp_path / "statement.csv"
        path.write_text(content if isinstance(content, str) else content.to_csv(), "utf-8")
        capsys.readouterr()
        agrees = reconcile(workspace.folder, path, Options(as_json=True, **options))
        found = json.loads(capsys.readouterr().out)
        assert agrees == found["agrees"] == (not found["differences"])
        return found

    return run


@pytest.fixture(scope="module")
def compared(workspace):
    """Quarter-hours against the books, without the time that a file and the warehouse take."""
    with reading(workspace.database) as connection:
        books = stored_books(connection, "live", workspace.rules, DAYS[0], DAYS[-1])

    def run(frame):
        frame = frame.set_axis(pd.to_datetime(frame.index, utc=True).rename("start"))
        rows = frame.reset_index().melt("start", var_name="line", value_name="theirs")
        rows = rows.assign(end=rows["start"] + STEP, stated_share=1.0)
        tolerance = {kind: kind.usual_step / 2 for kind in KINDS}
        rows = compare(rows, books, tolerance, (rows["start"].min(), rows["end"].max()))
        return {"differences": rows[rows["differs"]].to_dict("records")}

    return run


def causes(found):
    return {(each["line"], each["cause"]) for each in found["differences"]}


def test_the_ledgers_own_export_agrees_in_every_line_and_nothing_is_written(workspace, held):
    stored = workspace.database.read_bytes()
    found = held(exported_text(workspace, "settlement"), tolerances=(0, 0, 0))
    lines = set(SCHEMAS["settlement"].columns) - {"time", "minutes"}
    assert found["agrees"] and {each["line"] for each in found["totals"]} == lines
    figures = {each["strategy"]: each["figures"] for each in found["totals"]}
    assert figures == {"live": 96 + 100 + 96, "shadow": 100}
    assert workspace.database.read_bytes() == stored


def test_hours_days_and_months_agree_however_they_are_written(ledger, held):
    sums = ledger[["metered_mwh", "net_cost_eur"]]
    hours, days = sums.resample("h").sum(), sums.resample("D").sum()
    month = f"{sums['net_cost_eur'].sum():.2f}"
    volume = ledger["day_ahead_mwh"]
    mean = (ledger["day_ahead_eur_mwh"] * volume).sum() / volume.sum()
    german = hours.set_axis(hours.index.strftime("%d.%m.%Y;%H:%M")).round(3)
    german = german.to_csv(sep=";", decimal=",", header=False).replace('"', "")
    for text in [
        hours.set_axis((hours.index + pd.Timedelta(hours=1)).rename("time_end")),
        days,
        f"month,net_cost_eur,day_ahead_eur_mwh\n2025-10,{month},{mean:.2f}\n",
        f"Monat;net_cost_eur\n01.10.2025;{month}\nSumme;{month}\n",
        f"period,net_cost_eur\nOct 2025,{month}\n",
        f"from,to,net_cost_eur\n2025-10-25,2025-10-27,{month}\n",
        "date;afrr_up_capacity_cost_eur;fcr_capacity_cost_eur\n"
        "45955;20,00- €;0\n45956;(20,00);0\n45957;-20;0\n",
    ]:
        assert held(text)["agrees"], text
    text = f"Abrechnung Oktober\n\nDatum;von;metered_mwh;Gutschrift\n{german}Summe;;1;1\n"
    found = held(text, mapping=("Gutschrift=net_cost_eur*-1",), tolerances=(None, 0.001, None))
    assert causes(found) == {("net_cost_eur", "sign")} and len(found["differences"]) == 73


@pytest.mark.parametrize(
    ("line", "change", "cause", "words"),
    [
        ("metered_mwh", lambda x: (1.034 * x).round(3), "factor", "1.0340 times"),
        ("metered_mwh", lambda x: x * (1.1 + x.index.hour / 300), "factor", "losses"),
        ("metered_mwh", lambda x: 4 * x, "unit", "MW of a quarter-hour"),
        ("imbalance_mwh", lambda x: (-1000 * x).round(), "unit", "-1000 times"),
        ("day_ahead_eur_mwh", lambda x: x / 10, "unit", "cents per kWh"),
        ("day_ahead_eur_mwh", lambda x: x + 1.5, "offset", "+1.50"),
        ("imbalance_cost_eur", lambda x: -x, "sign", "other sign"),
        ("net_cost_eur", lambda x: x.shift(freq="15min"), "shift", "15 min earlier: times that"),
        ("metered_mwh", lambda x: x.shift(freq="-1h"), "shift", "60 min later: another time"),
        ("metered_mwh", lambda x: x.round(1), "rounding", "rounding"),
        ("net_cost_eur", lambda x: x + 0.01 * (x.index.hour == 3), "rounding", "rounding"),
    ],
)
def test_a_pattern_is_named_wherever_it_shows(ledger, compared, line, change, cause, words):
    found = compared(change(ledger[line]).rename(line).to_frame())
    assert causes(found) == {(line, cause)}
    assert all(words in each["evidence"] for each in found["differences"])


def test_noise_is_given_no_cause(ledger, compared):
    rng, rows = np.random.default_rng(0), ledger.loc["2025-10-26", ["metered_mwh", "net_cost_eur"]]
    found = compared(rows + rng.choice([-1, 1], rows.shape) * rng.uniform(0.3, 0.9, rows.shape))
    counts = pd.DataFrame(found["differences"])["cause"].value_counts()
    assert counts.sum() == 200 and counts["unexplained"] >= 197


def test_stored_versions_and_prices_are_recognised(workspace, ledger, held, compared):
    old = exported(workspace, "settlement-versions", DAYS[0], DAYS[0]).query("version == 1")
    found = compared(old.set_index("time")[["metered_mwh", "imbalance_cost_eur"]])
    assert {each["cause"] for each in found["differences"]} == {"older-version"}
    month = old["metered_mwh"].sum() + ledger.loc["2025-10-26":, "metered_mwh"].sum()
    assert causes(held(f"month,metered_mwh\n2025-10,{month}")) == {("metered_mwh", "older-version")}

    whole = ledger.loc["2025-10-26", "metered_mwh"].sum()
    assert causes(held(f"time,metered_mwh\n2025-10-26 00:00,{whole}")) == {
        ("metered_mwh", "length")
    }

    day = ledger.loc["2025-10-26"]
    price, surplus = day["imbalance_eur_mwh"], day["imbalance_mwh"]
    for theirs, cause in [
        ((0.9 * price).round(2), "provisional-price"),
        (price + 3, "newer-price"),
        (price + 3 + 40 * np.sign(surplus), "other-side"),
    ]:
        costs = (-surplus * theirs).round(2).to_frame("imbalance_cost_eur")
        assert causes(compared(costs)) == {("imbalance_cost_eur", cause)}
    binding = ledger.loc["2025-10-27", ["imbalance_cost_eur"]].resample("D").sum() + 50
    assert causes(held(binding, interval="1d")) == {("imbalance_cost_eur", "provisional-price")}


def test_one_wrong_reading_is_followed_through_its_lines(ledger, held):
    rows = ledger.loc["2025-10-26"].copy()
    time = rows["imbalance_mwh"].idxmin()
    eur = round(0.1 * rows.loc[time, "imbalance_eur_mwh"], 2)
    lines = ["metered_mwh", "imbalance_mwh", "imbalance_cost_eur", "net_cost_eur"]
    rows.loc[time, lines] += [0.1, -0.1, eur, eur]
    found = held(rows)["differences"]
    assert [(each["line"], each["difference"]) for each in found] == [
        *zip(lines, [0.1, -0.1, eur, eur], strict=True)
    ]
    assert {each["time"] for each in found} == {time.isoformat()}
    assert [each["cause"] for each in found[1:]] == ["follows"] * 3


def test_what_one_side_lacks_is_listed(ledger, held):
    rows = ledger[["intraday_mwh", "capacity_cost_eur", "metered_mwh"]].copy()
    rows.loc["2025-10-25 10:00", "intraday_mwh"] = 0.5
    rows.loc["2025-10-25 02:00", "capacity_cost_eur"] = 0
    rows.loc["2025-10-25 20:00", "capacity_cost_eur"] = -7
    rows.loc[pd.Timestamp("2025-10-28", tz=ZONE)] = [0, 0, 1.5]
    found = held(rows.drop(rows.loc["2025-10-27 18:00":"2025-10-27 18:45"].index))["differences"]
    assert [(each["time"][8:16], each["line"], each["cause"]) for each in found] == [
        ("25T02:00", "capacity_cost_eur", "award-not-in-file"),
        ("25T10:00", "intraday_mwh", "award-not-in-file"),
        ("25T20:00", "capacity_cost_eur", "award-not-in-ledger"),
        ("27T18:00", "metered_mwh", "not-in-file"),
        ("28T00:00", "metered_mwh", "unsettled"),
    ]
    assert "ida2" in found[1]["evidence"] and found[4]["ledger"] is found[3]["file"] is None
    assert found[3]["time_end"] == "2025-10-27T19:00:00+01:00"
    cut = rows[:"2025-10-26 11:45"][["metered_mwh"]]
    assert causes(held(cut, first=DAYS[0], last=DAYS[1])) == {("metered_mwh", "not-in-file")}
    assert causes(held("date,net_cost_eur\n2024-01-01,5")) == {("net_cost_eur", "unsettled")}


def test_quarter_hours_are_added_up_to_an_hourly_ledger(empty, tmp_path, capsys):
    times = empty.rules.grid(day := date(2016, 1, 12)).times[::4]
    prices = pd.DataFrame(40.0, times, [DAY_AHEAD, LONG, SHORT])
    books = {"settlement": settle(np.ones(24), np.ones(24), prices, 60)}
    runs.record(empty.database, runs.Run("settle", "energy", day, times[0], {}), books)
    rows = "".join(
        f"2016-01-12 0{n // 4}:{n % 4 * 15:02},0.25,{37 + n % 4 * 2}\n" for n in range(7)
    )
    (path := tmp_path / "a.csv").write_text(f"time,metered_mwh,day_ahead_eur_mwh\n{rows}")
    assert not reconcile(empty.folder, path, Options(as_json=True))
    found = json.loads(capsys.readouterr().out)["differences"]
    assert [(each["time"][11:16], each["file"], each["cause"]) for each in found] == [
        ("01:00", 0.75, "not-in-file"),
        ("01:00", 39, "not-in-file"),
    ]


def test_the_exit_status_and_files_in_which_text_stays_text(workspace, ledger, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "statement.xlsx"
    time, eur = ledger.index[1].tz_localize(None), ledger["net_cost_eur"].iloc[1]
    for row in (["Statement"], ["time", "net_cost_eur", "reference"], [time, eur - 2, "=1+1"]):
        book.active.append(row)
    book.active["C3"].data_type = "s"
    book.save(path)

    def run(*options):
        return CliRunner().invoke(
            app, ["-w", f"{workspace.folder}", "reconcile", f"{path}", *options]
        )

    assert run("--tolerance-eur", "2").exit_code == 0
    listed = run()
    assert listed.exit_code == 3 and "-2.00 unexplained" in listed.stdout
    for name in ("out.csv", "out.xlsx"):
        assert run("--out", f"{tmp_path / name}").exit_code == 3
    (row,) = pd.read_csv(tmp_path / "out.csv").itertuples()
    assert (row.reference, row.difference, row.row) == ("'=1+1", -2, 3)
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["L2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert "the statement itself" in str(run("--out", f"{path}").exception)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("time,amount\n2025-10-25,1", {}, "no column is a line"),
        ("net_cost_eur,x\n1,2", {}, "needs a column time"),
        ("date,net_cost_eur\n2025-10-25,1\n2025-10-25,1", {}, "row 3: .* in row 2 too"),
        ("date,net_cost_eur\n2025-10-25,much", {}, "row 2, column net_cost_eur"),
        ("time,net_cost_eur\n2025-10-25 00:07,1", {}, "not on a quarter-hour"),
        ("month,net_cost_eur\n2025-10-25,1", {}, "not a month"),
        ("month,net_cost_eur\n2025-10,1", {"last": DAYS[0]}, "cuts through"),
        ("date,net_cost_eur\n2025-10-25,1", {"strategy": "energy"}, "from: live, shadow"),
        ("date,x\n2025-10-25,1", {"mapping": ("x=net_cots_eur",)}, "meant net_cost_eur"),
        ("date,net_cost_eur\n2025-10-25,1", {"tolerances": (0, -1, 0)}, "from zero up"),
    ],
)
def test_bad_input_is_named(held, text, options, cause):
    with pytest.raises(InputError, match=cause):
        held(text, **options)
