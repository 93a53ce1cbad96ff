"""Deep CFR on ranges."""

import functools
import json
import os
import pathlib
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.algorithms import ContinuousDeepCFR, DeepCFR
from ospiel_ext.algorithms.deep_cfr.config import form_on_ranges
from ospiel_ext.core import kernels
from ospiel_ext.networks import mixtures
from ospiel_ext.poker.algorithms.deep_cfr import betting_sample, flop_sample
from ospiel_ext.poker.games import betting, starting_hands
from ospiel_ext.poker.games.holdem import FULL_DECK
from ospiel_ext.poker.networks import towers
from ospiel_ext.poker.policies import on_boards
from ospiel_ext.poker.policies.towers import TowerPolicy
from ospiel_ext.poker.ranges import spots
from ospiel_ext.poker.ranges.form import range_form
from ospiel_ext.poker.ranges.holdings import flop_holdings
from ospiel_ext.ranges import chunks
from tests.small_decks import exact_values, load
from tests.toy_games import after

SAMPLES = pathlib.Path(__file__).parents[2] / "storage" / "samples" / "towers_v1"
SMALL = {"width": 32, "train_steps": 25, "learning_rate": 0.01}
ANY_SIZE = "test_eight_cards(stack=9,abstraction=none,max_actions=2)"


@pytest.fixture(scope="module")
def any_size():
    """A solver whose trees leave most of the betting out."""
    return ContinuousDeepCFR(load(ANY_SIZE), **SMALL, num_components=5, tree_width=4, num_flops=4)


@pytest.mark.slow
@pytest.mark.parametrize("fit_sizes", [False, True])
def test_sampled_regrets_have_the_exact_ones_as_their_mean(any_size, fit_sizes):
    any_size = ContinuousDeepCFR(any_size.game, any_size.config, fit_sizes=fit_sizes)
    game, traversal, rng = any_size.game, any_size.algorithm._traversal, np.random.default_rng(0)
    params = jax.tree.map(
        lambda x: x + rng.normal(0, 0.03, x.shape).astype("f"), any_size.state.params
    )
    policy, count = TowerPolicy(game, traversal.model.config, params), 6000

    def first_two_layers(sample):
        tree = traversal.tree(params, *sample)
        regrets = traversal.regrets(
            traversal.embed(params, tree, sample[0]), sample[0], lambda own, _: own
        )
        return tree[0], [own.sampled for own in regrets[0][:2]]

    flops = flop_sample.draw_flops(flop_holdings(game.cards), rng, (count, 4))
    samples = flops, rng.integers(2**32, size=(count, 2), dtype=np.uint32)
    layers, (first, second) = jax.device_get(
        kernels.kernel(functools.partial(jax.lax.map, first_two_layers))(samples)
    )
    value, play, deals = exact_values(game, policy)

    def assert_mean(sampled, player, by_deal, slack=1e-4):
        classes = starting_hands.hand_classes(deals[:, 2 * player :][:, :2])
        present = np.unique(classes)
        exact = np.bincount(classes, by_deal)[present] / np.bincount(classes)[present]
        errors = sampled[:, present].std(axis=0, dtype=float) / len(sampled) ** 0.5
        assert (
            abs(sampled[:, present].mean(axis=0, dtype=float) - exact) < 4.5 * errors + slack
        ).all()
        assert errors.mean() < 0.2 * exact.std()

    def weighted(rows, choice):
        return np.einsum("snh,sn->sh", rows, weights * (choices == choice))

    assert layers.weight.max() > 2
    assert_mean(first[:, 0], 0, value((0,)) - value(()))
    choices, weights = layers.choice[:, 1:5], layers.weight[:, 1:5]
    assert len(np.unique(choices[weights > 0])) >= 5
    if fit_sizes:  # A followed choice's regret is that of the amount that was drawn for it.
        totals = layers.lines.betting.spent0[:, 1:5]
        for total in np.unique(totals[(weights > 0) & (choices > betting.CALL)]):
            is_drawn = weights * (totals == total) * (choices > betting.CALL)
            rows = np.einsum("snh,sn->sh", first[:, 2:6], is_drawn) / is_drawn.sum(axis=1).mean()
            assert_mean(rows, 0, value((int(total),)) - value(()), slack=0.02)
    else:  # It is the mean over the choice's Gaussian.
        rules = game.rules
        ends = np.array([rules.least_raise(rules.start())]), np.array([rules.stack])
        each = jax.tree.map(jnp.transpose, traversal.model.components(*ends))
        raises = mixtures.amount_probabilities(each, *ends, rules.stack + 1)
        amounts = np.vstack([np.eye(betting.RAISE, rules.stack + 1), raises])
        for choice in np.unique(choices[weights > 0]):
            legal = rules.legal_actions(rules.start())
            chosen = sum(amounts[choice, a] * value((a,)) for a in legal)
            assert_mean(weighted(first[:, 2:6], choice), 0, chosen - value(()))
    # After a call, the big blind's first row is for a fold, which is valued though it is illegal.
    assert_mean(weighted(second[:, :4], 1), 1, play((), 0)[:, 1] * (value((1,)) - 2))


def test_priority_sampling_is_unbiased_for_items_and_for_pairs():
    importance, count = np.float32([5, 1, 0, 0.5, 2, 0.5, 1]), 100_000
    uniform = 1 - np.random.default_rng(0).random((count, 7), np.float32)
    draw = jax.jit(
        jax.vmap(lambda own: betting_sample.priority_sample(jnp.array(importance), own, 4, 9))
    )
    chosen, weights = draw(uniform)
    table = np.zeros((count, 7))
    np.add.at(table, (np.arange(count)[:, None], chosen), weights)
    assert ((table > 0).sum(axis=1) == 4).all()
    np.testing.assert_allclose(table.mean(axis=0), importance > 0, atol=0.02)
    np.testing.assert_allclose((table[:, [1]] * table[:, 3:]).mean(axis=0), 1, atol=0.04)


@pytest.mark.slow
def test_sampled_flops_and_holdings_give_each_hand_its_chance_and_a_whole_range():
    holdings = flop_holdings(FULL_DECK)
    flops = flop_sample.draw_flops(holdings, np.random.default_rng(0), (3000,))

    @jax.jit
    @jax.vmap
    def masses(own, flop):
        hands = flop_sample.on_flop(own, *flop[1:], holdings.num_opponents)
        return flop_sample.class_shares(own) @ hands.shares, hands.shares @ hands.folds.sum(axis=0)

    by_class, faced = map(np.asarray, masses(holdings.at(flops.numbers), flops))
    deals = starting_hands.matchups().sum(axis=1)
    np.testing.assert_allclose(by_class.mean(axis=0), deals / deals.sum(), rtol=0.06)
    is_drawn = flops.other_weights > 1
    np.testing.assert_allclose(faced[~is_drawn], 1, rtol=1e-5)
    assert faced[is_drawn].mean() == pytest.approx(1, abs=0.03)


@pytest.mark.slow
@pytest.mark.learning
def test_any_size_converges_resumes_and_is_scored_as_its_answers_are(any_size, tmp_path):
    game = any_size.game
    uniform = ospiel_ext.exploitability(game, pyspiel.UniformPolicy())
    any_size.run(24)
    any_size.save(tmp_path / "c")
    resumed = ospiel_ext.load_solver(tmp_path / "c")
    any_size.run(1)
    resumed.run(1)
    ospiel_ext.save_policy(resumed.average_policy(), tmp_path / "p")
    policy = ospiel_ext.load_policy(tmp_path / "p")
    assert ospiel_ext.exploitability(game, policy) == any_size.exploitability() < 0.15 * uniform
    value, _, _ = exact_values(game, policy)
    assert ospiel_ext.expected_returns(game, policy)[0] == pytest.approx(value(()).mean(), abs=1e-5)


@pytest.mark.slow
@pytest.mark.learning
def test_a_menu_converges_and_plays_the_game_with_every_size():
    solver = DeepCFR(load("test_two_suits(stack=7,abstraction=small,max_actions=2)"), **SMALL)
    assert solver.algorithm._whole_tree is not None
    solver.run(20)
    policy, full = solver.average_policy(), load("test_two_suits(stack=7,max_actions=2)")
    uniform = ospiel_ext.exploitability(solver.game, pyspiel.UniformPolicy())
    assert solver.exploitability() < 0.06 * uniform
    assert (policy.params[1]["flops"]["embedding"] != 0).any(axis=2).all()
    form = range_form(full)
    view = form.view(chunks.cut(form.tree).children[0])
    quick, slow = list(policy.on_boards(view)), on_boards._by_batches(policy, view)
    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=1e-4), quick, slow)


@pytest.mark.slow
def test_a_kept_policy_plays_as_it_did_and_a_large_batch_as_single_states():
    policy, kept = (
        ospiel_ext.load_policy(SAMPLES / "policy.npz"),
        (SAMPLES / "play.json").read_text(),
    )
    histories, expected = zip(*json.loads(kept), strict=True)
    states = [after(policy.game, *history) for history in histories]
    for state, row in zip(states, expected, strict=True):
        np.testing.assert_allclose(
            list(policy.action_probabilities(state).values()), row, atol=2e-3
        )
    batch, order = spots.of_states(policy.game, states), np.arange(20_000) % len(states)
    found = policy.probabilities(batch.at(order), 0)
    np.testing.assert_allclose(found, policy.probabilities(batch, 0)[order], atol=1e-5)
    solver = ospiel_ext.load_solver(SAMPLES / "checkpoint.npz")
    config = solver.config
    assert (solver.iteration, config.ranges, config.flop_embedding) == (4, True, False)
    assert solver.average_policy().config == policy.config
    jax.tree.map(np.testing.assert_array_equal, solver.average_policy().params, policy.params)


@pytest.mark.slow
def test_the_towers_mixture_is_the_one_that_traversals_fit_to_the_same_advantages():
    rules, rng = pyspiel.load_game("python_preflop_nlhe(stack=400)").rules, np.random.default_rng(0)
    model = towers.Towers(towers.TowerConfig(num_components=6, fit_sizes=True), rules)
    regrets = rng.normal(0.5, 1, (model.num_outputs, 1, 40)).astype("f")
    regrets[:2] = -1  # It never folds or calls.
    choices = model.choices(model.start(1))
    totals = model.cumulative(regrets, choices.legal, choices.actions, np.arange(401)[:, None])
    mixture = mixtures.from_advantages(regrets[2:, 0].T)
    expected = mixtures.amount_probabilities(mixture, np.full(40, 4), np.full(40, 400), 401)
    np.testing.assert_allclose(totals[:, 0].T, expected.cumsum(axis=1), atol=1e-5)
    assert mixture.means[:, 1:-1].std(axis=0).min() > 0.02
    assert mixture.deviations[:, 1:-1].std(axis=0).min() > 0.005


@pytest.mark.slow
@pytest.mark.parametrize("fit_sizes", [False, True])
def test_a_batch_of_many_different_decisions_is_answered_as_each_one_is(fit_sizes):
    game, rng = pyspiel.load_game("python_preflop_nlhe(stack=500)"), np.random.default_rng(0)
    model = towers.Towers(
        towers.TowerConfig(width=8, num_components=5, fit_sizes=fit_sizes), game.rules
    )
    params = jax.tree.map(lambda x: rng.normal(0, 0.3, x.shape).astype("f"), model.shapes(game))
    policy, holes = TowerPolicy(game, model.config, params), starting_hands.hands()[::50]
    raises = [(a,) for a in range(4, 501)]
    batch = spots.at_histories(game, holes, [(), (1,), *raises])
    batch = batch.at(rng.permutation(len(batch.hole)))
    found = policy.probabilities(batch, 0)
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-12)
    for row in range(0, len(found), 400):
        np.testing.assert_allclose(
            found[[row]], policy.probabilities(batch.at([row]), 0), atol=1e-5
        )
        history = batch.history[row][batch.history[row] >= 0].tolist()
        now = functools.reduce(game.rules.apply, history, game.rules.start())
        assert {*np.flatnonzero(found[row])} <= {*game.rules.legal_actions(now)}
    assert policy.probabilities(batch.at(slice(0)), 0).shape == (0, 501)


@pytest.mark.slow
def test_three_devices_and_an_accelerator_make_the_same_steps_as_one_cpu():
    game = "python_preflop_nlhe(stack=6,max_actions=2)"
    options = {"ranges": True, "width": 8, "train_steps": 3, "num_trees": 4, "tree_width": 4}
    program = f"""
import jax, ospiel_ext, pyspiel
assert jax.device_count() == 3
solver = ospiel_ext.make_solver("continuous_deep_cfr", pyspiel.load_game("{game}"), **{options})
solver.run(1)
print(solver.algorithm.loss(solver.state), solver.exploitability())
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    )
    # An accelerator refreshes the optimiser's bases after a block of steps, and a CPU before it.
    for platform, tolerance in (("cpu", 1e-3), ("gpu", 0.05)):
        solver = ContinuousDeepCFR(pyspiel.load_game(game), tuned_for=platform, **options)
        solver.run(1)
        np.testing.assert_allclose(
            [solver.algorithm.loss(solver.state), solver.exploitability()],
            np.float64(printed.split()),
            tolerance,
        )


@pytest.mark.parametrize(
    ("game", "options", "expected"),
    [
        ("python_flop_nlhe(abstraction=large)", {"width": 8, "gamma": 1.0}, True),
        ("python_flop_limit_holdem", {}, True),
        ("python_flop_limit_holdem", {"num_rollouts": 1}, True),
        ("python_flop_limit_holdem", {"ranges": False}, False),
        ("python_flop_limit_holdem", {"preset": "thesis"}, False),
        ("python_flop_nlhe(max_actions=0)", {}, False),
        ("python_preflop_nlhe(stack=4)", {}, False),
        ("python_preflop_nlhe(stack=4)", {"max_nodes": 1}, False),
        ("test_three_rounds", {}, False),
        ("kuhn_poker", {"max_nodes": 1}, False),
    ],
)
def test_ranges_are_the_default_in_large_holdem_whatever_the_other_options(game, options, expected):
    form = form_on_ranges(load(game), "deep_cfr", DeepCFR.Config(**options).ranges)
    assert (form is not None) == expected


@pytest.mark.parametrize(
    ("game", "options", "message"),
    [
        ("kuhn_poker", {"ranges": True}, "is for hold'em"),
        ("kuhn_poker", {"num_flops": 3}, "ranges=True"),
        ("test_one_suit", {"ranges": True, "memory_size": 9}, "ranges=False"),
        ("python_flop_limit_holdem", {"num_rollouts": 2}, "ranges=False"),
        ("python_flop_limit_holdem", {"train_batch_size": 256}, "ranges=False"),
        ("test_one_suit", {"ranges": True, "preset": "thesis"}, "Leave out the preset"),
        ("python_preflop_nlhe(stack=4)", {"ranges": True, "num_flops": 3}, "on the flop"),
        ("test_one_suit", {"train_steps": 10**8}, "Lower num_flops"),
    ],
)
def test_what_cannot_work_is_refused(game, options, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        DeepCFR(load(game), **options)


@pytest.mark.slow
@pytest.mark.learning
def test_a_game_that_is_all_in_before_the_flop_needs_no_flops():
    solver = DeepCFR(load("test_two_suits(stack=2,abstraction=small)"), **SMALL, ranges=True)
    uniform = ospiel_ext.exploitability(solver.game, pyspiel.UniformPolicy())
    solver.run(4)
    assert solver.exploitability() < 0.1 * uniform


@pytest.mark.slow
def test_divergence_is_an_error_that_leaves_the_solver_whole(any_size):
    solver = ContinuousDeepCFR(any_size.game, any_size.config, learning_rate=1e30)
    with pytest.raises(ospiel_ext.Error, match="not finite"):
        solver.run(2)
    assert np.isfinite(solver.exploitability())
