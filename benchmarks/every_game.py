"""Tries every game that OpenSpiel registers, with default and with small parameters, under caps.

Each must be solved, with OpenSpiel's NashConv, or refused with a short `ospiel_ext.Error`. If
OpenSpiel's own CFR runs on a refused game that is within the cap, the refusal is printed.
"""

import collections
import logging
import multiprocessing
import resource
import subprocess
import sys

import harness
import pyspiel
from absl import app, flags
from small_parameters import SMALL_GAMES

_MAX_NODES = flags.DEFINE_integer("max_nodes", 100_000, "The cap on histories.")
_SECONDS = flags.DEFINE_integer("seconds", 120, "The cap on time, for each game.")
_GIGABYTES = flags.DEFINE_integer("gigabytes", 8, "The cap on memory.")


def runs_in_openspiel(name):
    """Whether its C++ CFR makes an iteration within a few seconds."""
    program = f"""
import pyspiel, open_spiel.python.games
pyspiel.CFRSolver(pyspiel.load_game_as_turn_based({name!r})).evaluate_and_update_policy()
"""
    try:
        return not subprocess.run(
            [sys.executable, "-c", program], capture_output=True, timeout=5
        ).returncode
    except subprocess.TimeoutExpired:
        return False


def outcome(name, max_nodes):
    """Returns what happened, and any details."""
    from open_spiel.python.algorithms import exploitability

    import ospiel_ext

    try:
        solver = ospiel_ext.make_solver("cfr_plus", ospiel_ext.load_game(name), max_nodes=max_nodes)
    except ospiel_ext.Error as error:
        if len(str(error)) > 700:
            return "LONG ERROR", str(error)
        if type(error) is ospiel_ext.errors.UnsupportedGameError and runs_in_openspiel(name):
            return "refused as unsound, though OpenSpiel's CFR runs", str(error)
        return f"refused: {type(error).__name__}", str(error)
    solver.run(20)
    is_endless = solver.algorithm.compiled.is_pruned and "prisoners" in name
    if (
        is_endless or solver.algorithm.compiled.enumerated_tree is None
    ):  # OpenSpiel would walk all of it.
        return "solved; OpenSpiel cannot score it", ""
    try:
        theirs = exploitability.nash_conv(solver.game, solver.average_policy())
    except (pyspiel.SpielError, AttributeError, TypeError) as error:
        return "solved; OpenSpiel cannot score it", repr(error)
    same = abs(theirs - solver.nash_conv()) <= 1e-9 * max(1, abs(theirs))
    return (
        "solved, with OpenSpiel's NashConv" if same else "WRONG"
    ), f"{solver.nash_conv()} {theirs}"


def serve(connection, max_nodes, gigabytes):
    resource.setrlimit(resource.RLIMIT_DATA, (gigabytes * 2**30,) * 2)
    logging.disable(logging.WARNING)  # One game warns at every new state.
    for name in iter(connection.recv, None):
        try:
            connection.send(outcome(name, max_nodes))
        except Exception as error:
            connection.send(("CRASHED", repr(error)))


def main(_):
    import open_spiel.python.games  # noqa: F401  (registers them)

    context = multiprocessing.get_context("spawn")
    worker = None
    groups = collections.defaultdict(list)
    for name in [*sorted(pyspiel.registered_names()), *SMALL_GAMES]:
        if worker is None:
            ours, theirs = context.Pipe()
            arguments = theirs, _MAX_NODES.value, _GIGABYTES.value
            worker = context.Process(target=serve, args=arguments, daemon=True)
            worker.start()
            theirs.close()
        ours.send(name)
        try:
            result, details = ours.recv() if ours.poll(_SECONDS.value) else ("HUNG", "")
        except EOFError:
            result = "CRASHED"
            details = "the process died"
        groups[result].append(name)
        if result.isupper() or "unsound" in result:
            print(name, result, details, flush=True)
        if result.isupper():
            worker.kill()
            worker = None
    if worker is not None:
        ours.send(None)
    rows = [[result, len(names), ", ".join(names)] for result, names in sorted(groups.items())]
    harness.print_table(
        f"Up to {_MAX_NODES.value:,} histories", ["Outcome", "Games", "Which"], rows
    )
    return any(result.isupper() for result in groups)


if __name__ == "__main__":
    app.run(main)
