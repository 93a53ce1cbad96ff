"""Matches between two policies, with duplicate deals."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.compiled import CompiledGame, compile_game, native_if_large
from ospiel_ext.core.limits import DEFAULT_MAX_NODES
from ospiel_ext.evaluation import estimates, host_games
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.evaluation.tabulation import tabulate
from ospiel_ext.games.capabilities import has_spots
from ospiel_ext.games.units import big_blind
from ospiel_ext.options import check_number
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.batched import Batch, BatchedPolicy, batch_rows, draw_actions
from ospiel_ext.policies.universal import is_quick_natively, natively
from ospiel_ext.trees.loading import turn_based
from ospiel_ext.trees.tree import Floats, Ints

_ARRAY_DEALS = 2**17  # at a time, where games are arrays
_STATE_DEALS = 1024  # at a time, where they are pyspiel states
_CELLS = 4_000_000  # probabilities at a time
_NODES_A_GAME = 20  # Enumerating this many histories takes about as long as playing one game.

Side = BatchedPolicy | list[Floats]  # or, on a tree, each player's running totals of probabilities


class Seat(Protocol):
    """One player of many games."""

    def act(self, games: np.ndarray, batch: Batch, /) -> np.ndarray:
        """Returns the actions at a batch of decisions, which are in these [n] games."""


def match(
    game: pyspiel.Game,
    policy_a: PolicyLike | str,
    policy_b: PolicyLike | str,
    num_games: int = 100_000,
    seed: int = 0,
) -> Estimate:
    """Returns what `policy_a` wins per game against `policy_b`.

    Each deal is played once from each seat with the same cards, which cancels much of the noise.
    With more than two players `policy_b` takes all the other seats.

    Args:
        game: any game with explicit chance. A simultaneous one is converted.
        policy_a: an OpenSpiel policy, Python or C++; or "random" or "always_call". One of ours for
            an abstraction of hold'em can play the full game.
        policy_b: likewise.
        num_games: rounded up to a whole number of deals.
        seed: on a CPU the same seed gives the same result.

    Returns:
        The winnings' `mean`, `stderr`, 95% `interval`, `num_games` and, in poker, `mbb_per_game`.

    Examples:
        >>> import pyspiel
        >>> from ospiel_ext import match
        >>> match(pyspiel.load_game("kuhn_poker"), "always_call", "always_call", 100).mean
        0.0
    """
    game = turn_based(game)
    if (seats := game.num_players()) < 2:
        raise errors.UnsupportedGameError(f"{game} has one player; a match needs two or more.")
    num_deals = -(-check_number("num_games", num_games, int, 1, 10**10) // seats)
    check_number("seed", seed, int, 0, 2**64 - 1)
    pair: list[Any] = [policy_a, policy_b]
    sides = [players.batched(policy, game) for policy in pair]
    if all(map(is_quick_natively, sides)) and has_spots(native_if_large(game)):
        pair = [natively(game, side)[1] for side in sides]
        game = native_if_large(game)
    arena = Arena(game, min(_NODES_A_GAME * num_games, DEFAULT_MAX_NODES))
    samples = arena.winnings(arena.side(pair[0]), arena.side(pair[1]), num_deals, seed)
    return estimates.of_samples(samples, num_deals * seats, big_blind(game))


class Arena:
    """Plays a turn-based game in the quickest way: as hold'em, on its tree, or on its states."""

    def __init__(self, game: pyspiel.Game, max_nodes: int) -> None:
        self.game, self.compiled = game, None if has_spots(game) else _compiled(game, max_nodes)
        self.is_on_states = not has_spots(game) and self.compiled is None

    def start(self, count: int, rng: np.random.Generator) -> host_games.HostGames:
        """Returns new games."""
        if self.compiled is not None:
            return host_games.TreeGames(self.compiled.tree, count, rng)
        kind = host_games.StateGames if self.is_on_states else host_games.PokerGames
        return kind(self.game, count, rng)

    def side(self, policy: PolicyLike | str) -> Side:
        """Returns a policy in the form that `seat` takes."""
        own = players.batched(policy, self.game)
        if self.compiled is None:
            return own
        tables = tabulate(self.compiled, own if own.is_native else policy)
        return list(map(host_games.running_totals, tables))

    def seat(self, side: Side, player: int, count: int, rng: np.random.Generator) -> Seat:
        """Returns what plays for one player in this many games."""
        if isinstance(side, BatchedPolicy):
            return _PolicySeat(side, player, count, rng)
        return _TableSeat(side[player], rng)

    def winnings(self, first: Side, rest: Side, num_deals: int, seed: int) -> Floats:
        """Returns [deals] what the first side wins against the rest, on the mean over the seats."""
        streams, seats, results = np.random.SeedSequence(seed), self.game.num_players(), []
        size = _STATE_DEALS if self.is_on_states else _ARRAY_DEALS
        for done in range(0, num_deals, size):
            chance, *choices = streams.spawn(1 + seats)
            count, total = min(size, num_deals - done), np.zeros(())
            for seat, rng in enumerate(map(np.random.default_rng, choices)):
                games = self.start(count, np.random.default_rng(chance))
                sides = (first if p == seat else rest for p in range(seats))
                seating = [self.seat(side, p, count, rng) for p, side in enumerate(sides)]
                total = total + play_out(games, seating)[:, seat]
            results.append(total / seats)
        return np.hstack(results)


def play_out(games: host_games.HostGames, seating: Sequence[Seat]) -> Floats:
    """Plays the games to their ends, and returns [n, P] the returns."""
    for player, own, decisions in host_games.turns(games):
        games.apply(own, seating[player].act(own, decisions))
    return games.returns()


def _compiled(game: pyspiel.Game, max_nodes: int) -> CompiledGame | None:
    try:
        return compile_game(game, max_nodes)
    except errors.UnsupportedGameError:  # Too large, or without perfect recall: it is played.
        return None


class _TableSeat:
    """A player's table in `TreeGames`."""

    def __init__(self, totals: Floats, rng: np.random.Generator):
        self._totals, self._rng = totals, rng

    def act(self, games: np.ndarray, stretches: tuple[Ints, Ints]) -> np.ndarray:
        return host_games.draw_ranks(self._totals, *stretches, self._rng.random(len(games)))


class _PolicySeat:
    """A policy in one seat of many games. A mixture plays each game with one of its members."""

    def __init__(self, policy: BatchedPolicy, player: int, count: int, rng: np.random.Generator):
        self._policy, self._player, self._rng = policy, player, rng
        self._members = rng.choice(len(policy.weights), count, p=policy.weights)
        self._size = max(1, _CELLS // policy.game.num_distinct_actions())

    def act(self, games: np.ndarray, batch: Batch) -> np.ndarray:
        members, actions = self._members[games], np.empty(len(games), np.int32)
        order = np.argsort(members, kind="stable")
        cuts = {*(np.flatnonzero(np.diff(members[order])) + 1), *range(0, len(order), self._size)}
        for rows in np.split(order, sorted(cuts))[1:]:
            policy = self._policy.restricted([members[rows[0]]])
            table = policy.probabilities(batch_rows(batch, rows), self._player)
            actions[rows] = draw_actions(table, self._rng.random(len(rows)))
        return actions
