"""What the counters of a home's parts tell of a step, and of the silence before it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from connectors.live.payloads import Messages
from connectors.live.spool import Arrays
from domain.devices.fleet import Fleet
from domain.devices.plausible import BEYOND_DEVICES, SPREAD
from domain.timegrid import STEP, STEP_H

# A counter may step back this far, as it was carried on to the end of the step. More is a reset.
SLACK_KWH = 0.25
LONGEST_GAP_STEPS = 31 * 96


def lag_of(part: str) -> str:
    """The column of `devices` with the steps that a part has been silent longer than its home."""
    return f"{part}_silent_steps"


def into_net(messages: Messages) -> dict[str, int]:
    """By counter, its sign at the grid meter."""
    others = {"pv_kw": -1, "pv_available_kw": 0}
    return {name: others.get(power, sign) for name, (power, sign) in messages.counters.items()}


@dataclass(frozen=True)
class Counted:
    messages: Messages
    told: Arrays
    """By part and home, like the next two: whether it is heard now."""
    is_known: Arrays
    """Whether it is heard, or has been within the longest gap."""
    steps: Arrays
    """Those that its energy is for. Zero where that is unknown."""
    kwh: Arrays
    """By counter and home, like the next two: since it was last heard."""
    from_kwh: Arrays
    leapt: Arrays
    """Where it rose by more than it can have."""
    after: Arrays
    """The counters and lags, as columns of `devices`."""

    def is_whole(self, steps: np.ndarray | int) -> np.ndarray:
        """The homes that are heard, and whose known parts all tell of just so many steps."""
        fit = [(self.steps[part] == steps) | ~known for part, known in self.is_known.items()]
        return np.all(fit, axis=0) & np.array(list(self.told.values())).any(axis=0)

    def gaps(
        self, fleet: Fleet, end: pd.Timestamp, has_ledger: np.ndarray
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """As `gaps` and `returns` of `Metered`."""
        net_kwh = dict.fromkeys(self.steps, np.zeros(len(fleet)))
        first_kwh: Arrays = {}
        for name, sign in into_net(self.messages).items():
            part = self.messages.part_of(name)
            net_kwh[part] = net_kwh[part] + sign * self.kwh[name]
            first_kwh.setdefault(part, self.from_kwh[name])
        steps, kwh = np.array(list(self.steps.values())), np.array(list(net_kwh.values()))
        is_back = (steps > 1) & (steps <= LONGEST_GAP_STEPS)
        as_one = is_back[0] & (steps == steps[0]).all(axis=0) & ~has_ledger
        # A part that the home does not have drew nothing, and was taken to.
        is_there = np.array([np.ones(len(fleet)), *fleet.sizes_kw]) > 0
        row, home = np.nonzero(is_back & ~as_one & (is_there | (kwh != 0)))
        returns = {
            "customer_id": fleet.customer_id[home],
            "part": np.array(list(self.steps))[row],
            "steps": steps[row, home],
            "kwh": kwh[row, home],
            "from_kwh": np.array(list(first_kwh.values()))[row, home],
        }
        whole = {"customer_id": fleet.customer_id, "steps": steps[0], "kwh": kwh.sum(axis=0)}
        rows = spread(pd.DataFrame(whole)[as_one].assign(end=end))
        rows = rows[["customer_id", "time"]].assign(net_kw=rows["kw"], known_at=end)
        return rows.assign(estimate=SPREAD), pd.DataFrame(returns).assign(end=end)

    def unsound(self, fleet: Fleet, time: pd.Timestamp) -> pd.DataFrame:
        """Rows of `set_aside`."""
        home, counter = np.nonzero(np.array(list(self.leapt.values())).T)
        leaps = {"dataset": np.array(list(self.leapt))[counter], "subject": fleet.customer_id[home]}
        value_kwh = np.array(list(self.kwh.values()))[counter, home]
        rows = pd.DataFrame(leaps).assign(time=time, value=value_kwh)
        return rows.assign(unit="kWh", cause=BEYOND_DEVICES)


def count(
    messages: Messages,
    before: pd.DataFrame,
    seen: pd.DataFrame,
    end: pd.Timestamp,
    most_kw: pd.DataFrame,
) -> Counted:
    """`before` is the table `devices`. A home with one counter that is off is not believed."""
    names, parts = list(messages.counters), list(messages.parts)
    owner = [parts.index(messages.part_of(name)) for name in names]
    first = [owner.index(place) for place in range(len(parts))]
    old, new = (rows[names].to_numpy(float) for rows in (before, seen))
    lags = before[[lag_of(part) for part in parts]].to_numpy(int)
    since = ((end - before["heard_at"]) / STEP).fillna(0).to_numpy(int)[:, None]
    steps = ((since + lags) * (since > 0))[:, owner]
    # The counters of a device that only other homes have start with the fleet's new slot.
    change = np.where(np.isnan(old) & (new == 0) & (lags == 0)[:, owner], 0, new - old)
    leapt = change > most_kw.to_numpy() * STEP_H * steps + SLACK_KWH
    follows = ~((change <= -SLACK_KWH) | leapt).any(axis=1, keepdims=True)
    counters = np.where(follows | np.isnan(new), np.fmax(old, new), new)
    told, heard = ~np.isnan(new[:, first]), seen["time"].notna().to_numpy()[:, None]
    lags = np.where(heard, (lags + np.maximum(since, 1)) * ~told, lags)
    is_known = ~np.isnan(counters[:, first]) & (lags <= LONGEST_GAP_STEPS)
    good_steps = (steps * follows * ~np.isnan(change))[:, first]

    def by(keys: list[str], values: np.ndarray) -> Arrays:
        return dict(zip(keys, values.T, strict=True))

    return Counted(
        messages,
        told=by(parts, told),
        is_known=by(parts, is_known),
        steps=by(parts, good_steps),
        kwh=by(names, np.maximum(change, 0)),
        from_kwh=by(names, old),
        leapt=by(names, leapt & (steps > 0)),
        after=by(names, counters) | by([lag_of(part) for part in parts], lags),
    )


def spread(gaps: pd.DataFrame) -> pd.DataFrame:
    """A row for each of their `steps` before their `end`, with its `time` and an even `kw`."""
    rows = gaps.loc[gaps.index.repeat(gaps["steps"])]
    earlier = pd.to_timedelta((rows.groupby(level=0).cumcount() + 1) * STEP_H, unit="h")
    time = (rows["end"] - earlier).dt.as_unit("us")
    return rows.assign(time=time, kw=rows["kwh"] / (rows["steps"] * STEP_H))
