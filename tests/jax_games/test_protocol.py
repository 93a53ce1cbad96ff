"""A user's game in JAX: OpenSpiel's view of it, its enumeration, and the errors for its faults."""

import copy
import itertools
import pickle

import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest
from open_spiel.python import rl_environment
from open_spiel.python.algorithms import cfr, exploitability

import ospiel_ext
from ospiel_ext import errors
from ospiel_ext.jax_games import faults, spiel
from ospiel_ext.trees.compiled import compile_game
from tests import jax_toys, toy_games
from tests.jax_toys import Hand

KUHN = pyspiel.load_game("test_jax_kuhn")
NUMBERS = itertools.count()


def variant(**members):
    """Registers Kuhn poker with some of its members replaced, and loads it."""
    name = f"test_jax_variant_{next(NUMBERS)}"
    ospiel_ext.register_game(type("Variant", (jax_toys.Kuhn,), members), name=name)
    return pyspiel.load_game(name)


def test_it_passes_our_checks_and_openspiels():
    ospiel_ext.testing.check_game(KUHN, num_games=30)
    pyspiel.random_sim_test(KUHN, num_sims=5, serialize=False, verbose=False)
    step = rl_environment.Environment(KUHN).reset()
    assert len(step.observations["info_state"][0]) == 11


def test_openspiels_own_cfr_makes_the_same_run_as_in_its_own_game():
    scores = []
    for game in (KUHN, pyspiel.load_game("kuhn_poker")):
        solver = cfr.CFRSolver(game)
        for _ in range(5):
            solver.evaluate_and_update_policy()
        scores.append(exploitability.exploitability(game, solver.average_policy()))
    assert scores[0] == pytest.approx(scores[1], abs=1e-12)


@pytest.mark.parametrize("players", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_it_is_enumerated_without_pyspiel_states_to_openspiels_tree(players, monkeypatch):
    ours, theirs = (
        pyspiel.load_game(f"{x}(players={players})") for x in ("test_jax_kuhn", "kuhn_poker")
    )
    monkeypatch.setattr(spiel.JaxGameState, "_apply_action", None)
    trees = [compile_game(game).tree for game in (ours, theirs)]
    for name in ("player", "num_children", "action"):
        np.testing.assert_array_equal(*(getattr(tree, name) for tree in trees))
    np.testing.assert_allclose(*(tree.probability for tree in trees), rtol=1e-14)
    solvers = [ospiel_ext.make_solver("cfr_plus", game) for game in (ours, theirs)]
    for solver in solvers:
        solver.run(20)
    assert solvers[0].nash_conv() == pytest.approx(solvers[1].nash_conv(), abs=1e-9)


def test_a_game_past_the_limit_is_refused():
    with pytest.raises(errors.GameTooLargeError, match="max_nodes=57"):
        compile_game(pyspiel.load_game("test_jax_kuhn"), 57)
    assert compile_game(pyspiel.load_game("test_jax_kuhn"), 58).num_nodes == 58


def test_games_states_and_policies_survive_pickles_and_files(tmp_path):
    state = KUHN.new_initial_state().child(2).child(0).child(1)
    for other in (pickle.loads(pickle.dumps(state)), copy.deepcopy(state), state.clone()):
        assert other.child(1).returns() == [2, -2]
    solver = ospiel_ext.make_solver("cfr_plus", KUHN)
    solver.run(10)
    ospiel_ext.save_policy(solver.average_policy(), tmp_path / "policy")
    ospiel_ext.export_policy(solver.average_policy(), tmp_path / "policy.csv")
    for path in ("policy", "policy.csv"):
        loaded = ospiel_ext.load_policy(tmp_path / path, game=KUHN)
        assert exploitability.nash_conv(KUHN, loaded) == pytest.approx(solver.nash_conv())


SAMPLING = {
    "mccfr": ({"batch_size": 100}, 100),
    "rs_mccfr_plus": ({"batch_size": 100, "k": 1}, 100),
    "deep_cfr": (toy_games.SMALL_DEEP_CFR, 30),
    "dncfr": (toy_games.SMALL_VISITED, 40),
    "nfsp": (toy_games.SMALL_NFSP, 1000),
    **{
        name: (toy_games.SMALL_BASELINES[name], 40)
        for name in ("dream", "escher", "vr_deep_dcfr_plus")
    },
    "deep_mmd": (toy_games.SMALL_BASELINES["deep_mmd"], 500),
}


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize("name", SAMPLING)
def test_solvers_learn_it_in_jit_without_its_tree(name):
    options, iterations = SAMPLING[name]
    solver = ospiel_ext.make_solver(
        name, pyspiel.load_game("test_jax_kuhn"), max_nodes=1, **options
    )
    assert solver.algorithm.compiled is None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spiel.JaxGameState, "_apply_action", None)
        solver.run(iterations)
    policy = solver.average_policy()
    expected = exploitability.exploitability(KUHN, policy)
    assert expected < 0.2  # Uniform play has 0.458.
    assert ospiel_ext.exploitability(KUHN, policy) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_networks_on_its_tree_get_the_inputs_that_they_get_on_openspiels():
    options = toy_games.SMALL_BASELINES["dream"]
    games = KUHN, pyspiel.load_game("kuhn_poker")
    ours, theirs = (
        ospiel_ext.make_solver("dream", game, **options).algorithm.env for game in games
    )
    np.testing.assert_array_equal(*(env.view_inputs[env.views] for env in (ours, theirs)))
    for player in (0, 1):
        inputs = (np.unique(env.tables[player].decisions.inputs, axis=0) for env in (ours, theirs))
        np.testing.assert_array_equal(*inputs)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"player": lambda _, s: 0 if s.cards[0] else 1},
            r"Variant.player cannot be traced.*jnp.where",
        ),
        ({"key": lambda _, s, p: [int(s.cards[0])]}, "Variant.key cannot be traced"),
        ({"tensor": lambda _, s, p: s.hand}, r"Variant.tensor cannot be traced.*AttributeError"),
        ({"legal": lambda _, s: jnp.ones(3, bool)}, r"Variant.legal must return .* \(2,\)"),
        ({"legal": lambda _, s: jnp.arange(2)}, "Variant.legal must return booleans"),
        ({"key": lambda _, s, p: s.cards / 2}, "Variant.key must return integers"),
        ({"returns": lambda _, s: 1.0}, "Variant.returns must return numbers"),
        ({"step": lambda _, s, a: Hand(s.cards, a)}, "Variant.step must return a state with"),
        ({"step": lambda _, s, a: Hand(s.cards / 2, s.bets)}, "Variant.step puts float32"),
        ({"num_actions": 0}, "Variant.num_actions must be"),
        ({"min_return": 5}, "Variant.min_return and max_return"),
    ],
)
def test_a_function_that_breaks_the_protocol_is_named_at_once(members, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        variant(**members)


def with_fewer_decisions(game):
    jax_toys.Kuhn.__post_init__(game)
    first = game.start()
    game.start = lambda: first
    game.max_length = 2


FAULTS = {
    "Variant.key forgets": {
        "key": lambda _, s, p: s.cards[p],
        "tensor": lambda _, s, p: s.cards[p],
    },
    "Variant.chances must .* sum to 1": {"chances": lambda _, s: jnp.full(3, 0.3)},
    "Variant.legal gives .* two sets": {"legal": lambda _, s: jnp.array([True, s.cards[1] > 0])},
    "Variant.legal marks no action": {"legal": lambda _, s: jnp.zeros(2, bool)},
    "Variant.tensor gives .* two results": {"tensor": lambda _, s, p: s.cards},
    "Variant.returns .* not within": {"min_return": -1},
    "Variant.returns .* not return_sum": {"return_sum": 1},
    "Variant.player must return": {"player": lambda _, s: jnp.int32(2)},
    "Variant.max_length is 2": {"__post_init__": with_fewer_decisions},
}


@pytest.mark.parametrize(
    "message",
    [pytest.param(x, marks=pytest.mark.slow if i > 1 else ()) for i, x in enumerate(FAULTS)],
)
def test_a_fault_in_play_is_named_whether_or_not_the_game_is_enumerated(message):
    game = variant(**FAULTS[message])
    for name, max_nodes in [("cfr", 1000), ("mccfr", 1), ("ppo", 1)]:
        with pytest.raises(ospiel_ext.Error, match=message):
            ospiel_ext.make_solver(name, game, max_nodes=max_nodes)


@pytest.mark.parametrize(
    ("game", "name", "message"),
    [
        (object, None, "takes a subclass"),
        (ospiel_ext.extending.JaxGame, None, "must also define key, legal"),
        (jax_toys.Kuhn, "kuhn_poker", "already"),
        (jax_toys.Kuhn, "My game", "cannot name a game"),
        (type("Sized", (jax_toys.Kuhn,), {"__init__": lambda self, size: None}), None, "default"),
    ],
)
def test_what_cannot_be_registered_is_refused(game, name, message):
    with pytest.raises(errors.InvalidArgumentError, match=message):
        ospiel_ext.register_game(game, name=name)


def test_an_illegal_move_leaves_the_state_as_it_was():
    state = KUHN.new_initial_state().child(1)
    with pytest.raises(errors.InvalidArgumentError, match=r"legal ones are \[0, 2\]"):
        state.apply_action(1)
    assert state.history() == [1]


def test_registering_a_name_again_replaces_the_game():
    for most in (2, 7):
        kind = type("Again", (jax_toys.Kuhn,), {"min_return": -most})
        ospiel_ext.register_game(kind, name="test_jax_again")
        assert pyspiel.load_game("test_jax_again").min_utility() == -most


@pytest.mark.slow
@pytest.mark.parametrize(("name", "message"), [("mccfr", "max_length"), ("ppo", "not finite")])
def test_a_game_that_is_too_long_stops_the_run_even_if_the_trials_missed_it(
    name, message, monkeypatch
):
    monkeypatch.setattr(faults, "try_out", lambda rules: 1e9)
    game = variant(__post_init__=with_fewer_decisions)
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.make_solver(name, game, max_nodes=1).run(2)
