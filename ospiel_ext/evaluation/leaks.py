"""Exploitability, broken down by where in the game the best responses collect it.

What a best response gains over a policy is a sum over the responder's decisions: the chance that
the response gets to a decision, times the advantage of its action there if the policy played on.
"""

import collections
from typing import NamedTuple

import numpy as np
import pyspiel

from ospiel_ext.evaluation.action_values import tree_values
from ospiel_ext.evaluation.responses import best_response
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import check_number
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.trees.compiled import compile_game


class Leak(NamedTuple):
    """One part of a policy's exploitability."""

    responder: int  # the player who responds, and so exploits the others
    line: str  # the betting so far; outside poker, the responder's information state
    amount: float  # its part of the exploitability, per game
    reach: float  # the chance that a game gets there when this player responds
    usual_reach: float  # the same chance when all follow the policy


def exploitability_by_line(
    game: pyspiel.Game, policy: PolicyLike, *, max_nodes: int | None = None
) -> list[Leak]:
    """Breaks the exact exploitability down by line of betting, to show where a policy leaks.

    A negative amount is a price that the response pays to get to a larger leak later on. In
    hold'em on ranges, a line that ends with "/" stands for all the play on the later streets.

    Args:
        game: as for `exploitability`.
        policy: as for `exploitability`.
        max_nodes: the most histories to accept; by default 20 million.

    Returns:
        Each line's `responder`, `line`, `amount`, `reach` and `usual_reach`, from the largest
        amount down. The amounts add up to the exploitability.

    Examples:
        >>> import pyspiel
        >>> from ospiel_ext import exploitability_by_line
        >>> leaks = exploitability_by_line(pyspiel.load_game("kuhn_poker"), pyspiel.UniformPolicy())
        >>> round(sum(leak.amount for leak in leaks), 4)
        0.4583
    """
    if max_nodes is not None:
        check_number("max_nodes", max_nodes, int, low=1)
    game, policy = forms_of(game).resolve(policy, max_nodes)
    leaks = forms_of(game).leaks(policy, max_nodes)
    if leaks is None:
        leaks = _in_tree(game, policy, max_nodes)
    return sorted(leaks, key=lambda leak: -leak.amount)


def _in_tree(game: pyspiel.Game, policy: PolicyLike, max_nodes: int | None) -> list[Leak]:
    compiled = compile_game(game, max_nodes)
    tables = tabulate(compiled, policy)
    responses = tabulate(compiled, best_response(game, policy, max_nodes=max_nodes))
    leaks = []
    for player, (usual_reach, values) in enumerate(tree_values(compiled.tree, tables)):
        states = compiled.information_states[player]
        with_response = [*tables[:player], responses[player], *tables[player + 1 :]]
        reach, _ = tree_values(compiled.tree, with_response)[player]
        changes = (responses[player] - tables[player]) * np.nan_to_num(values)
        amounts = reach * np.add.reduceat(changes, states.offsets) / game.num_players()
        by_line: dict[str, np.ndarray] = collections.defaultdict(lambda: np.zeros(3))
        for key, *figures in zip(states.keys, amounts, reach, usual_reach, strict=True):
            by_line[forms_of(game).line_of(key)] += figures
        leaks += [Leak(player, line, *sums.tolist()) for line, sums in by_line.items()]
    return leaks
