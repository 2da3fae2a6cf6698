"""Stages on one day often know the same history, so they can share a fitted model."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import joblib

KEPT = 64
P = ParamSpec("P")
R = TypeVar("R")


def remembered(function: Callable[P, R]) -> Callable[P, R]:
    """Cache a pure function by the content of its arguments, which may be arrays."""
    results: dict[str, R] = {}

    @wraps(function)
    def wrapper(*arguments: P.args, **keywords: P.kwargs) -> R:
        key = joblib.hash((arguments, keywords))
        results[key] = results.pop(key) if key in results else function(*arguments, **keywords)
        if len(results) > KEPT:
            del results[next(iter(results))]
        return results[key]

    return wrapper
