import itertools
import json
import pathlib
import random

import jax
import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import cfr_br

import ospiel_ext
from ospiel_ext.algorithms import RLCCFR, ComposedCFR
from ospiel_ext.algorithms.rlccfr import features, menus, reward
from ospiel_ext.algorithms.rlccfr.menus import Combination
from ospiel_ext.algorithms.rlccfr.trials import Curve, Trial, slice_costs
from ospiel_ext.cli import main
from ospiel_ext.registry import RULES
from ospiel_ext.solving.solver import run_of
from tests import toy_games

SAMPLES = pathlib.Path(__file__).parents[2] / "storage" / "samples" / "rlccfr_v1"
KUHN = pyspiel.load_game("kuhn_poker")
PAPERS = [update for update in menus.UPDATES if update not in menus.PREDICTIVE]
FAST = {"slice_seconds": 0.002, "sampling": "none", "abstraction": "none"}


def sample_of_combinations():
    """Every part at least once."""
    parts = [list(menu) for menu in (PAPERS, menus.SAMPLINGS, menus.ABSTRACTIONS)]
    for menu in parts:
        random.Random(0).shuffle(menu)
    return list(zip(parts[0], *map(itertools.cycle, parts[1:]), strict=False))


def table(policy):
    return policy.to_tabular().action_probability_array


@pytest.mark.slow
@pytest.mark.learning
def test_a_sample_of_the_336_halves_the_uniform_policys_exploitability():
    assert len(PAPERS) * len(menus.SAMPLINGS) * len(menus.ABSTRACTIONS) == 336
    scores = set()
    for names in sample_of_combinations():
        solver = ComposedCFR(KUHN, **Combination(*names)._asdict())
        solver.run(15)
        scores.add(solver.exploitability())
    assert len(scores) == 16
    assert max(scores) < 11 / 48


@pytest.mark.parametrize("rule", RULES.names())
def test_a_rule_with_traced_switches_is_the_rule(rule):
    composed, plain = ComposedCFR(KUHN, update=rule), ospiel_ext.make_solver(rule, KUHN)
    composed.run(30)
    plain.run(30)
    np.testing.assert_allclose(
        table(composed.average_policy()), table(plain.average_policy()), atol=1e-9
    )


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize("options", [{"update": "deep_cfr_plus"}, {"abstraction": "rcfr"}])
def test_play_comes_from_the_network(options):
    narrow, wide = (ComposedCFR(KUHN, width=width, **options) for width in (1, 64))
    narrow.run(100)
    wide.run(100)
    assert wide.exploitability() < 0.02 < narrow.exploitability()


def test_cfr_br_is_openspiels():
    game = pyspiel.load_game("python_uncertain_leduc(max_bid=1,sampled_rewards=false)")  # No ties.
    ours, theirs = ospiel_ext.make_solver("cfr_br", game), cfr_br.CFRBRSolver(game)
    for _ in range(2):
        ours.evaluate_and_update_policy()
        theirs.evaluate_and_update_policy()
    assert ours.nash_conv() == pytest.approx(ospiel_ext.nash_conv(game, theirs.average_policy()))
    with pytest.raises(ospiel_ext.Error, match="two players"):
        ospiel_ext.make_solver("cfr_br", pyspiel.load_game("kuhn_poker(players=3)"))


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize("selector", ["dqn", "bandit"])
def test_the_selector_leaves_a_poor_first_choice_for_a_good_one(selector, monkeypatch):
    # On Goofspiel, the second of these is far ahead. Untrained networks choose the first.
    offered = ["lcfr", "lcfr_plus", "cfr", "ecfr"]
    monkeypatch.setattr(menus, "PREDICTIVE", set(menus.UPDATES) - set(offered))
    options = FAST | {"predictive": False, "exploration": 0.5, "slice_seconds": 0.01}
    options |= {"pretrained": False, "carry_over": False}
    solver = RLCCFR(pyspiel.load_game(toy_games.GOOFSPIEL), selector=selector, **options)
    solver.run(40)
    rows = solver.choices()
    assert rows[0]["update"] == "lcfr"
    assert {row["update"] for row in rows} == set(offered)
    assert {row["update"] for row in rows[-10:] if not row["explored"]} == {"lcfr_plus"}
    best = min(row["exploitability"] for row in rows)
    assert solver.exploitability() == pytest.approx(best, abs=1e-12)
    assert best < rows[0]["exploitability"] / 100


@pytest.mark.slow
def test_the_dqns_learn_the_best_combination_and_carry_it_to_another_game(tmp_path):
    solver = RLCCFR(KUHN, slice_seconds=0.002, pretrained=False)
    best = Combination("lcfr", "none", "cfr_br")
    tried = [Combination(u, "none", a) for u in PAPERS[:6] for a in ("none", "cfr_br")]
    rewards = [[1.0 if one == best else 0.5] * 3 for one in tried]
    networks = solver.state.selector
    for seed in range(8):
        networks = selector_of(solver).learn(
            networks, tried, [seed] * 12, rewards, np.uint32([0, seed])
        )
    set_state(solver, solver.state._replace(selector=networks))
    solver.save(tmp_path / "c")
    other = RLCCFR(
        pyspiel.load_game("python_one_card_poker"), warm_start=tmp_path / "c", slice_seconds=0.002
    )
    other.run(1)
    assert Combination(*(other.choices()[0][name] for name in best._fields)) == best


def selector_of(solver):
    return solver.algorithm.selector(solver.state.key, solver.state.reads_features)


def menus_of(solver):
    return solver.algorithm.menus(solver.state.key)


def set_state(solver, state):
    run = run_of(solver)
    run.move_to(state, run.counters)


def from_cfr(game, **options):
    return RLCCFR(pyspiel.load_game(game), start="cfr", shuffle=True, slice_seconds=0.02, **options)


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize("game", [toy_games.GOOFSPIEL, "liars_dice(dice_sides=4)"])
def test_on_unseen_games_the_trained_dqns_leave_cfr_for_far_better_in_any_menu(game):
    solvers = [from_cfr(game, seed=seed) for seed in (1, 2)]
    assert menus_of(solvers[0]) != menus_of(solvers[1])
    for solver in solvers:
        solver.run(8)
    rows, others = (solver.choices() for solver in solvers)
    assert rows == others
    assert (rows[0]["update"], rows[0]["sampling"], rows[0]["abstraction"]) == (
        "cfr",
        "none",
        "none",
    )
    plain = ospiel_ext.make_solver("cfr", pyspiel.load_game(game))
    plain.run(8 * rows[0]["inner_iterations"])
    assert solvers[0].exploitability() < plain.exploitability() / 1000


def test_the_trained_dqns_leave_a_rule_whose_curve_is_flat():
    solver, rng = from_cfr("leduc_poker"), np.random.default_rng(0)

    def choice(scores):
        trials = [
            Trial(Combination(rule, "none", "none"), False, 10**4, 2.0, 2.0, 0.5, *pair)
            for rule, pair in scores.items()
        ]
        return selector_of(solver).choose(solver.state.selector, trials, 0.0, rng).update

    flat, steep = (1e-3, 1e-3), (1e-6, 1e-8)
    assert choice({"pdcfr_plus": steep, "dcfr": flat}) == "pdcfr_plus"
    assert choice({"pdcfr_plus": flat, "dcfr": steep}) == "dcfr"


@pytest.mark.slow
def test_a_rule_that_takes_over_plays_the_average_so_far_and_converges_sooner():
    game = pyspiel.load_game("leduc_poker")
    source, heir, alone = (ComposedCFR(game, update=x) for x in ("dcfr", "cfr_plus", "cfr_plus"))
    for solver, iterations in [(source, 3000), (heir, 100), (alone, 200)]:
        solver.run(iterations)
    carried = RLCCFR(game).algorithm._factory.carried_over(heir.state, source.state)
    set_state(heir, carried)
    for policy in heir.current_policy(), heir.average_policy():
        np.testing.assert_allclose(table(policy), table(source.average_policy()), atol=1e-9)
    heir.run(100)
    assert heir.exploitability() < alone.exploitability() / 3


@pytest.mark.slow
def test_a_switch_keeps_the_progress_unless_told_not_to():
    def after_the_switch(carry_over):
        solver = RLCCFR(pyspiel.load_game("leduc_poker"), carry_over=carry_over)
        state = solver.state
        for rule in ["cfr_plus", *["dcfr"] * 10, "cfr_plus"]:
            with run_of(solver).context():
                state, _ = solver.algorithm._work(
                    state, Combination(rule, "none", "none"), False, 0.02
                )
        return state.trials[-1].exploitability

    assert after_the_switch(True) < after_the_switch(False) / 2


def test_the_papers_reward_is_its_formula():
    solver = RLCCFR(KUHN, preset="paper", **FAST, update="dcfr")
    solver.run(1)
    (row,), (trial,) = solver.choices(), solver.state.trials
    speed = trial.cost / trial.iterations
    assert row["reward_sampling"] == pytest.approx(
        1 - (0.8 * row["exploitability"] + 0.6 * speed), abs=1e-12
    )


def test_a_curve_follows_a_power_law_within_its_points_and_past_them():
    costs = np.array([1.0, 2, 5, 20])
    curve = Curve.through(costs, 3 * costs**-1.5)
    elsewhere = np.array([1.3, 11, 400])
    levels = np.log10(3 * elsewhere**-1.5)
    np.testing.assert_allclose(curve.level_at(elsewhere), levels)
    np.testing.assert_allclose(curve.seconds_to(levels), elsewhere, rtol=1e-6)


def test_a_forecast_prefers_the_steeper_curve_in_exploitability_and_in_time():
    flat, steep = Combination("cfr", "none", "none"), Combination("dcfr", "none", "none")
    history = [
        Trial(flat, False, 100, 1.0, 9.0, 0.25, 4e-3, 1e-3),
        Trial(steep, True, 100, 1.0, 0.0, 0.25, 0.016, 1e-3),
    ]
    terms = reward.forecast_terms(history)
    assert terms[steep] == (0, 0)
    # The curves are 1 / t and 1 / t**2. They are compared at these t, after 2 seconds in all.
    ends = 1 + 2 * np.array([0.5, 2, 8])
    behind = np.log10(ends).mean() / 4
    slowness = np.minimum(np.log10((1 + ends**2) / (1 + ends)), 1).mean()
    assert terms[flat] == pytest.approx((behind, slowness), abs=1e-6)


@pytest.mark.slow
def test_slices_grow_with_the_run_and_about_a_tenth_of_the_work_explores():
    solver = RLCCFR(pyspiel.load_game("leduc_poker"), slice_seconds=0.1)
    solver.run(25)
    costs = np.array(slice_costs(solver.state.trials))
    explored = np.array([trial.explored for trial in solver.state.trials])
    assert costs[0] < 0.03
    assert costs[~explored][-3:] == pytest.approx(0.1, rel=0.01)
    assert 0.07 < costs[explored].sum() / costs.sum() <= 0.1


@pytest.mark.parametrize(("num_cards", "sampling"), [(12, "none"), (850, "external")])
@pytest.mark.slow
def test_the_trained_dqns_begin_by_sampling_only_where_chance_is_wide(num_cards, sampling):
    solver = RLCCFR(pyspiel.load_game(f"python_one_card_poker(num_cards={num_cards})"))
    rng = np.random.default_rng(0)
    assert selector_of(solver).choose(solver.state.selector, [], 0.0, rng).sampling == sampling


def test_the_trained_dqns_learn_from_a_run_that_contradicts_them():
    solver = RLCCFR(KUHN)
    selector, networks = selector_of(solver), solver.state.selector
    tried = [Combination(rule, "none", "none") for rule in ("pdcfr_plus", "lcfr")]
    trials = [Trial(one, False, 10**4, 2.0, 2.0, 0.5, 4e-4, 1e-4) for one in tried]
    rewards = dict(zip(tried, [(-1.0,) * 3, (1.0,) * 3], strict=True))
    rng = np.random.default_rng(0)
    assert selector.choose(networks, trials, 0.0, rng).update != "lcfr"
    for _ in range(500):
        networks = selector.adjust(networks, rewards, trials)
    assert selector.choose(networks, trials, 0.0, rng).update == "lcfr"


@pytest.mark.slow
@pytest.mark.parametrize("keep_learning", [True, False])
def test_a_run_changes_the_trained_dqns_unless_they_are_frozen(keep_learning):
    solver = RLCCFR(KUHN, start="cfr", slice_seconds=1e-3, keep_learning=keep_learning)
    before = solver.state.selector.train_state.params
    solver.run(3)
    same = jax.tree.map(np.array_equal, before, solver.state.selector.train_state.params)
    assert jax.tree.all(same) != keep_learning


@pytest.mark.slow
def test_the_released_trained_dqns_keep_their_weights_and_ignore_the_later_features():
    solver = ospiel_ext.load_solver(SAMPLES / "trained.npz")
    recorded = json.loads((SAMPLES / "trained.json").read_text())["nash_conv"]
    assert solver.nash_conv() == pytest.approx(recorded, abs=1e-12)
    config = solver.config
    assert (config.is_pretrained, config.keep_learning, config.slice_growth) == (True, False, 0)
    kernel = solver.state.selector.train_state.params["params"]["body"]["first"]["kernel"]
    is_read = np.asarray(kernel).any(axis=(0, 2))
    assert (~is_read).sum() == len(features.NOT_IN_VERSION_1)
    with np.load(SAMPLES / "trained.npz") as saved:
        old = saved["selector/learner/params/params/body/first/kernel"]
    np.testing.assert_array_equal(kernel[:, is_read], old)
    solver.run(3)
    assert solver.nash_conv() < recorded


def test_the_command_writes_the_choices_and_can_time_them(tmp_path, capsys):
    flags = [f"--{name}={value}" for name, value in FAST.items()]
    common = ["solve", "--game=kuhn_poker", "--algorithm=rlccfr", "--iterations=3", *flags]
    assert main.run([*common, "--cost=seconds", f"--out={tmp_path / 'run'}"]) == 0
    assert "Best choice:    --update=" in capsys.readouterr().out
    assert len((tmp_path / "run" / "choices.csv").read_text().splitlines()) == 4


@pytest.mark.parametrize(
    ("game", "options", "message"),
    [
        ("kuhn_poker", {"alpha_sampling": 0, "beta_sampling": 0}, "both 0"),
        ("kuhn_poker", {"start": "pcfr_plus", "predictive": False}, "not on the menu"),
        ("kuhn_poker", {"start": "cfr", "update": "dcfr"}, "left to the selector"),
        ("kuhn_poker", {"pretrained": True, "preset": "paper"}, "the default reward"),
        ("dark_hex", {}, "out of reach"),
        ("kuhn_poker", {"update": "deepcfr"}, "mean 'deep_cfr'"),
    ],
)
def test_refusals(game, options, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        RLCCFR(pyspiel.load_game(game), **options)


def test_a_game_without_tensors_is_offered_no_network():
    offered = menus_of(RLCCFR(toy_games.load("tolls")))
    assert not any("deep" in name or name == "rcfr" for menu in offered for name in menu)
