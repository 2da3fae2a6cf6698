"""Spain's capacity prices are per quarter-hour in bids and awards, and per hour inside."""

import json
from datetime import date

import pandas as pd
import pytest

from domain.config import CONFIG_FILE, Workspace
from tasks.live import awards, gates
from tasks.live.deadlines import Deadlines
from tests.live.rig import drop, orders, with_settings
from tests.workspaces import exported
from warehouse.outputs import runs

EVE, DAY = date(2026, 1, 12), date(2026, 1, 13)


@pytest.mark.parametrize(
    ("is_new", "limit_eur", "unit", "hourly_eur"),
    [(True, 2.51, "EUR/MW/15min", 28), (False, 10.01, None, 7)],
)
def test_an_earlier_workspace_keeps_the_unit_that_its_programs_know(
    tmp_path, clock, is_new, limit_eur, unit, hourly_eur
):
    path = Workspace.create(tmp_path / "desk", "es").folder / CONFIG_FILE
    if not is_new:
        path.write_text(path.read_text("utf-8").replace("capacity_price_unit =", "#"), "utf-8")
    desk = with_settings(Workspace.open(path.parent), "serve", strategy="energy+secondary")
    now, name = clock.set("15:30", EVE), f"{DAY}_secondary"
    bid = {"auction": "secondary", "product": "afrr_up", "minutes": 15, "quantity_mw": 1.0}
    bid |= {"price_eur": 10.01, "energy_price_eur": float("nan"), "baseline_mw": 0.0}
    bids = pd.DataFrame(bid | {"time": desk.rules.grid(DAY).times[:1], "known_at": now})
    runs.record(desk.database, runs.Run("secondary", "live", DAY, now, {}), {"bids": bids})
    gates.send(Deadlines.of(desk))

    sent, folder = orders(desk, name), desk.out / "bids" / name
    assert list(sent["price_eur"]) == [limit_eur]
    assert f"<price.amount>{limit_eur}<" in (folder / f"{name}.xml").read_text()
    assert json.loads((folder / f"{name}.json").read_text()).get("price_unit") == unit
    drop(desk, "awards.csv", sent.assign(price_eur=7))
    awards.take_in(Deadlines.of(desk))
    assert list(exported(desk, "awards")["price_eur"]) == [hourly_eur]
