"""Turns any policy for hold'em into play on the range form, and tables on it into a policy."""

from collections.abc import Callable, Sequence

from ospiel_ext.poker.compiled import too_many_histories
from ospiel_ext.poker.games.capabilities import RangeGame, is_subgame
from ospiel_ext.poker.policies.on_boards import board_play
from ospiel_ext.poker.policies.ranges import RangePolicy
from ospiel_ext.poker.policies.subgame import SubgamePolicy, subgame_policy
from ospiel_ext.poker.ranges.form import RangeForm, range_form
from ospiel_ext.poker.ranges.suits import Symmetries
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.ranges import plans
from ospiel_ext.ranges.tables import Play
from ospiel_ext.trees.tree import Floats


def on_ranges(
    game: RangeGame,
    policy: PolicyLike,
    max_nodes: int | None,
    allowed: Callable[[Symmetries], Symmetries] | None = None,
) -> tuple[RangeForm, Play]:
    """Returns a form of the game that can hold a policy, and the policy's play on it.

    Args:
        game: the game.
        policy: any policy for it. In a whole game, it must answer in batches.
        max_nodes: as in `range_form`.
        allowed: in a spot, it narrows the policy's symmetries to those that the form may have.
    """
    if is_subgame(game):
        table = subgame_policy(game, policy, max_nodes)
        form = range_form(
            game, allowed(table.symmetries) if allowed else table.symmetries, max_nodes
        )
        return form, form.play(table.tables, table.on_boards)
    batched = players.batched(policy, game)
    if not batched.answers_in_batches:
        raise too_many_histories(game)
    form = range_form(game, None, max_nodes)
    members = (batched.restricted([number]) for number in range(len(batched.weights)))
    plays = [form.play(tabulate(form.first, x), board_play(x).on_boards) for x in members]
    return form, plans.mixed(form.tree, list(batched.weights), plays)


def as_policy(
    form: RangeForm, first_weights: Sequence[Floats], later: Sequence[Sequence[Floats]]
) -> RangePolicy | SubgamePolicy:
    """Returns the policy with these [S] weights in the first round, and probabilities later."""
    states = form.first.information_states
    tables = [x.normalize(weights) for x, weights in zip(states, first_weights, strict=True)]
    if is_subgame(form.game):
        return SubgamePolicy(form.game, states, tables, later, form.boards.symmetries)
    return RangePolicy(form.game, states, tables, later)  # type: ignore[arg-type]
