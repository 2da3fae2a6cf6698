"""Dimming and location limits from their files to the exports."""

import pandas as pd
import pytest
from pytest import approx

from domain.config import Workspace
from domain.errors import InputError
from tests.workspaces import FIRST, configured, exported, ingested, replay, simulated

FLEET = (
    "customer_id,grid_location,dimmable,ev_power_kw,ev_capacity_kwh\na,x,yes,11,40\nb,y,no,11,40"
)
SPAN = "2016-01-12 17:00,2016-01-12 19:00"
SIGNAL = "dimmed_from,dimmed_until"


@pytest.fixture(scope="module")
def two_homes(tmp_path_factory):
    workspace = Workspace.create(tmp_path_factory.mktemp("grid") / "w", "de")
    ingested(workspace, FLEET)
    return workspace


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{SIGNAL},customer_id\n{SPAN},c", "'c' is not in the fleet"),
        (f"{SIGNAL},customer_id\n{SPAN},b", "'b' is not dimmable"),
        (f"{SIGNAL},customer_id,grid_location\n{SPAN},a,y", "is not this customer's"),
        (f"{SIGNAL},customer\n{SPAN},a", "'customer' is none of"),
        (f"{SIGNAL},limit_kw\n{SPAN},-1", "limit_kw"),
        (f"{SIGNAL}\n2016-01-12 17:00,2016-01-12 16:00", "is before dimmed_from"),
        ("dimmed_from\n2016-01-12 17:00", "dimmed_until is missing"),
        ("grid_location,max_import_kw\nz,5", "'z' has no home of the fleet"),
        ("grid_location,max_import_kw\nx,5\nx,6", "is in an earlier row too"),
        ("grid_location,max_import_kw,valid_from\nx,5,2016-01-01", "'valid_from' is none of"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(two_homes, text, cause):
    with pytest.raises(InputError, match=cause):
        ingested(two_homes, text)


def test_a_signal_is_known_at_its_start_and_counts_once(two_homes):
    counts = [ingested(two_homes, f"{SIGNAL},customer_id\n{SPAN},a")[0].new for _ in range(2)]
    (row,) = exported(two_homes, "dimming").itertuples()
    assert counts == [1, 0] and row.known_at == row.dimmed_from == "2016-01-12T16:00:00+00:00"


def test_a_replay_holds_what_it_can_and_reports_the_rest(tmp_path):
    workspace = configured(simulated(tmp_path / "w", homes=6, history_days=16), scenarios=3)
    homes = exported(workspace, "fleet").assign(grid_location=[*"aaaaab"], dimmable=True)
    limits = pd.DataFrame({"grid_location": ["a", "b"], "max_import_kw": [9, 0]})
    ingested(workspace, f"{SIGNAL}\n{SPAN}", limits, homes.assign(ev_power_kw=11))
    replay(workspace, FIRST, FIRST, ["deterministic"])
    flows = exported(workspace, "locations").set_index("grid_location")
    assert flows["net_kw"]["a"].max() == approx(9, abs=0.1)
    assert flows["excess_kw"]["a"].max() < 0.01 and flows["dimmed_homes"].sum() == 6 * 8
    excess_kw, notes = (
        flows["excess_kw"]["b"].max(),
        " ".join(exported(workspace, "runs")["notes"].dropna()),
    )
    assert excess_kw > 0.1 and f"limit was passed: b by {excess_kw:.1f} kW" in notes
    assert "Dimmed by the grid operator between 2016-01-12 17:00 CET" in notes
