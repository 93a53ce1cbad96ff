"""Monte Carlo CFR on the visited states, and its hash table."""

import jax
import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import cfr, exploitability

import ospiel_ext
from ospiel_ext import errors
from ospiel_ext.jax_games.sparse import algorithm
from ospiel_ext.jax_games.sparse.index import KeyIndex, empty_index
from tests import jax_toys  # noqa: F401  It registers the game.

KUHN = pyspiel.load_game("test_jax_kuhn")
DICE = pyspiel.load_game("liars_dice(dice_sides=3)")


@pytest.mark.parametrize("num_rows", [4000, 50])
def test_the_index_numbers_keys_as_a_dictionary_does(num_rows):
    rng = np.random.default_rng(0)
    index = empty_index(num_rows, 3, np.int8)
    known = {}
    for _ in range(6):
        keys = rng.integers(-5, 5, (500, 3)).astype(np.int8)
        wanted = rng.random(500) < 0.8
        before = [
            known.get(key.tobytes(), -1) if w else -1 for key, w in zip(keys, wanted, strict=True)
        ]
        assert jax.jit(KeyIndex.find)(index, keys, wanted).tolist() == before
        index, rows = jax.jit(KeyIndex.add)(index, keys, wanted)
        assert rows.tolist() == jax.jit(KeyIndex.find)(index, keys, wanted).tolist()
        assert index.is_full or np.array_equal(rows >= 0, wanted)
        for key, row in zip(keys[rows >= 0], rows[rows >= 0].tolist(), strict=True):
            assert known.setdefault(key.tobytes(), row) == row
    assert sorted(known.values()) == list(range(int(index.size)))
    assert bool(index.is_full) == (num_rows == 50) == (len(known) == num_rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"sampling": "outcome"}, {"sampling": "robust", "k": 1, "baseline": True}]
)
def test_a_large_batch_makes_the_iterations_of_openspiels_cfr(options):
    solver = ospiel_ext.make_solver("mccfr", KUHN, max_nodes=1, batch_size=100_000, **options)
    solver.run(2)
    theirs = cfr.CFRSolver(KUHN)
    for _ in range(2):
        theirs.evaluate_and_update_policy()
    ours = solver.current_policy().to_tabular().action_probability_array
    expected = theirs.current_policy().action_probability_array
    is_decided = expected[:, 0] != 0.5  # Where the exact regrets are 0, any noise decides.
    assert is_decided.sum() > 9
    np.testing.assert_allclose(ours[is_decided], expected[is_decided], atol=0.03)


@pytest.mark.slow
def test_it_passes_the_conformance_check():
    ospiel_ext.testing.check_solver(
        "rs_mccfr_plus", DICE, iterations=200, goal=0.02, max_nodes=1, batch_size=200
    )


@pytest.mark.slow
@pytest.mark.learning
def test_three_players_come_near_an_equilibrium():
    game = pyspiel.load_game("test_jax_kuhn(players=3)")
    solver = ospiel_ext.make_solver("rs_mccfr_plus", game, max_nodes=1, batch_size=500)
    solver.run(200)
    assert solver.exploitability() < 0.01  # Uniform play has 0.69.


@pytest.mark.slow
def test_a_table_that_grows_makes_the_same_run(monkeypatch):
    def run():
        solver = ospiel_ext.make_solver("rs_mccfr_plus", DICE, max_nodes=1, batch_size=1)
        solver.run(30)
        return solver.average_policy()

    usual = run()
    monkeypatch.setattr(algorithm, "_FIRST_ROWS", 16)
    grown = run()
    assert 64 < len(usual.keys) < 192
    np.testing.assert_array_equal(usual.keys, grown.keys)
    np.testing.assert_array_equal(usual.table, grown.table)


@pytest.mark.slow
def test_a_full_table_stops_the_run_and_keeps_its_policy(tmp_path):
    solver = ospiel_ext.make_solver("mccfr", KUHN, max_nodes=1, max_states=5, batch_size=100)
    with pytest.raises(errors.GameTooLargeError, match=r"than 5 .* max_states .* iteration 1"):
        solver.run(10)
    solver.save(tmp_path / "checkpoint")
    policy = ospiel_ext.load_solver(tmp_path / "checkpoint").average_policy()
    assert len(policy.keys) == 5
    assert exploitability.nash_conv(KUHN, policy) == pytest.approx(solver.nash_conv())


@pytest.mark.parametrize(
    "options", [{"sampling": "probing"}, {"dtype": "float64"}, {"merge_traversals": True}]
)
def test_options_that_need_the_tree_are_refused(options):
    with pytest.raises(ospiel_ext.Error, match="up to max_nodes histories"):
        ospiel_ext.make_solver("mccfr", pyspiel.load_game("phantom_ttt"), **options)
