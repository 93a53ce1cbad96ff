"""Hold'em with a few cards, each game beside a twin that the range form has no part in."""

import functools
import itertools
from typing import ClassVar

import numpy as np
import phevaluator
import pyspiel

import ospiel_ext
from ospiel_ext.poker.games import betting
from ospiel_ext.poker.games.holdem import FlopHoldem, FlopLimitHoldem
from ospiel_ext.poker.games.poker import PokerGame
from ospiel_ext.poker.ranges import spots
from ospiel_ext.policies.tabular import TablePolicy
from ospiel_ext.trees.compiled import compile_game
from ospiel_ext.trees.tree import expand


def deck(num_ranks, num_suits):
    return tuple(4 * rank + suit for rank in range(num_ranks) for suit in range(num_suits))


class TwoSuits(FlopHoldem):
    """It has ties, and classes of one and of two hands."""

    short_name = "test_two_suits"
    defaults: ClassVar = {**FlopHoldem.defaults, "stack": 3}
    cards = deck(4, 2)


class OneSuit(FlopHoldem):
    """It has so few deals that its twin can have many bets."""

    short_name = "test_one_suit"
    defaults: ClassVar = {**FlopHoldem.defaults, "stack": 8, "abstraction": "small"}
    cards = deck(7, 1)


class EightCards(OneSuit):
    """The flop does not give the opponent's hand away."""

    short_name = "test_eight_cards"
    cards = deck(8, 1)


class OneSuitLimit(FlopLimitHoldem):
    short_name = "test_one_suit_limit"
    defaults: ClassVar = {**FlopLimitHoldem.defaults, "preflop_raises": 1, "flop_raises": 2}
    cards = deck(7, 1)


class ThreeRounds(TwoSuits):
    short_name = "test_three_rounds"
    first_players = (0, 1, 1)
    num_board_cards = (2, 1, 0)


for _game in (TwoSuits, OneSuit, EightCards, OneSuitLimit, ThreeRounds):
    pyspiel.register_game(_game.game_type(), _game)


class Twin(PokerGame):
    """The same game as plain poker, which is enumerated, with another program's ranking."""

    short_name, long_name = "test_twin", "Twin"
    defaults: ClassVar = {"of": ""}

    def __init__(self, game):
        self._cards = game.cards
        super().__init__(
            {"of": str(game)},
            rules=game.rules,
            deck=game.deck,
            num_hole_cards=2,
            num_board_cards=game.num_board_cards,
        )

    def strength(self, hole, board):
        return _strength(frozenset(self._cards[card] for card in (*hole, *board)))


@functools.cache
def _strength(cards):
    return -phevaluator.evaluate_cards(*cards)


@functools.cache
def _enumerated(name):
    game = load(name)
    compiled = compile_game(Twin(game))
    states = [[None] * len(own.keys) for own in compiled.information_states]
    for player, index, state in compiled.representatives():
        states[player][index] = state
    return compiled, [spots.of_states(game, own) for own in states]


def twin(game):
    return _enumerated(str(game))[0].game


def on_twin(game, policy):
    """A table for the twin, with what a policy answers at each of its information states."""
    (compiled, batches), tables = _enumerated(str(game)), []
    for player, states in enumerate(compiled.information_states):
        answers = policy.probabilities(batches[player], player)
        tables.append(answers[expand(states.num_actions)[0], states.actions])
        np.testing.assert_allclose(np.add.reduceat(tables[-1], states.offsets), 1, atol=1e-6)
    return TablePolicy(compiled.game, compiled.information_states, tables)


def assert_scored_as_on_twin(game, policy, tolerance=1e-12):
    table = on_twin(game, policy)
    for score in (ospiel_ext.nash_conv, ospiel_ext.expected_returns):
        np.testing.assert_allclose(score(game, policy), score(table.game, table), 0, tolerance)


@functools.cache
def load(name):
    return pyspiel.load_game(name)


@functools.cache
def solved(name, iterations):
    solver = ospiel_ext.make_solver("dcfr", load(name), dtype="float64")
    solver.run(iterations)
    return solver


def exact_values(game, policy):
    """Returns a function from a history to player 0's value in every deal, and the deals."""
    deals = np.array(
        [
            (*first, *second, *flop)
            for first in itertools.combinations(game.cards, 2)
            for second in itertools.combinations(set(game.cards) - {*first}, 2)
            for flop in itertools.combinations(set(game.cards) - {*first, *second}, 3)
        ]
    )
    ranks = [
        [phevaluator.evaluate_cards(*d[i : i + 2], *d[4:]) for i in (0, 2)] for d in deals.tolist()
    ]

    @functools.cache
    def play(history, player):
        batch = spots.same_betting(game, deals[:, 2 * player :][:, :2], deals[:, 4:], history)
        return policy.probabilities(batch, player)

    @functools.cache
    def value(history):
        now = functools.reduce(game.rules.apply, history, game.rules.start())
        if game.rules.is_over(now):
            return betting.winnings(now, np.sign(np.diff(ranks)[:, 0]), np)
        chances = play(history, now.player)
        return sum(chances[:, a] * value((*history, a)) for a in game.rules.legal_actions(now))

    return value, play, deals
