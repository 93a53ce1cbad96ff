"""A game is taken as it plays, whatever its flags say."""

import pathlib

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import exploitability as reference
from open_spiel.python.games import kuhn_poker

import ospiel_ext
from ospiel_ext.envs import encodings
from ospiel_ext.trees.walk import estimate_nodes
from tests import toy_games

SAMPLES = pathlib.Path(__file__).parents[1] / "storage" / "samples" / "impossible_outcomes_v1"
FIXED = "restricted_nash_response(game=kuhn_poker(),p=1.0)"  # Player 0 is never free to move.
KIND = pyspiel.GameType
FIELDS = """short_name long_name dynamics chance_mode information utility reward_model
max_num_players min_num_players provides_information_state_string provides_information_state_tensor
provides_observation_string provides_observation_tensor parameter_specification"""
NOTHING = {name: False for name in FIELDS.split() if name.startswith("provides")}


class Kuhn(kuhn_poker.KuhnPokerGame):
    """OpenSpiel's Python game, with other flags or another class of state."""

    def __init__(self, state=kuhn_poker.KuhnPokerState, **flags):
        fields = {name: getattr(kuhn_poker._GAME_TYPE, name) for name in FIELDS.split()}
        pyspiel.Game.__init__(self, KIND(**fields | flags), kuhn_poker._GAME_INFO, {})
        self.state = state

    def new_initial_state(self):
        return self.state(self)


class NoStrings(kuhn_poker.KuhnPokerState):
    def information_state_string(self, player=None):
        raise NotImplementedError

    information_state_tensor = information_state_string


class DealsNoCardTwice(kuhn_poker.KuhnPokerState):
    def chance_outcomes(self):
        return [(card, (card not in self.cards) / (3 - len(self.cards))) for card in range(3)]

    def _apply_action(self, action):
        assert not (self.is_chance_node() and action in self.cards)
        super()._apply_action(action)


class DrawsItsReturns(kuhn_poker.KuhnPokerState):
    rng = np.random.default_rng(0)

    def returns(self):
        return np.multiply(super().returns(), self.rng.random())


class MovesAtOnce(kuhn_poker.KuhnPokerState):
    def current_player(self):
        return pyspiel.PlayerId.SIMULTANEOUS if self.bets else super().current_player()


def solved(game, iterations=20):
    solver = ospiel_ext.make_solver("cfr_plus", game)
    solver.run(iterations)
    return solver


def kuhn_score():
    solver = pyspiel.CFRPlusSolver(game := pyspiel.load_game("kuhn_poker"))
    for _ in range(20):
        solver.evaluate_and_update_policy()
    return pytest.approx(pyspiel.nash_conv(game, solver.average_policy()))


@pytest.mark.parametrize("game", [Kuhn(**NOTHING), Kuhn(NoStrings), Kuhn(DealsNoCardTwice)])
def test_wrong_flags_and_impossible_outcomes_change_nothing(game, tmp_path, capfd):
    solver = solved(game)
    assert solver.nash_conv() == kuhn_score()
    solver.save(tmp_path / "c")
    assert ospiel_ext.load_solver(tmp_path / "c", game=game).nash_conv() == kuhn_score()
    state = toy_games.after(game, 0, 1)
    assert encodings.encoding(game).read(state, 0).any()
    assert not capfd.readouterr().err


def test_chance_is_sampled_only_if_it_plays_so():
    with pytest.warns(UserWarning, match="chance_mode"):
        solver = solved(Kuhn(chance_mode=KIND.ChanceMode.SAMPLED_STOCHASTIC))
    assert solver.nash_conv() == kuhn_score()
    for game in Kuhn(DrawsItsReturns), *map(pyspiel.load_game, ["tarok", "stones_and_gems"]):
        with pytest.raises(ospiel_ext.Error, match="draws its chance events itself"):
            solved(game)


def test_simultaneous_moves_under_the_flag_for_turns_are_refused():
    with pytest.raises(ospiel_ext.Error, match="SIMULTANEOUS"):
        solved(Kuhn(MovesAtOnce))


def test_a_game_that_ends_by_chance_for_certain_is_small():
    game = ospiel_ext.load_game("python_iterated_prisoners_dilemma(termination_probability=1.0)")
    policy = solved(game).average_policy()
    assert policy.action_probabilities(game.new_initial_state(), 1)[1] > 0.99  # It defects.


def test_openspiel_can_ask_behind_an_impossible_outcome_and_its_table_is_taken():
    game = pyspiel.load_game(FIXED)
    solver = solved(game)
    table = solver.average_policy().to_tabular()
    assert len(table.states) > sum(
        len(own.keys) for own in solver.algorithm.compiled.information_states
    )
    assert ospiel_ext.nash_conv(game, table) == pytest.approx(solver.nash_conv())


@pytest.mark.parametrize("name", ["table.npz", "table.csv", "cfr.npz", "deep_cfr.npz"])
def test_released_files_keep_the_states_behind_impossible_outcomes(name, tmp_path):
    expected, game = float((SAMPLES / f"{name}.nash_conv").read_text()), pyspiel.load_game(FIXED)
    if name.startswith("table"):
        policy = ospiel_ext.load_policy(SAMPLES / name, game=game)
        assert ospiel_ext.nash_conv(policy.game, policy) == pytest.approx(expected)
        return
    ospiel_ext.load_solver(SAMPLES / name, game=game).save(tmp_path / "again")
    again = ospiel_ext.load_solver(tmp_path / "again", game=game)
    assert again.nash_conv() == pytest.approx(expected, 1e-5)


class Subtraction(toy_games.Tolls):
    """Players take 1 or 2 from a pile of 7, and the last to take wins. They see only the pile."""

    def __init__(self, seen):
        kind = {name: getattr(toy_games.Tolls().get_type(), name) for name in FIELDS.split()}
        kind["information"], self.seen, self.width = KIND.Information.PERFECT_INFORMATION, seen, 2
        pyspiel.Game.__init__(self, KIND(**kind), pyspiel.GameInfo(2, 0, 2, -1.0, 1.0, 0.0, 7), {})

    def new_initial_state(self):
        return SubtractionState(self)


class SubtractionState(toy_games.TollsState):
    def pile(self):
        return 7 - len(self.roads) - self.roads.count("1")

    def is_terminal(self):
        return self.pile() <= 0

    def returns(self):
        won = (-1.0) ** (len(self.roads) - 1) * self.is_terminal()
        return [won, -won]

    def information_state_string(self, player=None):
        return str(self.get_game().seen(self.pile()))


def test_a_position_that_several_histories_reach_is_solved_unless_it_hides_something(tmp_path):
    game = Subtraction(lambda pile: pile)
    ospiel_ext.save_policy(solved(game, 100).average_policy(), tmp_path / "p")
    policy = ospiel_ext.load_policy(tmp_path / "p", game=game)
    assert policy.action_probabilities(game.new_initial_state())[0] > 0.99  # It leaves 6.
    uniform = policies.UniformRandomPolicy(game)
    expected = reference.nash_conv(game, uniform)
    assert ospiel_ext.nash_conv(game, uniform) == pytest.approx(expected)
    with pytest.raises(ospiel_ext.Error, match="imperfect recall"):
        solved(Subtraction(lambda pile: pile // 2))


@pytest.mark.parametrize("name", [FIXED, "add_noise(game=kuhn_poker(),epsilon=0.5,seed=1)"])
def test_a_game_that_changes_its_name_or_draws_noise_on_demand_reopens(name, tmp_path):
    solver = solved(ospiel_ext.load_game(name))
    solver.save(tmp_path / "c")
    assert ospiel_ext.load_solver(tmp_path / "c").nash_conv() == pytest.approx(solver.nash_conv())


@pytest.mark.slow
@pytest.mark.parametrize("board", ["0 1 1", "1 0 1"])
def test_universal_poker_is_keyed_by_the_order_of_its_board(board):
    game = pyspiel.load_game(
        "universal_poker(betting=limit,numPlayers=2,numRounds=3,blind=1 1,raiseSize=2 2 4,"
        "firstPlayer=1 1 1,maxRaises=1 1 1,numSuits=2,numRanks=2,numHoleCards=1,"
        f"numBoardCards={board})"
    )
    solver, seen = solved(game, 200), set()
    for state in filter(pyspiel.State.is_player_node, toy_games.all_states(game)):
        history = state.history()
        seen.add((history[state.current_player()], *history[2:]))
    assert sum(len(own.keys) for own in solver.algorithm.compiled.information_states) == len(seen)
    assert solver.exploitability() < 0.005
    with pytest.raises(ospiel_ext.Error, match="allow_loss=True"):
        solver.average_policy().to_tabular()
    assert len(solver.average_policy().to_tabular(allow_loss=True).states) < len(seen)


def test_a_terminal_that_is_also_a_chance_node_ends_the_game():
    assert estimate_nodes(pyspiel.load_game("solitaire(depth_limit=1)"), 1000) == 53
