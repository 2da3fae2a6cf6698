"""Score every price's forecast and 80% interval at its gate, on what the market's calendar had out.

python benchmarks/price_forecast.py DATA/spain-2015-2016/market.csv
python benchmarks/price_forecast.py DATA/germany-2024/market.csv --market de
"""

import argparse
import tempfile
from datetime import date
from pathlib import Path

import pandas as pd

from domain.config import Workspace
from domain.markets.series import PRICES
from domain.timegrid import DAY, Grid, at, days_between
from forecasting.prices.price_forecast import HISTORY_DAYS, PUBLISHED, forecast_prices
from forecasting.prices.reserve import CAPACITY_PRICES, ENERGY_PRICES
from forecasting.scoring import score
from tasks.data.ingest import ingest
from warehouse.inputs.view import LATEST, as_of

# A series is scored once it has so many days of history.
HISTORY_FROM_DAYS = 14


def forecasts(workspace: Workspace, day: date, drivers: list[str], later: bool) -> pd.DataFrame:
    """Capacity prices at their gate, and the others at the day-ahead gate or its results."""
    rules, frames = workspace.rules, []
    delivery, history = rules.grid(day), rules.grid(day - HISTORY_DAYS * DAY, day)
    reserve_gate = at(day - DAY, rules.market_zone, rules.on(day).reserve("secondary").gate)
    energy_gate = rules.results(day) if later else rules.gate(day)
    for gate, names in ((energy_gate, ENERGY_PRICES), (reserve_gate, CAPACITY_PRICES)):
        with as_of(workspace.database, gate) as view:
            known = view.series([*PRICES, *drivers, *names], history)
        days = known[list(names)].resample("D").count().astype(bool).sum()
        known = known.drop(columns=days.index[days < HISTORY_FROM_DAYS])
        grid, late = Grid.between(gate, delivery.end), rules.late(drivers, day)
        frame = forecast_prices(known, grid, rules.market_calendar, late).frame
        wanted = names if frames else (*PRICES, *names)
        frames.append(frame[frame["name"].isin(wanted) & (frame["time"] >= delivery.start)])
    return pd.concat(frames).loc[lambda rows: rows["model"] != PUBLISHED]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--market", default="es-2015")
    parser.add_argument("--first", type=date.fromisoformat, default=date(2016, 1, 1))
    parser.add_argument("--last", type=date.fromisoformat, default=date(2016, 12, 31))
    parser.add_argument("--every", type=int, default=5, help="score every n-th day")
    parser.add_argument("--without", action="append", default=[], metavar="DRIVER")
    parser.add_argument("--after-results", action="store_true", help="of the day-ahead auction")
    options = parser.parse_args()
    days = days_between(options.first, options.last)[:: options.every]
    with tempfile.TemporaryDirectory() as scratch:
        workspace = Workspace.create(Path(scratch), options.market)
        ingest(workspace, [options.file])
        drivers = [n for n in workspace.config.forecast.price_drivers if n not in options.without]
        rows = pd.concat(forecasts(workspace, day, drivers, options.after_results) for day in days)
        with as_of(workspace.database, LATEST) as view:
            actual = view.series(rows["name"].unique(), workspace.rules.grid(days[0], days[-1]))
    scores = score(rows, actual.reset_index().melt("time", var_name="name"))
    print(f"{len(days)} days")
    print(scores.set_index("name").drop(columns="model").round(3).to_string())


if __name__ == "__main__":
    main()
