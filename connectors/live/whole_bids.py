"""Reserve as operators take it: one bid for each block, with its units and its area."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from domain.markets.ladder import blocks_of_day
from domain.markets.products import FCR, RESERVES
from domain.markets.terms import PrimaryTerms, SecondaryTerms
from domain.timegrid import STEP, Calendar, Grid

SIGNS = {reserve.name: reserve.sign for reserve in RESERVES}
WAYS = {name: "POS" if sign < 0 else "NEG" for name, sign in SIGNS.items()} | {FCR: "NEGPOS"}


@dataclass(frozen=True)
class WholeBids:
    """For one delivery. Its orders have a row for each quarter-hour of a bid."""

    delivery_id: str
    day: Grid
    calendar: Calendar
    blocks: PrimaryTerms | SecondaryTerms | None
    """The terms of the market, if these orders are for its blocks."""
    area_code: str | None

    def ids(self, orders: pd.DataFrame) -> pd.Series:
        """Of the bid that each order is part of. NaN for an order of zero."""
        orders = orders[orders["quantity_mw"] > 0]
        names = self._names(orders)
        numbers = orders.groupby([names, "time"]).cumcount() + 1
        return f"{self.delivery_id}_" + names + "_" + numbers.astype(str)

    def listed(self, orders: pd.DataFrame) -> list[dict[str, Any]]:
        """For JSON."""
        named = orders.assign(bid_id=self.ids(orders), name=self._names(orders))
        return [self._bid(rows) for _, rows in named.groupby("bid_id", sort=False)]

    def _names(self, orders: pd.DataFrame) -> pd.Series:
        """Like POS_00_04 for a block, and NEG_096 for the day's last quarter-hour."""
        steps = ((orders["time"] - self.day.start) // STEP).to_numpy(int)
        periods, ways = [f"{step + 1:03}" for step in steps], orders["product"].map(WAYS)
        if self.blocks:
            hours = self.blocks.block_hours
            starts = hours * blocks_of_day(self.day, self.calendar, self.blocks)[steps]
            periods = [f"{start:02}_{start + hours:02}" for start in starts]
        return pd.Series(map("{}_{}".format, ways, periods), orders.index, dtype=str)

    def _bid(self, rows: pd.DataFrame) -> dict[str, Any]:
        first, prices = rows.iloc[0], []
        if pd.notna(first["price_eur"]):
            prices.append({"amount": float(first["price_eur"]), "unit": "EUR/MW/h"})
        if pd.notna(price := first.get("energy_price_eur")):
            # The ledger's price is received for upward energy, and paid for downward.
            is_received = SIGNS[first["product"]] * price <= 0
            payer = "GRID_TO_PROVIDER" if is_received else "PROVIDER_TO_GRID"
            prices.append(
                {"amount": abs(float(price)), "unit": "EUR/MWh", "paymentDirection": payer}
            )
        return {
            "bid_id": first["bid_id"],
            "product": first["product"],
            "productName": first["name"],
            "connectingZone": self.area_code,
            "time": rows["time"].min().isoformat(),
            "minutes": int(rows["minutes"].sum()),
            "quantity_mw": float(first["quantity_mw"]),
            "prices": prices,
        }
