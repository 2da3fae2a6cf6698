"""Least squares for many homes at once, from sums, and drawn towards the data sheet."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

ROUNDS = 10


class Solved(NamedTuple):
    """By home and term."""

    value: np.ndarray
    covariance: np.ndarray

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))


def size_for(terms: int) -> int:
    return 1 + (terms + 1) * (terms + 2) // 2


def sums_of(rows: np.ndarray, weight: float = 1.0) -> np.ndarray:
    """By home: the count and the products of the rows that have no NaN.

    `rows` is by row, home and term, with the outcome as the last term.
    """
    whole = np.isfinite(rows).all(axis=2)
    own = np.where(whole[..., None], rows, 0).transpose(1, 0, 2)
    products = (own.transpose(0, 2, 1) @ own)[:, *np.triu_indices(rows.shape[2])]
    return weight * np.column_stack([whole.sum(axis=0), products])


def over(values: np.ndarray, steps: int, every: int) -> np.ndarray:
    """Sums over so many steps, from every so-manieth on. NaN where any step is."""
    starts = np.arange(0, len(values) - steps + 1, every)
    totals, gaps = (
        np.cumsum(np.concatenate([np.zeros_like(each[:1]), each]), axis=0)
        for each in (np.nan_to_num(values), np.isnan(values).astype(np.int16))
    )
    ends = starts + steps
    return np.where(gaps[ends] == gaps[starts], totals[ends] - totals[starts], np.nan)


def solve(
    sums: np.ndarray, prior: np.ndarray, covariance: np.ndarray, least_error: np.ndarray | float
) -> Solved:
    """The posterior under a normal prior. No row is taken to err by less than `least_error`."""
    count, (homes, terms) = sums[:, 0], prior.shape
    products, (i, j) = np.zeros((homes, terms + 1, terms + 1)), np.triu_indices(terms + 1)
    products[:, i, j] = products[:, j, i] = sums[:, 1:]
    # In units of the prior, the system is well conditioned whatever the data.
    root = np.linalg.cholesky(covariance)
    cross, gram = products[:, :-1, -1], products[:, :-1, :-1]
    strength, axes = linalg.eigh(root.transpose(0, 2, 1) @ gram @ root, driver="evd")
    axes, strength = root @ axes, np.maximum(strength, 0)
    pull = np.einsum("hij,hi->hj", axes, cross - np.einsum("hij,hj->hi", gram, prior))
    value, variance = prior, np.zeros(homes)
    for _ in range(ROUNDS):
        weights = np.column_stack([value, -np.ones(homes)])
        squares = np.einsum("hi,hij,hj->h", weights, products, weights)
        variance = np.maximum(squares / np.maximum(count, 1), np.square(least_error))
        value = prior + np.einsum("hij,hj->hi", axes, pull / (strength + variance[:, None]))
    left = variance[:, None] / (strength + variance[:, None])
    return Solved(value, (axes * left[:, None]) @ axes.transpose(0, 2, 1))


def independent(spread: np.ndarray) -> np.ndarray:
    """The covariance of terms with these standard deviations."""
    return spread[:, :, None] ** 2 * np.eye(spread.shape[1])
