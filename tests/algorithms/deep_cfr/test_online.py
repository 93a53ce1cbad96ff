"""Online Deep CFR: its gradient, its regrets of sizes, its convergence, and when it is chosen."""

import dataclasses

import jax
import numpy as np
import optax
import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability as reference

import ospiel_ext
from ospiel_ext import registry
from ospiel_ext.algorithms.deep_cfr.online_loss import Gate, OnlineLoss
from ospiel_ext.algorithms.deep_cfr.regressions import for_player
from ospiel_ext.core import random
from ospiel_ext.networks import mixtures
from ospiel_ext.networks.training import squared_error
from tests import toy_games
from tests.toy_games import SMALL_ONLINE, Guess

KUHN = pyspiel.load_game("kuhn_poker")
FLOP = "python_flop_nlhe(abstraction=small)"


def random_params(model, count, scale=0.25):
    rng = np.random.default_rng(0)
    shapes = [model.shapes()] * count
    return jax.tree.map(lambda x: rng.normal(0, scale, x.shape).astype(np.float32), shapes)


def regret_samples(algorithm, params, player=0):
    ((batch, _),) = algorithm.collector.collect(params, random.key(1), player, 1)
    return batch.regrets


def test_the_gate_adds_regrets_when_open_and_leaks_only_positive_ones_when_closed():
    gate = Gate(width=4.0, leak=0.1, discount=0.0)
    outputs = np.float32([9, 9, 2, 2, 0, 0, -3])
    regrets = np.float32([1, -1, 1, -1, 1, -1, -1])
    change = gate.change(outputs, regrets, np.maximum(regrets, 0))
    np.testing.assert_allclose(change, [1, -1, 0.55, -0.5, 0.1, 0, 0], atol=1e-6)


@pytest.mark.parametrize("player", [0, 1])
def test_with_an_open_gate_the_step_follows_the_counterfactual_regrets(player):
    options = SMALL_ONLINE | {"num_traversals": 40_000, "train_steps": 1}
    algorithm = ospiel_ext.make_algorithm("deep_cfr", KUHN, **options)
    params = random_params(algorithm.model, 2, scale=0.1)
    for of_player in params:
        of_player["params"]["head"]["bias"] = np.float32([3, 1])
    gate = Gate(width=1e-3, leak=0.0, discount=0.0)
    loss = OnlineLoss(
        algorithm.env,
        algorithm.model,
        algorithm.collector.traversals.objective,
        gate,
        squared_error,
    )
    samples = regret_samples(algorithm, params, player)
    _, gradient = jax.jit(OnlineLoss.total_and_gradient)(
        for_player(loss, player), params[player], samples
    )

    state = algorithm.init(random.key(0))
    networks = [old._replace(params=new) for old, new in zip(state.networks, params, strict=True)]
    policy = algorithm.current_policy(state._replace(networks=networks))
    exact = toy_games.counterfactual_regrets(KUHN, policy, player)
    expected = [sum(regrets[action] for regrets in exact.values()) for action in (0, 1)]
    scale = float(algorithm.env.tables[player].decisions.regret_scale[0, 0])
    found = -gradient["params"]["head"]["bias"] * scale / (2 * 40_000)
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_an_inner_size_has_its_true_regret_on_average_whatever_size_it_is():
    game = Guess(lambda amount: np.log(amount) / 4)
    options = SMALL_ONLINE | {"num_traversals": 60_000, "train_steps": 1}
    algorithm = ospiel_ext.make_algorithm("continuous_deep_cfr", game, **options)
    params = random_params(algorithm.model, game.num_players())
    sample, valid = regret_samples(algorithm, params)
    points, regrets, _ = (np.asarray(field)[valid] for field in sample.sizes)
    decisions = algorithm.env.tables[0].decisions
    sizes = algorithm.model.policy(params[0], decisions).sizes
    chances = mixtures.amount_probabilities(sizes, decisions.low, decisions.high, 61)[0, 1:]
    mean_prize = np.log(np.arange(1, 61)) / 4 @ np.asarray(chances)
    amounts = mixtures.amounts(points, np.int32(1), np.int32(60), np)
    errors = regrets - (np.log(amounts) / 4 - mean_prize)
    for low, high in [(1, 1), (2, 4), (5, 20), (21, 59), (60, 60)]:
        assert abs(errors[(amounts >= low) & (amounts <= high)].mean()) < 0.015


def test_more_room_for_the_samples_changes_no_bit_of_a_run():
    solvers = [ospiel_ext.make_solver("deep_cfr", KUHN, **SMALL_ONLINE) for _ in range(2)]
    collector = solvers[1].algorithm.collector
    collector.traversals = dataclasses.replace(collector.traversals, capacity=8)
    for solver in solvers:
        solver.run(1)
    assert collector.traversals.capacity > 8
    assert solvers[0].exploitability() == solvers[1].exploitability()


def test_it_passes_the_conformance_check():
    ospiel_ext.testing.check_solver("deep_cfr", KUHN, goal=None, **SMALL_ONLINE)


@pytest.mark.learning
@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"max_nodes": 1}, marks=pytest.mark.slow, id="on the host"),
        pytest.param({"num_rollouts": 1}, marks=pytest.mark.slow, id="roll-outs"),
        pytest.param(
            {"optimizer": optax.adam(3e-3, b1=0.0), "loss": optax.huber_loss},
            marks=pytest.mark.slow,
            id="a user's parts",
        ),
    ],
)
def test_it_converges_on_kuhn_poker(options):
    solver = ospiel_ext.make_solver("deep_cfr", KUHN, **SMALL_ONLINE, **options)
    solver.run(40)
    assert reference.exploitability(KUHN, solver.average_policy()) < 0.06


@pytest.mark.slow
@pytest.mark.learning
def test_it_finds_a_known_best_size():
    game = Guess(lambda amount: float(np.exp(-((np.log(amount / 12) / 0.3) ** 2))))
    solver = ospiel_ext.make_solver("continuous_deep_cfr", game, **SMALL_ONLINE)
    solver.run(40)
    played = solver.average_policy().action_probabilities(game.new_initial_state())
    assert sum(played[amount] for amount in range(10, 15)) > 0.8


@pytest.mark.slow
@pytest.mark.learning
def test_a_run_in_holdem_beats_random_play_and_resumes_exactly(tmp_path):
    game = pyspiel.load_game("python_flop_nlhe(stack=20)")
    solver = ospiel_ext.make_solver("continuous_deep_cfr", game, ranges=False, width=16)
    assert solver.form == "by traversals, online"
    solver.run(3)
    solver.save(tmp_path / "checkpoint")
    resumed = ospiel_ext.load_solver(tmp_path / "checkpoint")
    for name, run in [("first", solver), ("second", resumed)]:
        run.run(1)
        ospiel_ext.save_policy(run.average_policy(), tmp_path / name)
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()
    result = ospiel_ext.match(game, ospiel_ext.load_policy(tmp_path / "first"), "random", 20_000)
    assert result.mean > 4 * result.stderr


@pytest.mark.parametrize(
    ("name", "game", "options", "is_online"),
    [
        ("deep_cfr", FLOP, {}, True),
        ("deep_cfr", FLOP, {"num_traversals": 10, "num_rollouts": 2}, True),
        ("deep_cfr", FLOP, {"memory_size": 100}, False),
        ("deep_cfr", FLOP, {"reinitialize": True}, False),
        ("deep_cfr", FLOP, {"preset": "thesis"}, False),
        ("deep_cfr", "kuhn_poker", {}, False),
        ("deep_cfr", "python_preflop_nlhe(abstraction=small)", {}, False),
        ("deep_cfr", "phantom_ttt", {}, False),
        ("continuous_deep_cfr", "python_flop_nlhe", {"num_sizes": 5}, True),
        ("continuous_deep_cfr", "python_flop_nlhe", {"num_sizes": 3}, False),
        ("continuous_deep_cfr", "python_flop_nlhe", {"objective": "thesis"}, False),
    ],
)
def test_it_is_the_default_in_large_holdem_unless_an_option_needs_buffers(
    name, game, options, is_online
):
    config = registry.SOLVERS[name].Config(**options)
    assert config.is_online(pyspiel.load_game(game)) == is_online


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory_size": 100}, "memory_size has an effect only with online=False"),
        ({"objective": "thesis"}, "objective has an effect only with online=False"),
        ({"preset": "thesis"}, "Leave out the preset, or online"),
        ({"num_sizes": 3}, "num_sizes of at least 4"),
        ({"num_flops": 3}, "only with ranges=True"),
        ({"sampling": "external", "k": 2}, "only with sampling=robust"),
    ],
)
def test_an_option_that_it_would_ignore_is_refused(options, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.make_solver("continuous_deep_cfr", Guess(float), online=True, **options)


def test_every_size_on_more_than_two_rounds_is_refused():
    game = pyspiel.load_game(
        "universal_poker(betting=nolimit,numRounds=3,blind=2 1,numSuits=2,numRanks=6,"
        "numBoardCards=0 1 1,stack=200 200,bettingAbstraction=fullgame)"
    )
    with pytest.raises(ospiel_ext.Error, match="up to two rounds"):
        ospiel_ext.make_solver("continuous_deep_cfr", game, online=True, max_nodes=1000)


def test_a_rate_that_spoils_the_networks_is_reported():
    solver = ospiel_ext.make_solver("deep_cfr", KUHN, **SMALL_ONLINE, learning_rate=1e30)
    with pytest.raises(ospiel_ext.Error, match="not finite"):
        solver.run(2)
