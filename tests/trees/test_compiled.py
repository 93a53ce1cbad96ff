import dataclasses

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy
from open_spiel.python.algorithms import exploitability as reference
from open_spiel.python.mfg import games as _mean_field_games  # noqa: F401

import ospiel_ext
from ospiel_ext.poker.ranges.poker_tree import poker_tree
from ospiel_ext.trees import treeplex
from ospiel_ext.trees.compiled import compile_game
from ospiel_ext.trees.walk import estimate_nodes, walk
from tests import toy_games

OUR_POKER = [
    "python_no_limit_leduc(stack=4)",
    "python_one_card_poker(num_cards=12)",
    "python_royal_poker",
]


@pytest.mark.slow
@pytest.mark.parametrize("name", OUR_POKER)
def test_our_games_hand_over_the_tree_that_a_walk_finds(name):
    game = pyspiel.load_game(name)
    if name == "python_royal_poker":  # Its three rounds, in a tree that is quick to walk.
        game.rules = dataclasses.replace(game.rules, max_raises=1)
    direct, walked = poker_tree(game, 10**6), walk(game, 10**6)
    for field in ("player", "num_children", "action", "probability"):
        np.testing.assert_array_equal(getattr(direct, field), getattr(walked, field))

    def labels(tree):
        return [
            tree.information_states[p].keys[i] if p >= 0 else tuple(tree.returns[i])
            for p, i in zip(tree.player, tree.index, strict=True)
            if p != -1
        ]

    assert labels(direct) == labels(walked)
    for ours, theirs in zip(direct.information_states, walked.information_states, strict=True):
        assert ours.find_in(theirs) is not None


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("liars_dice_ir(dice_sides=3)", "imperfect recall"),
        ("mfg_crowd_modelling", "mean-field"),
        ("python_mfg_crowd_modelling", "mean-field"),
        ("negotiation", "cannot be enumerated"),
        ("chess", "max_nodes=20,000,000.*deep_cfr"),
        ("python_preflop_nlhe", "max_nodes=20,000,000"),
        ("python_flop_nlhe", "would fit with"),
        ("dark_hex(board_size=4)", "max_nodes=20,000,000"),
        ("python_no_limit_leduc(stack=1000)", "max_nodes=20,000,000"),
    ],
)
def test_refusals(name, reason):
    with pytest.raises(ospiel_ext.Error, match=reason):
        ospiel_ext.make_solver("cfr", pyspiel.load_game(name))


@pytest.mark.parametrize("name", ["leduc_poker", "python_no_limit_leduc(stack=2)"])
def test_the_limit_is_exact_and_holds_for_a_game_compiled_earlier(name):
    game = pyspiel.load_game(name)
    nodes = sum(1 for _ in toy_games.all_states(game))
    for _ in range(2):
        with pytest.raises(ospiel_ext.Error, match="max_nodes"):
            compile_game(game, nodes - 1)
        assert compile_game(game, nodes).num_nodes == nodes


@pytest.mark.parametrize(("name", "nodes"), [("liars_dice", 294_883), ("tic_tac_toe", 549_946)])
def test_the_size_estimate_is_within_its_margin(name, nodes):
    assert nodes / 1.5 < estimate_nodes(pyspiel.load_game(name), 10**9) < nodes * 1.5


def test_two_games_with_one_name_are_not_confused():
    other = toy_games.SKEWED_EFG.replace("{ 20 0 }", "{ -20 0 }")
    games = [pyspiel.load_efg_game(text) for text in (toy_games.SKEWED_EFG, other)]
    assert str(games[0]) == str(games[1])
    scores = [ospiel_ext.nash_conv(g, policy.UniformRandomPolicy(g)) for g in games]
    assert scores[0] != pytest.approx(scores[1])


@pytest.mark.learning
def test_a_game_with_only_observations_is_keyed_by_their_history():
    solvers = [ospiel_ext.make_solver("cfr", toy_games.Tolls(strings=s)) for s in (True, False)]
    for solver in solvers:
        solver.run(20)
    assert solvers[0].exploitability() == pytest.approx(solvers[1].exploitability())
    state = solvers[1].game.new_initial_state().child(1).child(0)
    twin = solvers[0].game.new_initial_state().child(1).child(0)
    expected = solvers[0].average_policy().action_probabilities(twin)
    assert solvers[1].average_policy().action_probabilities(state) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.optimized
def test_a_game_deeper_than_the_python_stack_is_solved():
    game = toy_games.Ladder(length=1200)
    solver = ospiel_ext.make_solver("pdcfr_plus", game)
    solver.run(100)
    assert solver.exploitability() < 1e-4
    # Uniform play gives player 0 a third less than nothing; a best response climbs, and wins 1.
    assert ospiel_ext.make_solver("cfr", game).nash_conv() == pytest.approx(4 / 3 + 2 / 3)
    sampler = ospiel_ext.make_solver("mccfr", toy_games.Tolls(length=1200, width=1), batch_size=4)
    sampler.run(1)
    assert sampler.touched_nodes == 2 * 4 * 1201


@pytest.mark.parametrize("name", ["cfr_plus", "xfp"])
def test_a_deep_game_in_one_block_is_solved_as_it_is_in_many(name, monkeypatch):
    scores = []
    for most_levels, kind in [(24, treeplex.Treeplex), (1, treeplex.DeepTreeplex)]:
        monkeypatch.setattr(treeplex, "_MOST_LEVELS", most_levels)
        solver = ospiel_ext.make_solver(name, toy_games.load("skewed"))
        assert type(solver.algorithm.compiled.form.treeplexes[0]) is kind
        solver.run(20)
        scores.append((solver.nash_conv(), solver.average_policy()))
    assert scores[0][0] == pytest.approx(scores[1][0], abs=1e-12)
    assert scores[1][0] == pytest.approx(reference.nash_conv(solver.game, scores[1][1]), abs=1e-12)


def test_chance_that_does_not_sum_to_one_is_refused():
    class Broken(type(pyspiel.load_game("python_no_limit_leduc"))):
        def outcomes(self, position):
            return super().outcomes(position)[1:]

    with pytest.raises(ospiel_ext.Error, match="not a probability distribution"):
        walk(Broken({"stack": 2}), 10**6)


def test_a_game_that_cannot_list_its_actions_is_refused():
    with pytest.raises(ospiel_ext.Error, match="cannot be walked"):
        ospiel_ext.make_solver("cfr", pyspiel.load_game("crossword"))
