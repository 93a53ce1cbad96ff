"""`ospiel-ext solve`."""

import dataclasses
import sys

from ospiel_ext import errors, parsing
from ospiel_ext.cli import process
from ospiel_ext.cli.choosing import new_solver
from ospiel_ext.cli.cluster import Cluster
from ospiel_ext.core import sharding
from ospiel_ext.core.hardware import Hardware
from ospiel_ext.game_files.loading import load_game
from ospiel_ext.games.forms import forms_of
from ospiel_ext.games.units import describe_interval, describe_returns
from ospiel_ext.options import Options, Values, option, options
from ospiel_ext.solving import inputs, pitfalls
from ospiel_ext.solving.budget import Budget
from ospiel_ext.solving.loop import missed_target
from ospiel_ext.solving.recording import RunWriter, drive_and_save, write_config
from ospiel_ext.solving.resuming import resume
from ospiel_ext.solving.solver import Solver, run_of
from ospiel_ext.storage.run_folder import RunFolder

_DEFAULT_ITERATIONS = 1000
_MISSED_TARGET = 3  # the exit status

USAGE = f"""solve --game=GAME [--algorithm=NAME] [--out=FOLDER] ...
       ospiel-ext solve --out=FOLDER --resume ...

The run stops at the first of its limits; with none, at {_DEFAULT_ITERATIONS} iterations.
--iterations counts from the start of the run, also when it is resumed. If a target is missed, the
exit status is {_MISSED_TARGET}."""


@options
class SolveFlags(Options):
    game: str | None = option(
        None, 'The game, as in "python_no_limit_leduc(stack=5)"; or an .efg, .nfg or ACPC file.'
    )
    algorithm: str | None = option(None, "The algorithm. By default, the best one for the game.")
    seed: int = option(0, "On a CPU the same seed gives the same run.", low=0, high=2**64 - 1)
    out: str | None = option(None, "The folder for the configuration, metrics, policy, checkpoint.")
    resume: bool = option(False, "Continue the run in --out.")
    checkpoint_seconds: float | None = option(
        None, "Time between checkpoints; by default 60, or ten times what one takes.", low=0
    )
    accept: str | None = pitfalls.accept_option()
    import_module: str | None = parsing.import_option()
    progress: bool = option(True, "Show a bar in a terminal, or plain lines in a log.")


_KINDS = SolveFlags, Budget, Hardware, Cluster
COMMAND = parsing.Command(USAGE, 0, [o for kind in _KINDS for o in kind.declared()])


def run(given: Values, _: list[str]) -> int:
    """Solves a game, and returns the exit status. `given` also has the algorithm's options."""
    limits = {o.name: given.pop(o.name) for o in Budget.declared() if o.name in given}
    general = {o.name: given.pop(o.name) for o in SolveFlags.declared() if o.name in given}
    cluster = Cluster(**{o.name: given.pop(o.name) for o in Cluster.declared() if o.name in given})
    flags = SolveFlags(**general)
    budget = Budget(**limits)
    if flags.out is None and (needs_out := general.keys() & {"resume", "checkpoint_seconds"}):
        raise errors.InvalidArgumentError(f"--{min(needs_out)} needs --out, the run's folder.")
    process.cache_compilations()
    with cluster.joined():
        return _run(flags, budget, general, given)


def _run(flags: SolveFlags, budget: Budget, general: Values, given: Values) -> int:
    if not sharding.is_first_process():
        flags = dataclasses.replace(flags, progress=False)
    if flags.out is None:
        budget = _or_default(budget)
        solver = _start(flags, given, budget)
        if sharding.is_first_process():
            print("Nothing will be saved. To keep the result, give --out=FOLDER.", file=sys.stderr)
        return _solve(solver, budget, flags, None)
    with RunFolder(flags.out, writes=sharding.is_first_process()) as folder:
        if flags.resume:
            solver, budget = resume(folder, general, given, budget)
            files = folder.read_config().get(inputs.KEY, {})
        elif folder.writes and folder.holds_run():
            raise errors.FileError(
                f"{folder.path} holds a run already. Pass --resume to continue it, or choose "
                "another --out."
            )
        else:
            budget = _or_default(budget)
            solver = _start(flags, given, budget)
            files = inputs.record_of(inputs.named_files(flags.game, solver.game, given), folder)
        writer = RunWriter(folder, solver, flags.checkpoint_seconds)
        sharding.all_reduce_max(0)  # Every process has read the folder before it changes.
        write_config(folder, solver, files, {"budget": vars(budget)})
        status = _solve(solver, budget, flags, writer)
        print(f"Policy:         {folder.policy}")
        return status


def _or_default(budget: Budget) -> Budget:
    default = dataclasses.replace(budget, iterations=_DEFAULT_ITERATIONS)
    return budget if budget.is_bounded else default


def _start(flags: SolveFlags, chosen: Values, budget: Budget) -> Solver:
    if flags.game is None:
        raise errors.InvalidArgumentError("Name a game with --game; `ospiel-ext list` shows them.")
    game = load_game(flags.game)
    start = {"seed": flags.seed, "accept": flags.accept}
    return new_solver(game, flags.algorithm, start, chosen, budget, flags.progress)


def _solve(solver: Solver, budget: Budget, flags: SolveFlags, writer: RunWriter | None) -> int:
    if budget.iterations is not None:
        if solver.iteration and solver.iteration >= budget.iterations:
            print(
                f"The run is at iteration {solver.iteration} already. To go on, give a larger "
                "--iterations: it is the total.",
                file=sys.stderr,
            )
        remaining = max(0, budget.iterations - solver.iteration)
        budget = dataclasses.replace(budget, iterations=remaining)
    if flags.progress and (note := solver.algorithm.size_note(solver.state)):
        print(note, file=sys.stderr, flush=True)
    stopped_by = drive_and_save(solver, budget, writer, flags.progress)
    if stopped_by:
        remedy = " Continue with --resume." if writer else ""
        print(f"Interrupted at iteration {solver.iteration}.{remedy}", file=sys.stderr)
    _print_result(solver)
    if stopped_by:
        return 128 + stopped_by
    if missed := missed_target(run_of(solver), budget):
        print(missed)
    return _MISSED_TARGET if missed else 0


def _print_result(solver: Solver) -> None:
    run = run_of(solver)
    describe_value = forms_of(solver.game).describe_value
    metrics = run.metrics(evaluate=True)
    print(f"Game:           {solver.game}")
    print(f"Algorithm:      {', '.join(filter(None, [solver.name, solver.form]))}")
    print(f"Hardware:       {solver.hardware.describe()}")
    print(f"Iterations:     {metrics.iteration} in {metrics.seconds:.3g} s")
    print(f"Touched nodes:  {metrics.touched_nodes}")
    if metrics.episodes is not None:
        print(f"Episodes:       {metrics.episodes}")
    if metrics.exploitability is not None and metrics.nash_conv is not None:
        print(f"Exploitability: {describe_value(metrics.exploitability)}")
        print(f"NashConv:       {describe_value(metrics.nash_conv)}")
        print(describe_returns(solver.game, run.score().expected_returns))
        for note in run.score_notes():
            print(note)
    elif run.estimator is not None and run.estimator.latest is not None:
        iteration, found = run.estimator.latest
        source = f"That is from {found.num_flops:,} flops at iteration {iteration}"
        if found.is_lower_bound:
            print(f"A {found}\n{source}; `evaluate` gives a better one.")
        else:
            print(f"Exploitability: {describe_interval(solver.game, *found.interval)}")
            print(f"{source}; `evaluate` is exact.")
        for note in run.score_notes():
            print(note)
    else:
        print("Exploitability: not computed, as the game is sampled. See `evaluate` and `match`.")
    for label, text in solver.algorithm.summary(solver.state).items():
        print(f"{label + ':':16}{text}")
    if solver.game.num_players() > 2 or solver.game.utility_sum() is None:
        print("Convergence to an equilibrium is promised only in two-player constant-sum games.")
