import copy
import pickle
import subprocess
import sys

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies

import ospiel_ext
from ospiel_ext.policies.asking import as_turn_based
from tests import toy_games
from tests.game_files.test_acpc import KUHN
from tests.game_files.test_gambit import EFG, NFG
from tests.storage.test_files import SAMPLES

REPEATED = "repeated_game(stage_game=matrix_pd(),num_repetitions=2)"


def solved(game, **options):
    solver = ospiel_ext.make_solver("dcfr_plus", game, **options)
    solver.run(20)
    return solver


@pytest.mark.slow
def test_solvers_of_any_game_go_on_exactly_in_a_new_process():
    games = [ospiel_ext.load_game(text) for text in (KUHN, EFG, NFG)]
    solvers = [solved(game) for game in (*games, toy_games.load("tolls"))]
    program = """
import pickle, sys
solvers = pickle.load(sys.stdin.buffer)
for solver in solvers:
    solver.run(20)
pickle.dump([solver.average_policy() for solver in solvers], sys.stdout.buffer)
"""
    root = SAMPLES.parents[2]
    sent = pickle.dumps(solvers)
    answer = subprocess.check_output([sys.executable, "-c", program], input=sent, cwd=root)
    for solver, policy in zip(solvers, pickle.loads(answer), strict=True):
        solver.run(20)
        np.testing.assert_equal(policy.tables, solver.average_policy().tables)


def test_a_game_that_cannot_be_made_again_is_copied_and_not_pickled():
    solver = solved(toy_games.load("skewed"))
    assert copy.deepcopy(solver).nash_conv() == solver.nash_conv()
    with pytest.raises(ospiel_ext.Error, match="load_game"):
        pickle.dumps(solver.average_policy())


KEPT = ["networks_v1/flop.npz", "networks_v1/host.npz", "towers_v1/policy.npz"]


@pytest.mark.slow
@pytest.mark.parametrize("name", KEPT)
def test_networks_pickle_and_copy_exactly_after_use(name):
    policy = ospiel_ext.load_policy(SAMPLES / name)
    states = [s for s in toy_games.random_states(policy.game, 2) if s.is_player_node()]
    expected = list(map(policy.action_probabilities, states))
    for other in pickle.loads(pickle.dumps(policy)), copy.deepcopy(policy):
        assert list(map(other.action_probabilities, states)) == expected


@pytest.mark.slow
def test_a_saved_float32_policy_can_be_sampled_by_openspiel(tmp_path):
    game = pyspiel.load_game("leduc_poker")
    table = solved(game).average_policy().to_tabular()
    table.action_probability_array = table.action_probability_array.astype(np.float32)
    ospiel_ext.save_policy(table, tmp_path / "p")
    policy = ospiel_ext.load_policy(tmp_path / "p")
    for state in table.states:
        answer = policy.action_probabilities(state)
        assert pyspiel.sample_action(list(answer.items()), 1 - 1e-11)[0] in answer


class _Waiting(pyspiel.Game):
    """Two rounds. Player 1 has no move in the first, and player 0 has none in the second."""

    def __init__(self, params=None):
        kind = pyspiel.load_game(REPEATED).get_type()
        info = pyspiel.GameInfo(2, 0, 2, -1.0, 1.0, 0.0, 2)
        super().__init__(kind, info, {})

    def new_initial_state(self):
        return _WaitingState(self)

    def make_py_observer(self, *args, **named):
        return _Blind()


class _Blind:
    tensor, dict = np.zeros(1, np.float32), {}

    def set_from(self, state, player):
        pass

    def string_from(self, state, player):
        return str(len(state.moves))


class _WaitingState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.moves = []

    def current_player(self):
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else pyspiel.PlayerId.SIMULTANEOUS

    def is_terminal(self):
        return len(self.moves) == 2

    def _legal_actions(self, player):
        return [0, 1] if player == len(self.moves) else []

    def _apply_actions(self, actions):
        self.moves.append(actions[len(self.moves)])

    def returns(self):
        won = float(self.moves[0] - self.moves[1]) if self.is_terminal() else 0.0
        return [won, -won]


@pytest.mark.parametrize(("make", "returns"), [(_Waiting, [0, 0]), (REPEATED, [2, 2])])
def test_bots_play_the_original_of_a_simultaneous_game(make, returns):
    game = pyspiel.load_game(make) if isinstance(make, str) else make()
    policy = solved(game).average_policy()
    bots = [ospiel_ext.make_bot(policy, player) for player in (0, 1)]
    assert pyspiel.evaluate_bots(game.new_initial_state(), bots, 0) == returns  # Both choose 1.
    state = game.new_initial_state()
    state.apply_actions([1, 1])
    assert policy.action_probabilities(state, 1) == pytest.approx({0: 0, 1: 1}, abs=1e-3)
    assert as_turn_based(state, 1).current_player() == 1
    if make is _Waiting:
        assert policy.action_probabilities(state, 0) == {}


def test_any_kind_of_policy_is_a_bot_in_a_simultaneous_game():
    game = pyspiel.load_game("matrix_pd")
    table = solved(game).average_policy().to_tabular()
    kinds = [table, policies.python_policy_to_pyspiel_policy(table)]
    for policy in [*kinds, pyspiel.PreferredActionPolicy([1, 0])]:
        bots = [ospiel_ext.make_bot(policy, player) for player in (0, 1)]
        assert pyspiel.evaluate_bots(game.new_initial_state(), bots, 0) == [1, 1]
    with pytest.raises(ospiel_ext.Error, match="player_id"):
        ospiel_ext.make_bot(table).step(game.new_initial_state())
