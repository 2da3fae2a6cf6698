"""Each customer's discount for a finished month, as a file that is never changed afterwards."""

import filecmp
from pathlib import Path

from domain.timegrid import DAY
from tasks.live.standing import Standing
from warehouse import exports
from warehouse.database import reading


def write_statements(standing: Standing) -> list[Path]:
    """A month whose settlement has changed since gets a further file, with the next number."""
    workspace, name, written = standing.workspace, standing.strategy.name, []
    waiting = {day.replace(day=1) for day in (*standing.unsettled, standing.today)}
    for first in sorted({day.replace(day=1) for day in standing.traded} - waiting):
        last = (first + 31 * DAY).replace(day=1) - DAY
        folder = workspace.out / "statements" / f"{first:%Y-%m}"
        folder.mkdir(parents=True, exist_ok=True)
        draft, count = folder / ".draft", len(list(folder.glob(f"{name}-discounts-*.csv")))
        with reading(workspace.database) as connection:
            exports.write_csv(connection, "discounts", workspace.rules, first, last, draft, name)
        previous, following = (folder / f"{name}-discounts-{n}.csv" for n in (count, count + 1))
        if following.exists() or (
            previous.exists() and filecmp.cmp(draft, previous, shallow=False)
        ):
            draft.unlink()
        else:
            written.append(draft.rename(following))
    return written
