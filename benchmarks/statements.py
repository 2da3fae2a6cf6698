"""Time a month's HTML statements for a fleet and for ten copies of it, and check the books.

    python benchmarks/statements.py DATA/spain-2015-2016 FOLDER

The first run replays the month into FOLDER, which later runs use again. The customers are spread
over the example tariffs and the four languages, and some join, leave or change tariff.
"""

import argparse
import re
import shutil
import tempfile
from decimal import Decimal
from pathlib import Path

import duckdb
import pandas as pd
from reference_study import export, flexbid, watched

MONTH, DAYS = "2015-12", ("--from", "2015-12-01", "--to", "2015-12-31")
BY_CUSTOMER = "homes readings telemetry contributions allocations earnings incidents"


def replay(data: Path, folder: Path) -> None:
    if not folder.exists():
        flexbid("init", folder, "--market", "es-2015")
        flexbid("-w", folder, "ingest", data / "market.csv", data / "weather.csv")
        flexbid("-w", folder, "fleet", "generate", "--homes", 1000, "--seed", 1)
    days = ("--from", "2015-11-30", "--to", "2015-12-31")
    flexbid("-w", folder, "replay", *days, "--strategy", "energy+secondary")


def multiply(folder: Path, copies: int) -> None:
    with duckdb.connect(folder / "flexbid.duckdb") as connection:
        for table in BY_CUSTOMER.split():
            connection.execute(
                f"""INSERT INTO {table}
                    SELECT {table}.* REPLACE (customer_id || '-' || n AS customer_id)
                    FROM {table}, range(1, ?) AS copies(n) ORDER BY {table}.rowid""",
                [copies],
            )
        for name in connection.table("settlement").columns:
            if name.endswith("_cost_eur"):
                connection.execute(f"UPDATE settlement SET {name} = ? * {name}", [copies])


def sign_contracts(folder: Path) -> None:
    flexbid("init", folder / "examples", "--market", "es-2015")
    examples = (folder / "examples" / "tariffs.toml").read_text("utf-8")
    examples = re.sub(r"(?m)^# (?=\[|\w+ = )", "", examples).replace("2027-01", MONTH)
    (folder / "tariffs.toml").write_text(examples, "utf-8")
    rows = export(folder, "fleet")[["customer_id"]]
    number = rows.index.to_series()
    rows = rows.assign(
        tariff=(number % 3).map(dict(enumerate(("smart", "flat", "spot")))),
        language=(number % 4).map(dict(enumerate(("en", "es", "pt", "de")))),
        valid_from=(number % 50).map({7: f"{MONTH}-10"}),
        valid_to=(number % 50).map({9: f"{MONTH}-20"}),
    )
    changes = rows[number % 10 == 2].assign(tariff="smart", valid_from=f"{MONTH}-08")
    pd.concat([rows, changes]).to_csv(folder / "contracts.csv", index=False)
    flexbid("-w", folder, "ingest", folder / "contracts.csv")


def exact(eur: pd.Series) -> pd.Series:
    return eur.map(lambda value: Decimal(f"{value:.2f}"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    replay(options.data, options.folder)
    for copies in (1, 10):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(shutil.copytree(options.folder, Path(scratch, "workspace")))
            multiply(folder, copies)
            sign_contracts(folder)
            command = ("-w", folder, "statement", "--month", MONTH, "--format")
            seconds, peak_gb = watched(*command, "html")
            count = len(list(folder.glob("out/statements/*/*/*.html")))
            print(f"{count:,} statements of simulated homes: {seconds:.1f} s, {peak_gb:.2f} GB")
            if copies == 1:
                print(f"  PDF and CSV too: {watched(*command, 'pdf,csv')[0]:.1f} s more")
            journal = export(folder, "accounting")
            eur = exact(journal["amount_eur"]).groupby(journal["account"]).sum()
            ledger_eur = exact(export(folder, "settlement", *DAYS)["net_cost_eur"]).sum()
            print(f"  {', '.join(f'{name} {amount:,}' for name, amount in eur.items())}")
            print(
                f"  Ledger {ledger_eur:,}; difference {eur.drop('market').sum() - ledger_eur} EUR"
            )


if __name__ == "__main__":
    main()
