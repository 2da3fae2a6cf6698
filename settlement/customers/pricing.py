"""A tariff applied to a customer's days: the lines of the bill, with control and without."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal

from domain.customers.charges import KINDS
from domain.customers.grid_modules import Credit, days_in
from domain.customers.statement import NIL, Line
from domain.customers.tariffs import Tariff
from domain.devices.types import DEVICES
from domain.markets.busbars import ON_IMPORTS
from domain.markets.products import CALLED_MARKETS
from domain.timegrid import month_of
from settlement.money import CENT, exact, from_cents

Totals = Mapping[str, float]


def lines_of(tariff: Tariff, totals: Totals, month: date) -> tuple[list[Line], list[Line]]:
    """Before the guarantee and VAT: the bill, and the bill of the same home without control."""
    days = Decimal(int(totals["days"]))

    def monthly(item: str, eur: float) -> Line:
        price = Decimal(str(eur))
        amount = exact(price * days / month_of(month)[1].day, CENT)
        return Line(item=item, amount_eur=amount, quantity=days, unit="days", price=price)

    fixed = [
        monthly("standing", tariff.standing_eur_month),
        *(monthly(f"{c}_fixed", getattr(tariff, f"{c}_eur_month")) for c in KINDS),
    ]
    supply, alone = (_supply(tariff, totals, side) for side in ("", "baseline_"))
    charges, alone_charges = (list(_charges(tariff, totals, side)) for side in ("", "baseline_"))
    if tariff.module_1:
        for each in (charges, alone_charges):
            each.append(_credit(tariff.module_1, each + fixed, days, month.year))
    if tariff.kind == "discount":
        gain_eur = total(alone + alone_charges) - total(supply + charges)
        share = Line(item="share", amount_eur=from_cents(totals["share_ct"]))
        if tariff.aggregator_share is not None:
            share = share_of("share", gain_eur, tariff.aggregator_share)
        supply = [
            Line(item="uncontrolled", amount_eur=total(alone)),
            Line(item="discount", amount_eur=total(supply) - total(alone)),
            share,
        ]

    reserve_kwh = totals[f"{tariff.reserve_basis}_kwh"]
    for_control = [
        _metered("reserve_payment", reserve_kwh, -tariff.reserve_payment_eur_mwh),
        _metered("reserve_fee", reserve_kwh, tariff.reserve_fee_eur_mwh),
        monthly("fee", tariff.fee_eur_month),
    ]
    lines = [line for line in supply + for_control + charges + fixed if line.amount_eur]
    return lines, alone + alone_charges + fixed


def total(lines: list[Line], item: str | None = None) -> Decimal:
    return sum((line.amount_eur for line in lines if item in (None, line.item)), NIL)


def reserve_costs_eur(totals: Totals) -> dict[str, Decimal]:
    return {m: from_cents(-sum(totals[f"{d}_{m}_ct"] for d in DEVICES)) for m in CALLED_MARKETS}


def share_of(item: str, eur: Decimal, share: float) -> Line:
    rate = Decimal(str(share))
    return Line(item=item, amount_eur=exact(eur * rate, CENT), quantity=eur, unit="eur", price=rate)


def _supply(tariff: Tariff, totals: Totals, side: str) -> list[Line]:
    import_kwh, export_kwh = totals[f"{side}import_kwh"], totals[f"{side}export_kwh"]
    bought, sold = (exact(totals[f"{side}{way}_spot_eur"], CENT) for way in ("import", "export"))
    on_top = [Line(item=n, amount_eur=exact(totals[f"{side}{n}_eur"], CENT)) for n in ON_IMPORTS]
    if tariff.kind == "simple":
        lines = _by_period("energy", tariff, "rate_eur_mwh", _imports_kwh(tariff, totals, side))
    else:
        spot = Line(item="energy_spot", amount_eur=bought, quantity=exact(import_kwh, CENT))
        lines = [spot, *on_top, _metered("margin", import_kwh, tariff.margin_eur_mwh)]
    if tariff.export_eur_mwh is None:
        credit = Line(item="export_spot", amount_eur=sold, quantity=exact(export_kwh, CENT))
    else:
        credit = _metered("export", export_kwh, -tariff.export_eur_mwh)
    beyond_eur = max(-credit.amount_eur - max(total(lines), NIL), NIL)
    lines += [credit, Line(item="export_cap", amount_eur=beyond_eur if tariff.export_cap else NIL)]
    if tariff.kind != "simple":
        costs_eur = {} if side else reserve_costs_eur(totals)
        reserve = [Line(item=market, amount_eur=eur) for market, eur in costs_eur.items()]
        rest_eur = from_cents(totals[f"{side}cost_ct"]) - bought - sold - total(reserve + on_top)
        lines += [*reserve, Line(item="balancing", amount_eur=rest_eur)]
    return lines


def _charges(tariff: Tariff, totals: Totals, side: str) -> Iterator[Line]:
    for charge in KINDS:
        kwh = _imports_kwh(tariff, totals, side)
        if charge == "grid" and (rates := tariff.module_rates_eur_mwh):
            own_kwh = {name: totals[f"{side}{name}_kwh"] for name in rates}
            yield _metered("grid", sum(kwh) - sum(own_kwh.values()), tariff.grid_eur_mwh)
            yield from (_metered(f"grid_{name}", own_kwh[name], rates[name]) for name in rates)
            continue
        reduced_eur_mwh = None if side else getattr(tariff, f"{charge}_reserve_eur_mwh")
        down_kwh = [
            totals[f"down_{n}_kwh"] * (reduced_eur_mwh is not None) for n in range(len(kwh))
        ]
        regular_kwh = [each - down for each, down in zip(kwh, down_kwh, strict=True)]
        yield from _by_period(charge, tariff, f"{charge}_eur_mwh", regular_kwh)
        yield _metered(f"{charge}_reserve", sum(down_kwh), reduced_eur_mwh or 0)


def _credit(module: Credit, lines: list[Line], days: Decimal, year: int) -> Line:
    """By the day, and at most the grid fee. One that is cut shows no price to multiply."""
    price = -Decimal(str(module.credit_eur_year))
    amount = exact(price * days / days_in(year), CENT)
    fee_eur = total([line for line in lines if line.item.partition("_")[0] == "grid"])
    if fee_eur + amount < 0:
        return Line(item="grid_credit", amount_eur=0 - fee_eur)
    return Line(item="grid_credit", amount_eur=amount, quantity=days, unit="year_days", price=price)


def _imports_kwh(tariff: Tariff, totals: Totals, side: str) -> list[float]:
    return [totals[f"{side}import_{n}_kwh"] for n in range(len(tariff.period) + 1)]


def _by_period(item: str, tariff: Tariff, key: str, kwh: list[float]) -> list[Line]:
    """A line for each period that has a price of its own, and one for the rest."""
    names = [None if getattr(period, key) is None else period.name for period in tariff.period]
    rest = "" if any(names) else None
    summed: dict[tuple[str | None, float], float] = {}
    for name, price, each in zip([*names, None], tariff.prices(key), kwh, strict=True):
        summed[name or rest, price] = summed.get((name or rest, price), 0.0) + each
    return [_metered(item, each, price, name) for (name, price), each in summed.items()]


def _metered(item: str, kwh: float, eur_mwh: float, period: str | None = None) -> Line:
    """The amount is the product of the figures that are shown, so that anyone can check it."""
    quantity, price = exact(kwh, CENT), Decimal(str(eur_mwh)) / 1000
    amount = exact(quantity * price, CENT)
    return Line(item=item, amount_eur=amount, quantity=quantity, price=price, period=period)
