"""Matches between two policies, with duplicate deals."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.compiled import CompiledGame, compile_game
from ospiel_ext.core.limits import DEFAULT_MAX_NODES
from ospiel_ext.core.options import check_number
from ospiel_ext.evaluation import estimates
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.evaluation.tabulation import tabulate
from ospiel_ext.games import betting as bets
from ospiel_ext.games import hand_ranking
from ospiel_ext.games.base import CHANCE, TERMINAL
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.games.units import big_blind
from ospiel_ext.policies import players
from ospiel_ext.policies.batched import Batch, BatchedPolicy, draw_actions
from ospiel_ext.ranges import spots
from ospiel_ext.ranges.spots import FLOP_SIZE, Spots
from ospiel_ext.trees.loading import chance_action, turn_based
from ospiel_ext.trees.tree import Floats, first_children

_ARRAY_DEALS = 2**17  # at a time, where games are arrays
_STATE_DEALS = 1024  # at a time, where they are pyspiel states
_CELLS = 4_000_000  # probabilities at a time
_NODES_A_GAME = 20  # Listing this many histories takes about as long as playing one game.


def match(
    game: pyspiel.Game, policy_a: Any, policy_b: Any, num_games: int = 100_000, seed: int = 0
) -> Estimate:
    """Returns what `policy_a` wins per game against `policy_b`.

    Each deal is played once from each seat with the same luck, which cancels much of it. With more
    than two players `policy_b` takes all the other seats.

    Args:
        game: any game with explicit chance. A simultaneous one is converted.
        policy_a: an OpenSpiel policy, Python or C++; or "random" or "always_call". One of ours for
            an abstraction of hold'em can play the full game.
        policy_b: likewise.
        num_games: rounded up to a whole number of deals.
        seed: the same seed gives the same result.
    """
    game = turn_based(game)
    if (seats := game.num_players()) < 2:
        raise errors.UnsupportedGameError(f"{game} has one player; a match needs two or more.")
    num_deals = -(-check_number("num_games", num_games, int, 1, 10**10) // seats)
    streams = np.random.SeedSequence(check_number("seed", seed, int, 0, 2**64 - 1))
    sides: list[Any] = [players.batched(policy, game) for policy in (policy_a, policy_b)]
    where: Any = game
    play: Any = _play_holdem
    if not isinstance(game, Holdem):
        try:
            compiled = compile_game(game, min(_NODES_A_GAME * num_games, DEFAULT_MAX_NODES))
        except errors.UnsupportedGameError:  # Too large, or without perfect recall: it is played.
            compiled = None
        where, play = (game, _play_states) if compiled is None else (compiled, _play_tree)
        if compiled is not None:
            given = zip((policy_a, policy_b), sides, strict=True)
            sides = [tabulate(compiled, side if side.is_native else raw) for raw, side in given]
    size = _STATE_DEALS if play is _play_states else _ARRAY_DEALS
    results = []
    for first in range(0, num_deals, size):
        luck, *choices = streams.spawn(1 + seats)
        count, total = min(size, num_deals - first), 0.0
        for seat, own in enumerate(choices):
            seating = [sides[player != seat] for player in range(seats)]
            rngs = np.random.default_rng(luck), np.random.default_rng(own)
            total += play(where, seating, count, *rngs)[:, seat]
        results.append(total / seats)
    return estimates.of_samples(np.hstack(results), num_deals * seats, big_blind(game))


def deal(rng: np.random.Generator, count: int, size: int, deck: int = 52) -> np.ndarray:
    """Returns [count, size] distinct cards in each row."""
    cards = rng.integers(deck - np.arange(size), size=(count, size), dtype=np.int32)
    for earlier in reversed(range(size - 1)):  # Each is a place among the cards that were left.
        cards[:, earlier + 1 :] += cards[:, earlier + 1 :] >= cards[:, [earlier]]
    return cards


class _Luck:
    """The uniform number of each deal's n-th chance event, whatever the order of asking."""

    def __init__(self, rng: np.random.Generator, count: int) -> None:
        self._rng, self._table = rng, np.zeros((0, count))

    def __call__(self, deals: Any, events: Any) -> Any:
        while len(self._table) <= np.max(events, initial=0):
            more = self._rng.random((1 + len(self._table), self._table.shape[1]))
            self._table = np.vstack([self._table, more])
        return self._table[events, deals]


class _Seat:
    """A policy in one seat of many games. A mixture plays each game with one of its members."""

    def __init__(self, policy: BatchedPolicy, player: int, count: int, rng: np.random.Generator):
        self._policy, self._player, self._rng = policy, player, rng
        self._members = rng.choice(len(policy.weights), count, p=policy.weights)
        self._size = max(1, _CELLS // policy.game.num_distinct_actions())

    def act(self, games: np.ndarray, batch: Batch) -> np.ndarray:
        """Returns the actions at a batch of decisions, which are in these [n] games."""
        members, actions = self._members[games], np.empty(len(games), np.int32)
        order = np.argsort(members, kind="stable")
        cuts = {*(np.flatnonzero(np.diff(members[order])) + 1), *range(0, len(order), self._size)}
        for rows in np.split(order, sorted(cuts))[1:]:
            policy = self._policy.restricted([members[rows[0]]])
            part = batch.at(rows) if isinstance(batch, Spots) else [batch[row] for row in rows]
            table = policy.probabilities(part, self._player)
            actions[rows] = draw_actions(table, self._rng.random(len(rows)))
        return actions


def _play_holdem(
    game: Holdem,
    seating: Sequence[BatchedPolicy],
    count: int,
    luck: np.random.Generator,
    rng: np.random.Generator,
) -> np.ndarray:
    rules, cards = game.rules, deal(luck, count, game.num_cards[-1])
    seats = [_Seat(policy, player, count, rng) for player, policy in enumerate(seating)]
    history = np.full((count, game.max_game_length()), -1, np.int32)
    fields = np.array(rules.start(), np.int32)[:, None].repeat(count, axis=1)
    for step in range(history.shape[1]):
        live = np.flatnonzero(~rules.is_over(bets.Betting(*fields)))
        betting = bets.Betting(*fields[:, live])
        for player, seat in enumerate(seats):
            own = live[betting.player == player]
            hole, flop = cards[own, 2 * player : 2 * player + 2], cards[own, 4 : 4 + FLOP_SIZE]
            history[own, step] = seat.act(own, spots.Spots(hole, flop, history[own]))
        fields[:, live] = rules.apply(betting, history[live, step], np)
    won = bets.winnings(bets.Betting(*fields), hand_ranking.showdown(cards), np)
    return np.stack([won, -won], axis=1)


def _play_states(
    game: pyspiel.Game,
    seating: Sequence[BatchedPolicy],
    count: int,
    luck: np.random.Generator,
    rng: np.random.Generator,
) -> np.ndarray:
    seats = [_Seat(policy, player, count, rng) for player, policy in enumerate(seating)]
    states, points = [game.new_initial_state() for _ in range(count)], _Luck(luck, count)
    live, events = list(range(count)), [0] * count
    while live:
        waiting = collections.defaultdict(list)
        for number in live:
            state = states[number]
            while state.is_chance_node():
                state.apply_action(chance_action(state, points(number, events[number])))
                events[number] += 1
            if not state.is_terminal():
                waiting[state.current_player()].append(number)
        live = []
        for player, own in sorted(waiting.items()):
            actions = seats[player].act(np.array(own), [states[number] for number in own])
            for number, action in zip(own, actions.tolist(), strict=True):
                states[number].apply_action(action)
            live += own
    return np.array([state.returns() for state in states])


def _play_tree(
    compiled: CompiledGame,
    seating: Sequence[Sequence[Floats]],
    count: int,
    luck: np.random.Generator,
    rng: np.random.Generator,
) -> np.ndarray:
    """`seating` holds, for each seat, the [P] tables of its policy."""
    tree, points = compiled.tree, _Luck(luck, count)
    first_child, node, events = first_children(tree.num_children), *np.zeros((2, count), int)
    # Each mover's probabilities as running totals, in which a node's moves are a stretch.
    totals = {p: np.append(0, np.cumsum(tables[p])) for p, tables in enumerate(seating)}
    totals[CHANCE] = np.append(0, np.cumsum(tree.probability))
    while (tree.player[node] != TERMINAL).any():
        for current_player, running in totals.items():
            own = np.flatnonzero(tree.player[node] == current_player)
            here = node[own]
            if current_player == CHANCE:
                start, uniform = first_child[here], points(own, events[own])
                events[own] += 1
            else:
                start = tree.information_states[current_player].offsets[tree.index[here]]
                uniform = rng.random(len(own))
            end = start + tree.num_children[here]
            point = running[start] + uniform * (running[end] - running[start])
            chosen = np.minimum(running.searchsorted(point, "right"), end) - 1
            node[own] = first_child[here] + chosen - start
    return tree.returns[tree.index[node]]
