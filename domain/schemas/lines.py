"""The ledger's lines, as its schemas have them, and what their names tell."""

from dataclasses import dataclass

from domain.markets.grid_services import FLEX_PRODUCTS
from domain.markets.products import FCR, RESERVE_LINES, RESERVES
from domain.schemas.books import SCHEMAS


@dataclass(frozen=True)
class Kind:
    suffix: str
    unit: str
    kept_step: float
    """To which the ledger rounds."""
    usual_step: float
    """To which statements of account are usually written."""
    is_mean: bool = False
    """Otherwise periods add up."""


PRICE, ENERGY, MONEY, RATIO = KINDS = (
    Kind("_eur_mwh", "EUR/MWh", 1e-4, 0.01, is_mean=True),
    Kind("_mwh", "MWh", 1e-6, 0.001),
    Kind("_cost_eur", "EUR", 0.01, 0.01),
    Kind("_ratio", "ratio", 1e-6, 1e-4, is_mean=True),
)
NET = "net_cost_eur"
PRODUCT_PARTS = (
    *(n for n in SCHEMAS["reserve"].columns if n.endswith("_mwh") and "_eur" not in n),
    *(f"{line}_cost_eur" for line in RESERVE_LINES),
)
OF_PRODUCTS = {
    f"{product}_{part}": (product, part)
    for product in (FCR, *(reserve.name for reserve in RESERVES), *FLEX_PRODUCTS)
    for part in PRODUCT_PARTS
}
OF_PERIODS = {
    name: kind
    for name in SCHEMAS["settlement"].columns
    for kind in reversed(KINDS)
    if name.endswith(kind.suffix)
}
LINES = OF_PERIODS | {name: ENERGY if name.endswith("_mwh") else MONEY for name in OF_PRODUCTS}
MEANS = [name for name, kind in LINES.items() if kind.is_mean]


def beside(line: str, kind: Kind) -> str | None:
    """The same item's line of another kind, as `imbalance_mwh` is to `imbalance_cost_eur`."""
    name = line.removesuffix(LINES[line].suffix) + kind.suffix
    return name if name in LINES else None
