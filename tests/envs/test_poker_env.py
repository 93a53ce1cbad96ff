import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest
from open_spiel.python import observation
from scipy import stats

from ospiel_ext.core import random
from ospiel_ext.envs.poker_env import deal, holdem_simulator

KEY = jnp.asarray(random.key(0))


@pytest.mark.parametrize(
    "name",
    [
        "python_flop_nlhe",
        "python_flop_nlhe(abstraction=large)",
        "python_flop_nlhe(abstraction=0.1;0.33;3,stack=30,max_actions=3)",
        "python_preflop_nlhe(abstraction=small)",
        "python_preflop_nlhe(stack=11,max_actions=0,small_blind=2,big_blind=3)",
    ],
)
def test_agrees_with_the_pyspiel_game_at_every_step(name):
    game, rng, count = pyspiel.load_game(name), np.random.default_rng(0), 300
    simulator = holdem_simulator(game)
    observer = observation.make_observation(game, pyspiel.IIGObservationType(perfect_recall=True))
    views = (
        simulator.player,
        simulator.legal,
        simulator.actions,
        simulator.returns,
        simulator.depth,
    )
    look = jax.jit(lambda hands: ([view(hands) for view in views], simulator.features(hands)))
    step = jax.jit(simulator.step)
    hands = jax.jit(simulator.reset)(KEY, jnp.arange(count))
    states = [game.new_initial_state() for _ in range(count)]
    decks = [iter(cards) for cards in hands.cards.tolist()]
    for _ in range(simulator.max_decisions + 1):
        (player, legal, actions, returns, depth), features = jax.device_get(look(hands))
        action_indices = np.full(count, -1)
        for i, state in enumerate(states):
            while state.is_chance_node():
                state.apply_action(next(decks[i]))
            assert (player[i], depth[i]) == (state.current_player(), len(state.history()))
            assert actions[i][legal[i]].tolist() == state.legal_actions()
            assert returns[i].tolist() == state.returns()
            if not state.is_terminal():
                observer.set_from(state, state.current_player())
                seen = observer.dict
                assert set(features.hole[i]) == set(np.flatnonzero(seen["private_cards"]))
                assert set(features.board[i]) - {-1} == set(np.flatnonzero(seen["board_cards"]))
                np.testing.assert_array_equal(
                    features.bet_occurred[i], seen["bet_occurred"].ravel()
                )
                np.testing.assert_allclose(
                    features.bet_pot_share[i], seen["bet_pot_share"].ravel(), 1e-6
                )
                choices = np.flatnonzero(legal[i])
                action_indices[i] = rng.choice(
                    choices[-2 * len(choices) // 3 :] if i % 2 else choices[:4]
                )
                state.apply_action(actions[i, action_indices[i]])
        hands = step(KEY, hands, action_indices)
    assert all(state.is_terminal() for state in states)


def test_deals_are_uniform_and_without_repeats():
    games = np.random.default_rng(0).integers(0, 2**31, 100_000)
    cards = np.asarray(deal(KEY, games, 9))
    assert (np.diff(np.sort(cards, axis=1), axis=1) > 0).all()
    for first, second in [(0, 1), (1, 2), (3, 8), (7, 8)]:
        counts = np.bincount(52 * cards[:, first] + cards[:, second], minlength=52 * 52)
        assert stats.chisquare(counts.reshape(52, 52)[~np.eye(52, dtype=bool)]).pvalue > 1e-3


@pytest.mark.parametrize("parameters", ["stack=12", "stack=12,abstraction=large"])
def test_random_slots_are_uniform_over_the_legal_ones(parameters):
    simulator = holdem_simulator(pyspiel.load_game(f"python_flop_nlhe({parameters})"))
    count = 27_720  # Every number of actions up to 12 divides it.
    hands, uniform = simulator.reset(KEY, jnp.arange(count)), (jnp.arange(count) + 0.5) / count
    for action in (1, 1, 8, 12, 1, -1):
        legal = np.asarray(simulator.legal(hands)[0])
        counts = np.bincount(simulator.random_slots(hands, uniform) + 1, minlength=len(legal) + 1)
        np.testing.assert_array_equal(counts[1:], legal * count // max(legal.sum(), 1))
        hands = simulator.apply(hands, jnp.full(count, action))
