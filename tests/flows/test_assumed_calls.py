"""A replay of Germany's reserve on data without calls or energy prices."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.simulated.signal import assumed_use
from domain.config import CONFIG_FILE
from domain.errors import InputError
from domain.markets.products import AFRR_DOWN, AFRR_UP
from domain.markets.rules import load_rules
from domain.strategies import parse_strategies
from domain.timegrid import DAY
from reports.summary import summarise
from tasks.replay.agenda import require_data
from tests.workspaces import FIRST, configured, exported, ingested, replay, simulated
from warehouse.database import writing

STRATEGY = "energy+secondary"


def test_assumed_calls_have_the_stated_mean_and_one_direction_at_a_time():
    grid = load_rules("de").grid(FIRST, FIRST + 365 * DAY)
    up, down = (assumed_use(grid, reserve, 0.035) for reserve in (AFRR_UP, AFRR_DOWN))
    assert [up.mean(), down.mean()] == approx([0.035] * 2, rel=0.05)
    assert not np.minimum(up, down).any()


def test_capacity_is_sold_called_and_settled_on_what_the_summary_says(tmp_path):
    workspace = simulated(tmp_path, "de", FIRST, FIRST, homes=2, history_days=9, preset="austria")
    workspace = configured(workspace, scenarios=1, history_days=7, pools=4, control_pools=4)
    path = workspace.folder / CONFIG_FILE
    path.write_text(path.read_text().replace("# market_share", "market_share"))
    workspace = configured(workspace, market_share=0.001)
    volumes = dict.fromkeys(("afrr_up_procured_mw", "afrr_down_procured_mw"), 3.0)
    ingested(workspace, pd.DataFrame({"time": workspace.rules.grid(FIRST).times} | volumes))
    chosen = parse_strategies([STRATEGY])
    with writing(workspace.database) as connection:
        connection.execute("DELETE FROM series WHERE name SIMILAR TO 'afrr.*(ratio|energy).*'")
        connection.execute("UPDATE series SET value = 30 WHERE contains(name, 'capacity')")
    require_data(workspace, FIRST, FIRST, chosen)
    replay(workspace, FIRST, FIRST, [STRATEGY])

    summary = summarise(workspace, FIRST, FIRST)
    totals = summary["strategies"][STRATEGY]
    assert totals["capacity_cost_eur"] < 0 < totals["reserve_requested_mwh"]
    assert totals["fallbacks"] == 0
    for words in ("3.5% of all capacity is called", "20 EUR/MWh above and below the day-ahead"):
        assert summary["basis"].count(words) == 1
    rows = exported(workspace, "reserve").merge(exported(workspace, "market"), on="time")
    premium = rows["product"].map({"afrr_up": 20, "afrr_down": -20})
    # A bid that is too dear to be called shows its own price.
    off = (rows["energy_eur_mwh"] - rows["day_ahead_eur_mwh"] - premium)[rows["delivered_mwh"] > 0]
    assert off.abs().max() < 1e-3
    _energy_was_bid_anew_within_the_share(workspace, summary["basis"])

    with writing(workspace.database) as connection:
        connection.execute("DELETE FROM series WHERE name = ?", [AFRR_UP.capacity_price])
    with pytest.raises(InputError, match=f"needs {AFRR_UP.capacity_price}"):
        require_data(workspace, FIRST, FIRST, chosen)


def _energy_was_bid_anew_within_the_share(workspace, basis):
    bids = exported(workspace, "bids", parse_dates=["time", "known_at"])
    bids = bids.query("auction == 'secondary-energy'")
    assert set(bids["time"] - bids["known_at"]) == {pd.Timedelta(minutes=30)}
    reserve = exported(workspace, "reserve", parse_dates=["time"]).set_index(["product", "time"])
    assert reserve["sold_mw"].max() == approx(0.003)
    bid_mw = bids.groupby(["product", "time"])["quantity_mw"].sum()
    beyond_mw = bid_mw.reindex(reserve.index, fill_value=0) - reserve["sold_mw"]
    # The first two quarter-hours closed before control began.
    assert beyond_mw.groupby("product").tail(-2).min() >= -1e-9
    assert "share of afrr_up energy is held to 0.1%" in basis
