"""What control saved each home on a day, on its own tariff."""

import numpy as np
import pandas as pd

from domain.customers.charges import Charges
from domain.devices.metering import Metering
from domain.timegrid import STEP_H, STEPS_PER_HOUR

# Energy missing from the stores at midnight is bought back in the hours before cars leave.
REFILL_HOURS = 8


def home_savings(
    kw: dict[str, np.ndarray],
    homes: pd.Index,
    allocations: pd.DataFrame,
    charges: Charges,
    market_eur_mwh: np.ndarray,
    spared_eur: dict[str, np.ndarray],
    metering: Metering,
    on_imports_eur_mwh: np.ndarray,
) -> pd.DataFrame:
    """The dataset `savings`. `kw` has telemetry, and `spared_eur` each home's charges and wear.

    The tariff's part is what a flat rate, a margin or a fixed export rate make of the home's
    saving in the markets, less that saving.
    """
    own = allocations.set_index("customer_id")
    gain_eur = (own["baseline_cost_eur"] - own["allocated_cost_eur"]).astype(float)
    bought, sold = charges.supply_eur_mwh(market_eur_mwh)
    # On any but a flat rate, the home's part of the ledger has the market's price already.
    allocated = market_eur_mwh[:, None] * ~charges.has_flat_rate
    steered_eur, alone_eur = (
        (import_kw * (bought - allocated) - export_kw * (sold - allocated)).sum(0) * STEP_H / 1000
        for import_kw, export_kw in map(metering.flows_kw, (kw["net_kw"], kw["baseline_net_kw"]))
    )
    withheld_eur = gain_eur.reindex(homes).to_numpy() * charges.has_flat_rate
    night = slice(REFILL_HOURS * STEPS_PER_HOUR)
    on_top_eur_mwh = max(on_imports_eur_mwh[night].mean(), 0) * ~charges.has_flat_rate
    regular_eur_mwh = metering.import_prices(charges.regular_eur_mwh[:, charges.tariff_of_home])
    columns = {
        "tariff_saving_eur": alone_eur - steered_eur - withheld_eur,
        **{f"{name}_saving_eur": eur for name, eur in spared_eur.items()},
        "stored_change_kwh": kw["stored_change_kwh"].sum(axis=0),
        "refill_charges_eur_mwh": regular_eur_mwh[night].mean(axis=0) + on_top_eur_mwh,
        "refill_rate_eur_mwh": (bought - allocated)[night].mean(axis=0),
        "has_flat_rate": charges.has_flat_rate.astype(float),
    }
    rows = pd.DataFrame(columns, homes).reindex(own.index, fill_value=0.0)
    return rows.astype({"has_flat_rate": bool}).reset_index()
