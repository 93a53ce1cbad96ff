"""A lower bound on exploitability in hold'em, by local best response.

From "Equilibrium Approximation Quality of Current No-Limit Poker Bots" (Lisý and Bowling). The
responder tracks the policy's range by Bayes' rule, and takes the action that would be best if the
hand were then checked to the end. What any strategy wins is a lower bound on a best response.

Hands are played in groups that share a board, down the betting tree together, so the policy is
asked once at each point that a group reaches. Groups are the independent samples.
"""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np

from ospiel_ext.aliases import Numeric
from ospiel_ext.evaluation import estimates
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.games.forms import forms_of
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import dealing, hand_ranking, starting_hands
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.ranges import spots
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.batches import draw_actions

_GROUPS = 100
_MAX_RAISES = 8  # sizes considered at a decision
_PARTICLES = 96  # hands of the range at which a raise on a board is tried out
_BELIEF_MEMBERS = 6  # The members of a mixture that are sampled to track its range.
# The hands that are sampled to track the range of a policy that answers one state at a time.
_FOREIGN_HANDS = 60
_RUNOUTS = 48  # The completions of a board that are sampled to estimate the chance of winning.
_CACHE_SIZE = 1000


def local_best_response(game: Holdem, policy: JointPolicy, num_games: int, seed: int) -> Estimate:
    """Returns what the responder wins, in this many games rounded up to whole groups."""
    num_groups = min(_GROUPS, -(-num_games // 2))
    rng = np.random.default_rng(seed)
    size = -(-num_games // (2 * num_groups))
    responder = _Responder(game, policy, rng)
    means = np.array([responder.play_group(size) for _ in range(num_groups)])
    estimate = estimates.of_samples(means, 2 * size * num_groups, forms_of(game).big_blind)
    return dataclasses.replace(estimate, is_lower_bound=True)


class _Street(NamedTuple):
    """The facts about one round of betting.

    H is the 1,326 hands, and R is the hands of the range.
    """

    board: Numeric
    margins: np.ndarray  # [H, R] the row's expected share of a showdown; 0 where cards are shared
    possible: np.ndarray  # [H, R] 1 where no card is shared
    order: np.ndarray | None  # [R] by strength; None before the flop
    free: Numeric = True  # [R] whether the board allows the hand


class _Point(NamedTuple):
    """Some games of a group, at one point of the betting."""

    games: np.ndarray
    betting: bets.Betting
    history: tuple[int, ...]
    range: np.ndarray  # [R] the policy's chance of its moves so far, with each hand


class _Responder:
    """A local best response to one policy."""

    def __init__(self, game: Holdem, policy: JointPolicy, rng: np.random.Generator) -> None:
        self._game = game
        self._policy = policy
        self._rng = rng
        self._hands = hands = starting_hands.hands()
        self._numbers = np.zeros((52, 52), int)
        self._numbers[tuple(hands.T)] = self._numbers[tuple(hands.T[::-1])] = range(len(hands))
        self._classes = starting_hands.hand_classes(hands)
        # A rough range only weakens the responder; results are then taken from the real cards.
        self._is_exact = policy.answers_in_batches and len(policy.weights) == 1
        points = (np.arange(_BELIEF_MEMBERS) + 0.5) / _BELIEF_MEMBERS
        members = policy.weights.cumsum().searchsorted(points).tolist()
        self._belief = policy if len(policy.weights) == 1 else policy.restricted(members)
        self._pool = np.arange(len(hands))
        if not self._is_exact:
            size = 5 * _FOREIGN_HANDS if policy.answers_in_batches else _FOREIGN_HANDS
            self._pool = rng.choice(self._pool, size, replace=False)
        self._shares = starting_hands.all_in_shares(sum(game.num_board_cards))
        possible = starting_hands.disjoint()[:, self._pool].astype(np.float32)
        margins = self._shares[self._classes][:, self._classes[self._pool]].astype(np.float32)
        self._preflop = _Street(0, margins * possible, possible, None)
        self._before_flop = functools.lru_cache(_CACHE_SIZE)(self._believed_before_flop)
        self._decided: dict[tuple[int, ...], np.ndarray] = {}

    def play_group(self, size: int) -> float:
        """Returns the mean result of `size` deals on one board, played from both seats."""
        deck = self._rng.permutation(52)
        sizes = [n - 4 for n in self._game.num_cards[:-1]]
        shared = deck[: sizes[-1]]
        cards = deck[len(shared) :][dealing.deal(self._rng, size, 9, 52 - len(shared))]
        member = self._rng.choice(len(self._policy.weights), p=self._policy.weights)
        streets = [self._street(shared[:n]) if n else self._preflop for n in sizes]
        holes = [self._numbers[cards[:, i], cards[:, i + 1]] for i in (0, 2)]
        board = np.tile(shared, (size, 1)) if len(shared) else cards[:, 4:]
        showdown = hand_ranking.showdown(np.hstack([cards[:, :4], board]))
        playing = self._policy.restricted([member])
        return sum(
            self._play(
                seat, playing, streets, holes[seat], holes[1 - seat], showdown * (1 - 2 * seat)
            )
            for seat in (0, 1)
        ) / (2 * size)

    def _play(
        self,
        seat: int,
        policy: JointPolicy,
        streets: list[_Street],
        own_hands: np.ndarray,
        theirs: np.ndarray,
        showdown: np.ndarray,
    ) -> float:
        """Returns the responder's winnings from one seat, given the hands and showdowns."""
        rules = self._game.rules
        total = 0.0
        stack = [
            (_Point(np.arange(len(own_hands)), rules.start(), (), np.ones(len(self._pool))), False)
        ]
        while stack:
            point, saw_flop = stack.pop()
            games, betting, history, weights = point
            street = streets[min(betting.round, len(streets) - 1)]
            likelihoods = None
            saw_flop |= betting.round < rules.num_rounds and street.order is not None
            if betting.folded:
                total += len(games) * (1 - 2 * seat) * bets.winnings(betting, 0)
                continue
            if rules.is_over(betting):
                if self._is_exact:
                    street = street if saw_flop else self._preflop
                    shares = _margins(street, own_hands[games], weights[:, None])
                elif policy.answers_in_batches and not saw_flop:
                    shares = self._shares[
                        self._classes[own_hands[games]], self._classes[theirs[games]]
                    ]
                else:
                    shares = showdown[games]
                total += betting.spent0 * float(shares.sum())
                continue
            if betting.player == seat:
                actions = self._respond(street, point, own_hands[games])
            else:
                likelihoods = self._believed(street, history, 1 - seat)
                if self._is_exact:
                    table = likelihoods[theirs[games]]
                else:
                    table = self._ask(policy, street, history, theirs[games], 1 - seat)
                actions = draw_actions(table, self._rng.random(len(games)))
            for action in np.unique(actions).tolist():
                after = (
                    weights if likelihoods is None else _updated(weights, likelihoods[:, action])
                )
                child = rules.apply(betting, action), (*history, action), after
                stack.append((_Point(games[actions == action], *child), saw_flop))
        return total

    def _respond(self, street: _Street, point: _Point, hands: np.ndarray) -> np.ndarray:
        """The action for each of the responder's hands."""
        if street.order is not None:
            return self._best(street, point, hands)
        if point.history not in self._decided:
            self._decided[point.history] = self._best(street, point, np.arange(len(self._hands)))
        return self._decided[point.history][hands]

    def _best(self, street: _Street, point: _Point, hands: np.ndarray) -> np.ndarray:
        _, betting, history, weights = point
        legal = self._game.rules.legal_actions(betting)
        high = bets.highest(betting)
        raises = [action for action in legal if action > bets.CALL]
        if len(raises) > _MAX_RAISES:
            raises = np.unique(np.geomspace(raises[0], raises[-1], _MAX_RAISES).round()).tolist()
        tried, share = self._particles(street, weights)
        folding = np.zeros((len(weights), len(raises)))
        for column, action in enumerate(raises):
            table = self._believed(street, (*history, int(action)), 1 - betting.player, tried)
            folding[tried, column] = table[:, bets.FOLD]
        staying = share[:, None] * (1 - folding)
        vectors = np.hstack([weights[:, None], share[:, None], staying]).astype(np.float32)
        mass = street.possible[hands] @ vectors + 1e-30
        won = street.margins[hands] @ vectors
        calling = high * won[:, :1] / mass[:, :1]
        whole = mass[:, 1:2]
        totals = np.array([self._game.rules.commitment(betting, action) for action in raises])
        raising = (high * (whole - mass[:, 2:]) + totals * won[:, 2:]) / whole
        spent = min(betting.spent0, betting.spent1) if bets.FOLD in legal else np.inf
        values = np.hstack([np.full_like(calling, -spent), calling, raising])
        return np.array([bets.FOLD, bets.CALL, *raises], np.int32)[values.argmax(axis=1)]

    def _particles(self, street: _Street, weights: np.ndarray) -> tuple[Numeric, np.ndarray]:
        """Returns a sample of hands, evenly spread by strength, and their [R] weights."""
        if street.order is None or len(weights) <= _PARTICLES:
            return slice(None), weights
        totals = (weights * street.free)[street.order].cumsum()
        points = (np.arange(_PARTICLES) + 0.5) / _PARTICLES * totals[-1]
        counts = np.bincount(street.order[totals.searchsorted(points)], minlength=len(weights))
        return np.flatnonzero(counts), counts.astype(float)

    def _believed(
        self, street: _Street, history: tuple[int, ...], player: int, indices: Numeric = slice(None)
    ) -> np.ndarray:
        """[indices, actions] how the policy is taken to play the hands of the range."""
        hands = self._pool[indices]
        if street.order is not None:
            return self._ask(self._belief, street, history, hands, player)
        table = self._before_flop(history, player)
        return table[self._classes[hands]] if self._policy.answers_in_batches else table[indices]

    def _believed_before_flop(self, history: tuple[int, ...], player: int) -> np.ndarray:
        holes = (
            starting_hands.examples()
            if self._policy.answers_in_batches
            else self._hands[self._pool]
        )
        batch = spots.same_betting(self._game, holes, 0, history)
        return self._belief.probabilities(batch, player).astype(np.float32)

    def _ask(
        self,
        policy: JointPolicy,
        street: _Street,
        history: tuple[int, ...],
        hands: np.ndarray,
        player: int,
    ) -> np.ndarray:
        """Returns [n, actions] a policy's play with these hands.

        A hand that the board blocks gets zeros.
        """
        holes = self._hands[hands]
        free = ~np.isin(holes, street.board).any(axis=1) | (street.order is None)
        table = np.zeros((len(hands), self._game.num_distinct_actions()))
        batch = spots.same_betting(self._game, holes[free], street.board, history)
        table[free] = policy.probabilities(batch, player)
        return table

    def _street(self, board: np.ndarray) -> _Street:
        """Describes the current round.

        Future board cards are drawn afresh here, so the responder cannot see the cards that the
        games will really deal.
        """
        left = np.setdiff1d(np.arange(52), board)
        missing = sum(self._game.num_board_cards) - len(board)
        runouts = self._rng.permutation([*itertools.combinations(left, missing)])[:_RUNOUTS]
        boards = np.hstack([np.tile(board, (len(runouts), 1)), runouts.astype(int)])
        allowed = (self._hands[:, None, :, None] != boards[:, None]).all(axis=(2, 3))
        free = allowed.any(axis=1)
        allowed = allowed.astype(np.float32)
        wins = starting_hands.count_wins(boards).astype(np.float32)
        possible = self._preflop.possible * free[self._pool]
        counts = np.maximum(allowed @ allowed[self._pool].T, 1)
        margins = (wins - wins.T)[:, self._pool] / counts * possible
        strength = wins.sum(axis=1) / np.maximum(allowed.sum(axis=1), 1)
        return _Street(board, margins, possible, strength[self._pool].argsort(), free[self._pool])


def _margins(street: _Street, hands: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[n, 1] each hand's expected share of a showdown against an [R, 1] range."""
    weights = weights.astype(np.float32)
    return (street.margins[hands] @ weights) / (street.possible[hands] @ weights + 1e-30)


def _updated(weights: np.ndarray, likelihoods: np.ndarray) -> np.ndarray:
    """Updates a range by Bayes' rule. If no hand would make the move, the range stays unchanged."""
    after = weights * (likelihoods + 1e-12)
    return after / after.max()
