"""What a plan costs the mean home over the study's years, in EUR of today."""

import numpy as np

from domain.planning.district import District
from domain.planning.study import Battery, Finance, Pv

Plan = dict[str, np.ndarray]
"""The values of the model's variables, by name."""
CAPACITIES = ("pv_kwp", "battery_kwh", "heat_pump_kw", "shifting_share")


def annuity(finance: Finance, grows: bool) -> float:
    """The worth today of 1 EUR at the end of each year. Growth starts after the first."""
    years = np.arange(finance.years)
    growth = (1 + finance.price_growth * grows) ** years
    return float(np.sum(growth / (1 + finance.discount_rate) ** (years + 1)))


def battery_purchases(battery: Battery, finance: Finance) -> float:
    """The first and each replacement, less the life that the last has left at the end."""
    bought = np.arange(0, finance.years, battery.life_years)
    left = len(bought) - finance.years / battery.life_years
    discount = 1 / (1 + finance.discount_rate)
    return float(np.sum(discount**bought) - left * discount**finance.years)


def pv_eur_kw(pv: Pv, finance: Finance) -> float:
    return pv.cost_eur_kw + annuity(finance, grows=False) * pv.upkeep_eur_kw_year


def energy_weight(district: District) -> np.ndarray:
    """By day and hour, the EUR that a kW costs at 1 EUR/MWh."""
    return annuity(district.study.finance, grows=True) * district.days.weight / 1000


def rates(district: District) -> dict[str, tuple[str, np.ndarray]]:
    """Each cost line but the market's, as a variable and the EUR for each unit of it."""
    study, share, weight = district.study, district.share, energy_weight(district)
    level, growing = (annuity(study.finance, grows) for grows in (False, True))
    pv, pump, battery, grid = study.pv, study.heat_pump, study.battery, study.grid
    battery_eur_kwh = battery.cost_eur_kwh * battery_purchases(battery, study.finance)
    return {
        "pv": ("pv_kwp", share * pv_eur_kw(pv, study.finance)),
        "battery": ("battery_kwh", share * battery_eur_kwh),
        "heat_pump": ("heat_pump_kw", share * (pump.cost_eur_kw + level * pump.upkeep_eur_kw_year)),
        "shifting": ("shifting_share", share * study.shifting.cost_eur_home),
        "contracted_power": ("contracted_kw", share * growing * grid.contracted_eur_kw_year),
        "grid_charges": ("charged_kw", weight * grid.charge_eur_mwh),
        "gas": ("gas_kwh", np.outer(share, weight.mean(axis=1)) * study.gas.price_eur_mwh),
    }


def fixed_eur(district: District) -> float:
    """Every home keeps its boiler, and so its gas connection."""
    return annuity(district.study.finance, grows=False) * district.study.gas.fixed_eur_year


def cost_lines(district: District, plan: Plan, homes: int) -> dict[str, float]:
    """On the curves themselves, not on their piecewise approximation."""
    paid = plan["net_kw"] * district.price_eur_mwh(plan["net_kw"], homes)
    lines = {
        line: float(np.sum(rate * plan[name])) for line, (name, rate) in rates(district).items()
    }
    market_eur = float(np.sum(energy_weight(district) * paid))
    return lines | {"gas_connection": fixed_eur(district), "market": market_eur}


def total_eur(district: District, plan: Plan, homes: int) -> float:
    return sum(cost_lines(district, plan, homes).values())


def without_investment(district: District) -> Plan:
    return {
        **dict.fromkeys(CAPACITIES, np.zeros(len(district.share))),
        "contracted_kw": district.load_kw.max(axis=(1, 2)) + district.study.grid.peak_margin_kw,
        "charged_kw": district.mean_load_kw,
        "net_kw": district.mean_load_kw,
        "gas_kwh": district.gas_kwh,
    }
