"""An exact best response as a policy."""

from collections.abc import Sequence

import jax
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import exact, jit
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import check_number
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.tabular import TablePolicy
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.trees.best_response import best_strategy, best_values
from ospiel_ext.trees.compiled import CompiledGame, compile_game
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Floats
from ospiel_ext.trees.treeplex import Treeplex


def best_response(
    game: pyspiel.Game, policy: PolicyLike, *, max_nodes: int | None = None
) -> Policy:
    """Returns, for each player, a pure best response to the other players of a policy.

    Args:
        game: as for `exploitability`.
        policy: as for `exploitability`.
        max_nodes: the most histories to accept; by default 20 million.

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
    if max_nodes is not None:
        check_number("max_nodes", max_nodes, int, low=1)
    game, policy = forms_of(game).resolve(policy, max_nodes)
    forms = forms_of(game)
    if (on_ranges := forms.range_evaluator()) is not None:
        return forms.for_original(on_ranges.best_response(policy, max_nodes))
    if (factored := forms.factored(max_nodes)) is not None:
        return factored.best_response(policy)
    compiled = compile_game(game, max_nodes)
    strategies = compiled.to_sequences(tabulate(compiled, policy))
    with exact():
        values = _best_action_values(compiled.form, strategies)
    tables = pure_tables(compiled, values)
    return forms.for_original(TablePolicy(compiled.game, compiled.information_states, tables))


def pure_tables(compiled: CompiledGame, values: Sequence[Numeric]) -> list[Floats]:
    """Returns each player's [S] probabilities that choose the best of their [Q] action values."""
    with exact():
        strategies = list(map(_pure_strategy, compiled.form.treeplexes, values))
        return compiled.to_pairs(jax.device_get(strategies))


@jit
def _best_action_values(form: SequenceForm, strategies: Sequence[Array]) -> list[Array]:
    plans = form.plans_of(strategies)
    by_player = zip(form.treeplexes, form.payoffs, strict=True)
    return [best_values(treeplex, payoffs(plans)) for treeplex, payoffs in by_player]


@jit
def _pure_strategy(treeplex: Treeplex, values: Array) -> Array:
    return treeplex.join(best_strategy(treeplex, values))
