"""The range form with an accelerator's settings: its calls, its devices and its memory."""

import functools
import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import ospiel_ext
from ospiel_ext.core import hardware, limits, programs
from ospiel_ext.poker.policies.on_ranges import on_ranges
from ospiel_ext.ranges import chunks
from ospiel_ext.ranges.engine import Query
from ospiel_ext.ranges.jax_engine import JaxEngine
from ospiel_ext.ranges.tree import PADDING
from tests.small_decks import load
from tests.small_subgames import TURN

pytestmark = pytest.mark.slow

FLOP_SPOT = (
    "python_holdem_subgame(board=Th3h2h,pot=6,stack=9,abstraction=allin,"
    "range0=AhKs;9d9c:0.4,range1=TdTc;Kh4h:0.2)"
)
THREE_ROUNDS = "test_three_rounds"
GPU = hardware.Hardware(tuned_for="gpu").filled()
T4_BYTES = 11.8e9  # what JAX takes of that card


def solved(name, **options):
    solver = ospiel_ext.make_solver("dcfr", load(name), dtype="float64", **options)
    solver.run(2)
    return solver


@functools.cache
def score_on_a_cpu(name):
    return solved(name).nash_conv()


@pytest.mark.parametrize(
    ("name", "most_boards"),
    # There are a few last cards after each flop. They share a chunk with other flops', or are cut.
    [(TURN, 10**6), (THREE_ROUNDS, 10**6), (THREE_ROUNDS, 4)],
)
def test_wide_chunks_give_the_results_of_a_cpus(name, most_boards, monkeypatch):
    expected = score_on_a_cpu(name)
    monkeypatch.setitem(hardware._TUNINGS, "gpu", GPU.tuning._replace(chunk_boards=most_boards))
    assert solved(name, tuned_for="gpu").nash_conv() == pytest.approx(expected, rel=1e-9)


def test_an_iteration_on_a_flop_spot_makes_few_calls_and_waits(monkeypatch):
    solver, calls, fetched = solved(FLOP_SPOT, tuned_for="gpu"), [], []

    def run(jitted, *args, plain=programs.run, **named):
        calls.append(jitted)
        return plain(jitted, *args, **named)

    def device_get(arrays, plain=jax.device_get):
        fetched.append(sum(array.size for array in jax.tree.leaves(arrays)))
        return plain(arrays)

    monkeypatch.setattr(programs, "run", run)
    monkeypatch.setattr(jax, "device_get", device_get)
    solver.evaluate_and_update_policy()
    assert 0 < len(calls) <= 20
    # For each player, the host gets the reach of the flop's three lines, and then their values.
    assert fetched == [2 * 3 * PADDING, 3 * PADDING] * 2


ON_FOUR_DEVICES = """
import collections, json, sys, jax, ospiel_ext
from ospiel_ext.core import hardware
from ospiel_ext.poker.ranges.form import range_form
from ospiel_ext.ranges import chunks
flop, turn = map(ospiel_ext.load_game, sys.argv[1:])
tree, shares = range_form(flop).tree, []
for platform in ("cpu", "gpu"):
    shares.append(collections.Counter())
    with hardware.using(hardware.Hardware(tuned_for=platform).filled()):
        for chunk in list(chunks.cut(tree).subtree())[1:]:
            rows = sum(tree.rounds[chunk.depth].forest.num_rows)
            shares[-1][chunk.device.id] += len(chunk.boards) * rows * chunk.widths[0]
solver = ospiel_ext.make_solver("dcfr", turn, tuned_for="gpu", dtype="float64")
solver.run(2)
shares.append(collections.Counter())
for chunk, block in solver.state.tables["regrets"][0].items():
    shares[-1][block.device.id] += block.nbytes * chunk.depth
print(json.dumps([[list(own.values()) for own in shares], solver.nash_conv()]))
"""


def test_four_devices_hold_equal_shares_of_a_spots_tables():
    line = [sys.executable, "-c", ON_FOUR_DEVICES, FLOP_SPOT, TURN]
    printed = subprocess.check_output(line, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"})
    shares, nash_conv = json.loads(printed)
    for sizes in shares:
        np.testing.assert_allclose(np.array(sizes) / sum(sizes), [0.25] * 4, atol=0.03)
    assert nash_conv == pytest.approx(score_on_a_cpu(TURN), rel=1e-9)


@pytest.mark.parametrize(("num_devices", "most_turns"), [(1, 49), (4, 13), (8, 7)])
def test_the_limit_on_tables_is_that_of_the_fullest_device(num_devices, most_turns, monkeypatch):
    monkeypatch.setattr(hardware.Hardware, "platform", "gpu")
    monkeypatch.setattr(hardware.Hardware, "local_devices", lambda _: [None] * num_devices)
    monkeypatch.setattr(limits, "device_memory", lambda: T4_BYTES)
    with hardware.using(GPU):
        assert limits.table_memory(49) * most_turns / 49 == pytest.approx(T4_BYTES / 2)


@pytest.mark.optimized
def test_exact_scoring_fits_in_a_quarter_of_a_small_gpu(monkeypatch):
    """The compiler says how much memory the program for the largest chunk of flops needs."""
    game, needed = load("python_flop_limit_holdem"), []

    class Measured(Exception):
        pass

    def run(jitted, *args, plain=programs.run, **named):
        if jitted.__name__ != "_respond":
            return plain(jitted, *args, **named)
        memory = jitted.lower(*args, **named).compile().memory_analysis()
        parts = "argument", "output", "temp"
        needed.append(sum(getattr(memory, f"{part}_size_in_bytes") for part in parts))
        raise Measured

    monkeypatch.setattr(limits, "device_memory", lambda: T4_BYTES)
    monkeypatch.setattr(programs, "run", run)
    with hardware.using(GPU):
        form, play = on_ranges(game, "random", None)
        root = chunks.cut(form.tree)
        largest = max(root.children, key=lambda chunk: len(chunk.boards) * chunk.widths[0])
        with pytest.raises(Measured):
            JaxEngine(form.tree).later_values(play, [Query(0)], largest, None)
    assert T4_BYTES / 16 < hardware.JOBS_PER_ACCELERATOR * needed[0] < T4_BYTES / 4
