"""The command that backtests the price model. It needs neither Prefect nor a workspace."""

import os
from collections import Counter
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from connectors.files.document import plain_name
from connectors.files.price_history import TIME, PriceHistory, read_price_history
from domain.errors import InputError
from domain.settings import check_zone
from domain.timegrid import DAY
from tasks import progress

MAX_DAYS = 3660


def score_forecast(
    file: Path, first: date, last: date, out: Path, late: str | None = None, zone: str | None = None
) -> None:
    if last < first:
        raise InputError(f"--to {last} is before --from {first}.")
    if (last - first).days >= MAX_DAYS:
        raise InputError(f"A backtest covers at most {MAX_DAYS} days.")
    try:
        zone = zone and check_zone(zone)
    except ValueError as error:
        raise InputError(f"--timezone: {error}.") from None
    history = read_price_history(file, zone)
    rows, held_back = _rows(file, history, first, last), _late(file, history, late)
    _require_writable(out, file)
    if history.unused:
        progress.console.print(f"Note: {file}: not used: {', '.join(history.unused[:8])}.")

    # Only now, as a bad file should not wait for these libraries to load.
    from forecasting.prices import backtest

    fits = []
    with progress.bar("Forecasting", len(rows)):
        for fit in backtest.rolling_forecasts(
            history.prices, history.drivers, history.start, rows, held_back
        ):
            fits.append(fit)
            progress.advance()
    forecast, prices = np.round([fit.point for fit in fits], 4), history.prices[rows]
    _write(out, first, forecast)

    if held_back:
        print(f"Seen only up to the day before, as they are late: {', '.join(held_back)}")
    for model, days in Counter(fit.model for fit in fits).items():
        print(f"Model: {model}, on {days} of {len(rows)} days")
    if np.isnan(prices).all():
        print("No price of these days is known, so nothing is scored.")
        return
    mae, count, inside = backtest.accuracy(prices, forecast, np.array([f.quantiles for f in fits]))
    periods = "hours" if prices.shape[1] == 24 else "quarter-hours"
    print(f"MAE: {mae:.3f} over {count:,} {periods}; {inside:.0%} are within the 80% interval")
    for name, table in history.published.items():
        if (found := backtest.compare(prices, forecast, table[rows])) is None:
            print(f"{name}: it has no whole day with prices.")
            continue
        test = f"{found.statistic:.2f}, one-sided p = {found.p_value:.2g}"
        print(
            f"{name}: MAE {found.rival_mae:.3f} against {found.mae:.3f} over {found.days} days; "
            f"Diebold-Mariano {'undefined' if np.isnan(found.statistic) else test}"
        )


def _rows(file: Path, history: PriceHistory, first: date, last: date) -> range:
    rows = range((first - history.start).days, (last - history.start).days + 1)
    if rows.stop > len(history.prices):
        end = date.fromordinal(history.start.toordinal() + len(history.prices) - 1)
        raise InputError(
            f"{file}: it ends on {end}, before --to {last}. "
            "Days to predict need rows, whose prices may be empty."
        )
    if np.isnan(history.prices[: max(rows.start, 0)]).any(axis=1).all():
        raise InputError(f"{file}: it has no whole day of prices before --from {first}.")
    return rows


def _late(file: Path, history: PriceHistory, chosen: str | None) -> list[str]:
    if chosen is None:
        return history.late
    names = [name for name in map(plain_name, chosen.split(",")) if name not in ("", "none")]
    if strangers := [name for name in names if name not in history.drivers]:
        raise InputError(
            f"--late: {file} has no driver {strangers[0]}. "
            f"Its drivers are: {', '.join(history.drivers) or 'none'}."
        )
    return names


def _require_writable(out: Path, file: Path) -> None:
    """Before the minutes of work, and not after them."""
    if out.is_dir():
        raise InputError(f"--out {out} is a folder; name a file.")
    if out.exists() and out.samefile(file):
        raise InputError(f"--out {out} is the file to read; name another.")
    if not out.parent.is_dir():
        raise InputError(f"--out {out}: there is no folder {out.parent}.")
    if not os.access(out if out.exists() else out.parent, os.W_OK):
        raise InputError(f"--out {out} cannot be written to.")


def _write(out: Path, first: date, forecast: np.ndarray) -> None:
    times = pd.date_range(first, periods=forecast.size, freq=DAY / forecast.shape[1])
    text = pd.DataFrame({TIME: times, "forecast": forecast.ravel()}).to_csv(index=False)
    out.write_text(text, encoding="utf-8", newline="")
