"""Model predictive control: every quarter-hour, plan ahead and send the first step."""

from dataclasses import replace

import numpy as np
import pandas as pd

from domain.config import Config, Objective, Pools
from domain.devices.fleet import Fleet
from domain.devices.link import FleetState, Reading
from domain.devices.types import PV
from domain.errors import InputError
from domain.horizon import Horizon
from domain.markets.grid_services import FLEXIBILITY, change_kw
from domain.markets.products import schedule_kw
from domain.markets.series import DAY_AHEAD, PRICES
from domain.markets.terms import ContinuousTerms
from domain.sample import Sample
from domain.timegrid import HOUR, STEP_H, STEP_MINUTES, Grid
from optimization.control.moves import Moves
from optimization.control.pace import Pace
from optimization.control.promises import Promises
from optimization.control.regulator import Decision
from optimization.control.reserve_book import ReserveBook
from optimization.control.schedule import Schedule, follow, on_offer
from optimization.control.scores import Scores
from optimization.control.shards import Crowd
from optimization.control.stepping import with_whole_floors
from optimization.control.survey import Lately, Situation, Steering, Survey
from optimization.homes.clearing import Clearing
from optimization.homes.confines import Confines
from optimization.model.lots import Holding
from optimization.model.plan import Plan, model_size, optimise
from optimization.model.prices import Prices, Trading
from optimization.model.problem import Problem
from optimization.pools import pooling
from optimization.pools.assets import Assets
from optimization.pools.leeway import Leeway
from optimization.pools.unsteered import unsteered

SCHEDULE_POOLS = 24
SAMPLED = "Offers need each home's own forecast. Raise forecast.sample_homes to the fleet's size."
# Under the energy objective every MWh of imbalance costs this much, whatever its direction.
VOLUME_EUR_MWH = 1000.0
# However cheap imbalances look, homes leave their own plans for so much to keep to the awards.
BALANCING_EUR_MWH = 5.0
RESERVE_EUR_MWH = 60.0
# What keeping the schedule is worth at least, to a fleet that closes its deviations.
KEEPING_EUR_MWH = 25.0
# Keeping sold reserve available comes before either objective.
LACK_EUR_MWH = {"economic": 200.0, "energy": 3 * VOLUME_EUR_MWH}


class Controller:
    """Steers a fleet along its awards on one set of forecasts, corrected by what is measured."""

    def __init__(
        self,
        assets: Assets,
        prices: pd.DataFrame,
        positions_kw: pd.DataFrame,
        settlement_minutes: int,
        objective: Objective,
        config: Config,
        book: ReserveBook | None = None,
        margin_eur_mwh: float = 0.0,
        crowd: Crowd | None = None,
        scores: Scores | None = None,
        balancing: ContinuousTerms | None = None,
    ) -> None:
        """`prices` and `positions_kw` are on the grid of the scenarios. The first one is used.

        With a `crowd`, `assets` are its sample's, and states and readings are the crowd's.
        With `balancing`, it trades what it foresees and has the homes make up for the rest.
        """
        self._assets, self._forecast = assets, assets.scenarios
        self._crowd, self._sample = crowd, crowd.sample if crowd else Sample(assets.fleet)
        self._prices = prices[list(PRICES)].to_numpy().T
        self.positions_kw = positions_kw if book is None else book.positions_kw
        self._promises: Promises | None = None
        self._pv_kw = assets.fleet.total_pv_kw(self._forecast.irradiance_w_m2[0])
        self._minutes, self._objective, self._config = settlement_minutes, objective, config
        self._book, self._carried_kwh = book, 0.0
        self._margin_eur_mwh = max(margin_eur_mwh, config.bidding.min_spread_eur_mwh)
        self.continuous = balancing or (book.continuous if book else None)
        self._keeps = balancing is not None
        if self._keeps:
            self._margin_eur_mwh = max(self._margin_eur_mwh, KEEPING_EUR_MWH)
        self._lately = Lately()
        self._decided: tuple[Situation, np.ndarray] | None = None
        self.scores, self.pace = scores or Scores.untried(self.fleet), Pace(self.fleet)

    def decide(self, state: FleetState) -> Decision:
        """What to do in the step that starts now. Raises SolverError if there is no plan."""
        fleet, state = self._sample.whole, self.scores.marked(state)
        horizon = Horizon.for_control(self._forecast.grid, state.time, self._minutes)
        situation, self._decided = self._situation(state, horizon), None
        if self._crowd is None:
            survey = Survey.of(situation, self._pools)
        else:
            survey = self._crowd.survey(situation, state, self._lately, int(self._pools))
        pools = survey.pools
        is_alone = unsteered(fleet, state)
        everyone = self._crowd.assets if self._crowd else self._assets
        first = Horizon(horizon.edges[:2], horizon.period_of_step[:1])
        confines = Confines.of(fleet, everyone.bounds(first), 0, is_alone)
        clearing = Clearing(survey.demand, fleet, survey.load_kw, survey.sun_kw, confines)
        steering = Steering(clearing, survey.labels, pools.stores, survey.decides)

        # The model starts from the homes as they clear now, which is finer than their plans.
        own_kw, given_kw = steering.usual_kw[:-2] * steering.is_own, steering.given_kw()
        drawn_kw = survey.load_kw.sum() + own_kw.sum() + steering.usual_kw[-1]
        drawn_kw -= clearing.withheld_kw()
        fixed_kw = np.append(drawn_kw - given_kw + pools.pv_kw[0], pools.fixed_kw[1:])
        holding = self._holding(horizon)
        plan = self._plan(horizon, replace(pools, fixed_kw=fixed_kw), holding)
        pool_kw = plan.charge_kw[0, 0] - plan.discharge_kw[0, 0]
        given_kw -= pools.pv_kw[0] - plan.pv_kw[0, 0]

        now, terms = horizon.edges[0], self.continuous
        demand = steering.shifted(own_kw + pool_kw, given_kw, self._worth_eur_mwh(horizon)[0])
        decision = Decision(
            with_whole_floors(demand, fleet),
            survey.load_kw,
            survey.sun_kw + self._promised_pv_kw(horizon),
            drawn_kw + pool_kw.sum() - given_kw - plan.due_kw[0, 0],
            self._spare_eur_mwh(holding),
            self._assets.steers,
            plan.traded_kw[0, terms.lead_minutes // STEP_MINUTES] if terms else 0.0,
            self._promises.pv_limit_kw(now, len(fleet)) if self._promises else np.inf,
            is_alone,
            survey.probe_kw,
            state.is_silent,
            dim_kw=confines.dim_kw,
            location_kw=confines.location_kw,
            backs=self._assets.area.holds(fleet.control_area) & fleet.shows_reserve,
            beyond_call_kw=self._book.beyond_call_kw(now, survey.load_kw) if self._book else 0.0,
        )
        if (slices := self._assets.slices) and slices.sold_kw[now]:
            held_kw = slices.handed_out_kw(fleet, now, np.asarray(decision.is_alone))
            decision = replace(decision, primary_kw=held_kw)
        self._decided = situation, horizon.mean(self._schedule_kw) + plan.traded_kw[0]
        return self.pace.paced(replace(decision, keeps=self._keeps), survey.corridors, state)

    def moves(self, time: pd.Timestamp, sustain_h: float) -> tuple[Moves, float]:
        """For the step at `time` by the last decision, and its schedule with the planned trade."""
        assert self._decided is not None
        (situation, planned_kw), grid = self._decided, self._forecast.grid
        step = int(np.searchsorted(situation.horizon.edges, grid.floor(time), "right")) - 1
        moves = Moves.of(situation.planned()[0], step, sustain_h, self._assets.backs_reserve)
        return moves, planned_kw[step]

    def schedule(self, state: FleetState, hours: int) -> Schedule:
        """The plan for every device and quarter-hour, as far as the forecasts reach."""
        grid, fleet = self._forecast.grid, self._assets.fleet
        if self._crowd is not None:
            raise InputError(SAMPLED)
        state = self.scores.marked(state)
        ends = (
            grid.floor(state.time),
            min(grid.floor(state.time.floor("h") + hours * HOUR), grid.steps),
        )
        assets = replace(self._assets, one_stay_at_a_time=True)
        periods, quarters = (
            replace(self._situation(state, Horizon.in_periods(*ends, minutes)), assets=assets)
            for minutes in (self._minutes, STEP_MINUTES)
        )
        own = periods.planned()[0]
        leeway = Leeway.of(own.stores, own.meters, own)
        wanted = self._pools if self._pools == "exact" else min(self._pools, SCHEDULE_POOLS)
        labels = pooling.assign(leeway.stores, wanted)
        pools = leeway.pooled(labels, model_size(int(labels.max(initial=0)) + 1))
        plan = self._plan(periods.horizon, pools, self._holding(periods.horizon))
        repeats = np.diff(periods.horizon.edges)
        pool_kw = (plan.charge_kw - plan.discharge_kw).mean(axis=0).repeat(repeats, axis=0)
        curtailed_kw = (pools.pv_kw - plan.pv_kw.mean(axis=0)).repeat(repeats)
        power_kw, level_kwh, pv_kw = follow(
            quarters,
            labels,
            pools.stores,
            pool_kw,
            curtailed_kw,
            self._worth_eur_mwh(quarters.horizon),
        )
        pv_kw *= ("pv" in assets.steers) & ~quarters.is_alone[PV]
        for step, row in enumerate(pv_kw if self._promises else ()):
            assert self._promises is not None
            np.minimum(row, self._promises.pv_limit_kw(ends[0] + step, len(fleet)), out=row)
        stores = on_offer(quarters, power_kw, pv_kw)
        return Schedule(
            fleet,
            Grid(state.time, len(quarters.horizon)),
            stores,
            power_kw,
            level_kwh,
            pv_kw,
            quarters.price_eur_mwh,
            assets.charges_eur_mwh(quarters.horizon)[0],
            ~np.isin(stores.kind, list(fleet.chargers)) | (stores.charge_max_kw[0] > 0),
        )

    def keep_to(self, dispatches: pd.DataFrame) -> None:
        """Take in all that is promised to grid operators. It changes what is due, too."""
        grid = self._forecast.grid
        self._promises = Promises.of(dispatches, self._assets.fleet, grid)
        called_kw = change_kw(dispatches).groupby(dispatches["time"]).sum().reindex(grid.times)
        self.positions_kw[FLEXIBILITY] = called_kw

    def observe(self, start: pd.Timestamp, reading: Reading, reserve_kw: float = 0.0) -> None:
        """Take in the step that began at `start`. `reserve_kw` is delivered down less up."""
        step, forecast = self._forecast.grid.floor(start), self._forecast
        due_kw = self._schedule_kw[step]
        self._carried_kwh += (due_kw + reserve_kw - reading.net_kw.sum()) * STEP_H
        if (start.minute + STEP_MINUTES) % self._minutes == 0 or np.isnan(due_kw):
            self._carried_kwh = 0.0
        # Near dawn and dusk a ratio says little, so a tenth of the peak damps it.
        scale_kw = self._pv_kw[step] + 0.1 * self._pv_kw.max() + 1e-9
        self._lately = Lately(
            step,
            reading.load_kw,
            (reading.pv_available_kw.sum() - self._pv_kw[step]) / scale_kw,
            reading.outdoor_c - forecast.temperature_c[0, step],
        )

    def due_kw(self, start: pd.Timestamp) -> float:
        return self._schedule_kw[self._forecast.grid.floor(start)]

    @property
    def fleet(self) -> Fleet:
        return self._sample.whole

    @property
    def day_ahead_eur_mwh(self) -> np.ndarray:
        return self._prices[0]

    @property
    def reliability(self) -> float | None:
        return self._book.reliability if self._book else None

    @property
    def _schedule_kw(self) -> np.ndarray:
        return schedule_kw(self.positions_kw)

    @property
    def _pools(self) -> Pools:
        config = self._config
        return config.control.pools if self._book is None else config.reserve.control_pools

    def _situation(self, state: FleetState, horizon: Horizon) -> Situation:
        """That of the sample, if the fleet has one."""
        sample, lately, promises = self._sample, self._lately, self._promises
        if sample.homes is not None:
            lately, promises = lately.only(sample.homes, sample.weights), None
        if promises is not None and not (promises.rows["step"] >= horizon.edges[0]).any():
            promises = None
        price = horizon.mean(self._prices[0])
        return Situation(self._assets, sample.state(state), horizon, lately, price, promises)

    def _spare_eur_mwh(self, holding: Holding | None) -> float:
        """What keeping the schedule is worth now.

        Energy that a plan has bought for headroom must be used, or it would be reserve on paper.
        """
        if self._objective == "energy":
            return VOLUME_EUR_MWH
        lots = (
            holding.lots if holding and holding.continuous and holding.bars_paper_headroom else []
        )
        is_backed = any(lot.awarded_kw[0] > 0 for lot in lots)
        return self._margin_eur_mwh + is_backed * LACK_EUR_MWH["economic"]

    def _worth_eur_mwh(self, horizon: Horizon) -> np.ndarray:
        """By step: the most that it is worth to the fleet that a home draws less, or more.

        The margin against planned imbalances is a rule, not a cost, so no home pays much for it.
        Nor does one pay for a bet on a single imbalance price.
        """
        if self._objective == "energy":
            return np.full((len(horizon), 2), VOLUME_EUR_MWH)
        day_ahead, long, short = horizon.mean(self._prices)
        least = BALANCING_EUR_MWH
        if self._book is not None and self._book.stands_for_reserve(horizon):
            least = RESERVE_EUR_MWH
        premium = np.minimum([short - day_ahead, day_ahead - long], short - long)
        return np.maximum(premium, least).T

    def _promised_pv_kw(self, horizon: Horizon) -> np.ndarray | float:
        homes = len(self._sample.whole)
        return self._promises.curtailed_kw(horizon, homes)[0] if self._promises else 0.0

    def _holding(self, horizon: Horizon) -> Holding | None:
        if self._book is None:
            return None
        holding = self._book.holding(horizon, self._config, LACK_EUR_MWH[self._objective])
        return replace(holding, sun_share=self._assets.backing_sun_share)

    def _plan(self, horizon: Horizon, pools: Leeway, holding: Holding | None) -> Plan:
        futures = len(holding.paths[DAY_AHEAD]) if holding else 1
        awarded_kw = horizon.mean(self._schedule_kw)
        terms = self.continuous
        problem = Problem(
            horizon,
            [pools.stores] * futures,
            np.tile(pools.fixed_kw, (futures, 1)),
            np.tile(pools.pv_kw, (futures, 1)),
            self._planning_prices(horizon, awarded_kw, holding),
            awarded_kw,
            self._carried_kwh,
            holding=holding,
            shares_first_step=futures > 1,
            costs=[pools.costs] * futures if pools.costs else None,
            trading=Trading.of(terms, horizon, ~np.isnan(awarded_kw)) if terms else None,
        )
        return optimise(problem, self._config.control.time_limit_s)

    def _planning_prices(
        self, horizon: Horizon, awarded_kw: np.ndarray, holding: Holding | None
    ) -> Prices:
        prices = Prices(
            *([holding.paths[name] for name in PRICES] if holding else horizon.mean(self._prices))
        )
        prices = prices.without_speculation(self._margin_eur_mwh)
        if self._objective == "economic":
            return prices
        is_open = np.isnan(awarded_kw)
        return Prices(
            prices.day_ahead,
            np.where(is_open, prices.long, -VOLUME_EUR_MWH),
            np.where(is_open, prices.short, VOLUME_EUR_MWH),
        )
