"""How a file was read, in a few lines: zone, interval, unit, range and totals."""

import pandas as pd

from connectors.files.meters.channels import FACTORS, OCCUPIED, Channel
from connectors.files.meters.reader import MeterRows
from connectors.files.meters.rhythm import gaps_s
from connectors.files.meters.samples import COUNTER, STATE, Sampled, spans
from connectors.files.readers import Parsed
from domain.devices.grid_limits import ANY
from domain.timegrid import STEP, STEP_H, show
from warehouse.inputs.set_aside import POWERS

Lines = list[tuple[str, str]]


def described(
    parsed: Parsed, datasets: dict[str, pd.DataFrame], own: Sampled | None, zone: str
) -> Lines:
    """`datasets` are the rows that count."""
    lines = [("kind", parsed.kind)]
    frames = [rows for rows in datasets.values() if len(rows)]
    if timed := [_span(rows) for rows in frames if "time" in rows or "plug_in" in rows]:
        starts, ends = zip(*timed, strict=True)
        lines.append(("zone", parsed.zone or "as the file states it"))
        lines.append(("range", f"{show(min(starts), zone)} to {show(max(ends), zone)}"))
    if homes := {
        name for r in frames if "customer_id" in r for name in r["customer_id"].unique()
    } - {ANY}:
        lines.append(("homes", f"{len(homes):,}" if len(homes) > 1 else min(homes)))
    if parsed.meter and own:
        lines += _intervals(parsed.meter, own)
    for name, rows in datasets.items():
        lines += _totals(name, rows) if len(rows) else []
    return lines


def _span(rows: pd.DataFrame) -> tuple[pd.Timestamp, pd.Timestamp]:
    if "plug_in" in rows:
        return rows["plug_in"].min(), rows[["plug_in", "plug_out"]].max(axis=1).max()
    if "ends" in rows:
        return rows["time"].min(), rows["ends"].max()
    if "customer_id" in rows:
        return rows["time"].min(), rows["time"].max() + STEP
    ends = rows["time"] + pd.to_timedelta(rows.get("minutes", 0), unit="min")
    return rows["time"].min(), ends.max()


def _intervals(file: MeterRows, own: Sampled) -> Lines:
    samples, parts = own.samples, []
    if samples["seconds"].notna().any():
        end = "end" if file.stamps_end else "start"
        parts.append(f"{spans(samples['seconds'].dropna())}, {own.basis}, stamped at its {end}")
    read = samples[samples["style"] == COUNTER]
    if len(read):
        gap_s = gaps_s(read["customer_id"].cat.codes, read["time_s"])
        usual = gap_s[gap_s > 0].mode().head(1)
        parts.append("between the counters' readings" + f", mostly {spans(usual)}" * len(usual))
    if (samples["style"] == STATE).any():
        parts.append("until the next row")
    counted = set(read["role"].unique())
    units = [("unit", _unit(channel, channel.role in counted)) for channel in file.channels]
    return [("interval", "; ".join(parts)), *units]


def _unit(channel: Channel, is_counter: bool) -> str:
    if channel.role == OCCUPIED:
        return f"{channel.name}: yes or no"
    names = {f: n for n, f in FACTORS.items() if n.endswith("h") == channel.is_energy}
    unit = names.get(abs(channel.factor), f"{abs(channel.factor):g} {names[1]}")
    shown = unit.replace("w", "W").replace("m", "M") + ", a counter" * is_counter
    return f"{channel.name}: {'minus ' * (channel.factor < 0)}{channel.role} in {shown}"


def _totals(name: str, rows: pd.DataFrame) -> Lines:
    if column := POWERS.get(name):
        kw = rows[column]
        drawn_kwh, fed_kwh = (STEP_H * (sign * kw).clip(lower=0).sum() for sign in (1, -1))
        text = f"{column[:-3]} {drawn_kwh - fed_kwh:,.2f} kWh"
        text += f" ({drawn_kwh:,.2f} drawn, {fed_kwh:,.2f} fed in)" * bool(fed_kwh)
        return [("total", f"{text}, from {kw.min():.4g} to {kw.max():.4g} kW")]
    if name == "sessions":
        return [
            ("unit", "kWh"),
            ("total", f"{rows['energy_kwh'].sum():,.2f} kWh, sessions: {len(rows):,}"),
        ]
    if name != "series":
        return [("total", f"{len(rows):,} rows of {name.replace('_', ' ')}")]
    lines = [("interval", spans(60 * rows["minutes"])), ("unit", "as each name below says")]
    for series, values in rows.groupby("name", sort=False)["value"]:
        figures = f"mean {values.mean():,.5g}, from {values.min():,.5g} to {values.max():,.5g}"
        lines.append(("total", f"{series}: {len(values):,} values, {figures}"))
    return lines
