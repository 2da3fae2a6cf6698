"""The tranches in which the rest of its home and the grid supply a store, or take from it."""

import numpy as np

from domain.devices.stores import Stores
from optimization.homes.meters import Meters
from optimization.homes.values import Tranches

# Where a store's power ends up at the meter.
SPILLED, EXPORTED, IMPORTED = range(3)
END_TRANCHES = 3
# Where the sun gives less than this share of a home's use, its deficits are ever more certain.
SUNNY_SHARE = 0.7


def tranches_of(
    stores: Stores, meters: Meters, others_kw: np.ndarray, spilled_kw: np.ndarray | None = None
) -> Tranches:
    """For stores of one slot. `others_kw` is what the other devices draw, by step and home.

    `spilled_kw` is the PV that a location's limit would curtail, by step and store.
    """
    home, fleet = stores.home, meters.fleet
    is_battery = stores.kind[0] in fleet.followers
    surplus_kw = (meters.sun_kw - meters.load_kw - others_kw)[:, home] * meters.sees_homes
    edges_kw, prices = (surplus_kw - fleet.most_export_kw[home], surplus_kw), _prices(meters, home)
    if spilled_kw is not None:
        spilled_kw = np.where(spilled_kw > 0, np.minimum(spilled_kw, surplus_kw), -np.inf)
        edges_kw = np.maximum(edges_kw[0], spilled_kw), surplus_kw

    doubt = _doubt(stores, meters, others_kw) * (prices[IMPORTED] - prices[EXPORTED])
    costs, gains = prices.copy(), prices
    costs[EXPORTED] += doubt * meters.sees_homes
    gains[IMPORTED] -= doubt

    taken_kw = _parts_kw(edges_kw, 0.0, stores.charge_max_kw)
    taken_kw[IMPORTED] *= ~(is_battery & fleet.battery_no_grid_charging[home])
    size_kwh, value = taken_kw * stores.stored_per_kw, costs / stores.eff_in
    least_kwh = np.zeros(surplus_kw.shape)
    if stores.discharge_max_kw.any():
        given_kwh = _parts_kw(edges_kw, -stores.discharge_max_kw, 0.0) * stores.drawn_per_kw
        given_kwh[SPILLED] = 0
        given_kwh[EXPORTED] *= ~(is_battery & fleet.battery_no_grid_feeding[home])
        # Where consuming pays, a store must not gain by charging and discharging at once.
        worth = np.minimum(gains * stores.eff_out, value) - stores.wear_eur_mwh * stores.eff_out
        size_kwh, value = np.concatenate([given_kwh, size_kwh]), np.concatenate([worth, value])
        least_kwh = -given_kwh.sum(axis=0)

    is_used = size_kwh.any(axis=(1, 2))
    room_kwh = stores.level_max_kwh[-1] - stores.level_min_kwh[-1]
    return Tranches(
        size_kwh[is_used],
        value[is_used],
        least_kwh,
        np.tile(room_kwh / END_TRANCHES, (END_TRANCHES, 1)),
        _end_eur_mwh(stores, taken_kw, costs, gains),
    )


def _doubt(stores: Stores, meters: Meters, others_kw: np.ndarray) -> np.ndarray:
    """The chance that a step's surplus or deficit is of no use after all.

    It grows with the time ahead, in homes whose sun could cover them. So no plan stakes the
    charges on a forecast to gain a small spread.
    """
    sun_kwh, used_kwh = (
        stores.dt_h[:, 0] @ kw for kw in (meters.sun_kw, meters.load_kw + others_kw)
    )
    covered = np.minimum(sun_kwh / np.maximum(SUNNY_SHARE * used_kwh, 1e-9), 1)[stores.home] ** 2
    lead_h = np.cumsum(stores.dt_h, axis=0) - stores.dt_h
    return np.minimum(meters.doubt_per_h * lead_h, 0.5) * covered


def _prices(meters: Meters, home: np.ndarray) -> np.ndarray:
    dear, cheap = meters.import_eur_mwh[:, home], meters.export_eur_mwh[:, home]
    # Sun that would be curtailed is free.
    free = np.minimum(dear, 0)
    cheap = np.where(meters.may_curtail[home] & meters.sees_homes, np.maximum(cheap, free), cheap)
    return np.array([np.minimum(free, cheap), cheap, dear])


def _parts_kw(
    edges_kw: tuple[np.ndarray, np.ndarray], low_kw: np.ndarray | float, high_kw: np.ndarray | float
) -> np.ndarray:
    """The range from `low_kw` to `high_kw`, cut where its price changes."""
    first_kw, second_kw = (np.minimum(np.maximum(kw, low_kw), high_kw) for kw in edges_kw)
    return np.array([first_kw - low_kw, second_kw - first_kw, high_kw - second_kw])


def _end_eur_mwh(
    stores: Stores, taken_kw: np.ndarray, costs: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """What is left after the plan is worth between its cheapest refill and a usual one."""
    counts = taken_kw > 0.1 * stores.charge_max_kw
    cheapest = np.where(counts, costs, np.inf).min(axis=(0, 1)) / stores.eff_in[-1]
    shares = stores.dt_h[:, 0] / stores.dt_h.sum()
    usual = np.where(
        stores.discharge_max_kw.any(axis=0),
        (shares @ gains[IMPORTED] - stores.wear_eur_mwh) * stores.eff_out[-1],
        shares @ costs[IMPORTED] / stores.eff_in[-1],
    )
    cheapest, places = np.minimum(cheapest, usual), (np.arange(END_TRANCHES) + 0.5) / END_TRANCHES
    return cheapest + places[:, None] * (usual - cheapest)
