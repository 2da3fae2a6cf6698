"""What a provider of reserve is charged, beside the price of energy that it fails to supply."""

from typing import TYPE_CHECKING

from pydantic import Field

from domain.markets.products import Reserve
from domain.settings import Settings

if TYPE_CHECKING:
    from domain.markets.terms import Penalty, ReserveTerms


class MissingOffers(Settings):
    """An award obliges energy offers. What they lack of it costs these multiples of its price."""

    backup: float = Field(ge=0)
    final: float = Field(ge=0)


def penalty_of(terms: "ReserveTerms", reserve: Reserve) -> "Penalty":
    return (terms.not_supplied_down if reserve.sign > 0 else None) or terms.not_supplied
