"""Red Eléctrica's settlement files, sums of indicators, and units. The values are made up."""

import io
import zipfile
from datetime import date

import pandas as pd
import pytest
from pytest import approx

from domain.config import Workspace
from domain.errors import InputError
from tests.connectors.publishers.small_files import hours_of, read, series
from tests.formats import esios_reply, liquicomun
from tests.workspaces import exported, ingested
from warehouse import database
from warehouse.inputs import facts

LONG_DAY = date(2026, 10, 25)
NAME = "C2_perd20TD_20261001_20261031"
LOSSES = liquicomun("perd", pd.Series(range(25), hours_of(LONG_DAY)))
WEB = "id;name;geoid;geoname;value;datetime\n"


def test_a_settlements_zip_gives_the_finest_losses_and_the_system_services(tmp_path):
    workspace, body = Workspace.create(tmp_path, "es"), io.BytesIO()
    quarters = "".join(f"25/10/2026;4;{n};{20 + n};\n" for n in range(1, 5))
    with zipfile.ZipFile(body, "w") as archive:
        archive.writestr(NAME, LOSSES)
        archive.writestr(NAME.replace("perd", "perdqh"), f"perdqh;\n2026;11;\n{quarters}*\n")
        archive.writestr(NAME.replace("20TD", "30TD"), LOSSES.replace(";1;", ";99;"))
        archive.writestr(NAME.replace("perd20TD", "prdemcad"), LOSSES.replace("perd", "prdemcad"))
    ingested(workspace, body.getvalue())
    rows = exported(workspace, "market", parse_dates=["time"]).set_index("time")
    assert rows["loss_ratio"].dropna().tolist()[:2] == [0, 0.01]
    # The fourth hour of this day is the second from 02:00.
    assert rows["loss_ratio"]["2026-10-25T01:00Z":"2026-10-25T02:00Z"].tolist() == approx(
        [0.21, 0.22, 0.23, 0.24, 0.04]
    )
    assert rows["system_services_eur_mwh"]["2026-10-25T22:00Z"] == 24


@pytest.mark.parametrize(
    ("text", "name", "error"),
    [
        (LOSSES, "losses.csv", "its own name back"),
        (LOSSES[:-30], NAME, "cut off"),
        (LOSSES, NAME.replace("202610", "202611"), "row 3: 'D 25' is not a day of 2026-11"),
        (LOSSES.replace("D 25", "L 26"), NAME, "row 3: 2026-10-26 .* fewer hours"),
        (LOSSES.replace(";7;", ";x;"), NAME, "row 3: 'x' is no number"),
    ],
)
def test_a_settlement_file_that_cannot_be_placed_is_refused(text, name, error):
    with pytest.raises(InputError, match=error):
        read(text, name)


def test_direct_activations_are_added_to_the_scheduled_ones():
    scheduled = "10395;a;;;10;2026-01-13T10:00:00+01:00\n10395;a;;;5;2026-01-13T10:15:00+01:00\n"
    direct = "10396;b;;;2;2026-01-13T10:00:00+01:00\n10396;b;;;1;2026-01-13T12:00:00+01:00\n"
    assert series(WEB + scheduled + direct) == {"mfrr_up_activated_mw": [48, 20, 4]}
    with pytest.raises(InputError, match="only a part of mfrr_up_activated_mw"):
        series(WEB + direct)
    with pytest.raises(InputError, match="twice"):
        series(WEB + scheduled + direct + direct.replace(";2;", ";3;"))


def test_capacity_prices_that_an_earlier_release_fetched_get_the_unit_of_new_ones(
    tmp_path, monkeypatch
):
    workspace, scripts = Workspace.create(tmp_path, "es"), database.migrations()
    before = next(n for n, script in enumerate(scripts) if "4 * value" in script)
    times = pd.to_datetime(["2024-11-19T22:00Z", "2024-11-19T23:00Z", "2025-01-01T00:00Z"])
    rows = pd.DataFrame({"time": times, "known_at": times, "minutes": 60, "value": 7.0})
    rows["name"] = "afrr_down_capacity_eur_mw_h"
    with monkeypatch.context() as patch:
        patch.setattr(database, "migrations", lambda: scripts[:before])
        with database.writing(workspace.database) as connection:
            facts.add(connection, "series", rows[:2], "esios", "as stated")
            facts.add(connection, "series", rows[2:], "own.csv", "as stated")
    assert exported(workspace, "market")[rows["name"][0]].dropna().tolist() == [7, 28, 7]
    (again,) = ingested(workspace, esios_reply(634, {8741: pd.Series(7, times[:2])}))
    assert again.corrected == 0
