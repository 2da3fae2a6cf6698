"""What tertiary reserve could add to the best day-ahead plan, if all calls were known.

    python benchmarks/tertiary_bound.py WORKSPACE 2015-11-30

For the Spanish proxy, in which a call is paid the imbalance price of its direction, and the other
imbalance price is the day-ahead price. Leaving the schedule either way then has one price an hour,
so each home's linear programme at that price is an upper bound. Homes must pay no charges.
"""

import argparse
from datetime import date
from pathlib import Path

import numpy as np
from peers.home_lp import cheapest
from peers.optimum import homes_of
from peers.week import Week

from domain.config import Workspace
from domain.markets.series import LONG, SHORT
from domain.timegrid import STEP_H


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workspace", type=Path, help="one that has replayed these days")
    parser.add_argument("first", type=date.fromisoformat)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--homes", type=int, default=100, help="only so many of the first")
    options = parser.parse_args()
    week = Week.of(Workspace.open(options.workspace), options.first, options.days, options.homes)
    price = week.day_ahead_eur_mwh
    premium = week.series(LONG) + week.series(SHORT) - 2 * price
    gain_eur = 0.0
    for home in homes_of(week):
        planned_eur, powers_kw = cheapest(home, price, price)
        schedule_kw = home.load_kw - powers_kw.pop("pv") + np.sum([*powers_kw.values()], axis=0)
        called_eur = cheapest(home, price + premium, price + premium)[0]
        gain_eur += planned_eur + premium @ schedule_kw * STEP_H / 1000 - called_eur
    points = 100 * gain_eur / week.bill_eur(week.uncontrolled).sum()
    print(f"{week.first} to {week.last}, {len(week.fleet)} simulated homes, proxy prices")
    print(f"With foresight of the calls: {points:.1f} points of the uncontrolled bill")


if __name__ == "__main__":
    main()
