"""A fleet that ignores every set-point, through the real stages."""

import json
from dataclasses import replace
from datetime import date

import pytest

from domain.config import CONFIG_FILE
from domain.markets.rules import load_rules
from domain.markets.terms import Penalty
from domain.strategies import STRATEGIES
from reports.summary import summarise
from tasks.books.settle import settle
from tasks.replay.agenda import Agenda
from tasks.world import REPLAYED
from tests.workspaces import configured, replay, simulated
from warehouse.database import writing

DAY, STRATEGY = date(2025, 11, 11), "energy+secondary"


def figures(workspace):
    return summarise(workspace, DAY, DAY)["strategies"][STRATEGY]


@pytest.fixture(scope="module")
def deaf(tmp_path_factory):
    """One delivered day. A replay is dear, so the other markets' terms settle the same one."""
    workspace = simulated(tmp_path_factory.mktemp("deaf"), "es", DAY, DAY, 8, history_days=9)
    path = workspace.folder / CONFIG_FILE
    text = path.read_text("utf-8").replace("[simulation]\n", "[simulation]\ndeaf_share = 1\n")
    path.write_text(text, "utf-8")
    workspace = configured(workspace, scenarios=1, history_days=7, pools=8, control_pools=8)
    replay(workspace, DAY, DAY, [STRATEGY])
    return workspace


def settled_afresh(workspace):
    with writing(workspace.database) as connection:
        connection.execute("UPDATE runs SET status = 'superseded' WHERE stage = 'settle'")
        for table in ("settlement", "allocations", "reserve", "earnings", "days", "savings"):
            connection.execute(f"DELETE FROM {table}")
    settle(workspace, REPLAYED, DAY, STRATEGIES[STRATEGY])
    return figures(workspace)


@pytest.mark.parametrize("market", ["es", "pt", "de"])
def test_a_deaf_fleet_ends_below_its_baseline(deaf, market):
    found = (
        figures(deaf) if market == "es" else settled_afresh(replace(deaf, rules=load_rules(market)))
    )
    # Few calls reach its offers, so a little of its drift can pass for an answer.
    assert found["reserve_not_supplied_mwh"] > 0.95 * found["reserve_requested_mwh"] > 0
    assert found["capacity_cost_eur"] == found["reserve_energy_cost_eur"] == 0
    assert found["not_supplied_cost_eur"] > 0 > found["saving_eur"]


def test_a_day_that_the_last_release_settled_keeps_its_terms_and_its_replay_goes_on(deaf):
    workspace, strategy = deaf, STRATEGIES[STRATEGY]
    terms = workspace.rules.on(DAY)
    then = {"not_supplied": Penalty(capacity=1.5), "proof": None, "response_s": 0}
    old = terms.model_copy(update={"secondary": terms.secondary.model_copy(update=then)})
    before = settled_afresh(
        replace(workspace, rules=workspace.rules.model_copy(update={"terms": [old]}))
    )
    assert before["capacity_cost_eur"] < 0
    with writing(workspace.database) as connection:
        for run_id, text in connection.execute("SELECT run_id, config FROM runs").fetchall():
            config = json.loads(text)
            own = config["market.secondary"]
            own["not_supplied"] = {"capacity": 1.5, "day_ahead": 0.0, "energy": 0.0}
            del own["proof"], own["response_s"]
            connection.execute(
                "UPDATE runs SET config = ? WHERE run_id = ?", [json.dumps(config), run_id]
            )
    assert Agenda.of(workspace, DAY, DAY).changed_settings([strategy]) is None
    run = settle(workspace, REPLAYED, DAY, strategy, late=["a file"])
    assert not run.notes
    assert figures(workspace) == before
