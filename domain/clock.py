"""The present. Tests and rehearsals can set it for all processes at once."""

import os
from pathlib import Path

import pandas as pd

CLOCK_FILE = "FLEXBID_CLOCK_FILE"


def now() -> pd.Timestamp:
    """The system's time in UTC, or the instant in the file that FLEXBID_CLOCK_FILE names."""
    path = os.environ.get(CLOCK_FILE)
    instant = (
        pd.Timestamp(Path(path).read_text("ascii").strip()) if path else pd.Timestamp.now("UTC")
    )
    return instant.tz_convert("UTC").as_unit("us")


def is_set() -> bool:
    return bool(os.environ.get(CLOCK_FILE))
