"""A few days through the real flows, on made-up data."""

from datetime import date
from pathlib import Path

from connectors.files.series import series_rows
from connectors.simulated.market import market_and_weather
from domain.config import CONFIG_FILE, Workspace
from domain.errors import InputError
from domain.timegrid import DAY
from flows.operations import replay
from tasks import progress
from tasks.presets import generate
from tasks.report import write_report
from tasks.statements import write_statements
from warehouse import facts
from warehouse.database import reading, writing

FIRST, LAST = date(2016, 2, 2), date(2016, 2, 4)
HISTORY_DAYS = 130
HOMES = 100
SCENARIOS = 9
SEED = 0
STRATEGIES = ["inflexible", "energy", "energy+secondary"]


def run_demo(folder: Path) -> None:
    """Run again in the same folder, it resumes, or shows what it found before."""
    workspace = _demo_workspace(folder)
    progress.console.print(f"Simulating prices, weather and {HOMES} homes in {folder}")
    store_simulated_series(workspace, FIRST - HISTORY_DAYS * DAY, LAST + 2 * DAY, SEED)
    generate(workspace, "porto", HOMES, SEED)
    replay(folder, FIRST, LAST, STRATEGIES)
    drafts = write_statements(workspace, FIRST.replace(day=1), formats=["html"])
    print(f"Draft statements: {drafts.folder}")
    print(f"Report: {write_report(workspace, FIRST, LAST)}")


def store_simulated_series(workspace: Workspace, first: date, last: date, seed: int) -> None:
    table = market_and_weather(workspace.rules.grid(first, last), workspace.rules, seed)
    rows = series_rows(table["time"], table.drop(columns="time"), workspace.rules)
    with writing(workspace.database) as connection:
        facts.add(connection, "series", rows, "simulation", "as stated", simulated=True)


def _demo_workspace(folder: Path) -> Workspace:
    if not (folder / CONFIG_FILE).exists():
        # Hourly periods keep the demo short, and steps of 1 kW suit a fleet this small.
        workspace = Workspace.create(folder, "es-2015", scenarios=SCENARIOS)
        store_simulated_series(workspace, FIRST, FIRST, SEED)
        return workspace
    workspace = Workspace.open(folder)
    with reading(workspace.database) as connection:
        if "series" not in facts.simulated_datasets(connection):
            raise InputError(
                f"{folder} is a workspace of yours, and the demo would mix made-up data into it. "
                "Name a new folder with -w."
            )
    return workspace
