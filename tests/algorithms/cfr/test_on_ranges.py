"""Full-width solvers on the range form."""

import gc
import pathlib
import signal
import weakref

import numpy as np
import pytest

import ospiel_ext
from ospiel_ext import extending
from ospiel_ext.core import limits, workers
from ospiel_ext.core.records import fields_of
from ospiel_ext.ranges import kernel_calls
from ospiel_ext.registry import RULES
from ospiel_ext.solving import progress
from ospiel_ext.storage import archive
from tests.small_decks import load, on_twin, solved, twin

GAME = "test_one_suit_limit"
SAMPLES = pathlib.Path(__file__).parents[2] / "storage" / "samples" / "ranges_v1"


@extending.record
class Untied(extending.Rule):
    """Every regret gains a little. At exactly 0, rounding would decide how a state is played."""

    def accumulate(self, regrets, instant, t):
        return super().accumulate(regrets, instant + 1e-4, t)


@extending.record
class Greedy(Untied):
    """A user's rule that compares a state's actions."""

    def update(self, regrets, instant, legal, t):
        update = super().update(regrets, instant, legal, t)
        regrets = update.regrets * legal
        return update._replace(predicted=(regrets - regrets.max(axis=0) / 2) * legal)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind", "alternating", "platform"),
    [
        ("dcfr", Untied, True, "cpu"),
        ("ecfr_plus", Greedy, False, "cpu"),
        ("pdcfr_plus", Untied, False, "gpu"),
    ],
)
def test_rules_run_as_on_the_enumerated_game(name, kind, alternating, platform):
    class Mine(extending.TabularSolver):
        @extending.options
        class Config(RULES[name].Config):
            def make_rule(self, utility_range):
                return kind(**fields_of(super().make_rule(utility_range)))

    Mine.name, game = name, load(GAME)
    ours, theirs = (
        Mine(own, dtype="float64", alternating=alternating, tuned_for=platform)
        for own in (game, twin(game))
    )
    for solver in (ours, theirs):
        solver.run(6)
    for policy in ("average_policy", "current_policy"):
        tables = on_twin(game, getattr(ours, policy)()), getattr(theirs, policy)()
        np.testing.assert_allclose(*(np.hstack(table.tables) for table in tables), atol=1e-9)


@pytest.mark.slow
def test_a_run_resumes_exactly_with_any_threads_and_its_policy_is_a_snapshot(tmp_path, monkeypatch):
    solver = ospiel_ext.make_solver("pdcfr_plus", load(GAME))
    solver.run(3)
    solver.save(tmp_path / "c")
    policy, before = solver.average_policy(), solver.nash_conv()
    resumed = ospiel_ext.load_solver(tmp_path / "c")
    for own, name, threads in [(solver, "a", 1), (resumed, "b", 3)]:
        monkeypatch.setattr(workers, "count", lambda threads=threads: threads)
        own.run(30)
        ospiel_ext.save_policy(own.average_policy(), tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert solver.config.dtype == "float32"
    assert ospiel_ext.nash_conv(solver.game, policy) == pytest.approx(before, abs=1e-6)
    assert solver.nash_conv() < before / 30


@pytest.mark.slow
def test_tables_are_freed_without_waiting_for_the_garbage_collector():
    solver = solved.__wrapped__(GAME, 1)
    policy = solver.average_policy()
    assert ospiel_ext.nash_conv(solver.game, policy) == pytest.approx(solver.nash_conv())
    held = [weakref.ref(policy.later[0][0]), weakref.ref(solver.state)]
    gc.disable()
    try:
        del solver, policy
        assert [reference() for reference in held] == [None, None]
    finally:
        gc.enable()


@pytest.mark.slow
def test_the_kept_samples_still_open():
    solver, policy = ospiel_ext.load_solver(SAMPLES), ospiel_ext.load_policy(SAMPLES)
    recorded = float((SAMPLES / "metrics.csv").read_text().splitlines()[-1].split(",")[4])
    assert solver.nash_conv() == pytest.approx(recorded, abs=1e-9)
    assert ospiel_ext.nash_conv(policy.game, policy) == pytest.approx(recorded, abs=1e-9)


@pytest.mark.parametrize("damage", [lambda x: x * 2, lambda x: x[:, 1:], lambda x: x * np.nan])
def test_a_damaged_table_is_refused(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_check_readable", lambda *_: None)  # It would refuse to write.
    with archive.reading(SAMPLES / "policy.npz", "policy") as saved:
        name = "player1/round1/probabilities"
        saved.arrays[name] = damage(saved.arrays[name])
        archive.write(tmp_path / "p", "policy", saved)
    with pytest.raises(ospiel_ext.Error, match="damaged"):
        ospiel_ext.load_policy(tmp_path / "p")


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_waits_for_the_iteration_and_a_second_one_is_not_hidden(presses):
    solver = solved.__wrapped__(GAME, 2)

    def press(task, share_done):
        for _ in range(presses * (task == "updating player 0" and share_done == 1)):
            signal.raise_signal(signal.SIGINT)

    with workers.reporting(press), pytest.raises(KeyboardInterrupt):
        solver.evaluate_and_update_policy()
    if presses == 1:
        assert (solver.iteration, solver.nash_conv()) == (3, solved(GAME, 3).nash_conv())
    else:
        with pytest.raises(ospiel_ext.Error, match="within an iteration"):
            solver.average_policy()


def test_progress_shows_within_an_iteration(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_TASK_SECONDS", 0)
    monkeypatch.setattr(kernel_calls, "_BATCH_BOARDS", 7)  # of the 35 flops
    solved.__wrapped__(GAME, 0).run(1, progress=True)
    assert "dcfr: updating player 1, 40%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "algorithm", "message"),
    [
        (
            "python_flop_nlhe(abstraction=large)",
            "dcfr",
            r"about 20\.4 GB.* 8\.0 GB.*\n.* abstraction=1;allin or with stack=\d\d",
        ),
        ("python_flop_nlhe", "pcfr_plus", r"over [\d,]{7,}\.\d GB.*\n.* need no tables"),
        ("python_flop_limit_holdem(flop_raises=40)", "cfr", "preflop_raises=3,flop_raises=12"),
        ("python_flop_limit_holdem", "mccfr", "full-width solver such as dcfr"),
    ],
)
def test_what_does_not_fit_is_refused_with_what_would(name, algorithm, message, monkeypatch):
    monkeypatch.setattr(limits, "device_memory", lambda: 16e9)
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.make_solver(algorithm, load(name))
