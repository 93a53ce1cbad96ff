"""The network solvers where no tree is enumerated, as in the games that they are for."""

import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.policies import players

FLOP = "python_flop_nlhe(stack=10,abstraction=large)"
BUFFERS = {"replay_size": 20_000, "memory_size": 20_000}
IN_JIT = {  # options, iterations
    "deep_cfr": ({"num_traversals": 1000, "memory_size": 50_000, "train_steps": 40}, 10),
    "dncfr": ({"batch_size": 1000, "k": 2, "max_epochs": 4}, 6),
    "nfsp": ({"batch_size": 128, "steps_per_update": 32, **BUFFERS}, 150),
}
ON_HOST = {
    "deep_cfr": (IN_JIT["deep_cfr"][0] | {"num_traversals": 60, "k": 2}, 4),
    "dncfr": (IN_JIT["dncfr"][0] | {"batch_size": 100}, 3),
    "nfsp": (IN_JIT["nfsp"][0], 25),
}


def trained(name, game, options, iterations, **more):
    solver = ospiel_ext.make_solver(name, game, width=16, train_batch_size=128, **options, **more)
    solver.run(iterations)
    return solver.average_policy()


@pytest.mark.parametrize("name", ["deep_cfr", "dncfr"])
def test_preflop_holdem_is_learned_without_its_tree_and_scored_exactly(name):
    game = pyspiel.load_game("python_preflop_nlhe(stack=10,abstraction=large)")
    policy = trained(name, game, *IN_JIT[name], max_nodes=1)
    uniform = ospiel_ext.exploitability(game, players.RandomPlay(game))
    assert ospiel_ext.exploitability(game, policy) < 0.15 * uniform


@pytest.fixture(scope="module")
def random_play_on_the_flop():
    return ospiel_ext.exploitability_bound(pyspiel.load_game(FLOP), "random", 2000)


@pytest.mark.parametrize("name", IN_JIT)
def test_flop_holdem_is_learned_well_enough_to_resist_a_local_best_response(
    name, random_play_on_the_flop
):
    game = pyspiel.load_game(FLOP)
    policy = trained(name, game, *IN_JIT[name])
    for opponent in ("random", "always_call"):
        result = ospiel_ext.match(game, policy, opponent, 10_000)
        assert result.mean > 4 * result.stderr
    bound = ospiel_ext.exploitability_bound(game, policy, 400)
    assert bound.mean < 0.7 * random_play_on_the_flop.mean


@pytest.mark.parametrize("name", ON_HOST)
def test_a_game_on_the_host_is_learned(name):
    game = pyspiel.load_game("dark_hex")
    result = ospiel_ext.match(game, trained(name, game, *ON_HOST[name]), "random", 1000)
    assert result.mean > 4 * result.stderr
