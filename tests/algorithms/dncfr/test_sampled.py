"""DNCFR where the histories are not enumerated: by traversals, and on ranges."""

import json
import pathlib

import jax
import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import action_value

import ospiel_ext
from ospiel_ext.algorithms import DNCFR
from ospiel_ext.algorithms.deep_cfr.config import form_on_ranges
from ospiel_ext.algorithms.dncfr.sampled import SampledDNCFR
from tests.small_decks import load

SAMPLES = pathlib.Path(__file__).parents[2] / "storage" / "samples" / "dncfr_v1"
KUHN = pyspiel.load_game("kuhn_poker")


def exact(policy):
    """For each of player 1's states, the opponent's reach and the counterfactual regrets."""
    table = policy.to_tabular()
    states = table.states_per_player[1]
    found = action_value.TreeWalkCalculator(KUHN)([table, table], table)
    rows = [table.state_lookup[state] for state in states]
    reach, values = (
        np.array(found.counterfactual_reach_probs)[rows],
        np.array(found.action_values)[rows],
    )
    played = (values * table.action_probability_array[rows]).sum(axis=1, keepdims=True)
    return dict(
        zip(states, zip(reach, reach[:, None] * (values - played), strict=True), strict=True)
    )


class ByTraversals(DNCFR):
    """Takes the form for large games in any game."""

    @classmethod
    def make_algorithm(cls, game, config):
        return SampledDNCFR(game, config.for_game(game, is_enumerated=False, ranges=False))


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.parametrize("gamma", [0, 1])
def test_a_fit_adds_the_exact_counterfactual_regrets_to_the_sums(gamma):
    options = {"gamma": gamma, "k": 1, "batch_size": 100_000, "width": 32, "max_epochs": 15}
    solver = ByTraversals(KUHN, network="mlp", **options)
    rng = np.random.default_rng(2)
    t = 4
    state, regression = solver.state, solver.algorithm.parts.regrets

    def outputs():
        decisions, own = regression.env.tables[1].decisions, state.regrets[1].train_state
        values = regression.model.outputs(own.params, decisions.inputs)
        return np.asarray(values * decisions.regret_scale)

    for networks in (state.regrets, state.policies):
        for player, own in enumerate(networks):
            params = jax.tree.map(
                lambda x: x + 0.2 * rng.normal(size=x.shape), own.train_state.params
            )
            networks[player] = own._replace(train_state=own.train_state._replace(params=params))
    state.snapshots[:] = solver.algorithm._snapshots(
        [own.train_state.params for own in state.regrets]
    )
    now, before = exact(solver.current_policy()), exact(solver.average_policy())
    old = np.maximum(outputs(), 0) / (2 * np.sqrt(t - 1))
    with solver._run.context():
        latest, _ = solver.algorithm.traverse(state, 1, t, False)
        solver.algorithm.fit_regrets(state, latest, 1, t, False)
    new = outputs() / (2 * np.sqrt(t))

    keys = solver.algorithm.compiled.information_states[1].keys
    reach, regrets = map(np.array, zip(*(now[key] for key in keys), strict=True))
    earlier = np.array([before[key][0] for key in keys])[:, None]
    share = 1 - ((t - 1) / t) ** (gamma + 1)
    total = (1 - share) * earlier + share * reach[:, None]
    np.testing.assert_allclose(
        new * total, (1 - share) * earlier * old + share * regrets, atol=0.003
    )
    # The regrets given a visit, which leave the reach out, would fail that.
    given_a_visit = (1 - share) * old + share * regrets / np.maximum(reach, 1e-9)[:, None]
    assert abs((given_a_visit - new) * total).max() > 0.01


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.optimized
def test_traversals_converge_on_kuhn_poker():
    solver = ByTraversals(
        KUHN, network="mlp", width=16, max_epochs=8, average_max_epochs=16, learning_rate=0.01
    )
    solver.run(40)
    assert solver.exploitability() < 0.05


@pytest.mark.slow
@pytest.mark.learning
def test_on_ranges_the_second_network_is_the_average_and_a_run_resumes(tmp_path):
    game = load("test_two_suits(stack=7,abstraction=small,max_actions=2)")
    solver = DNCFR(game, width=32, learning_rate=0.01)
    assert solver.config.ranges
    solver.run(10)
    solver.save(tmp_path / "c")
    resumed = ospiel_ext.load_solver(tmp_path / "c")
    for each in (solver, resumed):
        each.run(1)
    uniform = ospiel_ext.exploitability(game, pyspiel.UniformPolicy())
    assert resumed.exploitability() == solver.exploitability() < 0.06 * uniform
    assert solver.exploitability() < ospiel_ext.exploitability(game, solver.current_policy())
    assert solver.average_policy().params[0] is solver.state.average[2]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"width": 8}, True),
        ({"k": 2, "ranges": False}, False),
        ({"ranges": False}, False),
        ({"preset": "paper"}, False),
    ],
)
def test_ranges_are_the_default_in_holdem_unless_traversals_are_asked_for(options, expected):
    game = pyspiel.load_game("python_flop_limit_holdem")
    assert (form_on_ranges(game, "dncfr", DNCFR.Config(**options).ranges) is not None) == expected
    with pytest.raises(ospiel_ext.Error, match="k has an effect only with ranges=False"):
        DNCFR(game, k=2)


@pytest.mark.parametrize(
    ("game", "options", "message"),
    [
        ("kuhn_poker", {}, "is for hold'em"),
        ("test_one_suit", {"k": 2}, "ranges=False"),
        ("test_one_suit", {"preset": "paper"}, "Leave out the preset"),
        ("test_one_suit", {"ranges": False, "spread_iterations": 9}, "can be enumerated"),
    ],
)
def test_what_cannot_work_is_refused(game, options, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        DNCFR(load(game), **{"ranges": True} | options)


@pytest.mark.slow
def test_a_released_checkpoint_of_traversals_in_holdem_opens_and_goes_on():
    solver = ospiel_ext.load_solver(SAMPLES / "sampled.npz")
    recorded = json.loads((SAMPLES / "nash_conv.json").read_text())["sampled"]
    assert not solver.config.ranges
    assert solver.nash_conv() == pytest.approx(recorded, rel=1e-3)
    solver.run(6)
    assert solver.nash_conv() < recorded
