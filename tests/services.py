"""All data services on loopback, serving a table as far as it is published at clock.now().

with Services(market_and_weather(grid, rules, seed), rules) as services:
    workspace = services.point(workspace)  # and put TOKENS in the environment
    services.faults["omie"] = "503"

`german_services(first, last)` gives the same with a made-up German market for those days.
"""

import io
import json
import re
import threading
import tomllib
import zipfile
from dataclasses import dataclass
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd

from connectors.publishers.open_meteo import POWER_CURVE
from domain import clock
from domain.config import CONFIG_FILE, Workspace
from domain.markets.rules import load_rules
from domain.markets.series import (
    DAY_AHEAD,
    FCR_CAPACITY,
    IDA,
    INTRADAY,
    IRRADIANCE,
    LONG,
    LOSSES,
    RADIATION,
    SHORT,
    SYSTEM_SERVICES,
    TEMPERATURE,
    WEATHER,
    WEATHER_DRIVERS,
    WIND_RATIO,
)
from domain.timegrid import DAY, HOUR, STEP, at, month_of
from tests import formats
from tests.german_services import CREDENTIALS, GermanServices, german_market

SOURCES = ("entsoe", "omie", "esios", "smard", "regelleistung", "netztransparenz", "open-meteo")
TOKENS = {
    "ENTSOE_TOKEN": "entsoe-secret-4f1c",
    "ESIOS_TOKEN": "esios-secret-9b2e",
    "OPEN_METEO_TOKEN": "meteo/secret+7d3a",
    **CREDENTIALS,
}
PROCURED_MW, TERTIARY_MW = 1000, 200
NEIGHBOUR_EUR_MWH = 7
"""How much dearer the other Iberian country is, so that taking the wrong one shows."""
_ESIOS = {
    600: DAY_AHEAD,
    **dict(zip((612, 613, 614), INTRADAY, strict=True)),
    686: LONG,
    687: SHORT,
    2130: "afrr_up_capacity_eur_mw_h",
    634: "afrr_down_capacity_eur_mw_h",
    632: "afrr_up_procured_mw",
    633: "afrr_down_procured_mw",
    680: "afrr_up_activated_mw",
    681: "afrr_down_activated_mw",
    682: "afrr_up_energy_eur_mwh",
    683: "afrr_down_energy_eur_mwh",
    675: "mfrr_up_activated_mw",
    674: "mfrr_down_activated_mw",
    **dict.fromkeys((10395, 10396), "mfrr_up_activated_mw"),
    **dict.fromkeys((10394, 10397), "mfrr_down_activated_mw"),
    677: "mfrr_up_energy_eur_mwh",
    676: "mfrr_down_energy_eur_mwh",
    2197: "mfrr_energy_eur_mwh",
    1775: "load_forecast_mw",
    1777: "wind_forecast_mw",
    542: "solar_forecast_mw",
}
_MFRR_SHARES = {10395: 0.75, 10394: 0.75, 10396: 0.25, 10397: 0.25}
"""Scheduled and direct."""
_SMARD = {
    "4169": (DAY_AHEAD, 1),
    "411": ("load_forecast_mw", 1 / 4),
    "123": ("wind_forecast_mw", 3 / 16),
    "3791": ("wind_forecast_mw", 1 / 16),
    "125": ("solar_forecast_mw", 1 / 4),
}
_DIRECTIONS = {"up": "A01", "down": "A02"}


@dataclass(frozen=True)
class Request:
    source: str
    path: str
    query: dict
    headers: dict
    form: dict


def german_services(first, last, seed=1):
    return Services(german_market(rules := load_rules("de"), first, last, seed), rules)


class Services(GermanServices):
    """`table` is quarter-hourly or hourly, and may be changed between requests, as may `faults`.

    A fault is a status such as "404" or "503", "hang", "garbage" or "zeros" (for day-ahead prices
    that are not out yet), or a function from a Request to (status, headers, body) or to None.
    """

    def __init__(self, table, rules):
        table = table.set_index("time") if "time" in table else table
        if (table.index.minute == 0).all():
            quarters = pd.date_range(table.index[0], table.index[-1] + 3 * STEP, freq=STEP)
            table = table.reindex(quarters.floor("h")).set_axis(quarters)
        self.table, self.rules = table.copy(), rules
        self.faults, self.requests = {}, []
        self.forecast_error_c = 0.0
        """Added to the temperature of hours that have not ended."""
        self.weather_factors = {}
        """By latitude, what the weather there is multiplied by."""
        self.omie_versions = {}
        """The suffix of each day's files, if not 1."""
        self.lists_energy_bids = False
        """Whether there are merit orders, which take a quarter of a second for each day."""
        self.bearers = []
        self._closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.services = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def point(self, workspace, **settings):
        """The workspace with every address in its [sources] set to this server."""
        path = workspace.folder / CONFIG_FILE
        text = path.read_text("utf-8")
        urls = {f"{name}_url": f"{self.url}/{name}" for name in SOURCES[:-1]} | {
            f"open_meteo{api}_url": f"{self.url}/open-meteo/v1{api}"
            for api in ("", "_archive", "_previous_runs")
        }
        urls["netztransparenz_token_url"] = f"{self.url}/netztransparenz/token"
        section = tomllib.loads(text).get("sources", {}) | urls | {"backoff_s": 0.01} | settings
        lines = [f"{key} = {json.dumps(value)}\n" for key, value in section.items()]
        rest = re.sub(r"(?ms)^\[sources\].*?(?=^\[|\Z)", "", text)
        path.write_text(f"{rest.rstrip()}\n\n[sources]\n{''.join(lines)}", "utf-8")
        return Workspace.open(workspace.folder)

    def asked(self, source):
        return [request for request in self.requests if request.source == source]

    def answer(self, request):
        self.requests.append(request)
        fault = self.faults.get(request.source)
        if callable(fault):
            if reply := fault(request):
                return reply
        elif fault == "hang":
            self._closing.wait()
            return 503, {}, ""
        elif fault == "garbage":
            return 200, {}, "<html><p>Back soon"
        elif str(fault).isdigit():
            # Error pages are apt to repeat what they were sent.
            sent = [request.headers.get(name) for name in ("security_token", "x-api-key")]
            secret = next(filter(None, [*sent, request.query.get("apikey")]), "")
            return int(fault), {}, f"Cannot serve {request.path} {secret}"
        status, body = getattr(self, f"_{request.source.replace('-', '_')}")(request)
        return status, {}, body

    def published(self, name, start, end, source=None, minutes=None):
        """The values and lengths of the periods from `start` to `end` that are out."""
        rows = self._column(name)[start : end - STEP].rename("value").to_frame()
        if rows.empty:
            return rows.assign(minutes=15)
        days = pd.Series(rows.index.tz_convert(self.rules.market_zone).date, rows.index)
        rows["minutes"] = minutes or days.map({d: self._minutes(name, d) for d in set(days)})
        late = pd.to_timedelta(rows.index.minute % rows["minutes"].to_numpy(), unit="min")
        rows = rows.groupby(rows.index - late).mean().round(4).astype({"minutes": int})
        is_out = self.rules.known_at(name, rows.index.to_series(), rows["minutes"]) <= clock.now()
        if name == DAY_AHEAD and self.faults.get(source) == "zeros":
            return rows.assign(value=rows["value"].where(is_out, 0.0))
        return rows[is_out].dropna()

    def _column(self, name):
        """Volumes and Spain's one tertiary price are made to fit the table's other columns."""
        table, reserve = self.table, "_".join(name.split("_")[:2])
        if name in table:
            return table[name]
        if name == "mfrr_energy_eur_mwh" and "mfrr_up_active" in table:
            up, down = (table[f"mfrr_{way}_energy_eur_mwh"] for way in _DIRECTIONS)
            return up.where(table["mfrr_up_active"] > 0, down)
        for use, mw in ((f"{reserve}_used_ratio", PROCURED_MW), (f"{reserve}_active", TERTIARY_MW)):
            if use in table and name.endswith(("_activated_mw", "_procured_mw")):
                return mw * table[use] ** name.endswith("_activated_mw")
        return pd.Series(index=table.index[:0], dtype=float)

    def _minutes(self, name, day):
        terms = self.rules.on(day)
        if name in (*IDA, FCR_CAPACITY):
            return 15
        if name in INTRADAY:
            return terms.intraday.minutes if terms.intraday else 60
        if "frr_" in name and terms.secondary:
            return terms.secondary.minutes
        return terms.day_ahead_minutes if name == DAY_AHEAD else terms.settlement_minutes

    def _omie(self, request):
        pattern = r"(marginalp[di]bc)_(\d{8})(?:0(\d))?\.(\d)"
        family, day, session, version = re.fullmatch(pattern, request.query["filename"]).groups()
        day, name = date.fromisoformat(day), INTRADAY[int(session) - 1] if session else DAY_AHEAD
        grid = self.rules.grid(day)
        start = at(day, formats.MADRID, pd.Timestamp("12:00").time()) if session == "3" else None
        minutes = 15 if day >= (date(2025, 3, 19) if session else date(2025, 10, 1)) else 60
        own = self.published(name, start or grid.start, grid.end, "omie", minutes)["value"]
        if own.empty or int(version) != self.omie_versions.get(day, 1):
            return 404, "Not found"
        prices = [own, own + NEIGHBOUR_EUR_MWH][:: -1 if self.rules.country == "PT" else 1]
        first = (own.index[0] - grid.start) // pd.Timedelta(minutes=minutes) + 1
        return 200, formats.omie_file(day, *prices, family.upper(), first)

    def _esios(self, request):
        if request.headers.get("x-api-key") != TOKENS["ESIOS_TOKEN"]:
            return 403, '{"message": "Forbidden"}'
        if "/archives/" in request.path:
            return self._liquicomun(request)
        number = int(request.path.rpartition("/")[2])
        start, end = (
            pd.Timestamp(request.query[f"{edge}_date"], tz=formats.MADRID).tz_convert("UTC")
            for edge in ("start", "end")
        )
        if end - start > 21 * DAY:
            return 504, "Gateway Timeout"
        name = _ESIOS[number]
        rows = self.published(name, start, end.ceil("h"), "esios")
        value, magnitude, by_geo = rows["value"], "Potencia" if "_mw" in name[-3:] else "Precio", {}
        if name.endswith("_activated_mw"):
            value, magnitude = value * rows["minutes"] / 60, "Energía"
        value = value * _MFRR_SHARES.get(number, 1)
        if "_capacity_" in name and len(value):
            value = value.where(value.index < pd.Timestamp("2024-11-19T23:00Z"), value / 4)
        if name in (DAY_AHEAD, *INTRADAY):
            own, other = (1, 3) if self.rules.country == "PT" else (3, 1)
            by_geo = {other: value + NEIGHBOUR_EUR_MWH, own: value}
        wanted = request.query.get("geo_ids[]")
        by_geo = {g: v for g, v in (by_geo or {8741: value}).items() if wanted in (None, str(g))}
        return 200, formats.esios_reply(number, by_geo, magnitude)

    def _liquicomun(self, request):
        """Only the settlement A1, with what the table has of the month."""
        first, last = month_of(date.fromisoformat(request.query["start_date"][:10]))
        grid, files = self.rules.grid(first, last), {}
        for family, name, factor in (("perd20TD", LOSSES, 100), ("prdemcad", SYSTEM_SERVICES, 1)):
            if len(rows := self.published(name, grid.start, grid.end, minutes=60)):
                text = formats.liquicomun(family, factor * rows["value"])
                files[f"A1_{family}_{first:%Y%m%d}_{last:%Y%m%d}"] = text
        if "/archives/2/" not in request.path or not files:
            return 404, ""
        with zipfile.ZipFile(body := io.BytesIO(), "w") as archive:
            for name, text in (files | {"A1_liqsegme_20260101_20260131": "x"}).items():
                archive.writestr(name, text)
        return 200, body.getvalue()

    def _entsoe(self, request):
        query, kind = request.query, request.query["documentType"]
        if request.headers.get("security_token") != TOKENS["ENTSOE_TOKEN"]:
            return 401, "Unauthorized"
        start, end = (pd.Timestamp(query[f"period{edge}"], tz="UTC") for edge in ("Start", "End"))
        if end - start > 29 * DAY:
            return 400, formats.entsoe_acknowledgement("The interval is longer than allowed.")
        area = {f"{key}.mRID": code for key, code in query.items() if key.endswith("_Domain")}
        is_german = self.rules.country == "DE"
        documents = self._german_documents(query, area, start, end) if is_german else None
        if documents is None:
            series = [
                text
                for fields, columns, extra in self._entsoe_items(query)
                for text in self._entsoe_series(area | fields, columns, extra, start, end)
            ]
            is_paged = kind in ("A44", "A81")
            documents = [({}, series[int(query.get("offset", 0)) :][:100] if is_paged else series)]
        process = {"process.processType": query.get("processType", "A16")}
        texts = {
            f"{number:03}-{kind}.xml": formats.entsoe_document(kind, series, process | fields)
            for number, (fields, series) in enumerate(documents, start=1)
            if series
        }
        if not texts:
            return 200, formats.entsoe_acknowledgement()
        return 200, formats.zipped(texts) if kind in ("A15", "A81", "A85") else texts.popitem()[1]

    def _entsoe_items(self, query):
        """Each item's fields, its points' elements as (series, factor), and their fixed fields."""
        kind = query["documentType"]
        sequence = "classificationSequence_AttributeInstanceComponent.position"
        if kind == "A44":
            fields = {
                key: query[key]
                for key in ("contract_MarketAgreement.type", sequence)
                if key in query
            }
            auctions = IDA if self.rules.country == "DE" else INTRADAY
            name = auctions[int(query[sequence]) - 1] if sequence in query else DAY_AHEAD
            if self.rules.country == "DE" and name == DAY_AHEAD:
                yield fields | {sequence: 2}, {"price.amount": (name, 1.1)}, {}
                fields[sequence] = 1
            yield fields, {"price.amount": (name, 1)}, {}
        elif kind == "A65":
            yield {}, {"quantity": ("load_forecast_mw", 1)}, {}
        elif kind == "A69":
            for code, name, share in (
                ("B16", "solar", 1),
                ("B18", "wind", 0.25),
                ("B19", "wind", 0.75),
            ):
                yield {"MktPSRType/psrType": code}, {"quantity": (f"{name}_forecast_mw", share)}, {}
        elif kind == "A85":
            for code, name in (("A04", LONG), ("A05", SHORT)):
                yield {}, {"imbalance_Price.amount": (name, 1)}, {"imbalance_Price.category": code}
        elif kind != "A15":
            reserve = "mfrr" if {"A97", "A47"} & set(query.values()) else "afrr"
            contents = {
                "A81": {"procurement_Price.amount": "capacity_eur_mw_h", "quantity": "procured_mw"},
                "A84": {"activation_Price.amount": "energy_eur_mwh"},
                "A24": {"secondaryQuantity": "activated_mw"},
            }[kind]
            for way, code in _DIRECTIONS.items():
                fields = {
                    "businessType": query.get("businessType"),
                    "flowDirection.direction": code,
                }
                yield fields, {e: (f"{reserve}_{way}_{end}", 1) for e, end in contents.items()}, {}

    def _entsoe_series(self, fields, columns, extra, start, end):
        """One for each day, of curve type A03: a point that repeats the last is left out."""
        found = {e: self.published(name, start, end, "entsoe") for e, (name, _) in columns.items()}
        rows = pd.DataFrame({e: found[e]["value"] * factor for e, (_, factor) in columns.items()})
        minutes = next(iter(found.values()))["minutes"]
        if rows.dropna().empty:
            return
        for _, day in rows.dropna().groupby(lambda t: t.tz_convert(self.rules.market_zone).date()):
            step = int(minutes[day.index[0]])
            runs = (day.index.to_series().diff() != pd.Timedelta(minutes=step)).cumsum()
            periods = []
            for _, run in day.groupby(runs):
                listed = run.round(6).to_dict("records")
                points = {
                    n + 1: p | extra for n, p in enumerate(listed) if not n or p != listed[n - 1]
                }
                periods.append(formats.entsoe_period(run.index[0], step, len(run), points))
            yield formats.entsoe_series(fields | {"curveType": "A03"}, *periods)

    def _smard(self, request):
        _, _, number, _, file = request.path.split("/")
        days = set(self.table.index.tz_convert("Europe/Berlin").date)
        mondays = sorted({day - day.weekday() * DAY for day in days})
        starts = {int(1000 * at(day, "Europe/Berlin").timestamp()): day for day in mondays}
        if file == "index_quarterhour.json":
            return 200, json.dumps({"timestamps": list(starts)})
        monday = starts[int(file.removesuffix(".json").rpartition("_")[2])]
        week, (name, factor) = self.rules.grid(monday, monday + 6 * DAY), _SMARD[number]
        values = self.published(name, week.start, week.end, "smard", 15)["value"] * factor
        pairs = [[int(1000 * time.timestamp()), values.get(time)] for time in week.times]
        return 200, json.dumps({"meta_data": {"version": 1}, "series": pairs})

    def _open_meteo(self, request):
        latitudes = map(float, request.query["latitude"].split(","))
        places = [self._place(request.query, latitude) for latitude in latitudes]
        return 200, places[0] if len(places) == 1 else f"[{','.join(places)}]"

    def _place(self, query, latitude):
        first, last = (pd.Timestamp(query[f"{edge}_date"], tz="UTC") for edge in ("start", "end"))
        stamps = pd.date_range(first, last + 23 * HOUR, freq="h")
        table = self.table.reindex(columns=[*WEATHER, *WEATHER_DRIVERS])
        hours = table.resample("h").mean().round(2) * self.weather_factors.get(latitude, 1)
        hourly = {}
        for variable in query["hourly"].split(","):
            if variable.startswith("temperature_2m"):
                is_forecast = (stamps + HOUR > clock.now()) | ("previous" in variable)
                hourly[variable] = (
                    hours[TEMPERATURE].reindex(stamps) + self.forecast_error_c * is_forecast
                )
            elif variable.startswith("wind_speed_100m"):
                rising = {ratio: speed for speed, ratio in POWER_CURVE.items() if speed <= 15}
                speed_m_s = np.interp(hours[WIND_RATIO], list(rising), list(rising.values()))
                hourly[variable] = pd.Series(3.6 * speed_m_s, hours.index).reindex(stamps)
            else:
                name = RADIATION if variable.startswith("shortwave") else IRRADIANCE
                hourly[variable] = hours[name].shift(freq="h").reindex(stamps)
        return formats.open_meteo_reply(pd.DataFrame(hourly))


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        sent = {name.lower(): value for name, value in self.headers.items()}
        posted = self.rfile.read(int(sent.get("content-length", 0))).decode()
        query, form = (dict(parse_qsl(text)) for text in (url.query, posted))
        request = Request(url.path.split("/")[1], url.path, query, sent, form)
        status, headers, body = self.server.services.answer(request)
        try:
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            for chunk in [body] if isinstance(body, str | bytes) else body:
                self.wfile.write(chunk.encode() if isinstance(chunk, str) else chunk)
        except ConnectionError:
            pass  # The client has given up, as it should.

    do_POST = do_GET

    def log_message(self, *_):
        pass
