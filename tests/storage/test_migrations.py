"""Run folders and exports that release 0.1 wrote open as the games and methods that they were."""

import json
import pathlib
import shutil

import jax
import numpy as np
import pytest

import ospiel_ext
from ospiel_ext.poker.games.subgame.range_text import read_range
from ospiel_ext.solving.solver import run_of
from ospiel_ext.storage import migrations
from tests import small_decks

SAMPLES = pathlib.Path(__file__).parent / "samples" / "release_0_1"
RECORDED = json.loads((SAMPLES / "nash_conv.json").read_text())
WITH_NETWORKS = ["regret_table", "thesis", "towers", "dncfr_towers", "traversals_by_option"]
WITH_NETWORKS += ["escher", "vr_deep_pdcfr_plus", "ppo", "observations"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in RECORDED if name != "observations"])
def test_a_checkpoint_and_its_policy_have_their_recorded_score(name):
    solver = ospiel_ext.load_solver(SAMPLES / name)
    expected = pytest.approx(RECORDED[name], rel=1e-3 if name in WITH_NETWORKS else 1e-5)
    policy = ospiel_ext.load_policy(SAMPLES / name)
    locks = getattr(solver, "locks", None)
    assert ospiel_ext.nash_conv(policy.game, policy, locks=locks) == expected
    assert ospiel_ext.nash_conv(policy.game, solver.average_policy(), locks=locks) == expected


@pytest.mark.parametrize("name", ["connectors", "decimal_commas", "weights_file", "bare_sizes"])
@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_an_export_has_its_recorded_score(name, suffix):
    policy = ospiel_ext.load_policy(SAMPLES / name / f"export.{suffix}")
    assert ospiel_ext.nash_conv(policy.game, policy) == pytest.approx(RECORDED[name], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("connectors", "T9s;AA"),
        ("decimal_commas", "75s;75o;33"),
        ("columns", "AA;75s;75o"),
        ("carriage_returns", "AA;T9s"),
    ],
)
def test_a_range_is_the_one_that_was_solved(name, meant):
    game = ospiel_ext.load_policy(SAMPLES / name).game
    np.testing.assert_array_equal(game.ranges, game.changed({"range0": meant}).ranges)
    assert game.ranges[0] @ read_range(meant, "range").weights > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "connectors",
        "weights_file",
        "carriage_returns",
        "bare_sizes_preflop",
        "pot_size",
        "thousands",
        "locked",
        "regret_table",
        "observations",
    ],
)
def test_a_run_goes_on_and_is_saved_again_as_the_same_game(name, command):
    shutil.copytree(SAMPLES, "old")
    before = ospiel_ext.load_solver(f"old/{name}")
    status, printed = command(f"solve --out=old/{name} --resume --iterations=6")
    assert status == 0, printed
    after = ospiel_ext.load_solver(f"old/{name}", game=before.game)
    assert (after.iteration, after.config) == (6, before.config)
    assert json.loads(pathlib.Path(f"old/{name}/config.json").read_text())["format_version"] == 2


@pytest.mark.slow
def test_a_run_keeps_its_method():
    def loaded(name):
        return ospiel_ext.load_solver(SAMPLES / name)

    assert loaded("regret_table").form == "by traversals, with a regret table"
    assert loaded("traversals_by_option").form == "by traversals"
    assert loaded("dncfr_towers").form.startswith("on ranges")
    assert loaded("thesis").config.objective == "thesis"


def test_a_run_on_ranges_opens_with_the_batch_that_an_accelerators_preset_once_recorded():
    config = json.loads((SAMPLES / "towers" / "config.json").read_text())
    config["options"] |= {"preset": "accelerator", "train_batch_size": 2048}
    game = ospiel_ext.load_policy(SAMPLES / "towers").game
    solver = ospiel_ext.make_solver("deep_cfr", game, **migrations.upgraded(config, 1)["options"])
    assert solver.form.startswith("on ranges")


def test_wide_towers_that_were_saved_without_their_bases_go_on_without_them(tmp_path):
    game = small_decks.load("test_two_suits(stack=2,abstraction=small)")
    solver = ospiel_ext.make_solver("deep_cfr", game, ranges=True, width=200)

    def longest_basis(solver):
        states = [towers.optimizer for towers in solver.state.towers]
        return max(len(array) for state in states for array in jax.tree.leaves(state.sides))

    assert longest_basis(solver) == 200
    run = run_of(solver)
    run.move_to(solver.algorithm._untrained(solver.state.key, 192), run.counters)
    solver.save(tmp_path / "c")
    assert longest_basis(ospiel_ext.load_solver(tmp_path / "c")) < 200
