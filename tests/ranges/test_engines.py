"""The two engines on bare trees: against the sequence form, OpenSpiel and each other."""

import itertools

import numpy as np
import phevaluator
import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.algorithms.cfr import range_tables
from ospiel_ext.algorithms.cfr.range_rule import RangeRule
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.ranges.form import range_form
from ospiel_ext.ranges import chunks, kernel, plans, tree
from ospiel_ext.ranges.engine import FREE, Keeper, Query
from ospiel_ext.ranges.jax_engine import JaxEngine
from ospiel_ext.ranges.kernel import KernelEngine
from ospiel_ext.ranges.scoring import Responder
from ospiel_ext.ranges.tables import block_shape, play_of
from ospiel_ext.registry import RULES
from tests import small_trees
from tests.small_decks import load
from tests.small_subgames import RIVER, SYMMETRIC_TURN, generated

pytestmark = pytest.mark.skipif(not kernel.is_built(), reason="The kernel was not built.")

FLOAT64 = np.dtype(np.float64)
ENGINES = [KernelEngine, pytest.param(JaxEngine, marks=pytest.mark.slow)]


def rule_named(name):
    return RangeRule(RULES[name].Config().make_rule(26.0))


OTHER_GAMES = {
    "leduc_poker": small_trees.leduc_poker(),
    "liars_dice(dice_sides=3)": small_trees.liars_dice(3),
}


@pytest.mark.parametrize("engine_class", ENGINES)
@pytest.mark.parametrize("name", OTHER_GAMES)
def test_other_games_are_solved_as_in_the_sequence_form(name, engine_class):
    """Later iterations have regrets of exactly 0, where rounding decides how a state is played."""
    game = pyspiel.load_game(name)
    engine = engine_class(OTHER_GAMES[name])
    rule = rule_named("cfr")
    tables = range_tables.zero_tables(engine, rule.table_names, FLOAT64)
    sequence_form = ospiel_ext.make_solver("cfr", game)
    peer = pyspiel.CFRSolver(game)
    for done in range(2):
        engine.iterate(tables, rule, done, 1, alternating=True)
        for solver in (sequence_form, peer):
            solver.evaluate_and_update_policy()
        found = range_tables.score_of_average(engine, tables).nash_conv
        assert found == pytest.approx(sequence_form.nash_conv(), rel=1e-9)
        assert found == pytest.approx(pyspiel.nash_conv(game, peer.average_policy()), rel=1e-9)
    engine.iterate(tables, rule, 2, 198, alternating=True)
    sequence_form.run(198)
    score = range_tables.score_of_average(engine, tables)
    assert score.nash_conv == pytest.approx(sequence_form.nash_conv(), rel=0.25)
    expected = ospiel_ext.expected_returns(game, sequence_form.average_policy())
    assert score.expected_returns == pytest.approx(expected, abs=2e-3)


def real_hands(range_tree, chunk, player):
    """Returns [B, 1, K] False at the padding of hands and of boards."""
    counts = range_tree.rounds[chunk.depth].sides[player].counts[chunk.boards]
    counts[chunk.num_real :] = 0
    return np.arange(chunk.widths[player]) < counts[:, None, None]


def random_table(range_tree, root, player, rng):
    """Its numbers leave no tie for rounding to break."""
    return {
        chunk: rng.uniform(-0.003, 0.01, block_shape(range_tree, chunk, player))
        * real_hands(range_tree, chunk, player)
        for chunk in root.subtree()
    }


def random_locks(range_tree, root, rng):
    """Locks a third of the hands at each player's decisions."""
    locks = {}
    for player in (0, 1):
        for chunk, weights in random_table(range_tree, root, player, rng).items():
            num_actions = range_tree.rounds[chunk.depth].forest.num_actions(player)
            is_locked = rng.random((len(weights), len(num_actions), weights.shape[2])) < 1 / 3
            is_locked = is_locked.repeat(num_actions, axis=1) & (weights != 0)
            strategy = plans.probabilities(weights, num_actions)
            locks[chunk, player] = np.where(is_locked, strategy, FREE)
    return lambda chunk, player: locks[chunk, player]


def results_of(engine, root, rule, alternating):
    """Returns the tables after an iteration from random ones, and then all sequences' values."""
    rng = np.random.default_rng(0)
    tables = {name: [{}, {}] for name in rule.table_names}
    for name, player in itertools.product(tables, (0, 1)):
        for chunk, numbers in random_table(engine.tree, root, player, rng).items():
            tables[name][player][chunk] = engine.stored(chunk, player, numbers, FLOAT64)
    engine.iterate(tables, rule, 3, 1, alternating)
    results = {}

    def keep(chunk, what, numbers):
        results[chunk, what] = np.asarray(numbers) * real_hands(engine.tree, chunk, what[0])

    for name, player, chunk in itertools.product(tables, (0, 1), root.subtree()):
        keep(chunk, (player, name), tables[name][player][chunk])
    queries = list(itertools.starmap(Query, itertools.product((0, 1), (False, True))))
    responder = Responder(engine, play_of(tables["average"]), root)
    responder.values(queries, Keeper(lambda chunk: True, keep))
    return results


def assert_engines_agree(name, rule, alternating=True, is_locked=False):
    range_tree = OTHER_GAMES.get(name) or range_form(load(name)).tree
    root = chunks.cut(range_tree)
    locks = random_locks(range_tree, root, np.random.default_rng(1)) if is_locked else None
    found, expected = (
        results_of(engine_class(range_tree, locks), root, rule_named(rule), alternating)
        for engine_class in (KernelEngine, JaxEngine)
    )
    assert found.keys() == expected.keys()
    for key, numbers in expected.items():
        np.testing.assert_allclose(found[key], numbers, rtol=1e-7, atol=1e-11, err_msg=str(key[1]))


@pytest.mark.parametrize(
    "rule", [pytest.param(x, marks=() if x == "dcfr" else pytest.mark.slow) for x in RULES]
)
def test_each_rule_updates_alike_in_both_engines(rule):
    assert_engines_agree(RIVER, rule)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rule", "alternating", "is_locked"),
    [
        (generated(0, "Th3h2h5c9s"), "dcfr_plus", False, False),
        (generated(1, "Th3h2h5c9s"), "ecfr", True, True),
        (generated(4, "Th3h2d5c"), "dcfr", True, False),
        (SYMMETRIC_TURN.replace("pot=7", "pot=7,rake=0.05,rake_cap=1"), "pdcfr_plus", False, True),
        ("test_two_suits", "dcfr", True, True),
        ("liars_dice(dice_sides=3)", "pcfr_plus", True, True),
    ],
)
def test_generated_trees_give_the_same_numbers_in_both_engines(name, rule, alternating, is_locked):
    assert_engines_agree(name, rule, alternating, is_locked)


@pytest.mark.parametrize("engine_class", ENGINES)
@pytest.mark.parametrize("board", ["2c7dKh9s4s", "9c9dThTs2h", "9sTsQs2s5s"])
def test_folds_and_showdowns_equal_sums_over_all_pairs_of_hands(board, engine_class):
    """These boards have no symmetry, two pairs of equal suits, and three equal suits."""
    game = load(f"python_holdem_subgame(board={board},abstraction=allin)")
    form = range_form(game)
    seating = form.seatings[0][0]
    (is_free,) = np.nonzero(game.ranges[0])
    places = seating.places[0, is_free]
    hands = starting_hands.hands()[is_free].tolist()
    strength = -np.array([phevaluator.evaluate_cards(*hand, *game.given_board) for hand in hands])
    possible = starting_hands.disjoint()[is_free][:, is_free]
    reach = np.random.default_rng(0).random(seating.side.width) * seating.side.copies[0]
    for node, matrix in [
        (tree.PublicNode(tree.FOLD, payoffs=(1, -1)), possible),
        (tree.PublicNode(tree.SHOWDOWN, stake=1), np.sign(strength[:, None] - strength) * possible),
    ]:
        only_round = form.tree.rounds[0]._replace(forest=tree.list_forest([node], lambda x: x, 1))
        one_node = form.tree._replace(rounds=[only_round], ranges=[reach, reach])
        no_play = [np.zeros((1, 0, len(reach)))] * 2
        responder = Responder(engine_class(one_node), lambda _, x=no_play: x, chunks.cut(one_node))
        (values,) = responder.values([Query(0)])
        np.testing.assert_allclose(values[0, places], matrix @ reach[places], atol=1e-9)
