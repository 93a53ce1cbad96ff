"""A network's play for all hands and decisions on a flop.

What depends only on the cards is computed once for each flop, and shared by its decisions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import kernels, pick
from ospiel_ext.envs import poker_observation
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.poker_env import PokerEnvironment
from ospiel_ext.networks import modules
from ospiel_ext.networks.model import Model
from ospiel_ext.ranges.passes import Levels
from ospiel_ext.ranges.rounds import Round, Turn


class FlopDecisions(NamedTuple):
    """The n decisions of both players that a network's own play can lead to."""

    decisions: Decision  # with any cards
    player: Numeric  # [n]
    rows: Sequence[
        Sequence[Numeric]
    ]  # for each player and level, [S] n times its width plus column


def reachable(env: PokerEnvironment, round_: Round) -> list[Turn]:
    """Returns the decisions before which their player kept to the network's own menu."""

    def keeps_to_menu(turn: Turn) -> bool:
        betting = env.rules.start()
        for action in turn.node.history:
            is_own = betting.player == turn.node.betting.player
            if is_own and action not in env.rules.legal_actions(betting):
                return False
            betting = env.rules.apply(betting, action)
        return True

    return list(filter(keeps_to_menu, round_.turn_at.values()))


def flop_decisions(
    model: Model, round_: Round, turns: Sequence[Turn], decisions: Decision
) -> FlopDecisions:
    """Returns where each of a round's actions is in the network's play at these decisions."""
    width = model.num_choices if model.config.sizes is None else model.num_actions
    rows = [np.full(size, -1, np.int32) for size in round_.sizes]
    for i, turn in enumerate(turns):
        columns = {action: action for action in turn.actions}
        if decisions.actions is not None:
            columns = {decisions.actions[i, c]: int(c) for c in np.flatnonzero(decisions.legal[i])}
        found = [i * width + columns[a] if a in columns else -1 for a in turn.actions]
        rows[turn.node.betting.player][turn.span] = found
    by_level = [
        [own[level] for level in levels] for own, levels in zip(rows, round_.rows, strict=True)
    ]
    return FlopDecisions(
        decisions, np.array([t.node.betting.player for t in turns], np.int32), by_level
    )


def decision_seconds(model: Model, shapes: Params) -> float:
    """Returns `BatchedPolicy.decision_seconds` for a network."""
    config = model.config
    products = sum(x.size for x in jax.tree.leaves(shapes))
    if isinstance(model.network.body, modules.CardBackbone):
        products = config.width**2 * (config.num_layers - 1)
    return 1e-7 + 1e-10 * products + 5e-8 * model.num_actions * (config.sizes is not None)


@kernels.kernel
def play(
    model: Model,
    env: PokerEnvironment,
    params: Sequence[Params],
    at: FlopDecisions,
    holes: Array,
    flops: Array,
) -> list[Levels]:
    """Returns each player's strategy for [B, K, 2] hands on [B, 3] flops."""
    both = jax.tree.map(lambda *own: jnp.stack(own), *params)

    def on_flop(cards: tuple[Array, Array]) -> list[Levels]:
        hole, flop = cards
        seen, strength = map(kernels.barrier, env.see_cards(hole, jnp.tile(flop, (len(hole), 1))))
        inputs = kernels.barrier(
            jnp.hstack(poker_observation.card_inputs(seen, strength, env.groups))
        )
        bets = at.decisions.inputs[:, inputs.shape[1] :]
        of_cards, of_bets = jax.vmap(model.terms, (0, None, None))(both, inputs, bets)

        def at_decision(own: PyTree) -> Array:
            decision, player, i = own
            mine = jax.tree.map(lambda x: x[player], both)
            outputs = model.outputs_of_terms(mine, of_cards[player], of_bets[player, i])
            decision = jax.tree.map(lambda x: jnp.broadcast_to(x, (len(hole), *x.shape)), decision)
            answer = model.policy_output(outputs, decision)
            return (
                answer.choices if answer.sizes is None else model.probabilities(answer, decision)
            ).T

        each = at.decisions._replace(inputs=None), at.player, jnp.arange(len(bets))
        table = jax.lax.map(at_decision, each).reshape(-1, len(hole))
        return [tuple(pick(table, rows) for rows in own) for own in at.rows]

    return kernels.map_batch(on_flop, (holes, flops))
