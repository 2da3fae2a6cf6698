"""The German part of `Services`: regelleistung.net, netztransparenz.de and ENTSO-E's habits."""

import io
import json
from datetime import date, time

import numpy as np
import openpyxl
import pandas as pd

from connectors.simulated.market import germany, market_and_weather
from domain import clock
from domain.markets.series import DAY_AHEAD, ESTIMATES, FCR_CAPACITY, IDA, INTRADAY, LONG, SHORT
from domain.timegrid import DAY, HOUR, STEP, at
from tests import formats

CREDENTIALS = {
    "NETZTRANSPARENZ_CLIENT_ID": "client-secret-id-62d0",
    "NETZTRANSPARENZ_CLIENT_SECRET": "ntp/secret+0c5b",
}
BERLIN, COUNTRY, TENNET = "Europe/Berlin", "10Y1001A1001A83F", "10YDE-EON------1"
BIDS_PER_BLOCK = 10
"""So that a day's accepted capacity bids take two pages, with a block on both."""
ENERGY_BIDS = {0: 100, 60: 300, 5000: 600}
"""In each period, MW by how much dearer than the published energy price they are."""
_SIDES = {"POS": "up", "NEG": "down"}


def german_market(rules, first, last, seed=1):
    """A made-up table with every series of `de`. A day's values do not depend on the range."""
    grid = rules.grid(first, last)
    table = market_and_weather(grid, rules, seed, germany).set_index("time")
    news = table[INTRADAY[0]] - table[DAY_AHEAD]
    for number, name in enumerate(IDA, start=1):
        table[name] = table[DAY_AHEAD] + news * number / 5
    table.loc[table.index.tz_convert(BERLIN).hour < 12, IDA[2]] = np.nan
    capacity = [f"afrr_{way}_capacity_eur_mw_h" for way in _SIDES.values()]
    table[FCR_CAPACITY] = 0.6 * table[capacity].sum(axis=1)
    for name in capacity:
        table[name.replace("capacity", "capacity_mean")] = 0.8 * table[name]
    for name, estimate in ESTIMATES.items():
        table[estimate] = table[name] - 3 - news / 10
    return table.round(2)


def binding_at(day):
    """When these fakes give a day's binding imbalance prices: on the 28th of the next month."""
    return at((day.replace(day=1) + 31 * DAY).replace(day=28), BERLIN, time(12))


class GermanServices:
    """Needs the table, `published` and the ENTSO-E helpers of `Services`."""

    def _imbalance(self, name, start, end, is_binding):
        """Without a column of estimates, they equal the binding prices."""
        own = name if is_binding or ESTIMATES[name] not in self.table else ESTIMATES[name]
        values = self.published(own, start, end, minutes=15)["value"]
        days = values.index.tz_convert(BERLIN).date
        return values[[not is_binding or binding_at(day) <= clock.now() for day in days]]

    def _netztransparenz(self, request):
        if request.path.endswith("/token"):
            wanted = dict(zip(("client_id", "client_secret"), CREDENTIALS.values(), strict=True))
            if request.form != wanted | {"grant_type": "client_credentials"}:
                return 400, '{"error":"invalid_client"}'
            self.bearers.append(f"bearer-secret-{len(self.bearers)}")
            return 200, json.dumps({"access_token": self.bearers[-1], "expires_in": 3600})
        if request.headers.get("authorization", "").removeprefix("Bearer ") not in self.bearers:
            return 401, ""
        resource, *edges = request.path.removeprefix("/netztransparenz/").rsplit("/", 2)
        start, end = (pd.Timestamp(edge, tz="UTC") for edge in edges)
        times = pd.date_range(start, end - STEP, freq=STEP)
        table = pd.DataFrame(index=times)
        if resource == "IdAep":
            index = self.published(INTRADAY[0], start, end, minutes=15)["value"]
            header = "Datum von;(Uhrzeit) von;Zeitzone;(Uhrzeit) bis;Zeitzone;ID AEP in €/MWh"
            rows = [
                f"{t:%Y-%m-%d;%H:%M};UTC;{t + STEP:%H:%M};UTC;{_german(value)}"
                for t, value in index.items()
            ]
            return 200, "\r\n".join([header, *rows])
        if resource == "NrvSaldo/reBAP/Qualitaetsgesichert":
            kind = "reBAP;Qualitätsgesichert;EUR/MWh"
            table["reBAP unterdeckt"] = self._imbalance(SHORT, start, end, True)
            table["reBAP ueberdeckt"] = self._imbalance(LONG, start, end, True)
        elif resource == "NrvSaldo/AepSchaetzer/Betrieblich":
            kind = "AEP-Schätzer;Betrieblich;EUR/MWh"
            table["AEP-Schätzer"], table["Status"] = self._imbalance(SHORT, start, end, False), 0
        elif resource == "NrvSaldo/AktivierteSRL/Betrieblich":
            kind = "Aktivierte SRL;Betrieblich;MW"
            for sign, way in (("Positiv", "up"), ("Negativ", "down")):
                mw = self.published(f"afrr_{way}_activated_mw", start, end)["value"]
                for operator in ("50Hertz", "Amprion", "TenneT TSO", "TransnetBW"):
                    table[f"{operator} ({sign})"] = mw / 4
                table[f"Deutschland ({sign})"] = mw
            table["MOL-Abweichung"] = 0
        else:
            return 404, ""
        header = ["Datum;Zeitzone;von;bis;Datenkategorie;Datentyp;Einheit", *table]
        rows = [
            [f"{t:%d.%m.%Y};UTC;{t:%H:%M};{t + STEP:%H:%M};{kind}", *map(_german, values)]
            for t, *values in table.itertuples()
        ]
        return 200, "\ufeff" + "\r\n".join(map(";".join, [header, *rows]))

    def _regelleistung(self, request):
        query = request.query
        day = date.fromisoformat(query["deliveryDate"])
        make = {
            ("aggregated", "aFRR", "CAPACITY"): self._afrr_overview,
            ("aggregated", "FCR", "CAPACITY"): self._fcr_overview,
            ("anonymous", "aFRR", "ENERGY"): self._energy_bids,
        }[request.path.rpartition("/")[2], query["productType"], query["market"]]
        rows = list(make(day))
        return (200, workbook(rows)) if rows else (404, "")

    def _blocks(self, name, day):
        """The hours in each block's name, its start and length, and its published value."""
        edges = [*(at(day, BERLIN, time(hour)) for hour in range(0, 24, 4)), at(day + DAY, BERLIN)]
        values = self.published(name, edges[0], edges[-1], minutes=15)["value"]
        for number, start in enumerate(edges[:-1]):
            if start in values.index:
                hours = f"{4 * number:02}_{4 * number + 4:02}"
                yield hours, start, (edges[number + 1] - start) / HOUR, values[start]

    def _afrr_blocks(self, day):
        """Those with a marginal price, and their mean price and volume."""
        for side, way in _SIDES.items():
            for hours, start, length_h, price in self._blocks(f"afrr_{way}_capacity_eur_mw_h", day):
                ends = ("capacity_mean_eur_mw_h", "procured_mw")
                others = [self._column(f"afrr_{way}_{end}").get(start) for end in ends]
                yield side, hours, start, length_h, price, *others

    def _afrr_overview(self, day):
        for side, hours, _, _, price, mean, mw in self._afrr_blocks(day):
            row = {"DATE_FROM": day, "DATE_TO": day, "TYPE_OF_RESERVES": "aFRR"}
            row["PRODUCT"] = f"{side}_{hours}"
            for area, factor in (("TOTAL", 2), ("GERMANY", 1), ("AUSTRIA", 3)):
                row[f"{area}_AVERAGE_CAPACITY_PRICE_[(EUR/MW)/h]"] = mean and factor * mean
                row[f"{area}_MARGINAL_CAPACITY_PRICE_[(EUR/MW)/h]"] = factor * price
                row[f"{area}_ALLOCATED_VOLUME_[MW]"] = mw and factor * mw
            yield row

    def _fcr_overview(self, day):
        for hours, _, length_h, price in self._blocks(FCR_CAPACITY, day):
            # A second tender, in which nothing was bought.
            for tender, eur_mw in ((1, price * length_h), (2, 0)):
                yield {
                    "DATE_FROM": day,
                    "DATE_TO": day,
                    "PRODUCT_TYPE": "FCR",
                    "TENDER_NUMBER": tender,
                    "PRODUCTNAME": f"NEGPOS_{hours}",
                    "CROSSBORDER_SETTLEMENTCAPACITY_PRICE_[EUR/MW]": 2 * eur_mw,
                    "GERMANY_DEFICIT(-)_SURPLUS(+)_[MW]": -40,
                    "GERMANY_SETTLEMENTCAPACITY_PRICE_[EUR/MW]": eur_mw,
                    "FRANCE_SETTLEMENTCAPACITY_PRICE_[EUR/MW]": "-",
                }

    def _energy_bids(self, day):
        grid = self.rules.grid(day)
        for side, way in _SIDES.items() if self.lists_energy_bids else ():
            prices = self.published(f"afrr_{way}_energy_eur_mwh", grid.start, grid.end)["value"]
            for start, price in prices.items():
                first = price if way == "up" else -price
                bids = [("DE", first + more, mw) for more, mw in ENERGY_BIDS.items()]
                for country, ask, mw in [*bids, ("AT", -900, 200)]:
                    payer = "GRID_TO_PROVIDER" if ask >= 0 else "PROVIDER_TO_GRID"
                    yield {
                        "DELIVERY_DATE": day,
                        "TYPE_OF_RESERVES": "aFRR",
                        "PRODUCT": f"{side}_{grid.floor(start) + 1:03}",
                        "ENERGY_PRICE_[EUR/MWh]": round(abs(ask), 2),
                        "ENERGY_PRICE_PAYMENT_DIRECTION": payer,
                        "OFFERED_CAPACITY_[MW]": mw + 5,
                        "ALLOCATED_CAPACITY_[MW]": mw,
                        "COUNTRY": country,
                        "NOTE": None,
                    }

    def _german_documents(self, query, area, start, end):
        """ENTSO-E's series by the fields of their documents, where Germany differs. Else None."""
        kind, code = query["documentType"], next(iter(area.values()))
        if kind == "A85":
            return self._rebap(area, start, end) if code == COUNTRY else []
        if kind == "A84" and code == TENNET:
            return [({}, list(self._energy_prices(area, start, end)))]
        if kind == "A15":
            bids = list(self._accepted_bids(area, start.tz_convert(BERLIN).date()))
            return [({}, bids[int(query["offset"]) :][:100])]
        return [] if kind in ("A81", "A84") else None

    def _rebap(self, area, start, end):
        documents = []
        for status, is_binding in (("A01", False), ("A02", True)):
            series = []
            for category, name in (("A04", LONG), ("A05", SHORT)):
                values = self._imbalance(name, start, end, is_binding)
                for _, day in values.groupby(values.index.tz_convert(BERLIN).date):
                    fixed = {"imbalance_Price.category": category}
                    points = {
                        n: {"imbalance_Price.amount": v} | fixed for n, v in enumerate(day, 1)
                    }
                    period = formats.entsoe_period(day.index[0], 15, len(day), points)
                    series.append(formats.entsoe_series(area, period))
            documents.append(({"docStatus/value": status}, series))
        return documents

    def _energy_prices(self, area, start, end):
        for way, code in (("up", "A01"), ("down", "A02")):
            for product, factor in (("original", 3), ("standard", 1)):
                fields = area | {"businessType": "A96", "flowDirection.direction": code}
                fields[f"{product}_MarketProduct.marketProductType"] = "A01"
                columns = {"activation_Price.amount": (f"afrr_{way}_energy_eur_mwh", factor)}
                yield from self._entsoe_series(fields, columns, {}, start, end)

    def _accepted_bids(self, area, day):
        """Equal shares of the volume, at prices that have the block's mean and highest one."""
        for side, _, start, length_h, price, mean, mw in self._afrr_blocks(day):
            code = "A01" if side == "POS" else "A02"
            fields = area | {"flowDirection.direction": code, "curveType": "A03"}
            for eur_mw_h in np.linspace(2 * (mean or price) - price, price, BIDS_PER_BLOCK):
                point = {
                    "quantity": (mw or 0) / BIDS_PER_BLOCK,
                    "procurement_Price.amount": eur_mw_h,
                }
                period = formats.entsoe_period(start, 15, int(4 * length_h), {1: point})
                yield formats.entsoe_series(fields, period)


def workbook(rows):
    book, data = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("001")
    for cells in [rows[0].keys(), *(row.values() for row in rows)]:
        sheet.append(list(cells))
    book.save(data)
    return data.getvalue()


def _german(value):
    return "N.A." if pd.isna(value) else f"{value:.3f}".replace(".", ",")
