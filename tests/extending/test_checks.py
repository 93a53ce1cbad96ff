"""The conformance checks find each fault that they promise to find."""

import itertools

import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest

import ospiel_ext
from ospiel_ext import extending
from ospiel_ext.algorithms.cfr.sampling import ExternalSampling
from ospiel_ext.poker.games.one_card_poker import OneCardPoker
from ospiel_ext.testing.failure import ConformanceError
from ospiel_ext.testing.games import check_game
from ospiel_ext.testing.solvers import check_sampler, check_solver


@pytest.mark.parametrize(
    "name", ["leduc_poker", "liars_dice", "matrix_rps", "kuhn_poker(players=3)"]
)
def test_openspiels_games_pass(name):
    assert check_game(pyspiel.load_game(name), num_games=30) is None


def halved_chances(game, position):
    return [(action, chance / 2) for action, chance in OneCardPoker.outcomes(game, position)]


def showing_both_hands(game, position, view):
    shown = OneCardPoker.encode(game, position, view)
    other = OneCardPoker.encode(game, position, view._replace(hands=(1,)))
    return {name: shown[name] + 2 * other[name] for name in shown}


_calls = itertools.count()


@pytest.mark.parametrize(
    ("method", "broken", "message"),
    [
        ("outcomes", halved_chances, "not a distribution"),
        ("payoff", lambda game, position: 100.0, "max_utility"),
        ("payoff", lambda game, position: 1 / (2 + next(_calls)), "two different results"),
        ("describe", lambda game, position, view: "nothing", "forgets|two sets|two tensors"),
        ("encode", showing_both_hands, "reveal something hidden"),
        ("name_action", lambda game, position, player, action: "Move", "the same name"),
    ],
)
def test_a_broken_game_fails(method, broken, message):
    game = type("Broken", (OneCardPoker,), {method: broken})()
    with pytest.raises(ConformanceError, match=message):
        check_game(game)


class Idle(extending.Algorithm):
    is_traceable = False

    def init(self, key):
        return np.ones((12, 2))

    def step(self, state, t):
        return state + 1, 1

    def policy(self, state):
        return extending.TableGame(self.game).policy(state)


def changing_its_argument(self, state, t):
    state[0, 0] += 1
    return state, 1


def drawing_outside_the_key(self, state, t):
    return state + np.random.default_rng().random(state.shape), 1


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({}, "above the goal"),
        ({"step": changing_its_argument}, "changed the state"),
        ({"step": drawing_outside_the_key}, "differs from an unbroken run"),
        ({"step": lambda self, state, t: (state, 0)}, "no touched nodes"),
        (
            {"is_deterministic": True, "init": lambda self, key: np.tile(key + 1.0, (12, 1))},
            "two seeds differ",
        ),
    ],
)
def test_a_broken_solver_fails(members, message):
    ospiel_ext.register_solver(type("Broken", (Idle,), members))
    with pytest.raises(ConformanceError, match=message):
        check_solver("broken", iterations=10)


@pytest.mark.parametrize("name", ["external", "robust"])
def test_our_samplers_pass(name):
    assert check_sampler(name) is None


@pytest.mark.parametrize(
    ("weights", "most", "message"),
    [
        (lambda draw, legal: legal & (draw < 0.5), 6, "is biased"),
        (lambda draw, legal: jnp.ones_like(legal), 6, "illegal action"),
        (lambda draw, legal: legal, 1, "more actions than max_followed"),
    ],
)
def test_a_broken_sampler_fails(weights, most, message):
    @ospiel_ext.register_sampler
    @extending.record
    class Broken:
        def max_followed(self, num_actions):
            return most

        def __call__(self, draw, strategy, legal):
            return weights(draw, legal).astype(strategy.dtype)

    with pytest.raises(ConformanceError, match=message):
        check_sampler("broken")


def test_a_sampler_that_misstates_its_probabilities_fails():
    @ospiel_ext.register_sampler
    @extending.record
    class Misstated(ExternalSampling):
        def probabilities(self, strategy, legal):
            return legal / 2

    with pytest.raises(ConformanceError, match="not those by which it follows"):
        check_sampler("misstated")
