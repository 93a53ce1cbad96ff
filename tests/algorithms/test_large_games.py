"""The network solvers where no tree is enumerated, as in the games that they are for."""

import numpy as np
import pyspiel
import pytest
from matplotlib.figure import Figure

import ospiel_ext
from ospiel_ext import plotting
from ospiel_ext.poker.evaluation import sampled_scores
from ospiel_ext.policies import players

pytestmark = pytest.mark.slow

FLOP = "python_flop_limit_holdem(preflop_raises=2,flop_raises=2)"
BUFFERS = {"replay_size": 20_000, "memory_size": 20_000}
MODEL_FREE = {"train_steps": 40, "value_train_steps": 10, "value_batch_size": 128, **BUFFERS}
IN_JIT = {  # options, iterations
    "deep_cfr": ({"num_traversals": 1000, "memory_size": 50_000, "train_steps": 40}, 10),
    "dncfr": ({"batch_size": 1000, "k": 2, "max_epochs": 4}, 16),
    "nfsp": ({"batch_size": 128, "steps_per_update": 32, **BUFFERS}, 300),
}
ON_HOST = {
    "deep_cfr": (IN_JIT["deep_cfr"][0] | {"num_traversals": 60, "k": 2}, 8),
    "nfsp": (IN_JIT["nfsp"][0], 25),
    "dream": (MODEL_FREE | {"batch_size": 200}, 12),
    "deep_mmd": ({"batch_size": 128, "smoothing": 0.05}, 50),
}


def trained(name, game, options, iterations, **more):
    solver = ospiel_ext.make_solver(name, game, width=16, train_batch_size=128, **options, **more)
    solver.run(iterations)
    return solver.average_policy()


@pytest.mark.learning
def test_dncfr_learns_preflop_holdem_without_its_tree_and_is_scored_exactly():
    game = pyspiel.load_game("python_preflop_nlhe(stack=10,abstraction=large)")
    policy = trained("dncfr", game, *IN_JIT["dncfr"], max_nodes=1)
    uniform = ospiel_ext.exploitability(game, players.RandomPlay(game))
    assert ospiel_ext.exploitability(game, policy) < 0.15 * uniform


@pytest.mark.learning
def test_flop_holdem_is_learned_and_the_run_logs_its_exploitability(monkeypatch):
    name = "deep_cfr"
    game, (options, iterations) = pyspiel.load_game(FLOP), IN_JIT[name]
    options = options | ({"ranges": False} if name == "deep_cfr" else {})
    solver = ospiel_ext.make_solver(name, game, width=16, train_batch_size=128, **options)
    solver.run(iterations - 1)
    # With no time to save up first, the least sample is taken at once.
    monkeypatch.setattr(sampled_scores, "_COMPILING_SECONDS", -1e9)
    seen = []
    solver.run(1, callback=seen.append)
    ((low, estimate, high),) = [
        (m.exploitability_low, m.exploitability, m.exploitability_high) for m in seen
    ]
    simple = (ospiel_ext.exploitability_interval(game, own, 0) for own in ("random", "always_call"))
    assert low < estimate < high < min(own.interval[0] for own in simple)
    band = plotting.plot_runs({name: seen}, ax=Figure().subplots()).collections[0]
    np.testing.assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), [low, high])


@pytest.mark.learning
@pytest.mark.parametrize("name", ON_HOST)
def test_a_game_on_the_host_is_learned(name):
    # In dark hex the second player soon loses every game, and a policy gradient then drifts.
    # These variants have no rules in JAX.
    kind = "phantom_ttt" if name == "deep_mmd" else "dark_hex"
    game = pyspiel.load_game(f"{kind}(obstype=reveal-numturns)")
    result = ospiel_ext.match(game, trained(name, game, *ON_HOST[name]), "random", 1000)
    assert result.mean > 4 * result.stderr


@pytest.mark.learning
@pytest.mark.parametrize(
    ("name", "options", "iterations"),
    [
        ("vr_deep_pdcfr_plus", MODEL_FREE | {"batch_size": 2000, "average": "networks"}, 8),
        ("ppo", {"batch_size": 512}, 60),
    ],
)
def test_native_holdem_is_learned_from_episodes(name, options, iterations, tmp_path):
    game = pyspiel.load_game("python_preflop_nlhe(stack=10,abstraction=large)")
    ospiel_ext.save_policy(trained(name, game, options, iterations, max_nodes=1), tmp_path / "p")
    uniform = ospiel_ext.exploitability(game, players.RandomPlay(game))
    assert ospiel_ext.exploitability(game, ospiel_ext.load_policy(tmp_path / "p")) < 0.5 * uniform


@pytest.mark.parametrize("name", ["dream", "ppo"])
def test_the_default_batch_fits_where_a_game_can_be_very_long(name):
    assert ospiel_ext.make_solver(name, pyspiel.load_game("chess")).config.batch_size == 1
