"""The pool's measured reliability, by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from domain.config import CONFIG_FILE, ReserveSettings, Workspace
from domain.errors import InputError
from domain.markets.products import RESERVES
from optimization.bidding.reliability import reliability


def measured(steps=48, **changes):
    """100 kW are sold upward. By default 120 are held, and a call of 50 is met."""
    sound = {"scheduled_kw": 200, "metered_kw": 150, "held_up_kw": 120, "held_down_kw": 0}
    columns = {f"{r.name}_kw": 0 for r in RESERVES} | sound | {"afrr_up_kw": 50} | changes
    tracked = pd.DataFrame({name: np.resize(kw, steps) for name, kw in columns.items()})
    return reliability(
        tracked, pd.DataFrame({"afrr_up": [100.0] * steps, "afrr_down": np.nan}), 0.8
    )


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({}, 1),
        ({"held_up_kw": 70}, 0.7),
        ({"metered_kw": 190}, 0.6),
        ({"metered_kw": 100}, 1),
        ({"held_up_kw": 70, "metered_kw": 160}, 0.7),
        # Four steps are 4 of the worst 9.6.
        ({"held_up_kw": [40] + [120] * 11}, 1 - 0.6 * 4 / 9.6),
        ({"mfrr_up_kw": 50, "metered_kw": 100}, 120 / 150),
    ],
)
def test_half_a_day_weighs_as_much_as_the_prior(changes, found):
    assert measured(**changes) == approx((0.8 + found) / 2)


def test_the_prior_holds_before_any_record_and_fades_with_it():
    assert measured(0) == 0.8
    assert measured(9 * 48) == approx(0.98)
    assert measured(14 * 48, held_up_kw=0) == 0.1


def test_a_stated_margin_overrides_the_measurement():
    own = ReserveSettings(headroom_share="measured", recovery_h=5, prior_reliability=0.7)
    assert (own.sold_share(None), own.sold_share(0.93), own.recovery_h) == (0.7, 0.93, 5)
    assert own.confidence == 0.5
    assert ReserveSettings(headroom_share="measured", confidence=0.9).confidence == 0.9
    assert ReserveSettings(headroom_share=0.6).sold_share(0.93) == 0.6


def test_only_new_workspaces_of_todays_markets_measure(tmp_path):
    paper, today = (Workspace.create(tmp_path / name, name) for name in ("es-2015", "es"))
    assert paper.config.reserve == ReserveSettings()
    assert today.config.reserve.headroom_share == "measured"
    path = today.folder / CONFIG_FILE
    path.write_text(path.read_text().replace('= "measured"', "= 1.2"))
    with pytest.raises(InputError, match=r'reserve\.headroom_share: must be .* or "measured"'):
        Workspace.open(today.folder)
