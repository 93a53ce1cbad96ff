"""A network's play for all hands and decisions on a flop.

What depends only on the cards is computed once for each flop, and shared by its decisions.
"""

import functools
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import kernels, pick, single
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.networks.model import Model
from ospiel_ext.poker.envs import poker_observation
from ospiel_ext.poker.envs.poker_env import PokerEnvironment
from ospiel_ext.poker.networks import cards
from ospiel_ext.poker.ranges import spots
from ospiel_ext.poker.ranges.form import BoardsView, OnBoards
from ospiel_ext.poker.ranges.rounds import Round, Turn
from ospiel_ext.policies.network import BLOCK_SIZES, NetworkPolicy


class FlopDecisions(NamedTuple):
    """Both players' n decisions on the flop that the network can reach by its own play."""

    decisions: Decision  # with any cards
    player: Numeric  # [n]
    rows: Sequence[Numeric]  # for each player, [R] the decision times its width, plus the column


# They depend on no parameters, so all the policies of a run share them.
_KNOWN_DECISIONS: weakref.WeakKeyDictionary[Round, dict[object, FlopDecisions]] = (
    weakref.WeakKeyDictionary()
)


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
    players = np.array([turn.node.betting.player for turn in turns], np.int32)
    return FlopDecisions(decisions, players, rows)


def decision_seconds(policy: NetworkPolicy) -> float:
    """Returns `BoardPlay.decision_seconds` for a network."""
    config = policy.config
    model = policy.reader.model
    products = sum(x.size for x in jax.tree.leaves(policy.reader.shapes))
    if isinstance(model.network.body, cards.CardBackbone):
        products = config.width**2 * (config.num_layers - 1)
    return 1e-7 + 1e-10 * products + 5e-8 * model.num_actions * (config.sizes is not None)


def on_boards(policy: NetworkPolicy) -> OnBoards | None:
    """Returns the quick way to ask a network that sees a hand and one deal to the board."""
    env: Any = policy.reader.host_env
    if env.card_groups != 2 or policy.config.head == "predicted":
        return None
    return functools.partial(_on_boards, policy)


def _on_boards(policy: NetworkPolicy, view: BoardsView) -> Sequence[Array]:
    with single():
        decisions = _decisions_of(policy, view.round)
        env, params = jax.device_put((policy.reader.env, policy.device_params), view.device)
        return play(policy.reader.model, env, params, decisions, view.holes[0], view.dealt)


def _decisions_of(policy: NetworkPolicy, round_: Round) -> FlopDecisions:
    reader = policy.reader
    env: Any = reader.env
    known = _KNOWN_DECISIONS.setdefault(round_, {})
    key = env.rules, env.num_cards, reader.model
    if key not in known:
        turns = reachable(env, round_)
        histories = [turn.node.history for turn in turns]
        batch = spots.at_histories(policy.game, np.array([[3, 4]]), histories)
        blocks, count = reader.decisions(batch, BLOCK_SIZES[-1:])
        decisions = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)
        known[key] = flop_decisions(reader.model, round_, turns, decisions)
    return known[key]


@kernels.kernel
def play(
    model: Model,
    env: PokerEnvironment,
    params: Sequence[Params],
    at: FlopDecisions,
    holes: Array,
    flops: Array,
) -> list[Array]:
    """Returns each player's strategy for [B, K, 2] hands on [B, 3] flops."""
    both = jax.tree.map(lambda *leaves: jnp.stack(leaves), *params)

    def on_flop(dealt: tuple[Array, Array]) -> list[Array]:
        hole, flop = dealt
        seen, strength = map(kernels.barrier, env.see_cards(hole, jnp.tile(flop, (len(hole), 1))))
        inputs = kernels.barrier(
            jnp.hstack(poker_observation.card_inputs(seen, strength, env.groups))
        )
        bets = at.decisions.inputs[:, inputs.shape[1] :]
        terms = functools.partial(cards.separate_terms, model)
        of_cards, of_bets = jax.vmap(terms, (0, None, None))(both, inputs, bets)

        def at_decision(one_decision: PyTree) -> Array:
            decision, player, i = one_decision
            mine = jax.tree.map(lambda x: x[player], both)
            outputs = cards.outputs_of_terms(model, mine, of_cards[player], of_bets[player, i])
            decision = jax.tree.map(lambda x: jnp.broadcast_to(x, (len(hole), *x.shape)), decision)
            answer = model.policy_output(outputs, decision)
            return (
                answer.choices if answer.sizes is None else model.probabilities(answer, decision)
            ).T

        each = at.decisions._replace(inputs=None), at.player, jnp.arange(len(bets))
        table = jax.lax.map(at_decision, each).reshape(-1, len(hole))
        return [pick(table, rows) for rows in at.rows]

    return kernels.map_batch(on_flop, (holes, flops))
