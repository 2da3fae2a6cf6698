"""The structure that ENTSO-E's XML documents share: series of periods of points."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from connectors.files.document import Document
from connectors.publishers.areas import area_of
from connectors.publishers.publication import mean_mw, values
from domain.errors import InputError

MAX_VALUES = 500_000
_AREA_FIELDS = ("in", "outBiddingZone", "inBiddingZone", "controlArea", "area", "acquiring")
_DIRECTIONS = {"A01": ["up"], "A02": ["down"], "A03": ["up", "down"]}
_RESERVE_BY_PROCESS = {"A51": "afrr", "A67": "afrr", "A68": "afrr"} | dict.fromkeys(
    ("A47", "A60", "A61"), "mfrr"
)
_RESERVE_BY_BUSINESS = {"A96": "afrr", "A97": "mfrr"}


@dataclass(frozen=True)
class TimeSeries:
    """A TimeSeries, with the fields of its document beneath its own."""

    fields: dict[str, str]
    points: pd.DataFrame

    def __getitem__(self, field: str) -> str:
        return self.fields.get(field, "")

    @property
    def reserve(self) -> str | None:
        by_process = _RESERVE_BY_PROCESS.get(self["process.processType"])
        return _RESERVE_BY_BUSINESS.get(self["businessType"], by_process)

    @property
    def directions(self) -> list[str]:
        return _DIRECTIONS.get(self["flowDirection.direction"], [])

    def values(self, name: str, element: str) -> pd.DataFrame:
        points = self.points
        value = pd.to_numeric(points.get(element, np.nan))
        if name.endswith("_mw") and self["quantity_Measure_Unit.name"] == "MWH":
            value = mean_mw(value, points["minutes"])
        if "_eur_" in name and self["currency_Unit.name"] not in ("", "EUR"):
            raise ValueError(f"its prices are in {self['currency_Unit.name']}, not in euros")
        code = next(filter(None, (self[f"{field}_Domain.mRID"] for field in _AREA_FIELDS)), "")
        # A final document stands above every revision of an intermediate one.
        version = 1000 * (self["docStatus"] == "A02") + int(self["revisionNumber"] or 0)
        return values(name, points["time"], points["minutes"], value, area_of(code), version)


def series_count(document: Document) -> int:
    return len(re.findall(r"<(?:\w+:)?TimeSeries[\s>]", document.text))


def root_of(document: Document) -> Element:
    try:
        return fromstring(document.tree_text())
    except DefusedXmlException:
        raise InputError(f"{document.source}: XML that declares entities is not read.") from None
    except ParseError as error:
        raise InputError(f"{document.source}: this is not valid XML: {error}.") from None


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def fields_of(element: Element) -> dict[str, str]:
    """The text of each child, or of its first child. Versions spell units in two ways."""
    return {
        local_name(child).replace("_Measurement_", "_Measure_"): (
            (child[0] if len(child) else child).text or ""
        ).strip()
        for child in element
    }


def time_series(root: Element, inherited: dict[str, str]) -> Iterator[TimeSeries]:
    room = MAX_VALUES
    for element in root.iterfind("{*}TimeSeries"):
        fields, points = inherited | fields_of(element), list[dict]()
        for period in element.iterfind("{*}Period"):
            points += _points(period, fields.get("curveType") == "A03", room - len(points))
        room -= len(points)
        if points and fields.get("cancelledTS") != "A01":
            frame = pd.DataFrame(points)
            time = pd.to_datetime(frame["time"], unit="s", utc=True)
            yield TimeSeries(fields, frame.assign(time=time))


def _points(period: Element, repeats: bool, room: int) -> list[dict]:
    """With `repeats` a point holds until the next one of its category, or the period's end."""
    span = {k: v for e in period.iterfind("{*}timeInterval") for k, v in fields_of(e).items()}
    start, end = (int(pd.Timestamp(span[edge]).timestamp()) for edge in ("start", "end"))
    resolution = fields_of(period)["resolution"]
    match = re.fullmatch(r"PT([1-9]\d*)([MH])", resolution)
    if not match:
        raise ValueError(f"its resolution {resolution} is not in minutes or hours")
    minutes = int(match[1]) * (60 if match[2] == "H" else 1)
    count = -((start - end) // (60 * minutes))
    by_category = defaultdict(list)
    for point in map(fields_of, period.iterfind("{*}Point")):
        position = int(point["position"])
        if not 1 <= position <= count:
            raise ValueError(f"position {position} is outside its period of {count}")
        by_category[point.get("imbalance_Price.category")].append((position, point))
    if count * len(by_category) > room:
        raise ValueError(f"it spans more than {MAX_VALUES:,} values")
    points = []
    for listed in by_category.values():
        listed.sort(key=lambda entry: entry[0])
        following = [*(position for position, _ in listed[1:]), count + 1]
        for (position, point), stop in zip(listed, following, strict=True):
            for n in range(position, max(stop if repeats else 0, position + 1)):
                points.append(point | {"time": start + 60 * minutes * (n - 1), "minutes": minutes})
    return points
