"""Each home cleared at its own meter: at the import price, the export price, or at zero between."""

from functools import cached_property

import numpy as np

from domain.devices.fleet import Fleet
from domain.devices.grid_limits import EXPORT, IMPORT
from domain.devices.link import SetPoints
from domain.devices.types import PV
from optimization.homes.confines import ROUNDING_KW, Confines
from optimization.homes.demand import RAMP_EUR_MWH, Demand

TOLERANCE_KW = 1e-4


class Clearing:
    """The homes' answers to a change of the market's price, for one reading of load and sun.

    Powers are consumption by device and home. Curtailing PV is a block like any other.
    """

    def __init__(
        self,
        demand: Demand,
        fleet: Fleet,
        load_kw: np.ndarray,
        sun_kw: np.ndarray,
        confines: Confines | None = None,
    ) -> None:
        self._confines = confines or Confines(fleet, np.nan, np.inf)
        self._prices_eur_mwh: dict[int, np.ndarray] = {}
        self.demand, self.fleet, self.load_kw, self.sun_kw = demand, fleet, load_kw, sun_kw
        least_kw, size_kw = demand.least_kw, demand.size_kw
        if fleet.inverter_kw.any():
            least_kw, size_kw, sun_kw = _behind_inverter(demand, fleet, sun_kw)
        self.least_kw = np.vstack([least_kw, -sun_kw])
        device, block = np.nonzero(size_kw.any(axis=2))
        self.device = np.append(device, len(least_kw))
        self.size_kw = np.vstack([size_kw[device, block], sun_kw], dtype=np.float32)
        self.worth_eur_mwh = np.vstack(
            [demand.worth_eur_mwh[device, block], demand.curtails_eur_mwh], dtype=np.float32
        )
        self._member = (self.device == np.arange(len(self.least_kw))[:, None]).astype(np.float32)
        self.lowest_kw = load_kw + self.least_kw.sum(axis=0)
        """The meter without any block."""
        self.ahead_kw = _ahead_kw(self.size_kw, self.worth_eur_mwh)
        """The home's blocks that are worth more than each."""

    def answer_kw(self, dearer_eur_mwh: float = 0.0) -> np.ndarray:
        return self._cleared(dearer_eur_mwh)[0]

    def held_kw(self, power_kw: np.ndarray) -> np.ndarray:
        """Any powers, cut back to all limits."""
        power_kw = self._confines.dimmed_kw(self.load_kw, power_kw, self.least_kw)
        return self._confines.cut_kw(self.load_kw, power_kw)

    def withheld_kw(self) -> float:
        """How much less the homes draw at the plan's price for the grid operator's limits."""
        if not (self._confines.dims or self._confines.limits):
            return 0.0
        free = Clearing(self.demand, self.fleet, self.load_kw, self.sun_kw)
        return free.answer_kw().sum() - self.answer_kw().sum()

    def _cleared(self, dearer_eur_mwh: float) -> tuple[np.ndarray, np.ndarray | bool]:
        """The powers, and the homes whose location is at a limit and has a price of its own."""
        power_kw, confines = self._unlimited_kw(dearer_eur_mwh), self._confines
        if not confines.limits:
            return power_kw, False
        is_over = confines.over_kw(self.load_kw, power_kw) > ROUNDING_KW
        if not is_over.any():
            return power_kw, False
        is_over, own = is_over[:, confines.locations.of_home], np.array(dearer_eur_mwh)
        for way in (way for way in (IMPORT, EXPORT) if is_over[way].any()):
            if way not in self._prices_eur_mwh:
                found = confines.price_eur_mwh(way, self.load_kw, self._unlimited_kw)
                self._prices_eur_mwh[way] = found
            own = np.where(is_over[way], self._prices_eur_mwh[way], own)
        power_kw = confines.filled_kw(
            self.load_kw, self._unlimited_kw(own), power_kw, is_over[EXPORT]
        )
        return self.held_kw(power_kw), is_over[IMPORT] | is_over[EXPORT]

    def _unlimited_kw(self, dearer_eur_mwh: np.ndarray | float) -> np.ndarray:
        """Without regard to the locations."""
        wanted_kw = self._wanted_kw(dearer_eur_mwh)
        power_kw = self._filled_kw(wanted_kw, slice(None), self.lowest_kw, self.ahead_kw)
        for place in self.fleet.least_kw:
            self._round_chargers(place, power_kw, wanted_kw)
        return self._confines.dimmed_kw(self.load_kw, power_kw, self.least_kw)

    def set_points(self, power_kw: np.ndarray) -> SetPoints:
        sent_kw = power_kw.copy()
        for place, least_kw in self.fleet.least_kw.items():
            # A car that needs less than the minimum stops by itself.
            size_kw = np.abs(power_kw[place])
            sent_kw[place] = np.sign(power_kw[place]) * np.maximum(size_kw, least_kw)
            sent_kw[place] *= size_kw > TOLERANCE_KW
        is_curtailed = self.sun_kw + power_kw[PV] > TOLERANCE_KW
        sent_kw[PV] = np.where(is_curtailed, np.maximum(-power_kw[PV], 0), self.fleet.pv_kwp)
        return SetPoints(sent_kw)

    def standing(self, dearer_eur_mwh: float = 0.0) -> SetPoints:
        """The set-points at the plan's price, in a form that stays right if load or sun change."""
        (power_kw, is_bound), demand = self._cleared(dearer_eur_mwh), self.demand
        sent_kw, net_kw = self.set_points(power_kw).device_kw, self.load_kw + power_kw.sum(axis=0)
        wanted_kw, range_kw = self._wanted_kw(dearer_eur_mwh), {}
        for place in self.fleet.followers:
            own_kw, own = power_kw[place], self.device == place
            least_kw, most_kw = (self.least_kw[place] + kw[own].sum(axis=0) for kw in wanted_kw)
            least_kw = np.where(net_kw > TOLERANCE_KW, own_kw, np.minimum(least_kw, own_kw))
            most_kw = np.where(net_kw < -TOLERANCE_KW, own_kw, np.maximum(most_kw, own_kw))
            range_kw[place] = np.where(is_bound, own_kw, [least_kw, most_kw])
        # A home that cannot tell its PV without curtailment must not be released for that.
        is_wary = demand.curtails_eur_mwh > demand.export_eur_mwh + dearer_eur_mwh + RAMP_EUR_MWH
        used_kw = np.minimum(sent_kw[PV], np.maximum(net_kw, 0) - power_kw[PV])
        sent_kw[PV] = np.where(is_wary, np.maximum(used_kw, 0), sent_kw[PV])
        return SetPoints(sent_kw, range_kw)

    def _wanted_kw(self, dearer_eur_mwh: np.ndarray | float) -> list[np.ndarray]:
        """Of each block, at the import price and at the export price."""
        prices = self.demand.import_eur_mwh, self.demand.export_eur_mwh
        return [
            self.size_kw
            * share_on(self.worth_eur_mwh - (price + dearer_eur_mwh).astype(np.float32))
            for price in prices
        ]

    def _filled_kw(
        self,
        wanted_kw: list[np.ndarray],
        homes: np.ndarray | slice,
        lowest_kw: np.ndarray,
        ahead_kw: np.ndarray,
    ) -> np.ndarray:
        importing_kw, exporting_kw = (lowest_kw + kw.sum(axis=0) for kw in wanted_kw)
        net_kw = np.minimum(np.maximum(importing_kw, 0), exporting_kw)
        fleet = self.fleet
        net_kw = np.clip(net_kw, -fleet.most_export_kw[homes], fleet.most_import_kw[homes])
        taken_kw = np.maximum((net_kw - lowest_kw).astype(np.float32) - ahead_kw, 0)
        taken_kw = np.minimum(taken_kw, self.size_kw[:, homes])
        # Off zero and off its limits, each device answers the price on its own.
        for meter_kw, kw in zip((importing_kw, exporting_kw), wanted_kw, strict=True):
            np.copyto(taken_kw, kw, where=net_kw == meter_kw)
        return self.least_kw[:, homes] + self._member @ taken_kw

    def _round_chargers(
        self, place: int, power_kw: np.ndarray, wanted_kw: list[np.ndarray]
    ) -> None:
        """A charger is off or at its minimum, and the rest of its home is cleared around that."""
        ev_kw, least_kw = power_kw[place], self.least_kw[place]
        reach_kw = np.where(ev_kw > 0, self._most_kw[place], -least_kw)
        minimum_kw = self.fleet.least_kw[place]
        minimum_kw = np.where(ev_kw > 0, np.minimum(reach_kw, minimum_kw), minimum_kw)
        homes = np.flatnonzero((ev_kw != 0) & (np.abs(ev_kw) < minimum_kw - TOLERANCE_KW))
        if not len(homes):
            return
        runs = (np.abs(ev_kw) >= minimum_kw / 2) & (reach_kw >= minimum_kw)
        runs |= least_kw > TOLERANCE_KW
        ev_kw[homes] = (np.sign(ev_kw) * minimum_kw * runs)[homes]
        settled = np.ix_(np.array([n for n in self.fleet.least_kw if n <= place]), homes)
        settled_kw, is_other = power_kw[settled], ~np.isin(self.device, settled[0])[:, None]
        power_kw[:, homes] = self._filled_kw(
            [kw[:, homes] * is_other for kw in wanted_kw],
            homes,
            self.lowest_kw[homes] - self.least_kw[settled].sum(axis=0) + settled_kw.sum(axis=0),
            _ahead_kw(self.size_kw[:, homes] * is_other, self.worth_eur_mwh[:, homes]),
        )
        power_kw[settled] = settled_kw

    @cached_property
    def _most_kw(self) -> dict[int, np.ndarray]:
        chargers = self.fleet.least_kw
        return {n: self.least_kw[n] + self.size_kw[self.device == n].sum(axis=0) for n in chargers}


def share_on(gain_eur_mwh: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(gain_eur_mwh * (1 / RAMP_EUR_MWH) + 0.5, 0), 1)


def _ahead_kw(size_kw: np.ndarray, worth_eur_mwh: np.ndarray) -> np.ndarray:
    homes = size_kw.shape[1]
    order = np.argsort(np.ascontiguousarray(-worth_eur_mwh.T), axis=1).T * homes + np.arange(homes)
    ordered_kw, ahead_kw = size_kw.take(order), np.empty(size_kw.size, np.float32)
    ahead_kw[order] = ordered_kw.cumsum(axis=0) - ordered_kw
    return ahead_kw.reshape(size_kw.shape)


def _behind_inverter(
    demand: Demand, fleet: Fleet, sun_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Batteries give only what the sun leaves of the inverter, and take what does not fit."""
    least_kw, size_kw, own = demand.least_kw.copy(), demand.size_kw.copy(), fleet.followers
    for place in own:
        ends_kw = least_kw[place] + size_kw[place].cumsum(axis=0)
        over_kw = sun_kw - fleet.most_inverted_kw - sum(least_kw[n] for n in own if n < place)
        least_kw[place] = np.clip(over_kw, least_kw[place], ends_kw[-1])
        size_kw[place] = np.clip(ends_kw - least_kw[place], 0, size_kw[place])
    return least_kw, size_kw, np.clip(fleet.most_inverted_kw + least_kw[own].sum(axis=0), 0, sun_kw)
