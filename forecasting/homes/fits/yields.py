"""What comes of what goes in: the cells of cars and batteries, and the yield of PV."""

from functools import partial

import numpy as np

from domain.devices.device_type import DeviceType, flows_kwh
from domain.devices.fleet import parameters_of
from domain.devices.types.battery import FIXED_LOSS, part_load_kw
from domain.timegrid import STEP_H, STEPS_PER_HOUR
from forecasting.homes.fits.evidence import Day, Fit, Learner, Steps, add
from forecasting.homes.fits.regression import independent, size_for, solve, sums_of

LEAST_HOURS = 4
# How far off a data sheet may be.
EFFICIENCY_SPREAD, SIZE_SPREAD, YIELD_SPREAD = 0.03, 0.15, 0.2
GAUGE_ERROR_SHARE = 0.003
# How large a converter's fixed loss may be. A data sheet states none.
LOSS_SPREAD = 0.015
# It takes hours to stand out from a gauge's noise.
LOSS_SPAN_H = 3
# A fit this far above one is noise. Beyond it, a counter is wrong.
OVER_ONE = 0.05
BRIGHT_W_M2 = 100.0
# A cloud stays for hours, so that this many steps hold as much as one independent one.
STEPS_PER_CLOUD = 8


def _cells(device: DeviceType, names: tuple[str, ...], day: Day, sums: np.ndarray) -> list[Fit]:
    """`names` are the efficiencies in and out, or the one for both.

    A kWh in and a kWh out each move the level by so much. Their ratio is the round trip, and what
    they have in common is the true capacity against the one that the gauge reckons with.
    """
    steps, sheet, name = Steps(day, device), day.sheet, device.name
    taken_kwh, given_kwh = flows_kwh(name, steps.row)
    stated = np.column_stack([sheet[names[0]], 1 / sheet[names[-1]]])
    missed_kwh = steps.row[device.level.name] - device.moved(sheet, steps.start, steps.row)
    change_kwh = missed_kwh + taken_kwh * stated[:, 0] - given_kwh * stated[:, 1]
    has_loss, terms = FIXED_LOSS in device.learnt, [taken_kwh, -given_kwh]
    if has_loss:
        terms.append(-part_load_kw(day.fleet, (taken_kwh + given_kwh) / STEP_H) * STEP_H)
    sound = np.where(steps.is_sound[..., None], np.stack([*terms, change_kwh], axis=2), 0)
    # Within a sum, the noise of all readings but the first and the last cancels.
    span_h = LOSS_SPAN_H if has_loss else 1
    rows = np.add.reduceat(sound, np.arange(0, len(sound), span_h * STEPS_PER_HOUR))
    rows[~(rows[..., 0] - rows[..., 1] > 0.05 * sheet[f"{name}_power_kw"])] = np.nan
    add(sums, sums_of(rows))
    prior = np.pad(stated, ((0, 0), (0, int(has_loss))))
    spread = np.where(prior > 0, EFFICIENCY_SPREAD * prior, LOSS_SPREAD)
    covariance = independent(spread) + SIZE_SPREAD**2 * prior[:, :, None] * prior[:, None]
    solved = solve(sums, prior, covariance, GAUGE_ERROR_SHARE * sheet[f"{name}_capacity_kwh"])

    (into, out_of, *lost), hours = solved.value.T, sums[:, 0] * span_h
    size = np.sqrt(stated.prod(axis=1) / (into * out_of))
    shares = solved.covariance[:, :2, :2] / (solved.value[:, :2, None] * solved.value[:, None, :2])
    size_error, error = (np.sqrt(shares @ way @ way) / 2 for way in np.array([[1, 1], [1, -1]]))
    ways = np.array([into * size, 1 / (out_of * size)])
    holds = ((ways > 0.5) & (ways < 1 + OVER_ONE)).all(axis=0) & (np.abs(np.log2(size)) < 1)
    size, *kept = np.where((hours > 0) & holds, [size, *np.minimum(ways, 1)], np.nan)
    own = [Fit(n, way, way * error, hours) for n, way in zip(names, kept, strict=False)]
    own += [Fit(FIXED_LOSS, share * size, solved.error[:, 2] * size, hours) for share in lost]
    return [Fit(f"{name}_size_share", size, size * size_error, hours, (hours > 0) & ~holds), *own]


def _pv_yield(day: Day, sums: np.ndarray) -> list[Fit]:
    rows, sheet = day.rows, day.sheet
    sun_kw, given_kw = sheet.pv_kwp * rows.irradiance_w_m2 / 1000, rows.pv_available_kw
    # A home that does not tell what it could have given hides it behind any limit.
    limit_kw = np.fmin(rows.pv_limit_kw, np.where(sheet.inverter_kw > 0, sheet.inverter_kw, np.nan))
    is_held = (rows.pv_kw > 0.98 * limit_kw) | (-rows.net_kw > 0.98 * sheet.export_limit_kw)
    counts = (rows.measured == 1) & (rows.irradiance_w_m2 > BRIGHT_W_M2)
    counts &= ~is_held | (given_kw > rows.pv_kw)
    terms = np.stack([np.where(counts, sun_kw, np.nan), given_kw], axis=2)
    add(sums, sums_of(terms, 1 / STEPS_PER_CLOUD))
    prior = sheet.pv_yield_ratio[:, None]
    solved = solve(sums, prior, independent(YIELD_SPREAD + 0 * prior), 1e-3 * sheet.pv_kwp)
    value, hours = solved.value[:, 0], sums[:, 0] * STEPS_PER_CLOUD * STEP_H
    is_due, holds = hours >= LEAST_HOURS, parameters_of()["pv_yield_ratio"].holds(value)
    value = np.where(is_due & holds, value, np.nan)
    return [Fit("pv_yield_ratio", value, solved.error[:, 0], hours, is_due & ~holds)]


def cells_of(device: DeviceType, *names: str) -> Learner:
    terms = 2 + (FIXED_LOSS in device.learnt)
    return Learner(size_for(terms), partial(_cells, device, names))


PV_YIELD = Learner(size_for(1), _pv_yield)
