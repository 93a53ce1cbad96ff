"""`ospiel-ext check`."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import pyspiel

from ospiel_ext import errors
from ospiel_ext.algorithms.registry import make_solver, solver_class
from ospiel_ext.algorithms.solver import Solver, measure
from ospiel_ext.cli import installation, parsing, process
from ospiel_ext.core import hardware
from ospiel_ext.core.hardware import Hardware
from ospiel_ext.evaluation.exploitability import exploitability
from ospiel_ext.options import Options, Values, option, options

USAGE = """check

Runs each family of solver briefly on the default device and on the CPU, and compares the two. The
exit status is 1 if a solver fails, does not learn, or does clearly worse than on the CPU."""


class Checkup(NamedTuple):
    """A short run, and what it must reach."""

    algorithm: str
    game: str
    options: Values
    iterations: int
    goal: float  # for its exploitability
    tolerance: float  # the most that this may be, as a multiple of the CPU's


_TABLES, _NETWORKS = 1.6, 3.0  # Rounding decides ties, and sends training along another path.
_SMALL = {"width": 32, "preset": "cpu"}
_FEW_EPISODES = _SMALL | {"batch_size": 2000, "train_steps": 50, "policy_train_steps": 50}
CHECKUPS = {
    "cfr": Checkup("dcfr_plus", "leduc_poker", {}, 200, 0.01, _TABLES),
    "flop": Checkup("dcfr_plus", "python_flop_nlhe(stack=3)", {}, 6, 0.15, _TABLES),
    "mccfr": Checkup("rs_mccfr_plus", "leduc_poker", {"batch_size": 1000}, 50, 0.3, _TABLES),
    "vcfr": Checkup("vcfr", "kuhn_poker", {}, 500, 0.15, _NETWORKS),
    "fictitious_play": Checkup("xfp", "leduc_poker", {}, 200, 0.3, _TABLES),
    "dncfr": Checkup("dncfr", "kuhn_poker", _SMALL, 10, 0.15, _NETWORKS),
    "deep_cfr": Checkup("deep_cfr", "kuhn_poker", _SMALL | {"merge": False}, 10, 0.15, _NETWORKS),
    "ranges": Checkup(
        "continuous_deep_cfr",
        "python_preflop_nlhe(stack=6,max_actions=2)",
        _SMALL | {"ranges": True, "train_steps": 30},
        6,
        0.05,
        _NETWORKS,
    ),
    "nfsp": Checkup("nfsp", "kuhn_poker", _SMALL, 200, 0.2, _NETWORKS),
    "model_free": Checkup("vr_deep_dcfr_plus", "kuhn_poker", _FEW_EPISODES, 15, 0.15, _NETWORKS),
    "policy_gradient": Checkup("deep_mmd", "kuhn_poker", _SMALL, 60, 0.2, _NETWORKS),
}


@options
class CheckFlags(Options):
    only: str | None = option(None, "The one family to check.", choices=tuple(CHECKUPS))


COMMAND = parsing.Command(USAGE, 0, CheckFlags.declared() + Hardware.declared())


def run(given: Values, _: list[str]) -> int:
    """Prints the versions, any known problems, and a row for each family of solver."""
    flags = CheckFlags(only=given.pop("only", None))
    process.share_accelerators()
    process.cache_compilations()
    installed = installation.versions()
    print("Versions:", ", ".join(f"{name} {version}" for name, version in installed.items()))
    chosen = Hardware(**given).filled()
    print("Hardware:", chosen.describe())
    for problem in installation.problems(installed, jax.default_backend()):
        print("Warning: ", problem)
    is_cpu = chosen.platform == "cpu" and chosen.settings() == hardware.CPU_SETTINGS.settings()
    compares = hardware.has_cpu() and not is_cpu
    if not compares:
        print("There is no other device to compare with, so each solver only has to learn.")
    titles = ["Family", "Exploitability", "Iterations/s", *["On the CPU", "Its speed"] * compares]
    print("\n" + _row(titles), flush=True)
    names = [flags.only] if flags.only else CHECKUPS
    failed = [name for name in names if not _passes(name, chosen, compares)]
    print(f"\nFailed: {', '.join(failed)}." if failed else "\nAll is well.")
    return int(bool(failed))


def _passes(name: str, chosen: Hardware, compares: bool) -> bool:
    checkup, cells = CHECKUPS[name], [name]
    print(_row(cells), end="", flush=True)  # Compiling takes a while.
    try:
        game = pyspiel.load_game(checkup.game)
        solvers = [make_solver(checkup.algorithm, game, **checkup.options, **vars(chosen))]
        if compares:
            config = solvers[0].config
            solvers.append(solver_class(checkup.algorithm)(game, config, **vars(hardware.host())))
        results = [_result(solver, checkup.iterations) for solver in solvers]
    except Exception as error:  # The other families may still work.
        kind = "" if isinstance(error, errors.Error) else f"{type(error).__name__}: "
        print(f"FAILED: {kind}{error}")
        return False
    found, verdict = results[0][0], "ok"
    if not 0 <= found <= checkup.goal:
        verdict = f"FAILED: it should reach {checkup.goal}"
    elif found > checkup.tolerance * results[-1][0]:
        verdict = "FAILED: the CPU does better"
    figures = (f"{x:,.0f}" if x > 999 else f"{x:.4g}" for own in results for x in own)
    print(_row(figures) + verdict, flush=True)
    return verdict == "ok"


def _result(solver: Solver, iterations: int) -> tuple[float, float]:
    """Returns the exploitability, as the CPU finds it, and the iterations in a second."""
    solver.run(iterations, progress=False)
    policy = solver.average_policy()
    with hardware.using(hardware.host()):
        return exploitability(solver.game, policy), iterations / measure(solver, False).seconds


def _row(cells: Iterable[str]) -> str:
    return "".join(f"{cell:17}" for cell in cells)
