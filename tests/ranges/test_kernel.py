"""Solvers in the C kernel: merged suits, 16 bits, threads, and its other builds."""

import os
import pathlib
import subprocess
import sys

import numpy as np
import pytest

import ospiel_ext
from ospiel_ext.algorithms.cfr import range_tables
from ospiel_ext.core import workers
from ospiel_ext.poker.algorithms import engine_choice
from ospiel_ext.poker.policies.on_ranges import on_ranges
from ospiel_ext.poker.ranges.suits import NO_SYMMETRY
from ospiel_ext.ranges import chunks, kernel
from ospiel_ext.ranges.jax_engine import JaxEngine
from ospiel_ext.ranges.kernel import KernelEngine
from tests.small_decks import load
from tests.small_subgames import RIVER, generated
from tests.small_subgames import SYMMETRIC_FLOP as FLOP
from tests.small_subgames import SYMMETRIC_TURN as TURN

pytestmark = pytest.mark.skipif(not kernel.is_built(), reason="The kernel was not built.")


@pytest.mark.slow
def test_a_checkpoint_of_either_engine_resumes_in_the_other(tmp_path):
    path = tmp_path / "checkpoint"
    first = ospiel_ext.make_solver("pdcfr_plus", load(TURN), dtype="float64")
    first.run(20)
    first.save(path)
    second = ospiel_ext.load_solver(path, tuned_for="gpu")
    assert (type(first.state.engine), type(second.state.engine)) == (KernelEngine, JaxEngine)
    for solver in (first, second):
        solver.run(1)
    second.save(path)
    third = ospiel_ext.load_solver(path, tuned_for="cpu")
    assert third.nash_conv() == pytest.approx(first.nash_conv(), rel=1e-9)


@pytest.mark.parametrize(("name", "most_boards"), [(TURN, 36), (FLOP, 800)])
def test_merged_suits_have_the_score_of_the_whole_tree(name, most_boards):
    solver = ospiel_ext.make_solver("dcfr_plus", load(name))
    solver.run(30)
    assert len(solver.state.form.boards.streets[-1]) <= most_boards
    form, play = on_ranges(solver.game, solver.average_policy(), None, lambda _: NO_SYMMETRY)
    assert len(form.boards.streets[-1]) in (48, 49 * 48)
    score = range_tables.score_of_play(KernelEngine(form.tree), play, chunks.cut(form.tree))
    assert score.nash_conv == pytest.approx(solver.nash_conv(), rel=1e-5)


def test_sixteen_bits_converge_like_floats():
    solvers = [ospiel_ext.make_solver("dcfr_plus", load(TURN), table_bits=n) for n in (16, 32)]
    for solver in solvers:
        solver.run(1000)
    assert [solver.state.dtype for solver in solvers] == [np.int16, np.float32]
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
        solver = ospiel_ext.make_solver("dcfr", load(TURN))
        return solver.algorithm.size_note(solver.state)

    assert "32-bit" in bits()
    monkeypatch.setattr(engine_choice, "_MOST_FLOAT_BYTES", 1000)
    assert "16-bit" in bits()


def test_subnormal_numbers_still_work_after_a_call():
    ospiel_ext.make_solver("dcfr", load(RIVER)).run(1)
    assert sys.float_info.min / float(len("four")) > 0


def test_without_the_kernel_a_solve_says_that_it_is_slower(monkeypatch):
    monkeypatch.setattr(kernel, "is_built", lambda: False)
    with pytest.warns(UserWarning, match="slower than the C kernel"):
        assert type(ospiel_ext.make_solver("dcfr", load(RIVER)).state.engine) is JaxEngine
    with pytest.raises(ospiel_ext.Error, match="was not built"):
        ospiel_ext.make_solver("dcfr", load(RIVER), engine="kernel")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        (RIVER, {"engine": "kernel", "tuned_for": "gpu"}, "does not take a GPU"),
        (RIVER, {"table_bits": 24}, "16 or 32"),
        (RIVER, {"table_bits": 16, "dtype": "float64"}, "needs dtype=float32"),
        ("kuhn_poker", {"engine": "kernel"}, "hold'em"),
    ],
)
def test_options_that_the_kernel_cannot_honour_are_refused(name, options, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.make_solver("dcfr", load(name), **options)


WITH_ANOTHER_BUILD = """
import ctypes, sys
import ospiel_ext
from ospiel_ext.ranges import kernel_calls
kernel_calls.library = lambda real_bytes: ctypes.CDLL(f"./kernel_{real_bytes}.so")
for name in sys.argv[1:]:
    for rule, bits in [("dcfr", 32), ("pdcfr_plus", 16), ("ecfr", 32)]:
        solver = ospiel_ext.make_solver(rule, ospiel_ext.load_game(name), table_bits=bits)
        solver.run(1)
        print(solver.nash_conv())
        solver.run(2)
    first_key = solver.average_policy().states[0].keys[0]
    locks = {first_key: {1: 1.0}}
    ospiel_ext.make_solver("dcfr", solver.game, locks=locks, alternating=False).run(1)
    ospiel_ext.best_response(solver.game, "random")
ospiel_ext.make_solver("dcfr", ospiel_ext.load_game("python_flop_nlhe(stack=3)")).run(1)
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
