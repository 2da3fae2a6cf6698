"""Exact amounts, and sharing one out so that no cent is made or lost."""

from collections.abc import Iterable
from decimal import ROUND_HALF_UP, Decimal

import numpy as np

CENT = Decimal("0.01")
PRICE_STEP = Decimal("0.0001")
WATT_HOUR_MWH = RATIO_STEP = Decimal("0.000001")


def exact(value: float | Decimal, step: Decimal) -> Decimal:
    """Rounded commercially, from the digits that a float prints as. Never a negative zero."""
    return Decimal(str(value)).quantize(step, ROUND_HALF_UP) + 0


def exactly(values: Iterable[float | Decimal], step: Decimal) -> np.ndarray:
    return np.array([exact(value, step) for value in values], dtype=object)


def from_cents(cents: float) -> Decimal:
    return round(cents) * CENT


def share_out(total_eur: Decimal, shares_eur: np.ndarray) -> np.ndarray:
    """Whole cents near `shares_eur` that add up to `total_eur`, by largest remainder.

    The shares may miss the total by the ledger's own rounding, which is spread by their size.
    """
    total, cents = int(total_eur / CENT), 100 * shares_eur
    size = np.abs(cents) + 1e-12
    cents = cents + (total - cents.sum()) * size / size.sum()
    whole = np.floor(cents).astype(np.int64)
    whole[np.argsort(whole - cents, kind="stable")[: total - whole.sum()]] += 1
    return np.array([int(count) * CENT for count in whole], dtype=object)
