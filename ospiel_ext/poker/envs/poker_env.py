"""Hold'em played inside `jit`, by the same betting rules as the pyspiel games."""

import contextlib
import dataclasses
import itertools
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import jit, materialize, random, record, static, sum_columns, take
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.environment import Observation
from ospiel_ext.envs.information_table import InformationTable, information_table
from ospiel_ext.games.base import TERMINAL
from ospiel_ext.poker.compiled import CompiledHoldem
from ospiel_ext.poker.envs import poker_observation
from ospiel_ext.poker.envs.poker_observation import Percentiles, PokerObservation
from ospiel_ext.poker.envs.rank_percentiles import rank_table
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import hand_ranking, starting_hands
from ospiel_ext.poker.games.capabilities import has_preflop_equities
from ospiel_ext.poker.games.dealing import cards_at
from ospiel_ext.poker.games.holdem import FULL_DECK, Holdem
from ospiel_ext.poker.games.starting_hands import hand_classes
from ospiel_ext.poker.ranges import spots
from ospiel_ext.poker.ranges.spots import FLOP_SIZE, Spots
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.tree import expand


class PokerStates(NamedTuple):
    """A batch of states. All cards are drawn at the start, and shown when their time comes."""

    cards: Array  # [B, C] player 0's, player 1's, the board
    showdown: Array  # [B] 1 if player 0's hand is the better, -1 if the worse, else 0
    betting: bets.Betting
    bets: Array  # [B, most decisions] each action's share of the pot; -1 if it has not come
    node: Numeric = None  # [B] the index in the betting tree, where that is enumerated


@record
class PokerEnvironment:
    """Implements `JaxEnvironment`.

    An action's index is the action, except in an abstraction. There the indices are fold, call and
    each size on the menu; where sizes come to the same raise, only the first is legal.
    """

    rules: bets.Rules = static()
    num_cards: tuple[int, ...] = static()  # how many are out in each round, and at the showdown
    num_hole: int = static()  # each player's cards
    deck: tuple[int, ...] = static()  # its cards' numbers in the full one
    sized: bool = static()  # whether all raises are one choice
    as_the_paper: bool = static()  # whether the inputs are the NFSP paper's
    percentiles: Percentiles | None  # None keeps the hand's strength from the network
    # [169, 169] With these, a showdown before any board card is seen pays its expectation.
    all_in_shares: Array | None
    # Before the flop the betting can be enumerated. A row is then a node and a class of hands.
    tables: tuple[InformationTable, ...] = ()
    children: Numeric = None  # with tables, [N, actions] in the betting tree
    first_row: Numeric = None  # with tables, [N]
    on_host: ClassVar[bool] = False

    @property
    def groups(self) -> tuple[int, ...]:
        """The sizes of the hand, and of each deal to the board that a decision follows."""
        ends = itertools.pairwise([2 * self.num_hole, *self.num_cards[:-1]])
        return self.num_hole, *(end - start for start, end in ends if end > start)

    @property
    def has_many_deals(self) -> bool:
        """Whether there are so many groups that the cards get fewer inputs."""
        return poker_observation.is_compact(self.groups)

    @property
    def card_groups(self) -> int:
        """How many groups of cards begin the inputs, as `CardBackbone` reads them; or 0."""
        is_plain = self.as_the_paper or self.has_many_deals
        return 0 if is_plain else len(self.groups)

    @property
    def num_actions(self) -> int:
        return self.rules.num_candidates

    @property
    def max_decisions(self) -> int:
        return self.rules.num_rounds * self.rules.max_round_length

    def reset(self, key: Array, games: Array) -> PokerStates:
        states = self._start(self._dealt(self._card_ranks(key, games)))
        # The betting tree begins with a chance node for each private card.
        return states._replace(
            node=jnp.full_like(games, self.num_cards[0]) if self.tables else None
        )

    def step(self, key: Array, states: PokerStates, action_indices: Array) -> PokerStates:
        if not self.rules.has_menu:
            return self._apply(states, action_indices)
        actions = self.rules.candidates(states.betting, jnp)
        chosen = jnp.take_along_axis(actions, jnp.maximum(action_indices, 0)[:, None], axis=1)
        return self._apply(states, jnp.where(action_indices < 0, -1, chosen[:, 0]))

    def reseed(self, key: Array, states: PokerStates, games: Array, where: Array) -> PokerStates:
        shown = self._num_shown(states)
        total = self.num_cards[-1]
        most = max((count for count in self.num_cards if count < total), default=0)
        cards = jnp.searchsorted(np.array(self.deck), states.cards.T[:most], method="compare_all")
        ranks = self._card_ranks(key, games)
        for i, card in enumerate(cards):
            held = card - sum(earlier < card for earlier in cards[:i])
            ranks = ranks.at[i].set(jnp.where(i < shown, held, ranks[i]))
        redealt = (where & (shown < total))[:, None]
        new = self._start(jnp.where(redealt, self._dealt(ranks), states.cards))
        return states._replace(cards=new.cards, showdown=new.showdown)

    def player(self, states: PokerStates) -> Array:
        return jnp.where(self.rules.is_over(states.betting), TERMINAL, states.betting.player)

    def legal(self, states: PokerStates) -> Array:
        return self._legal(states.betting, self.rules.candidates(states.betting, jnp))

    def returns(self, states: PokerStates) -> Array:
        won = bets.winnings(states.betting, self._showdown(states), jnp)
        won = jnp.where(self.rules.is_over(states.betting), won, 0).astype(jnp.float32)
        return jnp.stack([won, -won], axis=1)

    def depth(self, states: PokerStates) -> Array:
        return self._num_shown(states) + sum_columns(jnp.int32(states.bets >= 0))[:, 0]

    def observe(self, states: PokerStates) -> Observation:
        *holes, board = jnp.split(states.cards, [self.num_hole, 2 * self.num_hole], axis=1)
        hole = jnp.where(states.betting.player[:, None] == 0, holes[0], holes[1])
        if self.tables:
            return take(self.first_row, states.node) + hand_classes(hole, jnp)
        return self._observation(hole, board, states)

    def decision(self, observation: Observation, player: int) -> Decision:
        if self.tables:
            return self.tables[player].at(observation)
        rules = self.rules
        betting = bets.Betting(*observation.betting.astype(jnp.int32).T)
        inputs = self._inputs(observation)
        high = bets.highest(betting, jnp)[:, None]
        if self.sized and isinstance(rules, bets.NoLimit):  # All-in stands for every raise.
            ends = rules.least_raise(betting, jnp), rules.greatest_raise(betting, jnp)
            actions = jnp.where(np.arange(3) > bets.CALL, ends[1][:, None], np.arange(3))
            legal = rules.legal_mask(betting, actions, jnp)
            scale = self._regret_scale(high * np.array([1, 1, 2]))
            return Decision(inputs, legal, scale, None, *ends)
        actions = rules.candidates(betting, jnp)
        totals = rules.commitment(bets.Betting(*(x[:, None] for x in betting)), actions, jnp)
        scale = self._regret_scale(jnp.maximum(totals, high))
        renumbered = actions if rules.has_menu else None
        return Decision(inputs, self._legal(betting, actions), scale, renumbered)

    def observe_history(self, states: PokerStates) -> list[PokerObservation]:
        *holes, board = jnp.split(states.cards, [self.num_hole, 2 * self.num_hole], axis=1)
        return [self._observation(hole, board, states) for hole in holes]

    def history_inputs(self, history: list[PokerObservation]) -> Array:
        return jnp.hstack([self._inputs(earlier) for earlier in history])

    def running(self, traverser: int | None = None) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def see_cards(self, hole: Array, board: Array) -> tuple[Array, Array]:
        """Returns an observation's `cards` and `strength`."""
        cards = jnp.concatenate([hole, board], axis=1).astype(jnp.int32)
        strength = jnp.zeros(len(cards), jnp.float16)
        if self.percentiles is not None:
            strength = poker_observation.strength(self.percentiles, cards, self.num_hole)
        if not self.as_the_paper:
            cards = poker_observation.relabelled(cards, self.groups)
        return cards.astype(jnp.int8), strength

    def _inputs(self, observation: PokerObservation) -> Array:
        if self.as_the_paper:
            rounds = np.diff([self.num_hole, *self.num_cards[:-1]]).tolist()
            return poker_observation.paper_inputs(self.rules, self.deck, rounds, observation)
        betting = bets.Betting(*observation.betting.astype(jnp.int32).T)
        return poker_observation.inputs(self.rules, self.groups, observation, betting)

    def _card_ranks(self, key: Array, games: Array) -> Array:
        """Returns [C, B] each card's rank among the cards that were still in the deck."""
        number = jnp.arange(self.num_cards[-1], dtype=jnp.int32)[:, None]
        uniform = random.quasi_uniform(key, games, random.chance_draw(number))
        return materialize((uniform * (len(self.deck) - number)).astype(jnp.int32))

    def _dealt(self, ranks: Array) -> Array:
        cards = cards_at(ranks, jax.lax.fori_loop)
        return cards if self.deck == FULL_DECK else take(jnp.array(self.deck, jnp.int32), cards)

    def _start(self, cards: Array) -> PokerStates:
        betting, shares = poker_observation.start(self.rules, len(cards))
        return PokerStates(
            cards=cards.astype(jnp.int8),
            showdown=hand_ranking.showdown(cards, jnp, self.num_hole).astype(jnp.int8),
            betting=betting,
            bets=shares,
        )

    def _apply(self, states: PokerStates, actions: Array) -> PokerStates:
        """Applies [B] actions, which are legal in the full game.

        A negative action changes nothing.
        """
        node = states.node
        actions = materialize(actions.astype(jnp.int32))
        betting, shares = poker_observation.after(self.rules, states.betting, states.bets, actions)
        if self.tables:
            cell = node * self.children.shape[1] + jnp.maximum(actions, 0)
            node = jnp.where(actions < 0, node, take(self.children.ravel(), cell))
        return states._replace(betting=betting, bets=shares, node=node)

    def _legal(self, betting: bets.Betting, actions: Array) -> Array:
        return self.rules.legal_mask(betting, actions, jnp) & ~self.rules.is_over(betting)[:, None]

    def _observation(self, hole: Array, board: Array, states: PokerStates) -> PokerObservation:
        places = np.arange(2 * self.num_hole, self.num_cards[-2])
        board = jnp.where(places < self._num_shown(states)[:, None], board[:, : len(places)], -1)
        kind = jnp.int16 if self.rules.stack < 2**15 else jnp.int32
        return PokerObservation(
            *self.see_cards(hole, board),
            states.bets.astype(jnp.float16),
            jnp.stack(states.betting, axis=1).astype(kind),
        )

    def _num_shown(self, states: PokerStates) -> Array:
        return jnp.asarray(self.num_cards, jnp.int32)[states.betting.round]

    def _regret_scale(self, totals: Array) -> Array:
        """Returns the scale of the regrets, which grows with the pot and with the stacks."""
        return 0.5 * jnp.sqrt(jnp.maximum(totals, 1).astype(jnp.float32) * self.rules.stack)

    def _showdown(self, states: PokerStates) -> Array:
        if self.all_in_shares is None:
            return states.showdown.astype(jnp.int32)
        first, second = (hand_classes(states.cards[:, i : i + 2], jnp) for i in (0, 2))
        expected = take(self.all_in_shares.ravel(), first * starting_hands.NUM_CLASSES + second)
        saw_flop = (states.bets[:, self.rules.num_bet_inputs :] >= 0).any(axis=1)
        return jnp.where(saw_flop, states.showdown, expected)


def poker_environment(
    game: Holdem,
    compiled: CompiledGame | None = None,
    sized: bool = False,
    hand_strength: bool = False,
    all_in_equity: bool = False,
    as_the_paper: bool = False,
) -> PokerEnvironment:
    """Returns the game's environment. `EnvironmentOptions` describes the arguments."""
    percentiles = _percentiles(game) if hand_strength and not as_the_paper else None
    shares = None
    if all_in_equity and has_preflop_equities(game):
        shares = starting_hands.all_in_shares(sum(game.num_board_cards)).astype(np.float32)
    known: PyTree = sized, as_the_paper, percentiles, shares
    env = PokerEnvironment(game.rules, game.num_cards, game.num_hole_cards, game.cards, *known)
    if not isinstance(compiled, CompiledHoldem):
        return env
    public = compiled.betting_tree
    parents, _ = expand(public.num_children)
    children = np.zeros((len(public.player), game.num_distinct_actions()), np.int32)
    children[parents, public.action[1:]] = np.arange(1, len(public.player))
    first_row = np.zeros(len(public.player), np.int32)
    tables = []
    for player in (0, 1):
        is_player = public.player == player
        first_row[is_player] = starting_hands.NUM_CLASSES * np.arange(is_player.sum())
        decisions = spot_decisions(env, spots.of_classes(game, public, player))
        tables.append(information_table(compiled, player, decisions))
    links = jax.device_put({"children": children, "first_row": first_row})
    return dataclasses.replace(env, tables=tuple(tables), **links)


def _percentiles(game: Holdem) -> Percentiles:
    sizes = {count - 2 * game.num_hole_cards for count in game.num_cards[:-1]}
    tables = Percentiles(None, None)
    if has_preflop_equities(game):
        ends_on_flop = max(sizes) == FLOP_SIZE
        tables = poker_observation.percentiles(sum(game.num_board_cards), ends_on_flop)
        sizes -= {0, FLOP_SIZE * ends_on_flop}
    by_ranks = {size: rank_table(game.cards, game.num_hole_cards, size) for size in sizes}
    return tables._replace(by_ranks={size: table for size, table in by_ranks.items() if table})


@jit
def spot_decisions(env: PokerEnvironment, batch: Spots) -> Decision:
    """Returns the decisions at spots, whose bets may be any that the full game allows."""
    start = env._start(jnp.zeros((len(batch.hole), env.num_cards[-1]), jnp.int32))
    states, _ = jax.lax.scan(lambda s, a: (env._apply(s, a), None), start, batch.history.T)
    return env.decision(env._observation(batch.hole, batch.board, states), 0)
