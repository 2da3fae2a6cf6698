"""What settlement writes."""

import pandera.pandas as pa

from domain.devices.types import DEVICES, TYPES
from domain.markets.grid_services import FLEX_PRODUCTS
from domain.markets.products import FCR, LEDGER_LINES, RESERVE_LINES, RESERVES
from domain.schemas.columns import FLAG, REAL, SIZE, TEXT, TIME, dataset, exact, number, rule, total

DAILY_ENERGY = (
    *(
        f"{each.name}{way}"
        for each in TYPES
        for way in (("_charge", "_discharge") if each.feeds_back else ("",))
    ),
    *("load", "pv", "pv_curtailed", "pv_exported", "baseline_pv", "baseline_pv_exported"),
    *("gross_metered", "baseline_gross_metered", "baseline_absolute_imbalance"),
)
DAILY_MONEY = ("wear", "charges", "baseline_wear", "baseline_charges")


SCHEMAS = {
    "call_results": dataset(
        {"call_id": TEXT, "accepted_kwh": SIZE, "delivered_kwh": SIZE, "revenue_eur": REAL},
        ["call_id"],
    ),
    "reserve": dataset(
        {
            "time": TIME,
            "product": pa.Column(
                checks=pa.Check.isin([*(r.name for r in RESERVES), FCR, *FLEX_PRODUCTS])
            ),
            **dict.fromkeys(("sold_mw", "not_held_mw", "no_backup_mw", "no_offer_mw"), SIZE),
            **{f"{name}_mwh": exact() for name in ("requested", "delivered", "not_supplied")},
            **dict.fromkeys(("capacity_eur_mw_h", "energy_eur_mwh", "not_supplied_eur_mwh"), REAL),
            **{f"{name}_cost_eur": exact() for name in (*RESERVE_LINES, *DEVICES)},
        },
        ["time", "product"],
        rule(
            "the device types' costs add up to the lines",
            lambda f: total(f, DEVICES) == total(f, RESERVE_LINES),
        ),
    ),
    "earnings": dataset(
        {
            **dict.fromkeys(("customer_id", "device", "market"), TEXT),
            **{f"{name}_kwh": SIZE for name in ("sold", "not_held", "up", "down", "not_supplied")},
            **{f"{name}_cost_eur": exact() for name in RESERVE_LINES},
        },
        ["customer_id", "device", "market"],
    ),
    "settlement": dataset(
        {
            "time": TIME,
            "minutes": SIZE,
            **{
                f"{name}_mwh": exact()
                for name in (
                    "day_ahead",
                    "intraday",
                    "reserve_up",
                    "reserve_down",
                    "metered",
                    "losses",
                    "unmet_calls",
                    "imbalance",
                    "reserve_not_supplied",
                )
            },
            "loss_ratio": exact(),
            **{f"{n}_eur_mwh": exact() for n in ("day_ahead", "imbalance", "system_services")},
            **{f"{name}_cost_eur": exact() for name in (*LEDGER_LINES, "net")},
        },
        ["time"],
        rule(
            "net_cost_eur is the sum of the lines",
            lambda f: f["net_cost_eur"] == total(f, LEDGER_LINES),
        ),
    ),
    "allocations": dataset(
        {
            "customer_id": TEXT,
            "metered_kwh": REAL,
            **{
                f"{name}_cost_eur": exact()
                for name in ("energy", "imbalance", "reserve", "allocated", "baseline")
            },
            "aggregator_share_eur": exact(),
            "discount_eur": exact(),
        },
        ["customer_id"],
        rule(
            "discount_eur = baseline_cost_eur - allocated_cost_eur - aggregator_share_eur",
            lambda f: (
                f["discount_eur"]
                == f["baseline_cost_eur"] - f["allocated_cost_eur"] - f["aggregator_share_eur"]
            ),
        ),
    ),
    "incidents": dataset(
        {
            "time": TIME,
            "customer_id": TEXT,
            "kind": pa.Column(checks=pa.Check.isin([each.incident for each in TYPES])),
            "device": TEXT,
            "avoidable": FLAG,
            "shortfall_kwh": number(0, nullable=True),
            "outside_band_c": number(0, nullable=True),
        },
        ["time", "customer_id", "device"],
    ),
    "days": dataset(
        {
            **{f"{name}_mwh": SIZE for name in DAILY_ENERGY},
            "stored_change_mwh": REAL,
            "refill_eur_mwh": REAL,
            **{f"{name}_eur": exact() for name in DAILY_MONEY},
            **dict.fromkeys(("departures", "baseline_short_departures"), SIZE),
        },
        [],
    ),
    "savings": dataset(
        {
            "customer_id": TEXT,
            **{f"{name}_saving_eur": REAL for name in ("tariff", "charges", "wear")},
            "stored_change_kwh": REAL,
            "refill_charges_eur_mwh": SIZE,
            "refill_rate_eur_mwh": REAL,
            "has_flat_rate": FLAG,
        },
        ["customer_id"],
    ),
}
