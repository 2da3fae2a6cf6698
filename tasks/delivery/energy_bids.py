"""Secondary reserve's energy bids, each priced on the plan that is made before it closes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from domain.devices.link import FleetState
from domain.markets.ladder import Awarded, Ladder
from domain.markets.products import SECONDARY_ENERGY, Reserve, reserves_of, schedule_kw
from domain.markets.series import DAY_AHEAD
from domain.markets.terms import Terms
from domain.timegrid import STEP, STEP_MINUTES, Grid
from optimization.bidding.curves import Curves, reserve_orders
from optimization.control.energy_offers import EnergyOffers
from optimization.control.mpc import Controller
from tasks.delivery.renewals import Renewal


@dataclass(frozen=True)
class EnergyBids(Renewal):
    market, what, every_minutes, follows_plan = "secondary", "energy bids", STEP_MINUTES, True

    controller: Controller
    ladders: Mapping[Reserve, Ladder]
    """Without them the gain of a free bid is not known, and none is made."""
    makes_free_bids: bool

    def _closing(self, time: pd.Timestamp) -> slice:
        book, band = self.book, self.book.terms.secondary
        assert band is not None
        assert band.energy_bids is not None
        lead = -(-(band.energy_bids.update_minutes + book.sending_minutes) // STEP_MINUTES)
        step = book.positions_kw.index.get_loc(time) + lead
        # Delivery is measured from a schedule, so a day that is not traded has none.
        has_schedule = ~np.isnan(schedule_kw(book.positions_kw)[step])
        is_wanted = self._is_free or any(book.sold_kw(step)[r] for r in reserves_of(self.market))
        later = self._terms(step).secondary
        return slice(step, step + bool(has_schedule and is_wanted and later and later.energy_bids))

    def _offers(self, state: FleetState, closing: slice) -> Curves:
        book, step, settings = self.book, closing.start, self.workspace.config.reserve
        time, terms, price = self._time(step), self._terms(step), book.paths[DAY_AHEAD][step]
        assert terms.secondary is not None
        assert terms.secondary.energy_bids is not None
        recovers = book.continuous
        moves, planned_kw = self.controller.moves(time, terms.secondary.sustain_h(recovers))
        offers = EnergyOffers(
            moves,
            # No free bid counts on a trade that may not be filled.
            (planned_kw, schedule_kw(book.positions_kw)[step]),
            price,
            recovers.spread_eur_mwh / 2 if recovers else terms.imbalance_margin_eur_mwh,
            terms.secondary.energy_bids.price_max_eur_mwh,
            *self._sizes_kw(time),
            settings.provider_fee_in(self.market),
        )
        share = settings.sold_share(book.reliability)
        return {
            reserve.name: offers.curve(
                reserve,
                book.sold_kw(step)[reserve],
                share * self._is_free,
                partial(self._gains, reserve, time, price, share),
            )
            for reserve in reserves_of(self.market)
        }

    def _booked(self, closing: slice, offers: Curves) -> pd.DataFrame:
        book, step, parts = self.book, closing.start, []
        period = Grid(self._time(step), 1)
        for reserve in reserves_of(self.market):
            # No limit releases the fleet from an award.
            ends_kw = offers[reserve.name].quantity_kw.copy()
            ends_kw[:, -1] = np.maximum(ends_kw[:, -1], book.sold_kw(step)[reserve])
            rows = reserve_orders(replace(offers[reserve.name], quantity_kw=ends_kw))
            rows = rows[rows["quantity_mw"] > 0].drop(columns="period")
            parts.append(rows.assign(product=reserve.name, time=period.start))
        rows = pd.concat(parts, ignore_index=True)
        for reserve in reserves_of(self.market) if len(rows) else ():
            awarded, ladder = Awarded.of(rows, reserve, period), self.ladders.get(reserve)
            expected = ladder.paths(awarded, period, 1) if ladder else {}
            book.note_energy_bid(step, reserve, awarded.kw.sum(), expected)
        return rows.assign(auction=SECONDARY_ENERGY, minutes=STEP_MINUTES)

    def _gains(
        self, reserve: Reserve, time: pd.Timestamp, day_ahead: float, kept: float, price: float
    ) -> bool:
        return self.ladders[reserve].gain_eur_mw_h(time, price, day_ahead, kept) > 0

    @property
    def _is_free(self) -> bool:
        return self.makes_free_bids and bool(self.ladders)

    def _time(self, step: int) -> pd.Timestamp:
        return self.book.positions_kw.index[0] + step * STEP

    def _terms(self, step: int) -> Terms:
        rules = self.workspace.rules
        return rules.on(rules.market_calendar.day_of(self._time(step)))
