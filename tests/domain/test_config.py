import numpy as np
import pytest

from domain.config import CONFIG_FILE, Config, Workspace
from domain.devices.hours import parse_programme
from domain.errors import InputError
from domain.strategies import parse_strategies


def test_the_commented_file_states_the_defaults(empty):
    assert empty.config == Config(market=empty.config.market)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("scenarios = 25", "scenarios = 0", "forecast.scenarios: .* greater than or equal to 1"),
        ("scenarios = 25", "senarios = 25", "forecast.senarios: no such setting"),
        ("pools = 40", 'pools = "all"', 'bidding.pools: must be a number .* or "exact"'),
        ('"Europe/Madrid"', '"Madrid"', "market.local_zone: 'Madrid' is not a time zone"),
        ("seed = 0", "seed = ", "line 24"),
    ],
)
def test_a_bad_setting_is_named(empty, old, new, message):
    path = empty.folder / CONFIG_FILE
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"flexbid.toml: .*{message}"):
        Workspace.open(empty.folder)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad_reads_the_same(empty, encoding):
    path = empty.folder / CONFIG_FILE
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert Workspace.open(empty.folder).config == empty.config


def test_init_never_overwrites(empty):
    with pytest.raises(InputError, match="exists already"):
        Workspace.create(empty.folder, "de")
    assert Workspace.open(empty.folder).rules.name == "es-2015"


def test_a_strategy_may_name_its_objective():
    plain, own = parse_strategies([" Energy", "energy/energy-mpc", "energy", ""])
    assert (plain.objective, own.objective, own.stochastic) == (None, "energy", True)


def test_comfort_hours_may_wrap_midnight():
    assert list(np.flatnonzero(parse_programme("23:30-0:15 6-6:30"))) == [0, 24, 25, 94, 95]
    assert parse_programme("0-24").all()
    assert not parse_programme("none").any()
