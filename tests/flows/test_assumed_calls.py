"""A replay of Germany's reserve on data without calls or energy prices."""

import numpy as np
import pytest
from pytest import approx

from connectors.simulated.signal import assumed_use
from domain.errors import InputError
from domain.markets.products import AFRR_DOWN, AFRR_UP
from domain.markets.rules import load_rules
from domain.strategies import parse_strategies
from domain.timegrid import DAY
from reports.summary import summarise
from tasks.replay.agenda import require_data
from tests.workspaces import FIRST, configured, exported, replay, simulated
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
    assert rows["energy_eur_mwh"].to_numpy() == approx(rows["day_ahead_eur_mwh"] + premium)

    with writing(workspace.database) as connection:
        connection.execute("DELETE FROM series WHERE name = ?", [AFRR_UP.capacity_price])
    with pytest.raises(InputError, match=f"needs {AFRR_UP.capacity_price}"):
        require_data(workspace, FIRST, FIRST, chosen)
