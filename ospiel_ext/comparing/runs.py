"""Makes, continues and scores the runs of a comparison, each in a folder of its own."""

import contextlib
import pathlib
import sys
from typing import NamedTuple

import pyspiel

from ospiel_ext import errors
from ospiel_ext.comparing.entrants import Entrant
from ospiel_ext.evaluation.bounds import exploitability_bound
from ospiel_ext.evaluation.exploitability import exploitability
from ospiel_ext.game_files.records import is_for
from ospiel_ext.options import Values
from ospiel_ext.solving import inputs, progress, tree_identity, users_code
from ospiel_ext.solving.budget import Budget, Quota
from ospiel_ext.solving.factory import make_solver
from ospiel_ext.solving.recording import RunWriter, drive_and_save, write_config
from ospiel_ext.solving.resuming import resume
from ospiel_ext.solving.solver import Solver, run_of
from ospiel_ext.storage.archive import Json, reporting_damage
from ospiel_ext.storage.run_folder import RunFolder
from ospiel_ext.trees.compiled import compile_if_small
from ospiel_ext.trees.loading import turn_based

COUNTERS = ("iteration", "seconds", "episodes", "touched_nodes")
_ALL_ROWS = 2**63  # An iteration number that is larger than any in a file of metrics.


class Interrupted(KeyboardInterrupt):
    """A signal has stopped a run, which has been saved. Its argument is the signal's number."""


class Scoring(NamedTuple):
    """How a game with no exact score is judged."""

    bound_episodes: int | None
    num_games: int


class Terms(NamedTuple):
    """What all the runs of a comparison share."""

    game_argument: str | None  # as the user wrote it, if they did not pass a pyspiel game
    game: pyspiel.Game
    root: pathlib.Path
    quota: Quota
    scoring: Scoring
    shows_progress: bool
    accept: str | None
    max_nodes: int  # the limit of an exact score

    def result(self, entrant: Entrant, seed: int) -> Json:
        """Makes what is missing of a run, and returns its final score, counters and metrics."""
        with RunFolder(entrant.folder(self.root, seed)) as folder:
            known = folder.read_json(folder.score) if self._is_scored(folder, entrant) else {}
            if known.get("settings") != self._settings(folder):
                if self.shows_progress:
                    print(f"Running {entrant.label} with seed {seed}.", file=sys.stderr, flush=True)
                solver = self._trained(folder, entrant, seed)
                metrics = run_of(solver).metrics()
                known = self._score(solver) | {name: getattr(metrics, name) for name in COUNTERS}
                known["deterministic"] = solver.algorithm.is_deterministic
                known["settings"] = self._settings(folder)
                folder.write_json(folder.score, known)
            with reporting_damage(folder.score, "run"):
                numbers = ("score", "stderr", *COUNTERS)
                return {
                    **{name: known[name] and float(known[name]) for name in numbers},
                    "exact": bool(known["exact"]),
                    "deterministic": bool(known.get("deterministic")),
                    "form": folder.read_config().get("form"),
                    "rows": folder.read_metrics(_ALL_ROWS),
                }

    def _settings(self, folder: RunFolder) -> Json:
        """Returns what a score is for. The last evaluation shows if the run has gone on since."""
        last = max((int(row["iteration"]) for row in folder.read_metrics(_ALL_ROWS)), default=0)
        return self.quota._asdict() | self.scoring._asdict() | {"last_evaluation": last}

    def _is_scored(self, folder: RunFolder, entrant: Entrant) -> bool:
        """Returns whether a run has a score for this game. Raises if its inputs have changed."""
        if not (folder.score.exists() and folder.config.exists()):
            return False
        config = folder.read_config()
        inputs.check_unchanged(config, folder, self._files(entrant))
        code_now = users_code.hashes(entrant.name, entrant.options)
        with reporting_damage(folder.config, "run"):
            users_code.check_unchanged(config.get(users_code.KEY, {}), code_now, folder.path)
            if not is_for(config, turn_based(self.game)):
                return False
            if hashes := config.get(tree_identity.KEY):
                compiled = compile_if_small(self.game, self.max_nodes)
                tree_identity.check_tree(hashes, compiled, f"the run in {folder.path}")
        return True

    def _files(self, entrant: Entrant) -> inputs.Files:
        return inputs.named_files(self.game_argument, self.game, entrant.options)

    def _trained(self, folder: RunFolder, entrant: Entrant, seed: int) -> Solver:
        if folder.holds_run():
            game = self.game_argument or self.game
            asked = {"game": game, "algorithm": entrant.name, "seed": seed}
            solver, _ = resume(folder, asked, dict(entrant.options), Budget())
            self._check_not_past_the_limit(folder, solver)
            files = folder.read_config().get(inputs.KEY, {})
        else:
            general: Values = {"seed": seed, "accept": self.accept}
            solver = make_solver(entrant.name, self.game, **general, **entrant.options)
            files = inputs.record_of(self._files(entrant), folder)
        metrics = run_of(solver).metrics()
        if getattr(metrics, self.quota.counter) is None:
            raise errors.InvalidArgumentError(
                f"{entrant.name} plays no episodes. Compare it by --seconds, --iterations or "
                "--nodes."
            )
        budget = {"budget": vars(Budget(iterations=0)), "quota": self.quota._asdict()}
        write_config(folder, solver, files, budget)
        if self.quota.share(metrics) < 1:
            writer = RunWriter(folder, solver, None)
            if number := drive_and_save(solver, Budget(), writer, self.shows_progress, self.quota):
                raise Interrupted(number)
        return solver

    def _check_not_past_the_limit(self, folder: RunFolder, solver: Solver) -> None:
        if folder.read_config().get("quota") == self.quota._asdict():
            return
        done = getattr(run_of(solver).metrics(), self.quota.counter) or 0
        iterations = max(1, solver.iteration)  # A run ends in the iteration that passes its limit.
        if done * (iterations - 1) / iterations >= self.quota.limit:
            raise errors.InvalidArgumentError(
                f"The run in {folder.path} is at {done:,.6g} {self.quota.counter} already, so the "
                "comparison would not be equal. Give a larger limit, or another --out."
            )

    def _score(self, solver: Solver) -> Json:
        with contextlib.ExitStack() as stack:
            if self.shows_progress:
                stack.enter_context(progress.showing("score", is_one_task=True))
            if run_of(solver).is_scored:
                return {"score": solver.exploitability(), "stderr": 0.0, "exact": True}
            policy = solver.average_policy()
            with contextlib.suppress(errors.GameTooLargeError):
                value = exploitability(solver.game, policy, max_nodes=self.max_nodes)
                return {"score": value, "stderr": 0.0, "exact": True}
            episodes, num_games = self.scoring
            bound = exploitability_bound(solver.game, policy, num_games, episodes=episodes)
        return {"score": bound.mean, "stderr": bound.stderr, "exact": False}
