"""The short runs of `ospiel-ext check`, one for each way in which the package uses a device."""

import pathlib
import tempfile
from typing import NamedTuple

import pyspiel

from ospiel_ext import registry
from ospiel_ext.core import hardware
from ospiel_ext.core.hardware import Hardware
from ospiel_ext.evaluation.bounds import exploitability_bound
from ospiel_ext.evaluation.exploitability import exploitability
from ospiel_ext.options import Values
from ospiel_ext.solving.factory import load_solver, make_solver
from ospiel_ext.solving.solver import Solver, run_of


class Checkup(NamedTuple):
    """A short run, and the score that the run must reach."""

    algorithm: str
    game: str
    options: Values
    iterations: int
    goal: float  # for its exploitability
    tolerance: float  # The device's exploitability may be at most this multiple of the CPU's.
    # The CPU runs this many iterations first, and the device resumes from its checkpoint.
    iterations_on_cpu: int = 0
    trains_a_response: bool = False  # whether the device also finds a lower bound by play


class Outcome(NamedTuple):
    """The result of one check."""

    exploitability: float  # as the CPU finds it
    iterations_per_second: float
    # What is wrong with the device's own scores of the policy, if anything.
    fault: str | None = None


_TABLES, _NETWORKS = 1.6, 3.0  # Rounding decides ties, and sends training along another path.
_SCORE_TOLERANCE = 1e-3  # between two devices' scores of one policy, as a share of the goal
_SMALL = {"width": 32, "preset": "cpu"}
_FEW_EPISODES = _SMALL | {"batch_size": 2000, "train_steps": 50, "policy_train_steps": 50}
_ON_RANGES = _SMALL | {"ranges": True, "train_steps": 30}
_BY_TRAVERSALS = _SMALL | {"ranges": False, "merge": False, "memory_size": 100_000}
_SPOT = (
    "python_holdem_subgame(pot=10,stack=15,max_actions=2,range0=AhKs;9d9c;7s6s,range1=TdTc;Kh4h,"
    "abstraction=allin,board={})"
)
_UNIVERSAL_POKER = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 1,raiseSize=2 4,"
    "firstPlayer=1 1,maxRaises=1 1,numSuits=2,numRanks=3,numHoleCards=1,numBoardCards=0 1)"
)
CHECKUPS = {
    "cfr": Checkup("dcfr_plus", "leduc_poker", {}, 200, 0.01, _TABLES),
    "flop": Checkup("dcfr_plus", "python_flop_nlhe(stack=3)", {}, 6, 0.15, _TABLES),
    "river_spot": Checkup("dcfr_plus", _SPOT.format("Th3h2h5c9s"), {}, 20, 0.05, _TABLES),
    "flop_spot": Checkup("dcfr_plus", _SPOT.format("Th3h2h"), {}, 6, 1.5, _TABLES),
    "resume": Checkup(
        "dcfr_plus", _SPOT.format("Th3h2h5c"), {}, 20, 0.05, _TABLES, iterations_on_cpu=2
    ),
    "mccfr": Checkup("rs_mccfr_plus", "leduc_poker", {"batch_size": 1000}, 50, 0.3, _TABLES),
    "mmd": Checkup("mmd", "leduc_poker", {}, 200, 0.3, _TABLES),
    "vcfr": Checkup("vcfr", "kuhn_poker", {"information_gain": "network"}, 500, 0.15, _NETWORKS),
    "rlccfr": Checkup("rlccfr", "leduc_poker", {"slice_seconds": 0.001}, 3, 0.3, _NETWORKS),
    "fictitious_play": Checkup("xfp", "leduc_poker", {}, 200, 0.3, _TABLES),
    "dncfr": Checkup("dncfr", "kuhn_poker", _SMALL, 10, 0.15, _NETWORKS),
    "deep_cfr": Checkup("deep_cfr", "kuhn_poker", _SMALL | {"merge": False}, 10, 0.15, _NETWORKS),
    "traversals": Checkup(
        "continuous_deep_cfr",
        "python_preflop_nlhe(stack=6,max_actions=2)",
        _BY_TRAVERSALS | {"num_traversals": 1000, "num_rollouts": 1, "train_steps": 40},
        6,
        0.2,
        _NETWORKS,
    ),
    "ranges": Checkup(
        "continuous_deep_cfr",
        "python_preflop_nlhe(stack=6,max_actions=2)",
        _ON_RANGES,
        6,
        0.05,
        _NETWORKS,
    ),
    "flop_ranges": Checkup(
        "deep_cfr", "python_flop_nlhe(stack=3,abstraction=small)", _ON_RANGES, 4, 0.1, _NETWORKS
    ),
    "nfsp": Checkup("nfsp", "kuhn_poker", _SMALL, 200, 0.2, _NETWORKS),
    "universal_poker": Checkup(
        "nfsp", _UNIVERSAL_POKER, _SMALL | {"native": True, "max_nodes": 1}, 200, 0.7, _NETWORKS
    ),
    "host": Checkup(
        "nfsp",
        "kuhn_poker",
        _SMALL | {"max_nodes": 1, "batch_size": 512},
        200,
        0.2,
        _NETWORKS,
        trains_a_response=True,
    ),
    "model_free": Checkup("vr_deep_dcfr_plus", "kuhn_poker", _FEW_EPISODES, 15, 0.15, _NETWORKS),
    "policy_gradient": Checkup("deep_mmd", "kuhn_poker", _SMALL, 60, 0.2, _NETWORKS),
}


def run(checkup: Checkup, chosen: Hardware, compares: bool) -> list[Outcome]:
    """Runs the check on the chosen hardware.

    With `compares` it runs on the CPU too, and returns both outcomes.
    """
    game = pyspiel.load_game(checkup.game)
    if checkup.iterations_on_cpu:
        solver = _resumed_from_the_cpu(checkup, game, chosen)
    else:
        solver = make_solver(checkup.algorithm, game, **checkup.options, **vars(chosen))
    outcome = _finished(solver, checkup.iterations)
    with hardware.using(chosen):
        fault = _fault_in_scores(solver, checkup, outcome.exploitability, compares)
    outcomes = [outcome._replace(fault=fault)]
    if compares:
        twin = registry.SOLVERS[checkup.algorithm](game, solver.config, **vars(hardware.host()))
        outcomes.append(_finished(twin, checkup.iterations))
    return outcomes


def fault_in(checkup: Checkup, outcomes: list[Outcome]) -> str | None:
    """Returns why the outcomes of `run` fail the checkup, or None if they pass."""
    found = outcomes[0].exploitability
    if not -1e-9 <= found <= checkup.goal:
        return f"it should reach {checkup.goal}"
    # Well below the goal, two sound runs with networks can differ by any factor.
    noise = checkup.goal / 2 if checkup.tolerance == _NETWORKS else 0
    if found > max(checkup.tolerance * outcomes[-1].exploitability, noise):
        return "the CPU does better"
    return outcomes[0].fault


def _resumed_from_the_cpu(checkup: Checkup, game: pyspiel.Game, chosen: Hardware) -> Solver:
    first = make_solver(checkup.algorithm, game, **checkup.options, **vars(hardware.host()))
    first.run(checkup.iterations_on_cpu, progress=False)
    # Only what the user asked for is passed on, so that this resumes as any other checkpoint does.
    usual = Hardware(devices=chosen.devices).filled()
    changes = {"devices": chosen.devices} if chosen == usual else vars(chosen)
    with tempfile.TemporaryDirectory() as folder:
        first.save(path := pathlib.Path(folder) / "checkpoint.npz")
        return load_solver(path, **changes)


def _finished(solver: Solver, iterations: int) -> Outcome:
    before = run_of(solver).metrics()
    solver.run(iterations - before.iteration, progress=False)
    seconds = run_of(solver).metrics().seconds - before.seconds
    policy = solver.average_policy()
    with hardware.using(hardware.host()):
        return Outcome(
            exploitability(solver.game, policy), (iterations - before.iteration) / seconds
        )


def _fault_in_scores(solver: Solver, checkup: Checkup, exact: float, compares: bool) -> str | None:
    """Returns a message if the policy's score on the device disagrees with its score on the CPU."""
    if compares and not abs(solver.exploitability() - exact) <= _SCORE_TOLERANCE * checkup.goal:
        return f"the device scores the same policy at {solver.exploitability():.4g}"
    if checkup.trains_a_response:
        policy = solver.average_policy()
        bound = exploitability_bound(solver.game, policy, 20_000, episodes=10_000, max_nodes=1)
        if not abs(bound.mean - exact) < 0.5 * exact + 5 * bound.stderr:
            return f"a response that is trained against the policy wins {bound.mean:.4g}"
    return None
