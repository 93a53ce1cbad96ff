"""No-limit Leduc inside jit, against the pyspiel game."""

import jax
import numpy as np
import pyspiel

from ospiel_ext.core import random
from ospiel_ext.envs.encodings import on_log_scale
from ospiel_ext.poker.envs.leduc_env import leduc_environment


def test_random_games_have_the_tensors_legal_actions_and_returns_of_pyspiel():
    game = pyspiel.load_game("python_no_limit_leduc(stack=7)")
    env = leduc_environment(game)
    key = random.key(0)
    rng = np.random.default_rng(0)
    step = jax.jit(env.step)
    decide = jax.jit(lambda batch: env.decision(env.observe(batch), 0))
    batch = jax.jit(env.reset)(key, np.arange(200, dtype=np.int32))
    deals = [[env.deck.index(card) for card in cards] for cards in np.array(batch.cards).tolist()]
    states = [game.new_initial_state() for _ in deals]
    for _ in range(game.max_game_length()):
        decisions = jax.device_get(decide(batch))
        actions = np.full(len(states), -1, np.int32)
        for lane, state in enumerate(states):
            while state.is_chance_node():
                state.apply_action(deals[lane].pop(0))
            if state.is_terminal():
                continue
            tensor = on_log_scale(np.array(state.information_state_tensor()))
            np.testing.assert_allclose(decisions.inputs[lane], tensor, atol=1e-3)
            assert np.flatnonzero(decisions.legal[lane]).tolist() == state.legal_actions()
            actions[lane] = rng.choice(state.legal_actions()[:4])
            state.apply_action(actions[lane])
        batch = step(key, batch, actions)
    np.testing.assert_array_equal(env.returns(batch), [state.returns() for state in states])
