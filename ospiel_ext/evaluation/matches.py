"""Matches between two policies, with duplicate deals."""

from collections.abc import Callable

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.core.limits import DEFAULT_MAX_NODES
from ospiel_ext.envs import numpy_envs
from ospiel_ext.envs.environment import Environment, States
from ospiel_ext.envs.numpy_envs import Seat, play_out
from ospiel_ext.evaluation import estimates
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.evaluation.histories import recording
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import check_number
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.batches import Batch, batch_rows, batches_of, draw_actions
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.trees.compiled import CompiledGame, compile_game
from ospiel_ext.trees.loading import turn_based
from ospiel_ext.trees.tree import Floats, InformationStates, Ints

_ARRAY_DEALS = 2**17  # the games that are played side by side where states are arrays,
_STATE_DEALS = 1024  # and where they are pyspiel states
_CELLS = 4_000_000  # the most probabilities that a policy is asked for at once
_NODES_PER_GAME = 20  # Enumerating this many histories takes about as long as playing one game.

# A policy or, in an enumerated game, each player's running totals of its probabilities.
Side = JointPolicy | list[Floats]


def match(
    game: pyspiel.Game,
    policy_a: PolicyLike | str,
    policy_b: PolicyLike | str,
    num_games: int = 100_000,
    seed: int = 0,
    *,
    hand_histories: PathLike | None = None,
    names: tuple[str, str] = ("A", "B"),
) -> Estimate:
    """Returns what `policy_a` wins per game against `policy_b`.

    Each deal is played once from each seat with the same cards, which cancels much of the noise.
    With more than two players `policy_b` takes all the other seats.

    Args:
        game: any game with explicit chance. A simultaneous game is converted.
        policy_a: an OpenSpiel policy, Python or C++; or "random" or "always_call". One of ours for
            an abstraction of hold'em can play the full game.
        policy_b: the opponent, given in the same way.
        num_games: the games to play. It is rounded up to a whole number of deals.
        seed: on a CPU the same seed gives the same result.
        hand_histories: in Texas hold'em, a .phhs file to write with every hand.
        names: what those histories call the two policies.

    Returns:
        The winnings' `mean`, `stderr`, 95% `interval`, `num_games` and, in poker, `mbb_per_game`.

    Examples:
        >>> import pyspiel
        >>> from ospiel_ext import match
        >>> match(pyspiel.load_game("kuhn_poker"), "always_call", "always_call", 100).mean
        0.0
    """
    game = turn_based(game)
    num_seats = game.num_players()
    if num_seats < 2:
        raise errors.UnsupportedGameError(f"{game} has one player; a match needs two or more.")
    num_deals = -(-check_number("num_games", num_games, int, 1, 10**10) // num_seats)
    check_number("seed", seed, int, 0, 2**64 - 1)
    policies = [players.batched(policy, game) for policy in (policy_a, policy_b)]
    with recording(game, hand_histories) as record:
        game, (first, rest) = forms_of(game).resolve_match(policies)
        arena = Arena(game, min(_NODES_PER_GAME * num_games, DEFAULT_MAX_NODES))

        def watch(ends: States, position: int) -> None:
            seated = [names[player != position] for player in range(num_seats)]
            for played in batches_of(game).played_games(ends) if record else ():
                record(played, seated)  # type: ignore[misc]

        samples = arena.winnings(arena.side(first), arena.side(rest), num_deals, seed, watch)
    return estimates.of_samples(samples, num_deals * num_seats, forms_of(game).big_blind)


class Arena:
    """Plays a turn-based game in the quickest way: as arrays, on its tree, or on its states.

    Attributes:
        compiled: the game's tree, if that is what is played.
        is_on_states: whether pyspiel states are played, which is slow.
    """

    def __init__(self, game: pyspiel.Game, max_nodes: int) -> None:
        self.game = game
        forms = forms_of(game)
        needs_no_tree = forms.runs_in_jit or forms.strings_show_too_much
        self.compiled = None if needs_no_tree else _compiled_if_possible(game, max_nodes)
        self.is_on_states = self.compiled is None and forms.batches() is None
        self.env: Environment = batches_of(game).environment()
        if self.compiled is not None:
            self.env = numpy_envs.NumpyTreeEnvironment(self.compiled.tree)

    def side(self, policy: PolicyLike | str) -> Side:
        """Converts a policy to the form that `seat` takes."""
        batched = players.batched(policy, self.game)
        if self.compiled is None:
            return batched
        return list(map(numpy_envs.running_totals, tabulate(self.compiled, batched)))

    def seat(self, side: Side, player: int, count: int, rng: np.random.Generator) -> Seat:
        """Returns what plays for one player in `count` games."""
        if isinstance(side, JointPolicy):
            return _PolicySeat(side, player, count, rng)
        assert self.compiled is not None
        return _TableSeat(self.compiled.information_states[player], side[player], rng)

    def winnings(
        self,
        first: Side,
        rest: Side,
        num_deals: int,
        seed: int,
        watch: Callable[[States, int], None] | None = None,
    ) -> Floats:
        """Returns [deals] what the first side wins against the rest, averaged over the seats.

        `watch` is given the final states of each batch of games, and the first side's seat.
        """
        streams = np.random.SeedSequence(seed)
        num_seats = self.game.num_players()
        deals_at_once = _STATE_DEALS if self.is_on_states else _ARRAY_DEALS
        results = []
        for done in range(0, num_deals, deals_at_once):
            count = min(deals_at_once, num_deals - done)
            chance_key, *choice_keys = streams.spawn(1 + num_seats)
            total = np.zeros(count)
            for position, rng in enumerate(map(np.random.default_rng, choice_keys)):
                sides = [first if player == position else rest for player in range(num_seats)]
                seats = [self.seat(side, player, count, rng) for player, side in enumerate(sides)]
                ends = play_out(self.env, chance_key, count, seats)
                total += self.env.returns(ends)[:, position]
                if watch is not None:
                    watch(ends, position)
            results.append(total / num_seats)
        return np.hstack(results)


def _compiled_if_possible(game: pyspiel.Game, max_nodes: int) -> CompiledGame | None:
    try:
        return compile_game(game, max_nodes)
    except errors.UnsupportedGameError:  # The game is too large, or lacks perfect recall.
        return None


class _TableSeat:
    """One player's table, in a `NumpyTreeEnvironment`."""

    def __init__(self, states: InformationStates, totals: Floats, rng: np.random.Generator):
        self._states = states
        self._totals = totals
        self._rng = rng

    def act(self, games: Ints, indices: Ints) -> Ints:
        first_pair = self._states.offsets[indices]
        num_actions = self._states.num_actions[indices]
        points = self._rng.random(len(games))
        return numpy_envs.draw_ranks(self._totals, first_pair, num_actions, points)


class _PolicySeat:
    """A policy that plays one seat of many games. A mixture draws one member for each game."""

    def __init__(self, policy: JointPolicy, player: int, count: int, rng: np.random.Generator):
        self._policy = policy
        self._player = player
        self._rng = rng
        self._members = rng.choice(len(policy.weights), count, p=policy.weights)
        self._most_rows = max(1, _CELLS // policy.game.num_distinct_actions())

    def act(self, games: Ints, batch: Batch) -> Ints:
        members = self._members[games]
        order = np.argsort(members, kind="stable")
        # Each call to the policy is for one member, and for a limited number of rows.
        member_changes = np.flatnonzero(np.diff(members[order])) + 1
        cuts = sorted({*member_changes, *range(0, len(order), self._most_rows)})
        actions = np.empty(len(games), np.int32)
        for rows in np.split(order, cuts)[1:]:
            member = self._policy.restricted([members[rows[0]]])
            table = member.probabilities(batch_rows(batch, rows), self._player)
            actions[rows] = draw_actions(table, self._rng.random(len(rows)))
        return actions
