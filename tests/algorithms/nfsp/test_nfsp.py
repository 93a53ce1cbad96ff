import functools

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.algorithms import NFSP
from ospiel_ext.core import random
from ospiel_ext.envs import encodings
from ospiel_ext.networks import modules
from ospiel_ext.networks.dqn import DQN, Transitions
from ospiel_ext.networks.model import Model, NetworkConfig
from ospiel_ext.networks.training import Trainer
from tests import toy_games

KUHN = pyspiel.load_game("kuhn_poker")


@pytest.mark.slow
def test_updates_keep_their_ratio_to_steps_and_the_three_policies_differ():
    solver = NFSP(KUHN, **toy_games.SMALL_NFSP, steps_per_update=100, scouting=0)
    solver.run(50)
    # In Kuhn poker player 1 moves once in each episode.
    assert int(solver.state.agents[1].updates) == solver.episodes // 100 == 256
    average, greedy, response = (
        policy.to_tabular().action_probability_array
        for policy in (
            solver.average_policy(),
            solver.greedy_average_policy(),
            solver.best_response_policy(),
        )
    )
    np.testing.assert_array_equal(greedy, average > 0.5)
    assert set(response.ravel()) == {0, 1}
    assert ((average > 0) & (average < 1)).all()


@pytest.mark.slow
@pytest.mark.learning
def test_against_a_frozen_average_the_response_is_a_best_response():
    options = {"policy_learning_rate": 0, "anticipatory": 0.05, "rate_decay_steps": 20_000}
    solver = NFSP(KUHN, **toy_games.SMALL_NFSP, **options)
    solver.run(400)
    uniform, response = solver.average_policy(), solver.best_response_policy()
    won = [toy_games.expected_return(KUHN, [response, uniform][:: 1 - 2 * p], p) for p in (0, 1)]
    assert np.mean(won) == pytest.approx(11 / 24, abs=0.01)


@pytest.mark.slow
def test_reading_each_state_once_gives_the_gradient_of_reading_each_sample():
    solver = NFSP(KUHN, **toy_games.SMALL_NFSP)
    solver.run(1)
    agent, params = solver.algorithm._agent, solver.state.agents[1].average.params
    seen, weights = jnp.array([5, 0, 5, 2, 5]), jnp.arange(10.0).reshape(5, 2)
    inputs = agent.env.decision(seen, 1).inputs
    ours = jax.grad(lambda own: (weights * agent._batch_reader(1, own)(seen)).sum())(params)
    theirs = jax.grad(lambda own: (weights * agent.dqn.model.outputs(own, inputs)).sum())(params)
    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=1e-5), ours, theirs)


@pytest.mark.slow
def test_the_chance_of_responding_falls_with_the_root_of_the_steps():
    solver = NFSP(
        KUHN, **toy_games.SMALL_NFSP, scouting=0, anticipatory=0.6, anticipatory_steps=192
    )
    first, second = solver.state.agents
    agents = first, second._replace(updates=jnp.int32(8))  # of 192 steps each
    roles = solver.algorithm._agent.sample_roles(random.key(0), jnp.arange(20_000), agents)
    np.testing.assert_allclose(roles.responds.mean(axis=1), [0.6, 0.2], atol=0.01)


@pytest.mark.slow
def test_scouts_remember_only_the_states_that_their_response_reaches():
    options = {"anticipatory": 0, "learning_rate": 0, "remember_scouting": True}
    solver = NFSP(KUHN, **toy_games.SMALL_NFSP, **options)
    first = solver.state.agents[0]
    first.values.train_state.params["params"]["head"]["bias"] = jnp.array([0.0, 1.0])  # It bets.
    solver.run(10)
    keys = np.array(solver.algorithm.compiled.information_states[0].keys)
    seen = [
        set(keys[np.asarray(own.items.observation[: int(own.size)])])
        for own in solver.state.buffers[0]
    ]
    assert seen == [set(keys), {"0", "1", "2"}]


@pytest.mark.parametrize(
    ("game", "options", "expected"),
    [
        ("kuhn_poker", {}, (512, 0.1, 0)),
        ("leduc_poker", {}, (8192, 0.35, 12_000_000)),
        ("leduc_poker", {"preset": "short"}, (512, 0.1, 0)),
        ("leduc_poker", {"preset": "paper_leduc"}, (512, 0.1, 0)),
        ("leduc_poker", {"anticipatory": 0.1}, (8192, 0.1, 0)),
    ],
)
def test_a_medium_game_gets_the_long_settings_and_a_given_chance_stays_fixed(
    game, options, expected
):
    config = NFSP(pyspiel.load_game(game), **toy_games.SMALL_NFSP, **options).config
    assert (config.batch_size, config.anticipatory, config.anticipatory_steps) == expected


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.optimized
def test_the_default_passes_a_fifth_of_a_chip_on_leduc_within_three_million_episodes():
    solver = NFSP(pyspiel.load_game("leduc_poker"))
    solver.run(360)
    assert solver.exploitability() < 0.2


@pytest.mark.slow
@pytest.mark.learning
def test_the_long_preset_learns_with_smaller_batches():
    small = {"batch_size": 512, "train_batch_size": 256, "steps_per_update": 192}
    solver = NFSP(KUHN, preset="long", **toy_games.SMALL_NFSP, **small, anticipatory_steps=100_000)
    solver.run(1000)
    assert solver.exploitability() < 0.03


@pytest.mark.slow
@pytest.mark.learning
def test_three_players_learn_with_a_sliding_window():
    game = pyspiel.load_game("kuhn_poker(players=3)")
    solver = NFSP(game, **toy_games.SMALL_NFSP, memory="window")
    uniform = solver.nash_conv()
    solver.run(400)
    assert solver.nash_conv() < 0.25 * uniform


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.optimized
def test_the_leduc_preset_learns():
    solver = NFSP(pyspiel.load_game("leduc_poker"), preset="paper_leduc", memory_size=100_000)
    uniform = solver.exploitability()
    solver.run(600)
    assert solver.exploitability() < 0.55 * uniform


@pytest.mark.slow
@pytest.mark.learning
def test_the_holdem_preset_learns_at_a_small_size():
    game = pyspiel.load_game(toy_games.LIMIT_HOLDEM)
    small = {"width": 16, "replay_size": 5000, "memory_size": 5000, "batch_size": 64}
    solver = NFSP(game, preset="paper_holdem", **small)
    solver.run(15)
    layers = solver.average_policy().native.params[0]["params"]["body"].values()
    assert sorted(layer["kernel"].shape for layer in layers) == [
        (8, 16),
        (16, 8),
        (16, 8),
        (288, 16),
    ]
    result = ospiel_ext.match(game, solver.best_response_policy(), "random", 200)
    assert result.mean > 3 * result.stderr


@pytest.mark.parametrize(
    ("name", "size"), [("leduc_poker", 30), (toy_games.LIMIT_HOLDEM, 288)], ids=["leduc", "holdem"]
)
def test_the_papers_encoding_counts_the_cards_seen_and_every_bet(name, size):
    game = pyspiel.load_game(name)
    code, num_hole = encodings.encoding(game, "paper"), 1 + (size == 288)
    assert code.size == size
    for state in toy_games.random_states(game, 60):
        if state.current_player() >= 0:
            vector = code.read(state, state.current_player())
            assert vector.sum() == len(state.history()) - num_hole


def test_dqn_reaches_the_values_of_a_chain():
    # In state 0, action 0 ends with 0.3 and action 1 leads to state 1, where both end with 1 or -1.
    states = jnp.eye(2)[jnp.array([0, 0, 1, 1])]
    goes_on = jnp.array([False, True, False, False])[:, None].repeat(2, axis=1)
    rewards = jnp.array([0.3, 0, 1, -1])
    batch = Transitions(states, jnp.array([0, 1, 0, 1]), rewards, states[::-1], goes_on)
    model = Model(NetworkConfig(), modules.Headed(modules.MLP(8, leak=0.1), 2), 2, 2, 2)
    dqn = DQN(Trainer(0.01, 4), 0.9, 50, model)
    state = dqn.init(model.initial_params(np.zeros(2, np.uint32)))
    learn = jax.jit(lambda state: dqn.learn(state, lambda _: batch, 50)[0])
    for _ in range(10):
        state = learn(state)
    values = model.outputs(state.train_state.params, jnp.eye(2))
    np.testing.assert_allclose(values, [[0.3, 0.9], [1, -1]], atol=0.03)
