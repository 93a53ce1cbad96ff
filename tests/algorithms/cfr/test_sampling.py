import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest
from scipy import stats

import ospiel_ext
from ospiel_ext import registry
from ospiel_ext.algorithms.cfr import sampling, traversal
from ospiel_ext.algorithms.cfr.estimators import BatchKey, Profile
from ospiel_ext.algorithms.cfr.merged import MergedTraversals
from ospiel_ext.core import random
from ospiel_ext.core.precision import x64
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.solving.solver import run_of
from ospiel_ext.trees.compiled import compile_game
from tests import toy_games

SCHEMES = {
    "chance": ("mccfr", {"sampling": "chance"}),
    "external": ("mccfr", {"sampling": "external"}),
    "outcome": ("mccfr", {"sampling": "outcome"}),
    "variance reduced": ("mccfr", {"sampling": "variance_reduced"}),
    "probing": ("mccfr", {"sampling": "probing"}),
    "average strategy": ("mccfr", {"sampling": "average_strategy"}),
    "robust 1": ("rs_mccfr", {"k": 1, "baseline": False}),
    "robust 2": ("mccfr", {"sampling": "robust", "k": 2}),
    "robust 3": ("rs_mccfr_plus", {"k": 3}),
    "on policy": ("rs_mccfr", {"k": 1, "on_policy": True, "exploration": 0}),
}
MERGED = {
    f"merged {label}": (name, options | {"merge_traversals": True})
    for label, (name, options) in SCHEMES.items()
    if label != "probing"
}
SCHEMES |= MERGED


@functools.partial(jax.jit, static_argnums=3)
def regret_samples(estimator, form, tables, player, extras, numbers):
    treeplex = form.treeplexes[player]
    strategies = [t.split(s) for t, s in zip(form.treeplexes, tables, strict=True)]
    plans = form.plans(strategies, jnp.float64)
    # Sums of the average at which average-strategy sampling skips most actions.
    profile = Profile(strategies, plans, [1e15 * plan**16 for plan in plans])

    def estimate(extras, number):
        key = random.fold_in(random.key(3), number)
        utilities, touched, extras, _ = estimator(form, player, profile, extras, BatchKey(key))
        return extras, (treeplex.join(treeplex.regrets(utilities, strategies[player])), touched)

    return jax.lax.scan(estimate, extras, numbers)


def batches(game, policy, scheme, player, repeats, batch_size):
    """Yields [repeats, S] sampled regrets and [repeats] touched nodes, again and again."""
    name, options = SCHEMES[scheme]
    config = registry.SOLVERS[name].Config(
        batch_size=batch_size, **{"merge_traversals": False} | options
    )
    compiled = compile_game(game)
    form, tables = compiled.form, compiled.to_sequences(tabulate(compiled, policy))
    with x64():
        estimator = config.make_estimator(compiled)
    extras = dict.fromkeys(estimator.extra_names, np.zeros(form.treeplexes[player].legal.shape))
    for first in itertools.count(0, repeats):
        with x64():
            numbers = first + np.arange(repeats)
            extras, (regrets, touched) = regret_samples(
                estimator, form, tables, player, extras, numbers
            )
        yield np.asarray(regrets)[:, compiled.sequence_indices[player]], np.asarray(touched)


def estimates(*arguments, **keywords):
    return next(batches(*arguments, **keywords))


def assert_unbiased(game, scheme, player):
    policy = toy_games.random_policy(game)
    exact = toy_games.counterfactual_regrets(game, policy, player)
    keys = compile_game(game).information_states[player].keys
    expected = np.array([regret for key in keys for regret in exact[key].values()])
    samples = []
    # It samples until it has the power to see an error of a few per cent.
    for regrets, _ in itertools.islice(batches(game, policy, scheme, player, 50, 2000), 40):
        samples.extend(regrets)
        error = stats.sem(samples)
        if np.linalg.norm(error) < 0.04 * np.linalg.norm(expected):
            break
    assert (abs(np.mean(samples, axis=0) - expected) <= 5 * error + 1e-7).all()
    assert np.linalg.norm(error) < 0.04 * np.linalg.norm(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "player", "scheme"),
    [
        *(("skewed", 0, scheme) for scheme in SCHEMES),
        *(("kuhn_poker(players=3)", 1, scheme) for scheme in SCHEMES),
        *(
            pytest.param("python_no_limit_leduc(stack=3)", 0, scheme, marks=pytest.mark.optimized)
            for scheme in (
                *("external", "outcome", "variance reduced", "probing", "average strategy"),
                *("merged robust 2", "merged average strategy"),
            )
        ),
    ],
)
def test_the_mean_estimate_is_the_exact_regret(name, player, scheme):
    assert_unbiased(toy_games.load(name), scheme, player)


@pytest.mark.slow
def test_nothing_is_lost_when_the_stack_is_short_of_room(monkeypatch):
    # Without chance, chance sampling is exact, and fills the stack as fast as anything can.
    monkeypatch.setattr(traversal, "_SPARE_STEPS", 0)
    game = toy_games.as_turn_based(pyspiel.load_game(toy_games.GOOFSPIEL))
    policy = toy_games.random_policy(game)
    exact = toy_games.counterfactual_regrets(game, policy, 0)
    keys = compile_game(game).information_states[0].keys
    samples, touched = estimates(game, policy, "chance", 0, 1, batch_size=37)
    np.testing.assert_allclose(samples[0], [r for k in keys for r in exact[k].values()], atol=1e-12)
    assert touched[0] == 37 * sum(1 for _ in toy_games.all_states(game))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["external", "merged external"])
def test_touched_nodes_of_external_sampling_have_their_exact_mean(scheme):
    game = pyspiel.load_game("leduc_poker")
    policy = toy_games.random_policy(game)

    def visits(state):
        if state.is_terminal():
            return 1
        chance = state.is_chance_node()
        moves = dict(state.chance_outcomes()) if chance else policy.action_probabilities(state)
        own = state.current_player() == 1
        return 1 + sum((1 if own else p) * visits(state.child(a)) for a, p in moves.items())

    _, touched = estimates(game, policy, scheme, 1, 100, batch_size=1000)
    assert abs(touched.mean() - 1000 * visits(game.new_initial_state())) < 5 * stats.sem(touched)


@pytest.mark.parametrize("scheme", ["merged external", "merged robust 1"])
def test_merged_batches_of_one_traversal_are_unbiased_and_follow_whole_traversals(scheme):
    """In so small a batch every count is 0 or 1, so the rounding is all of the sampling."""
    game = pyspiel.load_game("kuhn_poker")
    policy = toy_games.random_policy(game)
    exact = toy_games.counterfactual_regrets(game, policy, 1)
    keys = compile_game(game).information_states[1].keys
    samples, touched = estimates(game, policy, scheme, 1, 10_000, batch_size=1)
    errors = samples.mean(axis=0) - [regret for key in keys for regret in exact[key].values()]
    assert (abs(errors) <= 5 * stats.sem(samples)).all()
    # Four histories lead to player 1's decision. Only a bet after a pass is followed by another.
    assert set(touched) == ({6, 7} if scheme == "merged external" else {5, 6})


def test_traversals_are_merged_by_default_only_if_the_batch_is_large_for_the_tree():
    compiled = compile_game(pyspiel.load_game("leduc_poker"))
    configs = (ospiel_ext.algorithms.MCCFR.Config(batch_size=size) for size in (10, 1000))
    places = [config.make_estimator(compiled).env for config in configs]
    assert [isinstance(place, MergedTraversals) for place in places] == [False, True]


def test_the_count_of_touched_nodes_passes_32_bits():
    """Chance sampling visits from 5 to 11 histories of Kuhn poker."""
    options = {"sampling": "chance", "batch_size": 1_000_000, "dtype": "float32"}
    solver = ospiel_ext.make_solver("mccfr", pyspiel.load_game("kuhn_poker"), **options)
    with run_of(solver).context():
        _, touched = solver.algorithm.advance(solver.state, 0, 1000)
    assert 2**32 < 2000 * 5_000_000 <= touched <= 2000 * 11_000_000


def test_full_width_touches_every_history_once_for_each_player():
    solver = ospiel_ext.make_solver("cfr", pyspiel.load_game("kuhn_poker"))
    solver.run(10)
    assert solver.touched_nodes == 10 * 2 * 58


@pytest.mark.parametrize(("width", "k"), [(6, 1), (6, 3), (6, 9), (7, 4), (50, 7)])
def test_robust_sampling_draws_k_actions_each_equally_often(width, k):
    num_legal, count = width - 1, 10 * (width - 1)
    legal = np.ones((width, count), bool)
    legal[1] = False
    draws = (jnp.arange(count) + 0.5) / count
    weights = np.asarray(sampling.RobustSampling(k)(draws, legal / np.float32(num_legal), legal))
    drawn = min(k, num_legal)
    assert ((weights > 0).sum(axis=0) == drawn).all()
    np.testing.assert_allclose(weights[weights > 0], num_legal / drawn, rtol=1e-6)
    np.testing.assert_allclose(weights.mean(axis=1), legal[:, 0], rtol=1e-5)


@pytest.mark.optimized
def test_average_strategy_sampling_skips_actions():
    game = pyspiel.load_game("python_no_limit_leduc(stack=3)")
    policy = toy_games.random_policy(game)
    some, every = (
        estimates(game, policy, s, 0, 50, 2000)[1] for s in ("average strategy", "external")
    )
    assert some.sum() < 0.8 * every.sum()


@pytest.mark.parametrize("scheme", ["variance reduced", "probing"])
@pytest.mark.optimized
def test_baselines_and_probes_lower_the_variance(scheme):
    game = pyspiel.load_game("python_no_limit_leduc(stack=3)")
    policy = toy_games.random_policy(game)
    plain, improved = (
        estimates(game, policy, name, 0, 50, 2000)[0][15:].var(axis=0).sum()
        for name in ("outcome", scheme)
    )
    assert improved < 0.8 * plain


@pytest.mark.parametrize(
    ("name", "options", "remedy"),
    [
        ("mccfr", {"k": 2}, "sampling=robust"),
        ("mccfr", {"exploration": 0.1}, "sampling=outcome"),
        ("mccfr", {"baseline": True}, "sampling=robust or outcome"),
        ("mccfr", {"sampling": "probing", "merge_traversals": True}, "no probing"),
        ("rs_mccfr", {"exploration": 0.1}, "on_policy=True"),
        ("rs_mccfr", {"on_policy": True}, "k=1"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(name, options, remedy):
    with pytest.raises(ospiel_ext.Error, match=remedy):
        ospiel_ext.make_solver(name, pyspiel.load_game("kuhn_poker"), **options)


def test_batches_that_share_a_key_are_the_parts_of_one_evenly_spread_batch():
    game = pyspiel.load_game("kuhn_poker")
    compiled = compile_game(game)
    form = compiled.form

    @jax.jit
    def estimate(estimator, batch):
        strategies = [t.normalize(t.split(jnp.zeros(t.legal.shape))) for t in form.treeplexes]
        profile = Profile(strategies, form.plans(strategies, jnp.float64))
        return estimator(form, 0, profile, {}, BatchKey(random.key(0), batch)).utilities

    with x64():
        small, large = (
            ospiel_ext.algorithms.MCCFR.Config(
                batch_size=size, merge_traversals=False
            ).make_estimator(compiled)
            for size in (10, 400)
        )
        in_pieces = np.mean([estimate(small, batch) for batch in range(40)], axis=0)
        np.testing.assert_allclose(in_pieces, estimate(large, 0), atol=1e-12)
