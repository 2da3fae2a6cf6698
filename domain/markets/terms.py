"""The terms of each market for a delivery day."""

from datetime import date, time
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from domain.markets.products import SECONDS_PER_CONTROL, Market, is_reserve, series_of
from domain.markets.series import CONTINUOUS_MEAN, DAY_AHEAD, IDA, INDEX, INTRADAY
from domain.settings import Settings
from domain.timegrid import STEP_MINUTES

Minutes = Literal[15, 30, 60]
BlockHours = Literal[0, 1, 2, 3, 4, 6, 8, 12]
Pricing = Literal["marginal", "as-bid"]


def _whole_hour(clock: time) -> time:
    if clock != time(clock.hour) or clock.hour == 0:
        raise ValueError("must be a whole hour after midnight")
    return clock


def _price_series(name: str) -> str:
    if name not in (known := (CONTINUOUS_MEAN, *INTRADAY, *IDA)):
        raise ValueError(f"must be one of {', '.join(known)}")
    return name


WholeHour = Annotated[time, AfterValidator(_whole_hour)]
PriceSeries = Annotated[str, AfterValidator(_price_series)]


class Auction(Settings):
    gate: time
    results: time

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.results <= self.gate:
            raise ValueError("results must come after the gate")
        return self


class IntradayAuction(Auction):
    delivery_from: WholeHour | None = None
    """Given for an auction on the delivery day itself."""
    series: Literal["ida1_eur_mwh", "ida2_eur_mwh", "ida3_eur_mwh"] | None = None
    """Of its prices. Without one, it is the intraday series of the auction's number."""


class IntradayTerms(Settings):
    auctions: list[IntradayAuction] = Field(min_length=1, max_length=3)
    minutes: Minutes
    price_min_eur_mwh: float
    price_max_eur_mwh: float
    on_request: bool = False
    """`all-markets` bids in them only with `market.trade_intraday`."""

    @property
    def series(self) -> list[str]:
        return [auction.series or INTRADAY[n] for n, auction in enumerate(self.auctions)]


class Penalty(Settings):
    """The price of a MWh not supplied, as multiples of the period's prices."""

    capacity: float = Field(default=0, ge=0)
    day_ahead: float = Field(default=0, ge=0)
    energy: float = Field(default=0, ge=0)
    absolute_energy: float = Field(default=0, ge=0)
    """Of the energy price without its sign, which downward reserve often has against it."""
    unpriced_eur_mwh: float = Field(default=0, ge=0)
    """The least that it costs while no energy price is published."""

    def eur_mwh(self, capacity: Any, day_ahead: Any, energy: Any) -> Any:
        """Never negative, so that failing to deliver is not paid for."""
        total = self.capacity * capacity + self.day_ahead * day_ahead + self.energy * energy
        return (total + abs(total)) / 2 + self.absolute_energy * abs(energy)


class Proof(Settings):
    """Capacity is paid only as far as it is shown to be held."""

    around_minutes: int = Field(default=60, ge=0, le=720, multiple_of=STEP_MINUTES)
    """A call speaks for the quarter-hours this long before and after its own."""
    tolerance_share: float = Field(default=0, ge=0, le=0.5)
    """This share of the calls may be missed without a cut."""
    surcharge: float = Field(default=0, ge=0)
    """On capacity not held, as a multiple of its price."""
    recurring_share: float | None = Field(default=None, ge=0, le=1)
    """What is not held beyond this share of a day's capacity also costs the day-ahead price, or
    the capacity price if that is higher.
    """


class AssumedCalls(Settings):
    """What stands in for calls and energy prices that are not published."""

    used_share: float = Field(gt=0, le=0.25)
    """Of the capacity, in each direction and on average."""
    premium_eur_mwh: float = Field(default=0, ge=0)
    """Upward energy is this much above the day-ahead price, and downward energy below."""


class EnergyBidTerms(Settings):
    """Energy is bid by quarter-hour, with or without an award, and paid the better of its bid and
    the marginal price. The price that came with an award stands until it is replaced.
    """

    update_minutes: int = Field(ge=5, le=45)
    """A bid can be changed until this long before its quarter-hour."""
    price_max_eur_mwh: float = Field(gt=0)
    """With either sign."""


class Sizes(Settings):
    minutes: Minutes
    quantity_tick_mw: float = Field(gt=0)
    minimum_mw: float = Field(default=0, ge=0)


class PrimaryTerms(Sizes, Auction):
    """FCR: both directions as one, in blocks that are paid the cleared price."""

    minutes: Literal[15] = 15
    block_hours: BlockHours
    sustain_minutes: int = Field(ge=5, le=120)
    """A store keeps the energy for so long a full answer, in each direction."""
    power_factor: float = Field(ge=1, le=2)
    """It has so many times the power that it sells."""
    used_share: float = Field(ge=0, le=1)
    """What the frequency asks on average, both directions together. Bids reckon with it."""
    tolerance_share: float = Field(default=0, ge=0, le=0.5)
    surcharge: float = Field(default=0, ge=0)
    """These two are as in `Proof`."""

    @property
    def sustain_h(self) -> float:
        return self.sustain_minutes / 60


class ReserveTerms(Sizes):
    sustain_minutes: int = Field(default=60, ge=15, le=240)
    not_supplied: Penalty
    response_s: int = Field(default=0, ge=0, le=900, multiple_of=SECONDS_PER_CONTROL)
    """A call may be followed this much later."""
    proof: Proof | None = None
    """Without it, capacity is paid in full, and whatever the meter shows counts as delivered."""


class SecondaryTerms(ReserveTerms, Auction):
    up_per_down: float = Field(default=0, ge=0)
    """Above zero, both directions are one band with this fixed split."""
    block_hours: BlockHours = 0
    """Above zero, an offer is the same throughout each block of the local day."""
    pricing: Pricing = "marginal"
    energy_pricing: Pricing = "marginal"
    assumed_calls: AssumedCalls | None = None
    """Without it, nothing is offered while calls or energy prices are missing."""
    quarter_hour_bids: bool = False
    """An offer may change within a block, as the operator joins quarter-hours into blocks."""
    managed_sustain_minutes: int = Field(default=0, ge=0, le=240)
    """The least that replaces `sustain_minutes` where calls are traded back."""
    energy_bids: EnergyBidTerms | None = None
    control_areas: dict[str, str] = Field(default_factory=dict)
    """EIC codes by name, where each area's operator calls its own pools."""

    @model_validator(mode="after")
    def _can_be_laddered(self) -> Self:
        if self.pricing == "as-bid" and (self.up_per_down or self.minutes != STEP_MINUTES):
            raise ValueError("reserve that is paid as bid needs minutes = 15 and no up_per_down")
        if self.energy_pricing == "as-bid" != self.pricing:
            raise ValueError("energy can be paid as bid only where capacity is")
        if self.energy_bids and (self.minutes != STEP_MINUTES or self.up_per_down):
            raise ValueError("energy bids need minutes = 15 and no up_per_down")
        return self

    @property
    def is_bid_in_blocks(self) -> bool:
        return bool(self.block_hours) and not self.quarter_hour_bids

    def sustain_h(self, recovery: "ContinuousTerms | None") -> float:
        """For how long a full call needs energy."""
        if recovery is None:
            return self.sustain_minutes / 60
        # A call is seen at the end of its step, and traded back after the lead time.
        return max(recovery.lead_minutes + STEP_MINUTES, self.managed_sustain_minutes) / 60


class ContinuousTerms(Settings):
    lead_minutes: int = Field(ge=5, le=60, multiple_of=5)
    """A quarter-hour can be traded until this long before it starts."""
    spread_eur_mwh: float = Field(ge=0)
    """Between buying and selling, around the published index."""
    depth_mw: float | None = Field(default=None, gt=0)
    """What the simulated exchange offers for each further EUR/MWh. Without it, any amount."""
    limit_eur_mwh: float | None = Field(default=None, gt=0)
    """Orders go this far past the day-ahead price. Without it, they take any price."""
    price_max_eur_mwh: float = 9999
    index: PriceSeries = INDEX
    """The series of the trades' mean price."""
    stand_ins: tuple[PriceSeries, ...] = ()
    """Where the index is missing, the first of these that is not, or else the day-ahead price."""
    on_request: bool = False
    """Without `market.trade_intraday`, not even a replay's calls are traded back."""

    @property
    def series(self) -> list[str]:
        return [self.index, *self.stand_ins, DAY_AHEAD]

    def planned(self, sending_minutes: int = 0) -> Self:
        """With the lead of plans, which are made as a quarter-hour starts."""
        steps = -(-(self.lead_minutes + sending_minutes) // STEP_MINUTES)
        return self.model_copy(update={"lead_minutes": steps * STEP_MINUTES})


class TertiaryTerms(ReserveTerms):
    gate: time
    update_minutes: int = Field(ge=15, le=720)
    """An offer can be changed until this long before its period."""
    notice_minutes: Literal[0, 15, 30]

    def announced(self, now: int) -> slice:
        """The steps whose calls are known in the step `now`, on a grid from a full hour."""
        period = self.minutes // STEP_MINUTES
        return slice(now, ((now + self.notice_minutes // STEP_MINUTES) // period + 1) * period)


class Terms(Auction):
    """What holds for delivery from the day `since` on."""

    since: date
    gate: WholeHour
    results: WholeHour
    day_ahead_minutes: Minutes
    settlement_minutes: Minutes
    quantity_tick_mw: float = Field(gt=0)
    price_min_eur_mwh: float
    price_max_eur_mwh: float
    price_tick_eur: float = Field(default=0.01, gt=0)
    price_steps: int = Field(default=25, ge=1)
    imbalance_margin_eur_mwh: float = Field(default=0, ge=0)
    """Plans take an imbalance to cost at least this much against trading."""
    intraday: IntradayTerms | None = None
    continuous: ContinuousTerms | None = None
    primary: PrimaryTerms | None = None
    secondary: SecondaryTerms | None = None
    tertiary: TertiaryTerms | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        others = [terms for terms in (self.intraday, self.secondary, self.tertiary) if terms]
        if max([self.settlement_minutes, *(t.minutes for t in others)]) > self.day_ahead_minutes:
            raise ValueError("no period can be longer than a day-ahead period")
        if self.tertiary and self.tertiary.notice_minutes > self.tertiary.update_minutes:
            raise ValueError("a tertiary offer cannot be called before it is final")
        auctions = self.intraday.auctions if self.intraday else []
        eve = [a.gate for a in auctions if not a.delivery_from]
        band, later = self.secondary, eve + ([self.tertiary.gate] if self.tertiary else [])
        if any(gate < self.results for gate in later):
            raise ValueError(
                "intraday and tertiary gates cannot close before the day-ahead results"
            )
        if band and band.gate < self.results and band.results > self.gate:
            raise ValueError(
                "secondary reserve must clear before the day-ahead gate or close after"
            )
        if self.primary and self.primary.results > min(self.gate, (band or self).gate):
            raise ValueError("primary reserve must clear before the other markets close")
        if band and band.block_hours and self.tertiary:
            raise ValueError("blocks cannot be combined with tertiary reserve")
        if self.continuous and self.settlement_minutes != STEP_MINUTES:
            raise ValueError("continuous trading needs settlement_minutes = 15")
        if any(a.delivery_from and a.delivery_from < a.results for a in auctions):
            raise ValueError("an intraday auction's delivery cannot start before its results")
        return self

    @property
    def laddered(self) -> SecondaryTerms | None:
        """The secondary reserve's terms, if it is paid as bid."""
        return self.secondary if self.secondary and self.secondary.pricing == "as-bid" else None

    def series_of(self, *markets: Market) -> list[str]:
        """Those of `products.series_of` that these terms have."""
        own = self.intraday.series if self.intraday else []
        return [n for n in series_of(*markets) if n in own or n not in series_of("intraday")]

    def price_bounds_eur(self, market: Market) -> tuple[float, float]:
        if is_reserve(market):
            return 0.0, float("inf")
        terms = (self.intraday if market == "intraday" else None) or self
        return terms.price_min_eur_mwh, terms.price_max_eur_mwh

    def sizes(self, market: Market) -> Sizes:
        """Of a reserve market."""
        return self.primary if market == "primary" and self.primary else self.reserve(market)

    def in_blocks(self, market: Market) -> PrimaryTerms | SecondaryTerms | None:
        """The market's terms, if it sells in blocks."""
        band = self.secondary if self.secondary and self.secondary.is_bid_in_blocks else None
        own = self.primary if market == "primary" else band
        return own if market in ("primary", "secondary") and own and own.block_hours else None

    def reserve(self, market: Market) -> ReserveTerms:
        terms = self.secondary if market == "secondary" else self.tertiary
        assert terms is not None
        return terms
