"""Shapley values: each player's mean contribution, over all orders in which the players join."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from math import comb


def coalitions(players: Sequence[str]) -> list[tuple[str, ...]]:
    """All but the empty one, smallest first."""
    return [group for size in range(len(players)) for group in combinations(players, size + 1)]


def shapley_values(worth: Mapping[tuple[str, ...], float]) -> dict[str, float]:
    """`worth` has each of the `coalitions`. The empty one is worth nothing."""
    players = max(worth, key=len)

    def contribution(player: str, group: tuple[str, ...]) -> float:
        others = tuple(member for member in group if member != player)
        orders = len(players) * comb(len(players) - 1, len(others))
        return (worth[group] - (worth[others] if others else 0)) / orders

    return {p: sum(contribution(p, group) for group in worth if p in group) for p in players}
