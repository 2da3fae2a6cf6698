"""The charge for energy offers that an award of secondary reserve obliges, and that are missing."""

import pandas as pd

from domain.markets.penalties import MissingOffers
from domain.timegrid import STEP_H

# Offers and awards are stored to the watt.
DIGITS = 6


def missing_offers(
    awarded_mw: pd.Series,
    backup_mw: pd.Series,
    final_mw: pd.Series,
    capacity_eur_mw_h: pd.Series,
    terms: MissingOffers,
) -> pd.DataFrame:
    """Columns of the dataset `reserve`, from what was offered by the backup gate and in the end."""
    no_backup_mw, no_offer_mw = (
        (awarded_mw - mw.fillna(0)).round(DIGITS).clip(lower=0) for mw in (backup_mw, final_mw)
    )
    charged_mw = terms.backup * no_backup_mw + terms.final * no_offer_mw
    cost_eur = charged_mw * capacity_eur_mw_h.clip(lower=0) * STEP_H
    return pd.DataFrame(
        {
            "no_backup_mw": no_backup_mw,
            "no_offer_mw": no_offer_mw,
            "missing_offers_cost_eur": cost_eur,
        }
    )
