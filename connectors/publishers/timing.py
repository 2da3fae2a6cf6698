"""When published values became known, and which of them came too early to be true."""

import pandas as pd

from domain.markets.rules import Rules
from domain.markets.series import DAY_AHEAD, ESTIMATES, IDA, INTRADAY

_PRICES = (DAY_AHEAD, *INTRADAY, *IDA, *ESTIMATES, *ESTIMATES.values())
# A few zeros in a row are common on sunny days, so only most of a day can be a placeholder.
PLACEHOLDER_MINUTES = 11 * 60


def dated(rows: pd.DataFrame, rules: Rules, now: pd.Timestamp) -> tuple[pd.DataFrame, list[str]]:
    """Rows with their `known_at` and `all_zero`, and a note for each day that is held back.

    Services fill a day with zeros until its prices are out. After that, zeros may be the prices.
    """
    due = pd.Series(now, rows.index, dtype=rows["time"].dtype)
    for name, own in rows.groupby("name"):
        due[own.index] = rules.known_at(name, own["time"], own["minutes"])
    day = rows["time"].dt.tz_convert(rules.market_zone).dt.date
    by_day = rows.assign(size=rows["value"].abs()).groupby(["name", day])
    all_zero = (
        rows["name"].isin(_PRICES)
        & (by_day["size"].transform("max") == 0)
        & (by_day["minutes"].transform("sum") >= PLACEHOLDER_MINUTES)
    )
    early = all_zero & (due > now)
    notes = [
        f"Held back {name} for {held}: it is zero all day, and not due to be published yet."
        for name, held in sorted(set(zip(rows["name"][early], day[early], strict=True)))
    ]
    known = rows.assign(known_at=rows["issued"].fillna(due.clip(upper=now)), all_zero=all_zero)
    return known[~early & ~(rows["issued"] >= now)], notes
