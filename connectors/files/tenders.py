"""The products of German reserve tenders: a block like POS_00_04, or a quarter-hour, POS_001."""

import numpy as np
import pandas as pd

from connectors.files.table import Table
from connectors.files.times import read_clocks
from domain.timegrid import STEP

NO_PRODUCT = "is not a block like POS_00_04, nor a quarter-hour like POS_001"
_HOUR, _MINUTE = r"([01]\d|2[0-4])", r"(?:[:_]?(00|15|30|45))?"
_PRODUCT = rf"^(pos|neg|negpos)_(?:(\d\d\d)|{_HOUR}{_MINUTE}_{_HOUR}{_MINUTE})$"


def product_periods(table: Table, date: str, product: str, zone: str) -> pd.DataFrame:
    """Each row's `side` (pos, neg or negpos), `time` and `minutes`. NaN if it names no product.

    Blocks follow the clock. Numbered quarter-hours count the time since midnight.
    """
    day = read_clocks(table, date)[0]
    table.refuse(day.isna() | (day > day.dt.normalize()), date, "is not a day")
    names = table.text(product)
    distinct = pd.Series(names.unique(), names.unique(), dtype=str)
    parts = distinct.str.lower().str.extract(_PRODUCT).reindex(names).set_axis(names.index)
    number, *clock = (parts[column].astype(float) for column in range(1, 6))

    def instants(minutes: pd.Series) -> pd.Series:
        local = day + pd.to_timedelta(minutes, unit="min")
        placed = local.dt.tz_localize(
            zone, ambiguous=np.ones(len(local), bool), nonexistent="shift_forward"
        )
        return placed.dt.tz_convert("UTC").dt.as_unit("us")

    midnight, next_midnight = (instants(pd.Series(m, day.index)) for m in (0, 24 * 60))
    counted = midnight + (number - 1) * STEP
    start = instants(60 * clock[0] + clock[1].fillna(0)).fillna(counted)
    end = instants(60 * clock[2] + clock[3].fillna(0)).fillna(counted + STEP)
    found = {"side": parts[0], "time": start, "minutes": (end - start).dt.total_seconds() / 60}
    return pd.DataFrame(found).where((midnight <= start) & (start < end) & (end <= next_midnight))
