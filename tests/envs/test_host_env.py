import itertools
import time
from unittest import mock

import numpy as np
import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.cli.choosing import new_solver
from ospiel_ext.core import limits
from ospiel_ext.envs import encodings, host_cost
from ospiel_ext.envs.host_env import Host
from ospiel_ext.solving.budget import Budget
from ospiel_ext.trees.probing import traversal_sizes
from tests import toy_games

WORK = {"deep_cfr": "num_traversals", "dncfr": "batch_size", "nfsp": "batch_size"}


@pytest.fixture(autouse=True)
def stopped_clock(monkeypatch):
    """The cost is then the count alone, however busy the machine is."""
    monkeypatch.setattr(time, "thread_time", lambda: 0.0)


@pytest.mark.parametrize("name", ["block_dominoes", "tic_tac_toe", "kuhn_poker", "liars_poker"])
def test_a_python_games_observer_gives_its_tensor(name):
    game = ospiel_ext.load_game(f"python_{name}")
    method = "observation_tensor" if name == "tic_tac_toe" else "information_state_tensor"
    code = encodings.encoding(game)
    for state in filter(pyspiel.State.is_player_node, toy_games.random_states(game, 3)):
        player = state.current_player()
        np.testing.assert_array_equal(code.read(state, player), getattr(state, method)(player))


def test_only_the_traversers_states_are_copied():
    game = pyspiel.load_game("tic_tac_toe")
    host, key = Host(game, encodings.encoding(game), None), np.zeros(2, np.uint32)
    with host.running(traverser=0):
        root = host.reset(key, np.zeros(1, np.int32))
        twice = type(root)(*(np.repeat(x, 2, axis=0) for x in root))
        ends = host.step(key, host.step(key, twice, np.array([0, 1])), np.array([4, 5]))
        assert [host._states[i].history() for i in ends.handle] == [[0, 4], [1, 5]]
        assert sum(state is not None for state in host._states) == 3


@pytest.mark.slow
@pytest.mark.parametrize("name", WORK)
def test_the_default_work_follows_the_cost_and_is_recorded(name, tmp_path, monkeypatch):
    def made():
        game = ospiel_ext.load_game("python_block_dominoes")
        return ospiel_ext.make_solver(name, game, max_nodes=1, width=4)

    solver = made()
    work, cost = getattr(solver.config, WORK[name]), host_cost.host_cost(solver.game)
    (size,) = traversal_sizes(solver.game, [getattr(solver.config, "k", 1)])
    assert 0.1 < work * size * cost.decision / host_cost.ITERATION_SECONDS < 1.5
    solver.save(tmp_path / "c")
    monkeypatch.setattr(time, "thread_time", itertools.count().__next__)  # A sample takes a second.
    assert ospiel_ext.load_solver(tmp_path / "c").config == solver.config
    assert made().config != solver.config


@pytest.mark.parametrize("name", WORK)
def test_the_default_memories_fit_a_game_of_many_actions(name):
    with mock.patch.object(limits, "device_memory", return_value=12e9):
        solver = ospiel_ext.make_solver(name, pyspiel.load_game("chess"))
    assert 1 <= getattr(solver.config, WORK[name]) < 100


def test_the_command_does_not_enumerate_past_its_time_limit(capsys):
    game = ospiel_ext.load_game("python_tic_tac_toe")
    assert new_solver(game, "nfsp", {}, {}, Budget(seconds=10), False).config.max_nodes == 1
    assert "longer than --seconds" in capsys.readouterr().err
    small = ospiel_ext.load_game("python_kuhn_poker")
    assert new_solver(small, "nfsp", {}, {}, Budget(seconds=0), False).config.max_nodes > 1
