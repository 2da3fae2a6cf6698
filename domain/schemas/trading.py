"""Forecasts, orders and offers."""

from domain.markets.grid_services import SIGNS
from domain.outlook import QUANTILES
from domain.schemas.columns import (
    DIRECTION,
    FLAG,
    KNOWN,
    ORDERS,
    REAL,
    SIZE,
    TEXT,
    TIME,
    dataset,
    number,
    rule,
)

SCHEMAS = {
    "forecasts": dataset(
        {
            "name": TEXT,
            "time": TIME,
            "mean": REAL,
            **dict.fromkeys(QUANTILES, REAL),
            "model": TEXT,
        },
        ["name", "time"],
        rule("q10 <= q50 <= q90", lambda f: f["q50"].between(f["q10"] - 1e-9, f["q90"] + 1e-9)),
    ),
    "scenarios": dataset(
        {"name": TEXT, "scenario": SIZE, "time": TIME, "value": REAL},
        ["name", "scenario", "time"],
    ),
    "trips": dataset(
        {
            "scenario": SIZE,
            "home": SIZE,
            "arrival": REAL,
            "departure": REAL,
            "energy_kwh": SIZE,
            "announced": FLAG,
        },
        [],
        rule("arrival < departure", lambda f: f["arrival"] < f["departure"]),
    ),
    "bids": dataset(
        {**ORDERS, "energy_price_eur": number(nullable=True), **KNOWN},
        ["auction", "product", "time", "price_eur", "energy_price_eur", "quantity_mw", "known_at"],
    ),
    "awards": dataset(ORDERS, ["auction", "product", "time"]),
    "fills": dataset(
        {"time": TIME, "quantity_mw": REAL, "price_eur": number(nullable=True), **KNOWN}, ["time"]
    ),
    "offers": dataset(
        {
            **dict.fromkeys(("grid_location", "customer_id", "device"), TEXT),
            "time": TIME,
            "scheduled_kw": REAL,
            **{f"{way}_{unit}": SIZE for way in SIGNS for unit in ("kw", "kwh")},
            **{f"{way}_eur_mwh": number(nullable=True) for way in SIGNS},
            **dict.fromkeys(("firm", "void"), FLAG),
            **KNOWN,
        },
        [],
    ),
    "dispatches": dataset(
        {
            **dict.fromkeys(("call_id", "customer_id", "device"), TEXT),
            "time": TIME,
            "direction": DIRECTION,
            **dict.fromkeys(("scheduled_kw", "price_eur_mwh"), REAL),
            "called_kw": SIZE,
            **KNOWN,
        },
        ["call_id", "time", "customer_id", "device"],
    ),
    "outcomes": dataset({"name": TEXT, "time": TIME, "value": REAL}, ["name", "time"]),
    "scores": dataset(
        {
            "name": TEXT,
            "model": TEXT,
            "mae": SIZE,
            "bias": REAL,
            "pinball": SIZE,
            "coverage": number(0, 1, nullable=True),
        },
        ["name"],
    ),
}
