"""OpenSpiel's contract, and what it does not check, for every game of ours."""

import copy
import gc
import itertools
import pickle
import random
import subprocess
import sys

import numpy as np
import pyspiel
import pytest
from open_spiel.python import observation, rl_environment
from open_spiel.python.algorithms import ismcts, mcts

import ospiel_ext
from ospiel_ext.poker.games import GAMES
from tests.toy_games import all_states, random_states

# Small enough to walk whole.
SMALL = [
    "python_no_limit_leduc(stack=3)",
    "python_one_card_poker",
    "python_uncertain_leduc(max_bid=2)",
    "python_uncertain_leduc(max_bid=2,sampled_rewards=false,seed=3)",
]
LARGE = [
    "python_no_limit_leduc(stack=20)",
    "python_uncertain_leduc(max_bid=5)",
    "python_royal_poker",
    "python_preflop_nlhe",
    "python_preflop_nlhe(stack=9,small_blind=2,big_blind=3,max_actions=0)",
    "python_flop_nlhe",
    "python_flop_nlhe(abstraction=0.33;0.75;allin,max_actions=3)",
    "python_flop_limit_holdem",
    "python_holdem_subgame(board=AsKd2c,pot=7,stack=20,range0=22+;AK:0.5,abstraction=1/none/large)",
]


def generated(count):
    """Parameters at and near the edges of their ranges."""
    pick = random.Random(0).choice
    for _ in range(count):
        big = pick([1, 2, 3])
        blinds = f"small_blind={pick([1, big])},big_blind={big}"
        betting = f"stack={big + pick([0, 1, 2, 8])},max_actions={pick([0, 1, 1, 2, 3])}"
        menu = pick(["none", "small", "allin", "0.01;", "large"])
        yield f"python_{pick(['preflop', 'flop'])}_nlhe({blinds},{betting},abstraction={menu})"


LARGE += [
    *generated(6),
    "python_preflop_nlhe(max_actions=1,stack=10)",
    "python_flop_limit_holdem(small_blind=1,big_blind=1,preflop_raises=1,flop_raises=1)",
]
SMALL += [
    "python_no_limit_leduc(stack=2)",
    "python_one_card_poker(num_cards=3)",
    "python_uncertain_leduc(max_bid=1)",
]


@pytest.fixture(params=SMALL + LARGE)
def name(request):
    return request.param


@pytest.fixture
def game(name):
    return pyspiel.load_game(name)


@pytest.fixture
def states(name, game):
    return list(all_states(game) if name in SMALL else random_states(game, 150))


def test_every_game_is_in_this_suite():
    listed = {name.partition("(")[0] for name in SMALL + LARGE}
    assert listed == {game.short_name for game in GAMES}


@pytest.mark.parametrize("name", list(generated(60)))
def test_the_longest_betting_fits_the_length_and_the_tensors(game):
    stack, lengths = [game.new_initial_state()], set()
    while stack:
        state = stack.pop()
        assert len(state.information_state_tensor(0)) == game.information_state_tensor_size()
        assert len(state.observation_tensor(0)) == game.observation_tensor_size()
        lengths.add(sum(move.player >= 0 for move in state.full_history()))
        actions = state.legal_actions()  # The first three include the least raise.
        stack += map(state.child, actions[:1] if state.is_chance_node() else actions[:3])
    assert max(lengths) <= game.max_game_length()


def test_random_simulations(game):
    pyspiel.random_sim_test(game, num_sims=10, serialize=True, verbose=False)


def test_string_pickle_and_copy_give_the_same_game(game):
    *_, end = random_states(game, 1)
    copies = [pyspiel.load_game(str(game)), pickle.loads(pickle.dumps(game)), copy.deepcopy(game)]
    for other in copies:
        state = other.new_initial_state()
        for action in end.history():
            state.apply_action(action)
        assert (str(other), str(state), state.returns()) == (str(game), str(end), end.returns())


def test_states_survive_pickling_and_their_game_going_out_of_scope(name):
    states = list(random_states(pyspiel.load_game(name), 2))
    gc.collect()
    for state in states:
        for other in (pickle.loads(pickle.dumps(state)), copy.deepcopy(state), state.clone()):
            assert (other.history(), str(other)) == (state.history(), str(state))
            assert other.legal_actions() == state.legal_actions()


def test_a_new_process_can_unpickle_a_state():
    *_, state = random_states(pyspiel.load_game(SMALL[0]), 1)
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    printed = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(state))
    assert printed.decode().strip() == str(state)


def test_an_illegal_action_is_refused_and_changes_nothing(game):
    for state in random_states(game, 5):
        before = (state.history(), str(state), state.legal_actions())
        illegal = set(range(game.num_distinct_actions() + 60)) - set(state.legal_actions())
        for action in (min(illegal), max(illegal), -5):
            with pytest.raises(ospiel_ext.Error, match="illegal"):
                state.apply_action(action)
        assert before == (state.history(), str(state), state.legal_actions())


def test_it_passes_the_conformance_check(game):
    assert ospiel_ext.testing.check_game(game, num_games=60) is None


def test_histories_fit_their_bound(game):
    assert all(len(x.history()) <= game.max_history_length() for x in random_states(game, 30))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["information_state", "observation"])
def test_tensors_are_equal_exactly_when_strings_are(game, states, kind):
    pairs = set()
    for state, player in itertools.product(states, (0, 1)):
        tensor = getattr(state, f"{kind}_tensor")(player)
        assert len(tensor) == getattr(game, f"{kind}_tensor_size")()
        pairs.add((getattr(state, f"{kind}_string")(player), tuple(tensor)))
    assert len({text for text, _ in pairs}) == len({tensor for _, tensor in pairs}) == len(pairs)


def test_cpp_sees_what_python_sees(game):
    for state, player in itertools.product(random_states(game, 3), (0, 1)):
        for kind in ("information_state", "observation"):
            for method in (f"{kind}_string", f"{kind}_tensor"):
                assert getattr(pyspiel.State, method)(state, player) == getattr(state, method)(
                    player
                )


def test_resampling_changes_only_what_is_hidden_and_nothing_leaks(game):
    sampler = pyspiel.UniformProbabilitySampler(0, 0.0, 1.0)
    public = observation.make_observation(
        game,
        pyspiel.IIGObservationType(
            perfect_recall=True, public_info=True, private_info=pyspiel.PrivateInfoType.NONE
        ),
    )
    changed = 0
    for state, player in itertools.product(random_states(game, 20), (0, 1)):
        other = state.resample_from_infostate(player, sampler)
        for method in ("information_state", "observation"):
            for form in ("string", "tensor"):
                seen = [getattr(s, f"{method}_{form}")(player) for s in (state, other)]
                assert seen[0] == seen[1]
        assert public.string_from(state, 0) == public.string_from(other, 1)
        changed += state.information_state_string(1 - player) != other.information_state_string(
            1 - player
        )
    assert changed > 20


def test_rl_environment_plays_to_the_end(game):
    environment = rl_environment.Environment(game)
    environment.seed(0)
    step = environment.reset()
    while not step.last():
        player = step.observations["current_player"]
        assert len(step.observations["info_state"][player]) == game.information_state_tensor_size()
        step = environment.step([step.observations["legal_actions"][player][-1]])
    assert step.rewards == environment.get_state.returns()


def test_information_set_mcts_picks_legal_actions(game):
    rng = np.random.RandomState(0)
    evaluator = mcts.RandomRolloutEvaluator(1, rng)
    bot = ismcts.ISMCTSBot(game, evaluator, 2.0, max_simulations=10, random_state=rng)
    for state in random_states(game, 2):
        if state.is_player_node():
            assert bot.step(state) in state.legal_actions()


def test_cpp_sampling_solver_gives_distributions(game):
    solver = pyspiel.OutcomeSamplingMCCFRSolver(game, seed=0)
    for _ in range(10):
        solver.run_iteration()
    policy = solver.average_policy()
    for state in random_states(game, 3):
        if state.is_player_node():
            assert sum(policy.action_probabilities(state).values()) == pytest.approx(1)


@pytest.mark.parametrize("small", SMALL)
def test_cpp_cfr_improves_and_we_score_it_as_cpp_does(small):
    game = pyspiel.load_game(small)
    solver, scores = pyspiel.CFRSolver(game), []
    for _ in range(3):
        solver.evaluate_and_update_policy()
        scores.append(ospiel_ext.exploitability(game, solver.average_policy()))
    assert scores[-1] < scores[0]
    assert scores[-1] == pytest.approx(
        pyspiel.exploitability(game, solver.average_policy()), abs=1e-9
    )


def test_unknown_and_mistyped_parameters_are_refused(game):
    for parameter in game.get_parameters():
        with pytest.raises(ospiel_ext.Error, match=f"Did you mean '{parameter}'"):
            type(game)({parameter + "s": 1})
        with pytest.raises(ospiel_ext.Error, match=f"{parameter} must be of type"):
            type(game)({parameter: 1.5})
