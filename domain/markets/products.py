"""What can be traded, and the series that hold each product's prices."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from domain.markets.grid_services import FLEXIBILITY
from domain.markets.series import IDA, INTRADAY
from domain.timegrid import STEP_MINUTES

Market = Literal["day-ahead", "intraday", "primary", "secondary", "tertiary"]
SECONDS_PER_CONTROL = 10
CONTROLS_PER_STEP = STEP_MINUTES * 60 // SECONDS_PER_CONTROL
SLOT = pd.Timedelta(seconds=SECONDS_PER_CONTROL)
RESERVE_MARKETS: tuple[Market, ...] = ("primary", "secondary", "tertiary")
# Where a device earns by answering calls.
CALLED_MARKETS = (*RESERVE_MARKETS, FLEXIBILITY)
RESERVE_LINES = ("capacity", "reserve_energy", "not_supplied", "missing_offers")
LEDGER_LINES = ("day_ahead", "intraday", *RESERVE_LINES, "imbalance", "system_services")


@dataclass(frozen=True)
class Reserve:
    name: str
    market: Market
    sign: int
    """What a call does to consumption: -1 for upward reserve and 1 for downward."""
    capacity_price: str | None
    use: str
    """The share of the capacity that is called."""

    @property
    def energy_price(self) -> str:
        return f"{self.name}_energy_eur_mwh"

    @property
    def direction(self) -> str:
        return "up" if self.sign < 0 else "down"


AFRR_UP, AFRR_DOWN, MFRR_UP, MFRR_DOWN = RESERVES = (
    Reserve("afrr_up", "secondary", -1, "afrr_up_capacity_eur_mw_h", "afrr_up_used_ratio"),
    Reserve("afrr_down", "secondary", 1, "afrr_down_capacity_eur_mw_h", "afrr_down_used_ratio"),
    Reserve("mfrr_up", "tertiary", -1, None, "mfrr_up_active"),
    Reserve("mfrr_down", "tertiary", 1, None, "mfrr_down_active"),
)
# What stands for the auction in trades that are made one by one.
CONTINUOUS = "continuous"
FILL = "fill"
# And for the energy bids of secondary reserve, which no auction clears. Those that are known when
# the rules' backup gate closes are the backup offer, and a quarter-hour's newest are its final one.
SECONDARY_ENERGY = "secondary-energy"
# The stage that makes up for a backup offer which is missing or too small.
LATE_BACKUP = "late backup"
ENERGY_PRODUCTS = ("day_ahead", "intraday")
# The one product of the market `primary`. It holds both directions, and nobody calls it.
FCR = "fcr"
PRODUCTS = (*ENERGY_PRODUCTS, *(reserve.name for reserve in RESERVES), FCR)


def reserves_of(*markets: Market) -> list[Reserve]:
    return [reserve for reserve in RESERVES if reserve.market in markets]


def is_reserve(market: Market) -> bool:
    return market in RESERVE_MARKETS


def products_of(market: Market) -> list[str]:
    if market == "primary":
        return [FCR]
    return [r.name for r in reserves_of(market)] or [energy_product(market)]


def renewal_stage(market: Market) -> str:
    return f"renew {market}"


def energy_product(market: Market) -> str:
    return market.replace("-", "_")


def series_of(*markets: Market) -> list[str]:
    """The series that trading in these markets may draw on, beside energy and imbalance prices."""
    names = [n for r in reserves_of(*markets) for n in (r.capacity_price, r.energy_price, r.use)]
    return [*(INTRADAY + IDA if "intraday" in markets else ()), *filter(None, names)]


def quarter_hourly(orders: pd.DataFrame) -> pd.DataFrame:
    """Each order repeated for every quarter-hour of its period."""
    rows = orders.loc[orders.index.repeat(orders["minutes"] // STEP_MINUTES)]
    later = pd.to_timedelta(STEP_MINUTES * rows.groupby(level=0).cumcount(), unit="min")
    return rows.assign(time=rows["time"] + later).reset_index(drop=True)


def positions_kw(orders: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
    """Awards or offers summed by product and quarter-hour. NaN where there is none."""
    kw = 1000 * quarter_hourly(orders).groupby(["time", "product"])["quantity_mw"].sum()
    table = kw.unstack() if len(kw) else pd.DataFrame(dtype=float)
    return table.reindex(index=times, columns=[*PRODUCTS, FLEXIBILITY]).astype(float)


def schedule_kw(positions: pd.DataFrame) -> np.ndarray:
    """Energy bought, and what grid operators have called. NaN until the day-ahead auction."""
    changes_kw = [positions[n].to_numpy() for n in ("intraday", FLEXIBILITY) if n in positions]
    return positions["day_ahead"].to_numpy() + np.nansum(changes_kw, axis=0)


def ramp_kw(steps_kw: np.ndarray, step: int, minutes: int) -> np.ndarray:
    """By ten seconds, how far the ramped programme is above the schedule of a step.

    A ramp is centred on the change of step. There is none towards a step without a schedule.
    """
    if not minutes:
        return np.zeros(CONTROLS_PER_STEP)
    before, own, after = np.pad(steps_kw, 1, constant_values=np.nan)[step : step + 3]
    passed_s = SECONDS_PER_CONTROL * (np.arange(CONTROLS_PER_STEP) + 0.5)
    share = np.maximum(0.5 - passed_s / (60 * minutes), 0)
    return np.nan_to_num(before - own) * share + np.nan_to_num(after - own) * share[::-1]


def delivered_kw(tracking: pd.DataFrame) -> dict[Reserve, np.ndarray]:
    """How much of each call was met, from the meter's distance to the schedule.

    Calls in opposite directions offset each other, and tertiary reserve is served first.
    """
    asked_kw = {reserve: tracking[f"{reserve.name}_kw"].to_numpy(float) for reserve in RESERVES}
    shed_kw = tracking["scheduled_kw"].to_numpy(float) - tracking["metered_kw"].to_numpy(float)
    down_kw = asked_kw[AFRR_DOWN] + asked_kw[MFRR_DOWN]
    up_kw = np.clip(shed_kw + down_kw, 0, asked_kw[AFRR_UP] + asked_kw[MFRR_UP])
    down_kw = np.clip(up_kw - shed_kw, 0, down_kw)
    met_kw = {}
    for first, second, kw in ((MFRR_UP, AFRR_UP, up_kw), (MFRR_DOWN, AFRR_DOWN, down_kw)):
        met_kw[first] = np.minimum(kw, asked_kw[first])
        met_kw[second] = np.minimum(kw - met_kw[first], asked_kw[second])
    return met_kw


def net_delivered_kw(tracking: pd.DataFrame) -> float:
    """A step's mean of downward less upward reserve delivered."""
    met_kw = delivered_kw(tracking)
    return sum(reserve.sign * kw.sum() for reserve, kw in met_kw.items()) / CONTROLS_PER_STEP
