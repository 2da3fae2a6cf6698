"""The ten-second controller, which follows the operator's calls between two plans."""

from dataclasses import dataclass

import numpy as np

from domain.fleet import Fleet
from domain.link import Reading, SetPoints
from domain.products import DEVICES
from optimization.chargers import off_or_running


@dataclass(frozen=True)
class Decision:
    """A plan's first step. Ranges are by device type (STORES) and home."""

    set_points: SetPoints
    least_kw: np.ndarray
    most_kw: np.ndarray
    """Any power within the range keeps a device in its corridor for the whole step."""
    offset_kw: float
    """The imbalance that the plan takes on purpose; positive draws more than is due."""
    load_kw: float
    """Household load as expected, like `sun_kw`, until the step's first reading is in."""
    sun_kw: np.ndarray
    steers: tuple[str, ...] = DEVICES
    trade_kw: float = 0.0
    """To buy for the step whose continuous trading closes now."""
    sun_limit_kw: np.ndarray | float = np.inf
    """What is promised to a grid operator."""
    is_called: np.ndarray | bool = False
    """The stores that answer a grid operator's call."""


class Regulator:
    """Powers are consumption, by device type (DEVICES) and home."""

    def __init__(self, decision: Decision, schedule_kw: float, fleet: Fleet) -> None:
        self._decision, self.schedule_kw, self._fleet = decision, schedule_kw, fleet
        self._has_minimum, self._has_calls = fleet.ev_min_power_kw.any(), np.any(decision.is_called)
        self._aim_at(decision.set_points.device_kw[:-1])
        self._load_kw, self._sun_kw = (
            decision.load_kw,
            np.minimum(decision.sun_kw, decision.sun_limit_kw),
        )
        self._spare_the_called()

    def observe(self, reading: Reading) -> None:
        self._load_kw = reading.load_kw.sum()
        self._sun_kw = np.minimum(reading.pv_available_kw, self._decision.sun_limit_kw)
        if (steers := self._decision.steers) != DEVICES:
            # What the other devices draw beyond their plan counts as load.
            beyond_kw = reading.device_kw.sum(axis=1) - [*self._planned_kw.sum(axis=1), 0]
            self._load_kw += beyond_kw[~np.isin(DEVICES, steers)].sum()
            self._sun_kw = self._sun_kw * ("pv" in steers)
        self._spare_the_called()

    def set_points(self, up_kw: float, down_kw: float) -> SetPoints:
        """Share the distance to the target over the devices, in proportion to their headroom."""
        powers_kw, curtailed_share = self._share(up_kw, down_kw)
        if self._has_minimum:
            ranges_kw = self._decision.least_kw, self._decision.most_kw
            powers_kw = off_or_running(powers_kw, *ranges_kw, self._fleet.ev_min_power_kw)
        limit_kw = self._sun_kw * (1 - curtailed_share) if curtailed_share else self._fleet.pv_kwp
        return SetPoints(*np.vstack([powers_kw, np.minimum(limit_kw, self._decision.sun_limit_kw)]))

    def at_rest_kw(self) -> np.ndarray:
        """What each device would draw without a call."""
        powers_kw, curtailed_share = self._share(0, 0)
        return np.vstack([powers_kw, -self._sun_kw * (1 - curtailed_share)])

    def range_kw(self) -> tuple[np.ndarray, np.ndarray]:
        least_kw, most_kw = self._decision.least_kw, self._decision.most_kw
        return np.vstack([least_kw, -self._sun_kw]), np.vstack([most_kw, 0 * self._sun_kw])

    def _aim_at(self, planned_kw: np.ndarray) -> None:
        self._planned_kw, self._planned_total_kw = planned_kw, planned_kw.sum()
        self._up_kw = planned_kw - self._decision.least_kw
        self._down_kw = self._decision.most_kw - planned_kw
        self._up_total_kw, self._down_total_kw = self._up_kw.sum(), self._down_kw.sum()

    def _spare_the_called(self) -> None:
        """Errors of the forecast go to the other stores first, so that only reserve moves these."""
        if self._has_calls:
            gap_kw = self._share(0, 0)[0].sum() - self._planned_total_kw
            room_kw = (self._down_kw if gap_kw > 0 else self._up_kw) * ~self._decision.is_called
            self._aim_at(
                self._planned_kw + room_kw * np.clip(gap_kw / (room_kw.sum() + 1e-12), -1, 1)
            )

    def _share(self, up_kw: float, down_kw: float) -> tuple[np.ndarray, float]:
        # Delivery is measured from the schedule, so an offset against a call has to wait.
        offset_kw = self._decision.offset_kw
        offset_kw *= not (up_kw if offset_kw > 0 else down_kw)
        target_kw = self.schedule_kw + offset_kw + down_kw - up_kw
        sun_kw = self._sun_kw.sum()
        pv_kw = np.minimum(self._sun_kw, self._decision.set_points.pv_limit_kw).sum()
        gap_kw = target_kw - (self._load_kw + self._planned_total_kw - pv_kw)
        # Curtailed sun is lost for good, so PV is the first to rise and the last to fall.
        if gap_kw < 0:
            from_pv_kw = -min(-gap_kw, sun_kw - pv_kw)
            change_kw = self._up_kw * max((gap_kw - from_pv_kw) / (self._up_total_kw + 1e-12), -1)
        else:
            from_pv_kw = min(max(gap_kw - self._down_total_kw, 0), pv_kw)
            change_kw = self._down_kw * min(gap_kw / (self._down_total_kw + 1e-12), 1)
        curtailed_kw = sun_kw - pv_kw + from_pv_kw
        return self._planned_kw + change_kw, curtailed_kw / sun_kw if curtailed_kw > 1e-9 else 0.0
