"""The tabular solvers against OpenSpiel and LiteEFG. Run it on an idle machine."""

import contextlib
import itertools
import math
import pathlib
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator

import harness
import jax
import pyspiel
from absl import app, flags
from harness import duration, race, repeat, seconds
from open_spiel.python.jax.cfr.jax_cfr import JaxCFR
from sequence_form_peer import PlainCFRPlus

import ospiel_ext

_PARTS = flags.DEFINE_list(
    "parts", "cfr,plain,exploitability,sampling,start,readme,large", "What to run."
)
_LITEEFG = flags.DEFINE_string(
    "liteefg_python", None, "The Python of an environment with LiteEFG, which pins its own JAX."
)

_GOOFSPIEL = "goofspiel(num_cards=5,imp_info=True,points_order=descending)"
_GAMES = {
    "leduc_poker": "leduc_poker",
    "Goofspiel 5": f"turn_based_simultaneous_game(game={_GOOFSPIEL})",
    "liars_dice": "liars_dice",
}
_COLD = """
import ospiel_ext, pyspiel
solver = ospiel_ext.make_solver({algorithm!r}, pyspiel.load_game({game!r}))
solver.run({budget})
print(f"{{solver.exploitability():.3g}} at iteration {{solver.iteration}}")
"""
# The whole command, with its evaluations and files, and with no programs from an earlier run.
_README_JOB = """
import contextlib, io, os, tempfile
with tempfile.TemporaryDirectory() as folder:
    os.environ["XDG_CACHE_HOME"] = folder
    from ospiel_ext.cli import main
    flags = ["--game=python_no_limit_leduc(stack=5)", "--algorithm=rs_mccfr_plus"]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main.run(["solve", *flags, "--iterations=1000", f"--out={folder}/run"])
print(printed.getvalue().split("Exploitability:")[1].split()[0])
"""
_ON_ONE_CORE = """
import os, sys
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import ospiel_ext, pyspiel
solver = ospiel_ext.make_solver("cfr_plus", pyspiel.load_game(sys.argv[1]))
for line in sys.stdin:
    solver.run(int(line))
    print("done", flush=True)
"""


def _liteefg(game: str) -> contextlib.AbstractContextManager[Callable[[int], None]]:
    return _worker(_LITEEFG.value, str(pathlib.Path(__file__).with_name("liteefg_worker.py")), game)


@contextlib.contextmanager
def _worker(*line: str) -> Iterator[Callable[[int], None]]:
    """Yields the runner of a process that reads counts of iterations."""
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as worker:

        def run(count: int) -> None:
            print(count, file=worker.stdin, flush=True)
            if not any(answer == "done\n" for answer in worker.stdout):
                raise RuntimeError("A worker stopped.")

        yield run


def _cfr_row(label: str) -> list[str]:
    game = pyspiel.load_game(_GAMES[label])
    ours = {d: ospiel_ext.make_solver("cfr_plus", game, dtype=d) for d in ("float64", "float32")}
    compile_time = seconds(ours["float64"].evaluate_and_update_policy)
    jax_cfr = JaxCFR(game)
    runners = {
        **{dtype: solver.run for dtype, solver in ours.items()},
        "cpp": repeat(pyspiel.CFRPlusSolver(game).evaluate_and_update_policy),
        "jax": lambda n: (jax_cfr.multiple_steps(n), jax.block_until_ready(jax_cfr.regrets)),
    }
    with contextlib.ExitStack() as stack:
        if _LITEEFG.value:
            runners["lite"] = stack.enter_context(_liteefg(_GAMES[label]))
        times = race(runners)
    other = min(times["jax"], times.get("lite", float("inf")))
    return [
        label,
        *(duration(times[k]) if k in times else "not run" for k in (*ours, "cpp", "jax", "lite")),
        f"{times['cpp'] / times['float64']:.0f}x",
        f"{other / times['float64']:.0f}x",
        duration(compile_time),
    ]


def _plain_row(label: str, name: str) -> list[str]:
    game = pyspiel.load_game(name)
    ours = ospiel_ext.make_solver("cfr_plus", game)
    plain = PlainCFRPlus(game)
    compile_time = seconds(lambda: ours.run(5))
    plain.run(5)
    # Rounding decides ties between regrets, so the two runs are only close.
    found = ospiel_ext.exploitability(game, plain.average_policy())
    assert math.isclose(found, ours.exploitability(), rel_tol=0.2), "The peer is wrong."
    with _worker(sys.executable, "-c", _ON_ONE_CORE, name) as on_one_core:
        times = race({"plain": plain.run, "one": on_one_core, "all": ours.run}, rounds=9)
    ratios = (f"{times[other] / times['all']:.2f}x" for other in ("plain", "one"))
    return [label, *map(duration, times.values()), *ratios, duration(compile_time)]


def _exploitability_row(name: str) -> list[str]:
    game = pyspiel.load_game(name)
    ours = ospiel_ext.make_solver("cfr_plus", game)
    theirs = pyspiel.CFRPlusSolver(game)
    for solver in (ours, theirs) * 3:
        solver.evaluate_and_update_policy()
    policy = ours.average_policy()
    their_policy = theirs.tabular_average_policy()
    compile_time = seconds(lambda: ospiel_ext.exploitability(game, policy))
    runners = {
        "ours": repeat(lambda: ospiel_ext.exploitability(game, policy)),
        "cpp": repeat(lambda: pyspiel.exploitability(game, their_policy)),
    }
    return _against_cpp(name, race(runners, rounds=3), compile_time)


def _sampling_row(name: str, batch_size: int) -> list[str]:
    game = pyspiel.load_game(name)
    options = {"sampling": "external", "batch_size": batch_size}
    ours = ospiel_ext.make_solver("mccfr", game, **options)
    apart = ospiel_ext.make_solver("mccfr", game, merge_traversals=False, **options)
    compile_time = seconds(ours.evaluate_and_update_policy)
    # An iteration of OpenSpiel's is one traversal for each player.
    theirs = repeat(pyspiel.ExternalSamplingMCCFRSolver(game).run_iteration)
    times = race({"ours": ours.run, "apart": apart.run, "cpp": theirs}, rounds=5)
    each = {"ours": times["ours"] / (2 * batch_size), "cpp": times["cpp"] / 2}
    ratio_apart = times["cpp"] * batch_size / times["apart"]
    return [name, *_against_cpp(f"{batch_size:,}", each, compile_time), f"{ratio_apart:.0f}x"]


def _against_cpp(label: str, times: dict[str, float], compile_time: float) -> list[str]:
    ratio = f"{times['cpp'] / times['ours']:.0f}x"
    return [label, duration(times["ours"]), duration(times["cpp"]), ratio, duration(compile_time)]


def _cold_row(label: str, program: str, repeats: int) -> list[str]:
    times, memory, outputs = zip(
        *(harness.cold_process(program) for _ in range(repeats)), strict=True
    )
    return [label, duration(statistics.median(times)), f"{max(memory):.2f} GB", outputs[0]]


def main(_: list[str]) -> None:
    if "cfr" in _PARTS.value:
        header = ["Game", "float64", "float32", "OpenSpiel C++", "JaxCFR", "LiteEFG"]
        header += ["float64 against C++", "against the faster other", "Compiling"]
        harness.print_table("CFR+, per iteration", header, map(_cfr_row, _GAMES))
    if "plain" in _PARTS.value:
        header = ["Game", "Plain C, one core", "Ours, one core", "Ours, all cores"]
        header += ["Against C", "Against one core", "Compiling"]
        games = _GAMES | {"No-limit Leduc, stack 10": "python_no_limit_leduc(stack=10)"}
        rows = map(_plain_row, games, games.values())
        harness.print_table("CFR+ in float64, per iteration", header, rows)
    header = ["Ours", "OpenSpiel C++", "Ratio", "Compiling"]
    if "exploitability" in _PARTS.value:
        rows = map(_exploitability_row, ["leduc_poker", "liars_dice"])
        harness.print_table("Exact exploitability", ["Game", *header], rows)
    if "sampling" in _PARTS.value:
        settings = [("leduc_poker", 100), ("leduc_poker", 1000), ("leduc_poker", 5000)]
        rows = itertools.starmap(_sampling_row, [*settings, ("liars_dice", 1000)])
        columns = ["Game", "Batch", *header, "Ratio, never merged"]
        harness.print_table("External sampling, per traversal", columns, rows)
    jobs = []
    if "start" in _PARTS.value:
        program = _COLD.format(
            algorithm="dcfr_plus", game="leduc_poker", budget="target_exploitability=1e-4"
        )
        jobs += [("`import ospiel_ext`", "import ospiel_ext", 5), ("Leduc to 1e-4", program, 3)]
    if "readme" in _PARTS.value:
        jobs += [("The README's first command", _README_JOB, 3)]
    if "large" in _PARTS.value:
        program = _COLD.format(
            algorithm="dcfr", game="python_no_limit_leduc(stack=15)", budget=1000
        )
        jobs += [("DCFR, no-limit Leduc with stack 15", program, 1)]
    if jobs:
        header = ["Job", "Time", "Peak memory", "Exploitability"]
        harness.print_table("From a cold process", header, (_cold_row(*job) for job in jobs))


if __name__ == "__main__":
    app.run(main)
