from pytest import approx

from domain.strategies import parse_strategies
from flows.stages import day_ahead_flow, gate_flow
from tasks.replay.agenda import require_data
from tests.workspaces import FIRST, configured, exported, simulated
from warehouse.connections import lingering
from warehouse.database import writing


def test_german_auctions_clear_at_their_own_prices_and_one_without_any_drops_out_alone(tmp_path):
    workspace = simulated(tmp_path, "de", homes=2, history_days=4, preset="austria")
    workspace, names = configured(workspace, scenarios=1, history_days=7), ["energy+intraday"]
    with writing(workspace.database) as connection:
        connection.execute(
            "UPDATE series SET name = 'ida1_eur_mwh' WHERE name = 'intraday_2_eur_mwh'"
        )
    require_data(workspace, FIRST, FIRST, parse_strategies(names))
    with lingering():
        day_ahead_flow.fn(str(tmp_path), FIRST, names)
        with writing(workspace.database) as connection:
            connection.execute("UPDATE bids SET quantity_mw = 0")
        gate_flow.fn(str(tmp_path), FIRST, names, "intraday", 1)
    market = exported(workspace, "market").set_index("time")
    awards = exported(workspace, "awards").query("auction == 'intraday-1'").set_index("time")
    assert len(awards) == 96
    assert awards["quantity_mw"].any()
    assert list(awards["price_eur"]) == approx(list(market["ida1_eur_mwh"][awards.index]))
    runs = exported(workspace, "runs").set_index("stage")
    assert "No ida2_eur_mwh is known, so intraday-2 is not traded" in runs["notes"]["intraday-2"]
    assert not runs["fallbacks"].any()
