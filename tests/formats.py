"""Series written as their publishers write them."""

import io
import json
import zipfile

import pandas as pd

MADRID = "Europe/Madrid"
NO_DATA = "No matching data found for this query."


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def elements(fields):
    """XML elements from names and texts. A name with a slash nests."""
    text = ""
    for path, value in fields.items():
        for tag in reversed(path.split("/")):
            value = f"<{tag}>{value}</{tag}>"
        text += value
    return text


def entsoe_period(start, minutes, count, points):
    """`points` gives the fields of each listed position."""
    start = pd.Timestamp(start)
    ends = {"start": start, "end": start + pd.Timedelta(minutes=minutes * count)}
    span = elements({edge: f"{time:%Y-%m-%dT%H:%MZ}" for edge, time in ends.items()})
    listed = (elements({"Point": elements({"position": n} | p)}) for n, p in points.items())
    head = elements({"timeInterval": span, "resolution": f"PT{minutes}M"})
    return f"<Period>{head}{''.join(listed)}</Period>"


def entsoe_series(fields, *periods):
    return f"<TimeSeries>{elements(fields)}{''.join(periods)}</TimeSeries>"


def entsoe_document(kind, series, fields=None):
    root = {"A44": "Publication", "A65": "GL", "A69": "GL"}.get(kind, "Balancing")
    head = elements({"revisionNumber": 1, "type": kind} | (fields or {}))
    return _xml(root, head + "".join(series))


def entsoe_acknowledgement(text=NO_DATA):
    return _xml("Acknowledgement", elements({"Reason": elements({"code": 999, "text": text})}))


def _xml(root, body):
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<{root}_MarketDocument '
        f'xmlns="urn:iec62325.351:tc57wg16:451:{root.lower()}document:7:3">'
        f"{body}</{root}_MarketDocument>"
    )


def omie_file(day, spain, portugal=None, family="MARGINALPDBC", first=1):
    pairs = zip(spain if portugal is None else portugal, spain, strict=True)
    rows = [f"{day:%Y;%m;%d};{n};{pt:.2f};{es:.2f};" for n, (pt, es) in enumerate(pairs, first)]
    return "\r\n".join([f"{family};", *rows, "*", ""])


def esios_reply(number, by_geo, magnitude="Precio"):
    listed = [
        {
            "value": value,
            "datetime": time.tz_convert(MADRID).isoformat(timespec="milliseconds"),
            "datetime_utc": f"{time:%Y-%m-%dT%H:%M:%SZ}",
            "geo_id": geo,
        }
        for geo, series in by_geo.items()
        for time, value in series.items()
    ]
    about = {"id": number, "name": f"Indicador {number}", "magnitud": [{"name": magnitude}]}
    return json.dumps({"indicator": about | {"values": listed}})


def open_meteo_reply(hourly, offset_s=0):
    """`hourly` is indexed by the stamps in UTC, and has Open-Meteo's names."""
    stamps = (hourly.index + pd.Timedelta(seconds=offset_s)).strftime("%Y-%m-%dT%H:%M")
    columns = {name: [None if pd.isna(v) else v for v in hourly[name]] for name in hourly}
    units = {name: {"temp": "°C", "wind": "km/h"}.get(name[:4], "W/m²") for name in hourly}
    place = {"latitude": 40.4, "longitude": -3.7, "utc_offset_seconds": offset_s}
    return json.dumps(place | {"hourly_units": units, "hourly": {"time": list(stamps), **columns}})


def liquicomun(family, hourly):
    """A month of one of Red Eléctrica's common settlement files."""
    lines = [f"{family};", "2026;02;11;20;16;50;"]
    for day, values in hourly.groupby(hourly.index.tz_convert(MADRID).date):
        cells = [*(f"{value:.6g}" for value in values), *[""] * (26 - len(values))]
        lines.append(";".join([f"{'LMXJVSD'[day.weekday()]} {day:%d}", *cells]))
    return "\n".join([*lines, "*", ""])
