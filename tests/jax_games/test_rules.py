"""Our JAX rules for OpenSpiel's games, against those games move by move."""

import random

import jax
import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import expected_game_score

import ospiel_ext
from ospiel_ext.core import random as keys
from ospiel_ext.envs import episodes
from ospiel_ext.envs.encodings import encoding
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.envs.host_env import Host
from ospiel_ext.envs.numpy_envs import rows_of
from ospiel_ext.games.forms import forms_of
from ospiel_ext.jax_games import faults, stepping
from ospiel_ext.jax_games.environment import RulesEnvironment
from ospiel_ext.jax_games.rules.dark import DarkHex
from ospiel_ext.policies.batches import batches_of
from ospiel_ext.trees.compiled import compile_game
from ospiel_ext.trees.information import key_function
from ospiel_ext.trees.loading import turn_based

SLOW = pytest.mark.slow
GAMES = [
    "phantom_ttt",
    pytest.param("phantom_ttt(gameversion=abrupt)", marks=SLOW),
    pytest.param("dark_hex", marks=SLOW),
    "dark_hex(gameversion=adh,num_rows=3,num_cols=4)",
    pytest.param("dark_hex(board_size=5)", marks=SLOW),
    "liars_dice(numdice=2,dice_sides=5)",
    pytest.param("liars_dice(numdice=3,bidding_rule=reset-quantity)", marks=SLOW),
    "goofspiel(imp_info=True,num_cards=5)",
    pytest.param("goofspiel(imp_info=True,num_cards=4,players=3,egocentric=True)", marks=SLOW),
    *(
        pytest.param(f"goofspiel(imp_info=True,{parameters})", marks=SLOW)
        for parameters in [
            "points_order=descending,returns_type=point_difference",
            "num_cards=3,players=4,points_order=ascending,returns_type=total_points",
        ]
    ),
]


def load(name):
    return turn_based(pyspiel.load_game(name))


def random_states(game, num_games):
    rng = random.Random(0)
    states = []
    for _ in range(num_games):
        states.append(game.new_initial_state())
        while not states[-1].is_terminal():
            states.append(states[-1].child(rng.choice(states[-1].legal_actions())))
    return states


@pytest.mark.parametrize("name", GAMES)
def test_each_move_agrees_with_openspiel(name):
    game = load(name)
    rules = forms_of(game).rules
    states = random_states(game, 150)
    ours = stepping.replayed(rules, batches_of(game).of_states(states).histories)
    moves = faults.moves_of(rules, ours)
    tensors = [stepping.tensors(rules, ours.state, p) for p in range(game.num_players())]
    strings = {}
    for row, state in enumerate(states):
        assert ours.player[row] == state.current_player()
        assert np.flatnonzero(moves[row]).tolist() == state.legal_actions()
        if state.is_terminal():
            np.testing.assert_allclose(ours.returns[row], state.returns(), atol=1e-5)
        elif state.is_chance_node():
            np.testing.assert_allclose(
                moves[row][moves[row] > 0], np.array(state.chance_outcomes())[:, 1]
            )
        else:
            for player, table in enumerate(tensors):
                assert table[row].tolist() == state.information_state_tensor(player)
            player = state.current_player()
            string = key_function(game)(state, player)
            assert strings.setdefault((player, ours.key[row].tobytes()), string) == string
    assert len({(player, string) for (player, _), string in strings.items()}) == len(strings)


@pytest.mark.parametrize(
    "name",
    [
        "phantom_ttt(obstype=reveal-numturns)",
        "phantom_ttt_ir",
        "dark_hex(board_size=6)",
        "dark_hex(num_rows=1,num_cols=3)",
        "liars_dice_ir",
        "goofspiel(num_cards=4)",
        "goofspiel(num_cards=5,num_turns=3,imp_info=True)",
        "matrix_rps",
    ],
)
def test_other_variants_are_left_to_openspiel(name):
    assert not forms_of(load(name)).has_jax_rules


def test_a_network_gets_the_same_inputs_in_jit_as_on_the_host():
    game = load("liars_dice(numdice=2)")
    states = [state for state in random_states(game, 20) if state.current_player() >= 0]
    env = make_environment(game)
    assert isinstance(env, RulesEnvironment)
    ours = env.observe_decisions(batches_of(game).of_states(states).states)
    theirs = Host(game, encoding(game), None).tensors(states)
    jax.tree.map(lambda a, b: np.testing.assert_array_equal(a, b, strict=True), ours, theirs)


@pytest.mark.parametrize(
    "name",
    ["liars_dice(dice_sides=3)", pytest.param("dark_hex(num_rows=2,num_cols=3)", marks=SLOW)],
)
def test_random_play_in_jit_and_in_numpy_has_the_exact_mean(name):
    game = load(name)
    exact = ospiel_ext.expected_returns(game, pyspiel.UniformPolicy())[0]
    env = make_environment(game)
    games = np.arange(40_000, dtype=np.int32)

    @jax.jit
    def play():
        def uniform(states, player):
            return env.legal(states).T.astype(np.float32), None

        return episodes.trajectories(env, keys.key(0), games, games >= 0, uniform).returns

    assert play()[:, 0].mean() == pytest.approx(exact, abs=0.02)

    batches = batches_of(game)
    rng = np.random.default_rng(0)
    on_host = batches.environment()
    states = on_host.reset(np.random.SeedSequence(0), games)
    while (on_host.player(states) >= 0).any():
        legal = batches.legal_actions(on_host.observe(states))
        actions = (legal * rng.random(legal.shape)).argmax(axis=1)
        states = on_host.step(None, states, np.where(on_host.player(states) >= 0, actions, -1))
    assert on_host.returns(states)[:, 0].mean() == pytest.approx(exact, abs=0.02)
    some = rows_of(on_host.observe(states), np.arange(50))
    assert [x.returns() for x in batches.states(some, 0)] == on_host.returns(states)[:50].tolist()


def test_earlier_decisions_are_those_of_pyspiel_states():
    game = load("goofspiel(imp_info=True,num_cards=5)")
    states = [state for state in random_states(game, 3) if state.current_player() == 1]
    batches = batches_of(game)
    rows, earlier, actions = batches.earlier_decisions(batches.of_states(states), 1)
    expected = type(batches).__base__(game).earlier_decisions(states, 1)
    assert (rows.tolist(), actions.tolist()) == (expected[0].tolist(), expected[2].tolist())
    assert [x.history() for x in batches.states(earlier, 1)] == [x.history() for x in expected[1]]


@SLOW
def test_dark_hex_is_keyed_by_what_the_player_has_seen():
    ospiel_ext.register_game(DarkHex, name="test_jax_dark_hex")
    games = [load(f"{name}(num_rows=2,num_cols=3)") for name in ("dark_hex", "test_jax_dark_hex")]
    by_strings, by_keys = map(compile_game, games)
    assert by_strings.num_nodes == by_keys.num_nodes
    for player, states in enumerate(by_strings.decisions()):
        tensors = {tuple(state.information_state_tensor(player)) for state in states}
        assert len(tensors) == len(states) == len(by_keys.information_states[player].keys)
    scores = [ospiel_ext.nash_conv(game, pyspiel.UniformPolicy()) for game in games]
    assert scores[0] == pytest.approx(scores[1], abs=1e-12)


class CountsTheMoves(policies.Policy):
    """Takes the first or the last action, by the number of moves in OpenSpiel's string."""

    def action_probabilities(self, state, player_id=None):
        count = int(state.information_state_string().split("\n")[-2])
        return {state.legal_actions()[-(count // 2 % 2)]: 1.0}


@SLOW
def test_a_policy_that_reads_the_hidden_count_is_never_taken_for_another():
    game = load("dark_hex(num_rows=2,num_cols=3)")
    policy = CountsTheMoves(game, [0, 1])
    with pytest.raises(ospiel_ext.Error, match="has not seen"):
        ospiel_ext.exploitability(game, policy)
    uniform = policies.UniformRandomPolicy(game)
    start = game.new_initial_state()
    seatings = [policy, uniform], [uniform, policy]
    values = [expected_game_score.policy_value(start, x)[seat] for seat, x in enumerate(seatings)]
    result = ospiel_ext.match(game, policy, "random", 10_000)
    assert result.mean == pytest.approx(np.mean(values), abs=4 * result.stderr)
