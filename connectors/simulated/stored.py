"""The simulation's true state in the telemetry, from which a later stage carries on."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd

from connectors.simulated.fleet import Levels
from domain.schemas.delivery import MEMORY, TRUE


def true_levels(otherwise: Levels, rows: pd.DataFrame) -> Levels:
    """`rows` has one for each home, with NaN where it has none. Exact sensors store no truth."""
    found = dict(otherwise)
    for name in found:
        for column in (c for c in (name, TRUE + name) if c in rows):
            values = rows[column].to_numpy(float, na_value=np.nan)
            found[name] = np.where(np.isnan(values), found[name], values)
    return found


def written(memory: Mapping[str, np.ndarray], chosen: np.ndarray) -> np.ndarray:
    """A text for each chosen home, and None for the others."""
    rows = np.array([each[chosen] for each in memory.values()], dtype=float).T.tolist()
    texts = np.full(len(chosen), None)
    texts[chosen] = [json.dumps(dict(zip(memory, row, strict=True))) for row in rows]
    return texts


def memory_in(rows: pd.DataFrame, column: str = MEMORY) -> dict[str, np.ndarray]:
    texts = rows[column].dropna()
    kept = pd.DataFrame([json.loads(text) for text in texts], texts.index).reindex(rows.index)
    return {name: kept[name].to_numpy(float) for name in kept}
