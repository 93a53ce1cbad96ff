"""An exact best response as a policy."""

from collections.abc import Sequence

import jax
import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext.core import exact, jit
from ospiel_ext.core.precision import where_float64_works
from ospiel_ext.evaluation.exploitability import exact_members
from ospiel_ext.evaluation.range_scores import Responder
from ospiel_ext.games.capabilities import is_subgame
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.ranges import RangePolicy
from ospiel_ext.policies.subgame import SubgamePolicy
from ospiel_ext.policies.tabular import TablePolicy
from ospiel_ext.policies.universal import for_original
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.passes import Levels
from ospiel_ext.ranges.rounds import Round
from ospiel_ext.trees.best_response import best_strategy


def best_response(
    game: pyspiel.Game, policy: PolicyLike, *, max_nodes: int | None = None
) -> Policy:
    """Returns, for each player, a pure best response to the other players of a policy.

    Args:
        game: as for `exploitability`.
        policy: likewise.
        max_nodes: likewise.

    Returns:
        An OpenSpiel policy. Seat it against `policy`, as `match` does.

    Examples:
        >>> import pyspiel
        >>> from ospiel_ext import best_response
        >>> game = pyspiel.load_game("matrix_brps")
        >>> response = best_response(game, pyspiel.UniformPolicy())
        >>> response.action_probabilities(game.new_initial_state(), 0)
        {0: 1.0, 1: 0.0, 2: 0.0}
    """
    first, members = exact_members(game, policy, max_nodes)
    form = first.later_rounds
    later = (
        [
            [np.zeros((size, form.num_classes(round_)), np.float32) for size in round_.sizes]
            for round_ in form.rounds
        ]
        if form
        else []
    )

    def keep(round_: Round, chunk: Chunk, values: Sequence[Levels]) -> None:
        for player, table in enumerate(later[round_.number - 1]):
            whole = np.zeros((len(chunk.rows), len(table), chunk.shape.hands))
            for rows, level in zip(round_.rows[player], values[player], strict=True):
                whole[:, rows] = level
            for span in (turn.span for turn in round_.turns[player]):
                order = np.arange(span.stop - span.start)[:, None]
                whole[:, span] = whole[:, span].argmax(axis=1, keepdims=True) == order
            chunk.write(table, np.arange(len(table)), whole)

    with where_float64_works():
        values = Responder(first.form, form, members).action_values(False, keep)
    with exact():
        tables = first.to_pairs(jax.device_get(list(map(_pure, first.form.treeplexes, values))))
    if form is None:
        return for_original(TablePolicy(first.game, first.information_states, tables))
    kind = SubgamePolicy if is_subgame(first.game) else RangePolicy
    return for_original(kind(first.game, first.information_states, tables, later))


_pure = jit(lambda treeplex, values: treeplex.join(best_strategy(treeplex, values)))
