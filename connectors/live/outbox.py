"""Bids as files. A delivery is a folder that is filled while hidden, and then renamed."""

import json
import shutil
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from connectors.live import reserve_bid, spool
from connectors.live.price_units import HOUR_MINUTES, as_quoted
from connectors.live.whole_bids import WholeBids
from domain.live_settings import ExchangeSettings
from domain.markets.products import ENERGY_PRODUCTS, SECONDARY_ENERGY


@dataclass(frozen=True)
class Delivery:
    delivery_id: str
    day: date
    auction: str
    closes: pd.Timestamp


@dataclass(frozen=True)
class Outbox:
    folder: Path

    def stage(
        self,
        delivery: Delivery,
        bids: pd.DataFrame,
        now: pd.Timestamp,
        parties: ExchangeSettings,
        whole: WholeBids | None = None,
        price_minutes: int = HOUR_MINUTES,
    ) -> None:
        bids = as_quoted(bids, price_minutes)
        orders = bids[["product", "time", "minutes", "quantity_mw", "price_eur"]]
        if bids["energy_price_eur"].notna().any():
            orders = orders.assign(energy_price_eur=bids["energy_price_eur"])
        if delivery.auction in ("tertiary", SECONDARY_ENERGY):
            orders = orders.assign(price_eur=float("nan"))
        rows = orders.assign(time=orders["time"].map(pd.Timestamp.isoformat))
        content = {
            "v": 1,
            "delivery_id": delivery.delivery_id,
            "day": str(delivery.day),
            "auction": delivery.auction,
            "closes": delivery.closes.isoformat(),
            "orders": json.loads(rows.to_json(orient="records")),
            **({"bids": whole.listed(orders)} if whole else {}),
        }
        if price_minutes != HOUR_MINUTES:
            content["price_unit"] = f"EUR/MW/{price_minutes}min"
        table = rows.assign(delivery_id=delivery.delivery_id)[["delivery_id", *rows.columns]]
        files = {
            "csv": table.to_csv(index=False, lineterminator="\n").encode(),
            "json": json.dumps(content, indent=1).encode() + b"\n",
        }
        if not orders["product"].isin(ENERGY_PRODUCTS).any():
            files["xml"] = reserve_bid.document(delivery.delivery_id, orders, now, parties, whole)
        self.drop(delivery)
        for suffix, data in files.items():
            spool.write_bytes(self._hidden(delivery) / f"{delivery.delivery_id}.{suffix}", data)

    def is_staged(self, delivery: Delivery) -> bool:
        return self._hidden(delivery).exists()

    def release(self, delivery: Delivery) -> None:
        target = self.folder / delivery.delivery_id
        target.parent.mkdir(exist_ok=True)
        self._hidden(delivery).rename(target)

    def drop(self, delivery: Delivery) -> None:
        shutil.rmtree(self._hidden(delivery), ignore_errors=True)

    def _hidden(self, delivery: Delivery) -> Path:
        """Beside the outbox, so that whoever takes all that is in there cannot take it."""
        return self.folder.with_name(f".staged-{self.folder.name}") / delivery.delivery_id
