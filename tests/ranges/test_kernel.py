"""The C kernel, against the JAX passes, OpenSpiel and its own other builds."""

import os
import pathlib
import random
import subprocess
import sys

import numpy as np
import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.algorithms.cfr import rule_numbers
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.core import workers
from ospiel_ext.poker.algorithms.full_width import FullWidthOnRanges
from ospiel_ext.poker.algorithms.spot_kernel import SpotKernelCFR
from ospiel_ext.poker.policies.subgame import SubgamePolicy
from ospiel_ext.poker.ranges.spot_tree import spot_tree
from ospiel_ext.ranges import kernel, tables, tree
from ospiel_ext.ranges.structures import HAND
from ospiel_ext.registry import RULES
from tests.small_decks import load
from tests.small_subgames import RIVER

pytestmark = pytest.mark.skipif(not kernel.is_built(), reason="The kernel was not built.")

RANGES = "range0=AK;99:0.4;76s;A5s,range1=AQ:0.7;TT;KQs"
# Three suits play the same on this flop, and two on this turn.
FLOP = f"python_holdem_subgame(board=Th3h2h,pot=7,stack=9,bets=60%,raises=none,{RANGES})"
TURN = f"python_holdem_subgame(board=Th3h2h5c,pot=7,stack=20,bets=50%,raises=3x,{RANGES})"


def generated(seed, board):
    pick = random.Random(seed).choice
    hands = ["AA", "AKs:0.3", "Th9h", "55:0.01", "76s", "KQo:0.5", "A4s", "QhJh"]
    ranges = [";".join({pick(hands): 0 for _ in range(4)}) for _ in range(2)]
    return (
        f"python_holdem_subgame(board={board},pot={pick([5, 12])},stack={pick([4, 30])},"
        f"bets={pick(['allin', '10%;30%;60%;1;allin'])},raises1={pick(['none', '2.5x'])},"
        f"max_actions=3,rake={pick([0.0, 0.1])},range0={ranges[0]},range1={ranges[1]})"
    )


def all_tables(solver, names=("regrets", "average")):
    found = solver.state.tables
    return [table for name in names for of_round in found[name] for table in of_round]


def assert_iteration_equals_jaxs(name, rule, path):
    """Both start from the same random sums, in which no tie is left for rounding to break."""
    first = ospiel_ext.make_solver(rule, load(name), dtype="float64")
    first.run(3)
    rng = np.random.default_rng(0)
    for table in all_tables(first, first.state.tables):
        table.numbers[:] = rng.uniform(0.1, 1, table.numbers.shape) / 100
    # Equivalent hands must play alike. Loading sees to that before the river, and on the river the
    # sums are made to depend only on a hand's strength.
    river = spot_tree(first.game, merges=True).tree.rounds[-1]
    for by_round in first.state.tables.values():
        for table, side in zip(by_round[-1], river.sides, strict=True):
            phases = 1e4 * table.numbers[..., :1] + side.hands["strength"][:, None, :-1]
            table.numbers[:] = (1.1 + np.sin(phases)) / 100
    first.save(path)
    ospiel_ext.load_solver(path).save(path)
    ours, theirs = ospiel_ext.load_solver(path), ospiel_ext.load_solver(path, tuned_for="gpu")
    assert (type(ours.algorithm), type(theirs.algorithm)) == (SpotKernelCFR, FullWidthOnRanges)
    for solver in (ours, theirs):
        solver.run(1)
    game = ours.game
    assert ours.nash_conv() == pytest.approx(theirs.nash_conv(), rel=1e-9)
    for policy in ("average_policy", "current_policy"):
        found = [ospiel_ext.expected_returns(game, getattr(x, policy)()) for x in (ours, theirs)]
        np.testing.assert_allclose(*found, rtol=1e-9)
    theirs.save(path)
    brought_back = ospiel_ext.load_solver(path, tuned_for="cpu")
    for pair in zip(all_tables(ours), all_tables(brought_back), strict=True):
        np.testing.assert_allclose(*(table.numbers for table in pair), rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize(
    "rule", [pytest.param(x, marks=() if x == "dcfr" else pytest.mark.slow) for x in RULES]
)
def test_each_rule_updates_as_it_does_in_jax(rule, tmp_path):
    assert_iteration_equals_jaxs(RIVER, rule, tmp_path / "checkpoint")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rule"),
    [
        *((generated(seed, "Th3h2h5c9s"), "dcfr_plus") for seed in range(3)),
        (generated(4, "Th3h2d5c"), "dcfr"),
        (TURN.replace("pot=7", "pot=7,leads=none,rake=0.05,rake_cap=1"), "pdcfr_plus"),
    ],
)
def test_generated_trees_update_as_they_do_in_jax(name, rule, tmp_path):
    assert_iteration_equals_jaxs(name, rule, tmp_path / "checkpoint")


@pytest.mark.parametrize(("name", "most_boards"), [(TURN, 36), (FLOP, 800)])
def test_merged_suits_have_the_score_of_the_whole_tree(name, most_boards):
    solver = ospiel_ext.make_solver("dcfr_plus", load(name))
    solver.run(30)
    assert len(solver.state.tables["average"][-1][0].numbers) <= most_boards
    merged = solver.average_policy()
    plain = [[table[:, :] for table in of_round] for of_round in merged.later]
    unmerged = SubgamePolicy(solver.game, merged.states, merged.tables, plain)
    assert ospiel_ext.nash_conv(solver.game, unmerged) == pytest.approx(
        solver.nash_conv(), rel=1e-5
    )


def test_sixteen_bits_converge_like_floats():
    solvers = [ospiel_ext.make_solver("dcfr_plus", load(TURN), table_bits=n) for n in (16, 32)]
    for solver in solvers:
        solver.run(1000)
    packed, floats = (solver.state.tables["average"][1][0].numbers for solver in solvers)
    assert 2 * packed.nbytes == floats.nbytes
    assert max(solver.exploitability() for solver in solvers) < 7 * 0.0005


@pytest.mark.parametrize(("rule", "bits"), [("dcfr", 16), ("pdcfr_plus", 16), ("ecfr_plus", 32)])
def test_a_run_resumes_exactly_with_any_number_of_threads(rule, bits, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "count", lambda: 3)
    whole = ospiel_ext.make_solver(rule, load(TURN), table_bits=bits)
    whole.run(5)
    whole.save(tmp_path / "checkpoint")
    whole.run(5)
    monkeypatch.setattr(workers, "count", lambda: 1)
    resumed = ospiel_ext.load_solver(tmp_path / "checkpoint")
    resumed.run(5)
    assert resumed.nash_conv() == whole.nash_conv()


def test_large_tables_have_sixteen_bits_by_default(monkeypatch):
    def bits():
        return ospiel_ext.make_solver("dcfr", load(TURN)).algorithm.size_note()

    assert "32-bit" in bits()
    monkeypatch.setattr("ospiel_ext.poker.algorithms.spot_kernel._MOST_FLOAT_BYTES", 1000)
    assert "16-bit" in bits()


def test_subnormal_numbers_still_work_after_a_call():
    ospiel_ext.make_solver("dcfr", load(RIVER)).run(1)
    assert sys.float_info.min / float(len("four")) > 0


def test_without_the_kernel_a_solve_says_that_it_is_slower(monkeypatch):
    monkeypatch.setattr(kernel, "is_built", lambda: False)
    with pytest.warns(UserWarning, match="slower than the C kernel"):
        assert type(ospiel_ext.make_solver("dcfr", load(RIVER)).algorithm) is FullWidthOnRanges
    with pytest.raises(ospiel_ext.Error, match="was not built"):
        ospiel_ext.make_solver("dcfr", load(RIVER), engine="kernel")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        (RIVER, {"engine": "kernel", "alternating": False}, "does not take alternating=False"),
        (RIVER, {"table_bits": 24}, "16 or 32"),
        (RIVER, {"table_bits": 16, "dtype": "float64"}, "needs dtype=float32"),
        ("kuhn_poker", {"engine": "kernel"}, "hold'em spot"),
    ],
)
def test_options_that_the_kernel_cannot_honour_are_refused(name, options, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.make_solver("dcfr", load(name), **options)


def test_dncfr_says_how_to_make_a_warm_start_that_it_can_clone():
    source = ospiel_ext.make_solver("cfr", load(RIVER))
    with pytest.raises(ospiel_ext.Error, match="engine=jax"):
        ospiel_ext.make_solver("dncfr", load(RIVER), warm_start=source, network="mlp", width=4)


def leduc_tree():
    """Leduc poker, whose hands are one card. Each player's second token is theirs alone."""

    def describe(round_number, point):
        player, spent, raises, has_acted = point
        if player is None:
            return tree.PublicNode(tree.SHOWDOWN if round_number else tree.DEAL, stake=spent[0])
        if player < 0:
            won = min(spent) * (1 if spent[0] > spent[1] else -1)
            return tree.PublicNode(tree.FOLD, payoffs=(won, -won))
        high = max(spent)
        raised = (high, high + 2 + 2 * round_number)[:: 2 * player - 1]
        children = [(-1, spent, 0, True)] * (spent[0] != spent[1])
        children += [(None if has_acted else 1, (high, high), 0, True)]
        children += [(1 - player, raised, raises + 1, True)] * (raises < 2)
        return tree.PublicNode(player, children)

    def side(player, boards):
        hands = np.zeros((len(boards), 17), HAND)
        hands["twin"], hands["strength"] = 16, tree.NO_HAND
        earlier = np.zeros((len(boards), 16), np.uint16)
        for row, board in enumerate(boards):
            ranked = sorted(
                (c // 2 + 3 * (c // 2 == board // 2), c) for c in range(6) if c != board
            )
            for place, (strength, card) in enumerate(ranked):
                hands[row, place] = (card, 10 + player), 16, strength
                earlier[row, place] = card
        return tree.BoardHands(np.int32([len(ranked)] * len(boards)), hands, earlier, None)

    first = tree.list_forest([(0, (1, 1), 0, False)], lambda x: describe(0, x), 1 / 30)
    lines = [(0, first.points[node][1], 0, False) for node in first.deals]
    second = tree.list_forest(lines, lambda x: describe(1, x), 1 / 120)
    rounds = [
        tree.PublicRound(
            first, [side(p, [-2]) for p in (0, 1)], np.int32([0, 6]), np.int32([0, 1])
        ),
        tree.PublicRound(
            second, [side(p, range(6)) for p in (0, 1)], np.zeros(7, "i4"), np.arange(7, dtype="i4")
        ),
    ]
    return tree.RangeTree(rounds, [np.ones(6)] * 2)


def test_leduc_poker_runs_through_it_as_in_openspiel():
    game = pyspiel.load_game("leduc_poker")
    leduc = leduc_tree()
    sums = tables.zero_tables(leduc, ("regrets", "average"), np.float64)
    peer = pyspiel.CFRSolver(game)
    for done in range(3):
        kernel.iterate(leduc, sums, rule_numbers.steps_of(Rule(0.0), done, 1))
        peer.evaluate_and_update_policy()
        best, own = kernel.respond(leduc, sums, is_zero_sum=False)
        expected = pyspiel.nash_conv(game, peer.average_policy())
        assert sum(best) - sum(own) == pytest.approx(expected, rel=1e-9)


WITH_ANOTHER_BUILD = """
import ctypes, sys
import ospiel_ext
from ospiel_ext.ranges import kernel
kernel.library = lambda real_bytes: ctypes.CDLL(f"./kernel_{real_bytes}.so")
for name in sys.argv[1:]:
    for rule, bits in [("dcfr", 32), ("pdcfr_plus", 16), ("ecfr", 32)]:
        solver = ospiel_ext.make_solver(rule, ospiel_ext.load_game(name), table_bits=bits)
        solver.run(1)
        print(solver.nash_conv())
        solver.run(2)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It preloads GCC's sanitizers.")
@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
def test_each_width_of_vector_is_clean_under_the_sanitizers(vector_bytes, tmp_path):
    """Without the flags for a processor, the compiler makes wide vectors out of narrow ones."""
    source = pathlib.Path(kernel.__file__).with_name("kernel.c")
    flags = "-shared -fPIC -Wno-psabi -fsanitize=address,undefined -fno-sanitize-recover=all"
    for real_bytes in (4, 8):
        sizes = f"-DREAL_BYTES={real_bytes} -DVECTOR_BYTES={vector_bytes}"
        line = f"gcc {flags} {sizes} -o kernel_{real_bytes}.so"
        subprocess.run([*line.split(), source, "-lm"], cwd=tmp_path, check=True)
    libraries = [
        subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    environment = os.environ | {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}
    names = [generated(1, "Th3h2h5c9s"), TURN, FLOP]
    command = [sys.executable, "-c", WITH_ANOTHER_BUILD, *names]
    scores = subprocess.check_output(command, cwd=tmp_path, env=environment).split()
    uniform = [ospiel_ext.nash_conv(load(name), "random") for name in names]
    by_game = np.float64(scores).reshape(3, 3)
    np.testing.assert_allclose(by_game[:, :2], np.tile(uniform, (2, 1)).T, rtol=1e-3)
