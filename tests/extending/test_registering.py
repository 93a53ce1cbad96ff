"""A user's rule, algorithm, sampler and network, as the docs write them."""

import csv
import pathlib
import sys

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import optax
import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability as reference

import ospiel_ext
from ospiel_ext import extending, registry
from ospiel_ext.algorithms import DCFR
from ospiel_ext.trees.compiled import compile_game
from tests import toy_games

KUHN = pyspiel.load_game("kuhn_poker")


def solved(name, iterations, **options):
    solver = ospiel_ext.make_solver(name, KUHN, **options)
    solver.run(iterations)
    return solver


def test_the_examples_are_short(users_file):
    lines = users_file("my_rule.py").read_text().splitlines()
    assert len([line for line in lines if line]) < 15
    assert len(users_file("my_algorithm.py").read_text().splitlines()) < 100


@pytest.mark.parametrize(
    ("file", "name", "option", "num_runs"),
    [
        ("my_rule.py", "eager_cfr", "boost", "1"),
        ("my_algorithm.py", "outcome_cfr", "exploration", "2"),
    ],
)
def test_it_has_flags_resumes_and_is_compared(file, name, option, num_runs, users_file, command):
    users_file(file, is_imported=False)
    mine = f"--import_module={file}"
    assert f"--{option}" in command(f"solve {mine} --algorithm={name} --help")[1]
    line = f"solve {mine} --algorithm={name} --{option}=0.5 --game=kuhn_poker --seed=1 --out=run"
    assert command(f"{line} --iterations=20")[0] == 0
    assert command(f"solve {mine} --out=run --resume --iterations=50")[0] == 0
    unbroken = solved(name, 50, seed=1, **{option: 0.5}).exploitability()
    assert ospiel_ext.load_solver("run").exploitability() == unbroken

    line = f"compare {mine} Mine={name}({option}=0.5) cfr --game=kuhn_poker --seeds=1,2 --out=runs"
    assert command(f"{line} --iterations=50 --format=svg")[0] == 0
    with open("runs/comparison.csv") as table:
        (row,) = [row for row in csv.DictReader(table) if row["algorithm"] == "Mine"]
    assert row["seeds"] == num_runs
    assert pytest.approx(unbroken) in (float(row["least"]), float(row["most"]))
    assert "<svg" in pathlib.Path("runs/comparison.svg").read_text()


def test_a_run_refuses_edited_code_but_not_a_new_comment(users_file, command):
    path = users_file("my_rule.py", is_imported=False)
    line = "solve --import_module=my_rule.py --out=run"
    assert command(f"{line} --algorithm=eager_cfr --game=kuhn_poker --iterations=2")[0] == 0

    def resumed_after(old, new):
        path.write_text(path.read_text().replace(old, new))
        sys.modules.pop("my_rule", None)
        return command(f"{line} --resume --iterations=4")

    assert resumed_after("@record", "# An idea.\n@record")[0] == 0
    status, printed = resumed_after("clip(0)", "clip(0, 1)")
    assert (status, "eager_cfr has changed" in printed) == (1, True), printed


def test_a_checkpoint_names_the_module_that_it_needs_and_a_policy_needs_none(users_file):
    users_file("my_rule.py")
    solver = solved("mccfr", 2, rule="eager_cfr")
    solver.save("checkpoint")
    ospiel_ext.save_policy(solver.average_policy(), "policy")
    registry.RULES._users_parts.clear()
    with pytest.raises(ospiel_ext.Error, match=r"needs the rule 'eager_cfr'.*--import_module"):
        ospiel_ext.load_solver("checkpoint")
    score = ospiel_ext.exploitability(KUHN, ospiel_ext.load_policy("policy"))
    assert score == pytest.approx(solver.exploitability())


@pytest.mark.parametrize(
    ("name", "option"), [("mccfr", "rule"), ("composed_cfr", "update"), ("vcfr", "rule")]
)
def test_a_rule_is_an_option_of_other_solvers(name, option):
    @ospiel_ext.register_rule(name="same")
    def like_dcfr():
        return extending.Rule(2.0, extending.Discount(1.5, 0.0))

    mine, ours = (solved(name, 30, **{option: rule}) for rule in ("same", "dcfr"))
    assert mine.exploitability() == pytest.approx(ours.exploitability(), abs=1e-9)


@pytest.mark.parametrize("game_name", ["skewed", "kuhn_poker(players=3)"])
def test_the_docs_algorithm_samples_the_exact_regrets(game_name, users_file):
    users_file("my_algorithm.py")
    game = toy_games.load(game_name)
    batch_size = 100_000
    solver = ospiel_ext.make_solver("outcome_cfr", game, batch_size=batch_size)
    uniform = solver.average_policy()
    solver.run(1)
    expected = []
    for player, states in enumerate(compile_game(game).information_states):
        exact = toy_games.counterfactual_regrets(game, uniform, player)
        expected += [regret for key in states.keys for regret in exact[key].values()]
    found = np.asarray(solver.state.regrets)[solver.algorithm.table.legal] / batch_size
    np.testing.assert_allclose(found, expected, atol=0.03 * np.abs(expected).max())


def test_an_algorithm_in_plain_python_runs_and_passes_the_checks():
    @ospiel_ext.register_solver(name="counting")
    class Counting(extending.Algorithm):
        is_traceable = False
        is_deterministic = True

        def init(self, key):
            self.table = extending.TableGame(self.game)
            return {"weights": np.ones(self.table.legal.shape)}

        def step(self, state, t):
            return {"weights": state["weights"] + [float(t), 0]}, 1

        def policy(self, state):
            return extending.TableGame(self.game).policy(state["weights"])

    ospiel_ext.testing.check_solver("counting", goal=None)
    first = toy_games.after(KUHN, 0, 1)
    played = solved("counting", 3).average_policy().action_probabilities(first)
    assert played == pytest.approx({0: 7 / 8, 1: 1 / 8})


@pytest.mark.learning
def test_a_sampler_is_unbiased_and_serves_mccfr(users_file):
    users_file("my_sampler.py")
    ospiel_ext.testing.check_sampler("all_or_nothing")
    solver = solved("mccfr", 300, sampling="all_or_nothing", batch_size=100)
    assert reference.exploitability(KUHN, solver.average_policy()) < 0.03
    assert solver.touched_nodes < solved("mccfr", 300, batch_size=100).touched_nodes
    with pytest.raises(ospiel_ext.Error, match="the method probabilities"):
        solved("mccfr", 1, sampling="all_or_nothing", merge_traversals=True)


class Gated(nn.Module):
    width: int

    @nn.compact
    def __call__(self, inputs):
        return nn.Dense(self.width)(inputs) * nn.sigmoid(nn.Dense(self.width)(inputs))


@pytest.mark.slow
def test_a_network_an_optimiser_and_a_loss_pass_the_checks_together(users_file):
    users_file("my_sampler.py")
    ospiel_ext.register_network(Gated)
    parts = {"network": "gated", "optimizer": optax.adamw(1e-2), "loss": optax.l2_loss}
    options = toy_games.SMALL_DEEP_CFR | parts | {"sampling": "all_or_nothing"}
    ospiel_ext.testing.check_solver("deep_cfr", iterations=60, goal=0.1, **options)


TRAINED = {
    "deep_cfr": toy_games.SMALL_DEEP_CFR,
    "dncfr": {"width": 16, "batch_size": 500},
    "nfsp": toy_games.SMALL_NFSP,
    "dream": {name: x for name, x in toy_games.SMALL_MODEL_FREE.items() if name != "learning_rate"},
    "ppo": toy_games.SMALL_POLICY_GRADIENT,
}


@pytest.mark.parametrize(
    "name", ["deep_cfr", *(pytest.param(x, marks=pytest.mark.slow) for x in list(TRAINED)[1:])]
)
def test_the_users_optimiser_and_loss_are_the_ones_that_run(name):
    calls = []

    def loss(predictions, targets):
        calls.append(1)
        return jnp.abs(predictions - targets)

    solver = ospiel_ext.make_solver(
        name, KUHN, optimizer=optax.set_to_zero(), loss=loss, **TRAINED[name]
    )
    before = solver.current_policy().to_tabular().action_probability_array
    solver.run(6)
    after = solver.current_policy().to_tabular().action_probability_array
    assert calls
    np.testing.assert_allclose(after, before, atol=1e-6)


def test_saving_what_could_not_be_loaded_fails_and_keeps_the_old_file(tmp_path):
    class Mine(DCFR):
        pass

    path = tmp_path / "checkpoint"
    path.write_text("earlier")
    solver = Mine(KUHN)
    solver.run(3)
    with pytest.raises(ospiel_ext.Error, match="register_solver"):
        solver.save(path)
    assert path.read_text() == "earlier"
    ospiel_ext.register_solver(Mine)
    solver.save(path)
    assert type(ospiel_ext.load_solver(path)) is Mine


def algorithm_with(**members):
    members = {
        "init": lambda self, key: jnp.zeros(2),
        "step": lambda self, state, t: (state, 1),
        "policy": lambda self, state: toy_games.random_policy(self.game),
    } | members
    ospiel_ext.register_solver(type("Mine", (extending.Algorithm,), members))
    return solved("mine", 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ospiel_ext.register_solver(len), "use register_rule"),
        (lambda: ospiel_ext.register_solver(extending.Algorithm), "must also define init"),
        (lambda: ospiel_ext.register_rule(lambda: None, name="cfr"), "already has"),
        (lambda: ospiel_ext.register_rule(lambda: None, name="My rule"), "lower-case"),
        (lambda: ospiel_ext.register_rule(lambda alpha: None, name="x"), "needs a default"),
        (lambda: ospiel_ext.register_rule(lambda seed=1: None, name="x"), "Rename the option"),
        (lambda: ospiel_ext.register_sampler(lambda: None, name="outcome"), "already uses"),
        (lambda: ospiel_ext.register_network(lambda depth: None, name="x"), "Give depth a default"),
        (lambda: algorithm_with(step=lambda self, state, t: state), "must return two things"),
        (lambda: algorithm_with(step=lambda self, state, t: (state[:1], 1)), "and shapes"),
        (lambda: algorithm_with(step=lambda self, state, t: (state, int(t))), "is_traceable"),
        (lambda: solved("deep_cfr", 1, optimizer=optax.sgd(1), learning_rate=1), "learning_rate"),
        (lambda: solved("deep_cfr", 1, optimizer=optax.sgd), "an Optax optimiser"),
    ],
)
def test_a_mistake_gets_its_remedy(call, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        call()
