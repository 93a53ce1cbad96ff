"""The `Solver` interface, for every algorithm."""

import dataclasses
import pickle
import signal
import subprocess
import sys
from unittest import mock

import jax
import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import exploitability as reference

import ospiel_ext
from ospiel_ext import registry
from ospiel_ext.algorithms import DCFR
from ospiel_ext.core import DeviceMesh
from ospiel_ext.networks.buffers import Buffer
from tests import toy_games

KUHN = pyspiel.load_game("kuhn_poker")
NAMES = ospiel_ext.algorithm_names()
# Options that keep a test short, and the iterations after which Kuhn poker is nearly solved.
SMALL = {
    "dncfr": {"width": 16, "batch_size": 500},
    "deep_cfr": toy_games.SMALL_DEEP_CFR,
    "nfsp": toy_games.SMALL_NFSP,
    "rlccfr": {"slice_seconds": 0.001, "sampling": "none", "abstraction": "none"},
    **toy_games.SMALL_BASELINES,
}
ITERATIONS = {"dncfr": 60, "deep_cfr": 60, "fsp": 3000, "nfsp": 1000, "rlccfr": 10}
ITERATIONS |= {"vcfr": 10_000, "psrl_cfr": 200_000, "cfr_br": 2000}
ITERATIONS |= dict.fromkeys(toy_games.MODEL_FREE, 100) | {"deep_mmd": 2000, "ppo": 500}
ITERATIONS |= {"rnad": 1500}
# Uniform play has 0.458. Self-play by PPO alone circles the equilibrium, at 0.03 to 0.11.
GOALS = dict.fromkeys(("dncfr", "nfsp", "escher", "deep_mmd", "rnad"), 0.06) | {"ppo": 0.2}
# Kuhn poker has no sized action; deep_cfr/test_continuous.py covers this one.
QUICK = {"cfr", "dcfr_plus", "pdcfr_plus", "mccfr", "xfp", "mmd", "vcfr", "deep_cfr", "nfsp", "ppo"}
CONFORMING = [
    pytest.param(name, marks=() if name in QUICK else pytest.mark.slow)
    for name in NAMES
    if name != "continuous_deep_cfr"
]


def make(name, seed=0):
    return ospiel_ext.make_solver(name, KUHN, seed=seed, **SMALL.get(name, {}))


def table(policy):
    return policy.to_tabular().action_probability_array


@pytest.mark.learning
@pytest.mark.parametrize("name", CONFORMING)
def test_converges_and_openspiel_scores_the_policy_the_same(name):
    solver = make(name)
    assert solver.iteration == 0
    uniform = ospiel_ext.exploitability(KUHN, solver.current_policy())
    assert uniform == pytest.approx(11 / 24)
    solver.run(ITERATIONS.get(name, 200))
    policy = solver.average_policy()
    expected = reference.exploitability(KUHN, policy)
    assert expected < GOALS.get(name, 0.03)
    assert solver.exploitability() == pytest.approx(expected, abs=1e-9)
    assert ospiel_ext.exploitability(KUHN, policy) == pytest.approx(expected, abs=1e-9)
    cpp = policies.python_policy_to_pyspiel_policy(policy.to_tabular())
    assert pyspiel.exploitability(KUHN, cpp) == pytest.approx(expected, abs=1e-9)
    np.testing.assert_allclose(table(solver.current_policy()).sum(axis=1), 1)


@pytest.mark.parametrize("name", CONFORMING)
def test_it_passes_the_conformance_check(name):
    ospiel_ext.testing.check_solver(name, KUHN, goal=None, **SMALL.get(name, {}))


def test_a_checkpoint_and_a_pickle_keep_the_class_the_options_and_the_seed(tmp_path):
    solver = make("mccfr", seed=7)
    solver.run(3)
    solver.save(tmp_path / "checkpoint")
    for other in (
        ospiel_ext.load_solver(tmp_path / "checkpoint"),
        pickle.loads(pickle.dumps(solver)),
    ):
        assert (type(other), other.config, other.seed) == (type(solver), solver.config, 7)
        assert other.exploitability() == solver.exploitability()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [("rs_mccfr_plus", {"batch_size": 50}), ("pdcfr_plus", {"dtype": "float32"})],
)
def test_resuming_in_a_new_process_is_exact(name, options, tmp_path):
    game = pyspiel.load_game("python_no_limit_leduc(stack=3)")
    solver = ospiel_ext.make_solver(name, game, seed=1, **options)
    solver.run(20)
    solver.save(tmp_path / "half")
    program = (
        "import ospiel_ext as o; s = o.load_solver('half'); s.run(20); "
        "o.save_policy(s.average_policy(), 'theirs')"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    solver.run(20)
    ospiel_ext.save_policy(solver.average_policy(), tmp_path / "ours")
    assert (tmp_path / "ours").read_bytes() == (tmp_path / "theirs").read_bytes()


def test_seeds_differ():
    solvers = [make("mccfr", seed) for seed in (0, 1, 2**32)]
    for solver in solvers:
        solver.run(3)
    assert len({solver.exploitability() for solver in solvers}) == 3


def test_a_target_stops_at_the_first_evaluation_that_meets_it():
    solver, seen = make("cfr_plus"), []
    solver.run(target_exploitability=1e-3, callback=seen.append)
    assert [m.exploitability <= 1e-3 for m in seen] == [False] * (len(seen) - 1) + [True]
    assert seen[-1].iteration == solver.iteration
    assert seen[-1].nash_conv == 2 * solver.exploitability()
    solver.run(target_exploitability=1e-3)
    assert seen[-1].iteration == solver.iteration


def test_the_first_limit_wins():
    solver, seen = make("cfr"), []
    solver.run(25, seconds=600, target_exploitability=0, eval_every=10, callback=seen.append)
    assert [m.iteration for m in seen] == [10, 20, 25]
    solver.run(0)
    assert solver.iteration == 25
    solver.run(2**31 - 1, seconds=0.2)
    assert 25 < solver.iteration < 2**31 - 1


def test_an_interrupted_run_can_go_on():
    def interrupt(metrics):
        raise KeyboardInterrupt

    broken, whole = make("dcfr"), make("dcfr")
    with pytest.raises(KeyboardInterrupt):
        broken.run(10, eval_every=4, callback=interrupt)
    broken.run(6)
    whole.run(10)
    assert broken.exploitability() == whole.exploitability()


WITH_MEMORIES = {"nfsp": SMALL["nfsp"], "deep_cfr": SMALL["deep_cfr"] | toy_games.RESERVOIRS}
WITH_MEMORIES["dream"] = SMALL["dream"]


def memories(solver):
    found = jax.tree.leaves(solver.state, is_leaf=lambda x: isinstance(x, Buffer))
    return jax.tree.leaves([own.items for own in found if isinstance(own, Buffer)])


@pytest.mark.parametrize("name", WITH_MEMORIES)
def test_memories_are_updated_in_place(name):
    solver, places = ospiel_ext.make_solver(name, KUHN, **WITH_MEMORIES[name]), []
    for _ in range(2):
        solver.run(1)
        places.append(sorted(x.unsafe_buffer_pointer() for x in memories(solver)))
    before = memories(solver)
    solver.run(1)
    assert places[0] == places[1] != []
    assert all(x.is_deleted() for x in before)


@pytest.mark.parametrize("name", WITH_MEMORIES)
def test_ctrl_c_waits_for_the_end_of_a_chunk(name, monkeypatch):
    broken, whole = (ospiel_ext.make_solver(name, KUHN, **WITH_MEMORIES[name]) for _ in range(2))
    broken.run(1)

    def press(mesh, results):
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)
        return results

    monkeypatch.setattr(DeviceMesh, "local", press)
    with pytest.raises(KeyboardInterrupt):
        broken.run(1000)
    assert 1 < broken.iteration < 1001
    broken.run(2)
    whole.run(broken.iteration)
    assert broken.exploitability() == whole.exploitability()


def test_a_solver_that_lost_its_memories_says_so(tmp_path):
    solver = make("nfsp")
    solver.run(1)
    failing = mock.patch.object(DeviceMesh, "local", side_effect=MemoryError)
    with failing, pytest.raises(ospiel_ext.Error, match="enough memory"):
        solver.run(1)
    for use in (lambda: solver.run(1), lambda: solver.save(tmp_path / "a")):
        with pytest.raises(ospiel_ext.Error, match="from a checkpoint"):
            use()
    assert 0 < solver.exploitability() < 1


def test_progress_is_silent_by_default_plain_in_a_log_and_a_bar_in_a_terminal(capsys, monkeypatch):
    solver = make("cfr")
    solver.run(5)
    assert capsys.readouterr().err == ""
    solver.run(5, progress=True)
    logged = capsys.readouterr().err
    assert "iteration 10" in logged
    assert "\r" not in logged
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    solver.run(seconds=1)
    assert "100%|" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ospiel_ext.make_solver("CFR+", KUHN), "Did you mean 'cfr_plus'"),
        (lambda: ospiel_ext.make_solver("dcfr", KUHN, alfa=1), "Did you mean 'alpha'"),
        (lambda: ospiel_ext.make_solver("mccfr", KUHN, sampling="extrenal"), "mean 'external'"),
        (lambda: ospiel_ext.make_solver("mccfr", KUHN, batch_size=0), "from 1 to 10,000,000"),
        (lambda: ospiel_ext.make_solver("mccfr", KUHN, batch_size=2.5), "an integer"),
        (lambda: ospiel_ext.make_solver("cfr", KUHN, gamma=float("nan")), "from 0 to 100"),
        (lambda: ospiel_ext.make_solver("cfr", KUHN, alternating="no"), "True or False"),
        (lambda: ospiel_ext.make_solver("cfr", KUHN, seed=-1), "seed must be"),
        (lambda: ospiel_ext.make_solver("cfr", "kuhn_poker"), "load_game"),
        (lambda: ospiel_ext.make_solver("mccfr", KUHN, batch_size=1, num_traversals=1), "give one"),
        (lambda: make("cfr").run(), "needs a limit"),
        (lambda: make("cfr").run(-1), "iterations must be"),
        (lambda: make("cfr").run(seconds=float("inf")), "finite"),
        (lambda: DCFR(KUHN, 3), "DCFR.Config"),
    ],
)
def test_bad_input_names_its_remedy(call, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        call()


def test_configurations_are_frozen_and_agree_on_each_options_type():
    config = DCFR(KUHN, DCFR.Config(alpha=np.int64(2)), beta=1).config
    assert (config.alpha, config.beta, type(config.alpha)) == (2, 1, float)
    with pytest.raises(dataclasses.FrozenInstanceError):
        config.alpha = 3
    kinds = {(o.name, o.kind) for name in NAMES for o in registry.SOLVERS[name].Config.declared()}
    assert len(kinds) == len(dict(kinds))


def test_an_option_goes_by_the_name_that_other_algorithms_have_for_it():
    config = ospiel_ext.make_solver(
        "cfr_br", KUHN, rule="dcfr", num_traversals=7, sampling="external"
    ).config
    assert (config.update, config.batch_size) == ("dcfr", 7)
    for name in NAMES:
        declared = {o.name for o in registry.SOLVERS[name].Config.declared()}
        synonyms = registry.SOLVERS[name].Config.synonyms
        assert set(synonyms.values()) <= declared - set(synonyms)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_whoever_waits_for_compiling_is_told_so(is_terminal, capsys, monkeypatch):
    monkeypatch.setattr("ospiel_ext.solving.progress.is_interactive", lambda: is_terminal)
    lanes = 500 + is_terminal  # No other test has compiled this program.
    solver = ospiel_ext.make_solver("cfr", pyspiel.load_game("kuhn_poker"), lanes=lanes)
    for is_first in (True, False):
        solver.run(1, progress=True)
        assert ("compiling" in capsys.readouterr().err) == is_first
