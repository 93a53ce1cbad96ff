"""Factored games, against enumeration where they are small, and published figures at full size."""

import jax
import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies

import ospiel_ext
from ospiel_ext import errors
from ospiel_ext.core import workers
from ospiel_ext.games.forms import forms_of
from ospiel_ext.jax_games.factored.choice import factored_game
from ospiel_ext.jax_games.factored.policy import SequencePolicy
from ospiel_ext.networks.model import NetworkConfig
from ospiel_ext.policies.network import NetworkReader, mixture_of
from ospiel_ext.storage import archive
from ospiel_ext.trees.compiled import compile_game

SLOW = pytest.mark.slow
DICE = pyspiel.load_game("liars_dice(dice_sides=3)")
SMALL = [
    "liars_dice(numdice=2,dice_sides=2)",
    pytest.param("liars_dice(dice_sides=4,bidding_rule=reset-quantity)", marks=SLOW),
    pytest.param("dark_hex(num_rows=3,num_cols=2)", marks=SLOW),
    pytest.param("dark_hex(num_rows=2,num_cols=3,gameversion=adh)", marks=SLOW),
]
# With this limit every game has too many histories, so its factored form is used.
FACTORED = {"max_nodes": 1}


def uneven_policy(game):
    """Returns a policy that differs from state to state, and between the players."""

    def function(seed):
        shape = game.information_state_tensor_size(), game.num_distinct_actions()
        matrix = np.random.default_rng(seed).normal(size=shape)

        def probabilities(tensors, legal):
            weights = legal * np.exp(2 * np.sin(tensors @ matrix))
            return weights / weights.sum(axis=1, keepdims=True)

        return probabilities

    return ospiel_ext.policy_from_function(game, [function(0), function(1)])


@pytest.mark.parametrize("name", SMALL)
def test_states_scores_and_responses_are_those_of_the_enumerated_game(name):
    game = pyspiel.load_game(name)
    listed = [len(states.keys) for states in compile_game(game).information_states]
    assert [sum(n for _, n in x.shapes) for x in factored_game(game).treeplexes] == listed
    policy = uneven_policy(game)
    for score in (ospiel_ext.nash_conv, ospiel_ext.expected_returns):
        assert score(game, policy, **FACTORED) == pytest.approx(score(game, policy), abs=1e-12)
    ours = ospiel_ext.best_response(game, policy, **FACTORED)
    assert isinstance(ours, SequencePolicy)

    table = forms_of(game).factored(1).table(policy).tables
    seatings = [ours.tables[0], table[1]], [table[0], ours.tables[1]]
    won = [
        ospiel_ext.expected_returns(game, SequencePolicy(game, x))[p]
        for p, x in enumerate(seatings)
    ]
    assert sum(won) == pytest.approx(ospiel_ext.nash_conv(game, policy), abs=1e-9)


@SLOW
def test_a_rule_makes_the_same_run_as_on_the_enumerated_game():
    rule = "pdcfr_plus"
    game = pyspiel.load_game("dark_hex(num_rows=3,num_cols=2)")
    ours = ospiel_ext.make_solver(rule, game, dtype="float64", **FACTORED)
    listed = ospiel_ext.make_solver(rule, game)
    assert (ours.form, listed.form) == ("with factored payoffs", None)
    for solver in (ours, listed):
        solver.run(3)
    assert ours.nash_conv() == pytest.approx(listed.nash_conv(), rel=1e-6)
    assert ospiel_ext.nash_conv(game, ours.average_policy()) == pytest.approx(ours.nash_conv())


@SLOW
def test_it_passes_the_conformance_check():
    ospiel_ext.testing.check_solver("dcfr", DICE, iterations=300, goal=1e-3, **FACTORED)


@SLOW
def test_a_mixture_of_networks_is_scored_as_on_the_enumerated_game():
    config = NetworkConfig(width=8, head="softmax")
    reader = NetworkReader(DICE, config)
    rng = np.random.default_rng(0)

    def params():
        return jax.tree.map(lambda x: np.float32(rng.normal(size=x.shape)), reader.shapes)

    mixture = mixture_of(
        DICE, config, [[params(), params()] for _ in range(2)], np.array([0.3, 0.7])
    )
    expected = ospiel_ext.nash_conv(DICE, mixture)
    assert ospiel_ext.nash_conv(DICE, mixture, **FACTORED) == pytest.approx(expected, abs=1e-6)


@SLOW
@pytest.mark.parametrize(
    ("name", "num_states", "expected"),
    [
        ("phantom_ttt", [3_683_314, 2_307_355], 0.7887318),
        ("dark_hex", [3_720_850, 2_352_067], 0.9164021),
    ],
)
def test_the_full_games_have_the_published_states_and_uniform_score(name, num_states, expected):
    game = pyspiel.load_game(name)
    assert [sum(n for _, n in x.shapes) for x in factored_game(game).treeplexes] == num_states
    bound = ospiel_ext.exploitability_bound(game, "random")
    assert (bound.mean, bound.stderr) == (pytest.approx(expected, abs=1e-7), 0)


@SLOW
def test_the_streamed_walk_reports_its_progress():
    shares = []
    game = pyspiel.load_game("dark_hex(num_rows=2,num_cols=3,gameversion=adh)")
    with workers.reporting(lambda task, share: task == "walking the game" and shares.append(share)):
        ospiel_ext.nash_conv(game, pyspiel.UniformPolicy(), **FACTORED)
    assert shares == sorted(shares)
    assert shares[0] < 0.1 < shares[-1] == 1


def test_a_file_whose_probabilities_are_wrong_is_refused(tmp_path):
    ospiel_ext.save_policy(
        ospiel_ext.best_response(DICE, pyspiel.UniformPolicy(), **FACTORED), tmp_path / "p"
    )
    saved = archive.read(tmp_path / "p", "policy")
    saved.arrays["player1/probabilities"] = saved.arrays["player1/probabilities"] / 2
    archive.write(tmp_path / "p", "policy", saved)
    with pytest.raises(errors.FileError, match="do not sum to 1"):
        ospiel_ext.load_policy(tmp_path / "p")


def test_what_would_take_too_long_is_refused_at_once():
    with pytest.raises(errors.GameTooLargeError, match="policy_from_function"):
        ospiel_ext.nash_conv(pyspiel.load_game("dark_hex"), policies.FirstActionPolicy(DICE))
    with pytest.raises(errors.GameTooLargeError, match="scored exactly, but"):
        ospiel_ext.make_solver("dcfr", pyspiel.load_game("dark_hex(gameversion=adh)"))
    with pytest.raises(errors.InvalidArgumentError, match="warm_start has an effect only"):
        ospiel_ext.make_solver("dcfr", DICE, warm_start="policy.npz", **FACTORED)


@pytest.mark.parametrize(
    "name", ["liars_dice(numdice=2,dice_sides=2)", "dark_hex(num_rows=2,num_cols=3)"]
)
def test_a_game_of_exactly_max_nodes_histories_is_still_enumerated(name):
    game = pyspiel.load_game(name)
    count = compile_game(game).num_nodes
    assert forms_of(game).factored(count) is None
    assert forms_of(game).factored(count - 1) is not None
