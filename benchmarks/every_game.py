"""Tries every game that OpenSpiel registers, with its default parameters and under caps.

Each must be solved, with OpenSpiel's NashConv, or refused with an `ospiel_ext.Error`.
"""

import collections
import logging
import multiprocessing
import resource

import harness
import pyspiel
from absl import app, flags

_MAX_NODES = flags.DEFINE_integer("max_nodes", 100_000, "The cap on histories.")
_SECONDS = flags.DEFINE_integer("seconds", 120, "The cap on time, for each game.")
_GIGABYTES = flags.DEFINE_integer("gigabytes", 8, "The cap on memory.")


def outcome(name, max_nodes):
    """Returns what happened, and any details."""
    from open_spiel.python.algorithms import exploitability

    import ospiel_ext
    from ospiel_ext.trees.loading import load_game

    try:
        solver = ospiel_ext.make_solver("cfr_plus", load_game(name), max_nodes=max_nodes)
    except ospiel_ext.Error as error:
        return f"refused: {type(error).__name__}", str(error)
    solver.run(20)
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

    context, worker, groups = (
        multiprocessing.get_context("spawn"),
        None,
        collections.defaultdict(list),
    )
    for name in sorted(pyspiel.registered_names()):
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
            result, details = "CRASHED", "the process died"
        groups[result].append(name)
        if result.isupper():
            print(name, result, details, flush=True)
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
