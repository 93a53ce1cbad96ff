"""The arenas of hold'em, entirely inside `jit`."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core.arrays import take
from ospiel_ext.core.records import fields_of, record, static
from ospiel_ext.envs import poker_observation
from ospiel_ext.envs.environment import Decision, listed_rows
from ospiel_ext.envs.poker_env import PokerStates, HoldemSimulator
from ospiel_ext.envs.poker_observation import PokerObservation, Percentiles
from ospiel_ext.games import betting as bets
from ospiel_ext.games import starting_hands
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.ranges import spots
from ospiel_ext.ranges.spots import FLOP_SIZE, Spots
from ospiel_ext.trees.tree import expand


@record
class HoldemArena(HoldemSimulator):
    """Implements `Environment`."""

    percentiles: Percentiles | None  # None keeps the hand's strength from the network
    # [169, 169] With these, a showdown before any board card is seen pays its expectation.
    all_in_shares: jax.Array | None
    sized: bool = static()  # whether all raises are one choice
    rows: Any = None

    def observe(self, states: PokerStates) -> Any:
        known = self.features(states)
        return self._sight(known.hole, known.board, states)

    def decision(self, observation: Any, player: int) -> Decision:
        rules, betting = self.rules, bets.Betting(*observation.betting.astype(jnp.int32).T)
        inputs, high = (
            poker_observation.inputs(rules, observation, betting),
            bets.highest(betting, jnp),
        )
        if self.sized:
            legal = [bets.can_fold(betting), high >= 0, rules.can_raise(betting, jnp)]
            low, totals = rules.least_raise(betting, jnp), high[:, None] * np.array([1, 1, 2])
            sizes = None, low, jnp.full_like(low, rules.stack)
            return Decision(inputs, jnp.stack(legal, axis=1), self._stakes(totals), *sizes)
        actions = self.slot_actions(betting)
        regret_scale = self._stakes(jnp.maximum(actions, high[:, None]))
        renumbered = None if rules.pot_shares is None else actions
        return Decision(inputs, self.legal_slots(betting), regret_scale, renumbered)

    def running(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def read(self, spots: Spots) -> PokerObservation:
        """Returns the sights of spots, whose bets may be any that the full game allows."""
        start = self.start(jnp.zeros((len(spots.hole), self.num_cards[-1]), jnp.int32))
        states, _ = jax.lax.scan(lambda s, a: (self.apply(s, a), None), start, spots.history.T)
        flop = jnp.where(states.betting.round[:, None] > 0, spots.flop, -1)
        return self._sight(spots.hole, flop, states)

    def _sight(self, hole: jax.Array, board: jax.Array, states: PokerStates) -> PokerObservation:
        flop = board[:, : FLOP_SIZE * (self.rules.num_rounds - 1)]
        cards = jnp.concatenate([hole, flop], axis=1).astype(jnp.int32)
        strength = jnp.zeros(len(cards), jnp.float16)
        if self.percentiles is not None:
            strength = poker_observation.strength(self.percentiles, cards)
        kind = jnp.int16 if self.rules.stack < 2**15 else jnp.int32
        return PokerObservation(
            poker_observation.relabelled(cards).astype(jnp.int8),
            strength,
            states.bets.astype(jnp.float16),
            jnp.stack(states.betting, axis=1).astype(kind),
        )

    def _stakes(self, totals: jax.Array) -> jax.Array:
        """Regrets grow with the chips that are in, and with those that may follow."""
        return 0.5 * jnp.sqrt(jnp.maximum(totals, 1).astype(jnp.float32) * self.rules.stack)

    def _showdown(self, states: PokerStates) -> jax.Array:
        if self.all_in_shares is None:
            return states.showdown.astype(jnp.int32)
        first, second = (
            starting_hands.hand_classes(states.cards[:, i : i + 2], jnp) for i in (0, 2)
        )
        expected = take(self.all_in_shares.ravel(), first * starting_hands.NUM_CLASSES + second)
        saw_flop = (states.bets[:, self.rules.max_round_length :] >= 0).any(axis=1)
        return jnp.where(saw_flop, states.showdown, expected)


@record
class ListedPreflopArena(HoldemArena):
    """Preflop hold'em whose betting is listed. A row is a betting node and a class of hands."""

    children: Any = None  # [N, actions] in the betting tree
    first_row: Any = None  # [N]

    def reset(self, key: jax.Array, games: jax.Array) -> PokerStates:
        # The tree begins with a chance node for each private card.
        return HoldemArena.reset(self, key, games)._replace(node=jnp.full_like(games, 4))

    def apply(self, states: PokerStates, actions: jax.Array) -> PokerStates:
        cell = states.node * self.children.shape[1] + jnp.maximum(actions, 0)
        node = jnp.where(actions < 0, states.node, take(self.children.ravel(), cell))
        return HoldemArena.apply(self, states, actions)._replace(node=node)

    def observe(self, states: PokerStates) -> jax.Array:
        classes = starting_hands.hand_classes(self.features(states).hole, jnp)
        return take(self.first_row, states.node) + classes

    def decision(self, observation: jax.Array, player: int) -> Decision:
        return self.rows[player].at(jnp.minimum(observation, self.rows[player].size - 1))


def holdem_arena(
    game: Holdem, sized: bool, hand_strength: bool, all_in_equity: bool
) -> HoldemArena:
    """Returns the game's arena."""
    board_size = sum(game.num_board_cards)
    percentiles = shares = None
    if hand_strength:
        percentiles = poker_observation.percentiles(board_size, game.rules.num_rounds > 1)
    if all_in_equity:
        shares = starting_hands.all_in_shares(board_size).astype(np.float32)
    tables = jax.device_put((percentiles, shares))
    return HoldemArena(game.rules, game.num_cards, tables[0], tables[1], sized)


def listed_preflop_arena(env: HoldemArena, compiled: CompiledGame) -> ListedPreflopArena:
    """Returns the arena with its information states listed."""
    game, public = compiled.game, compiled.betting_tree
    assert public is not None
    parents, _ = expand(public.num_children)
    children = np.zeros((len(public.player), game.num_distinct_actions()), np.int32)
    children[parents, public.action[1:]] = np.arange(1, len(public.player))
    first_row, decisions = np.zeros(len(public.player), np.int32), []
    for player in (0, 1):
        own = public.player == player
        first_row[own] = starting_hands.NUM_CLASSES * np.arange(own.sum())
        decisions.append(_decisions(env, spots.of_classes(game, public, player)))
    fields: dict[str, Any] = fields_of(env) | {"rows": listed_rows(compiled, decisions)}
    return ListedPreflopArena(
        **fields,
        children=jax.device_put(children),
        first_row=jax.device_put(first_row),
    )


@jax.jit
def _decisions(env: HoldemArena, spots: Spots) -> Decision:
    return env.decision(env.read(spots), 0)
