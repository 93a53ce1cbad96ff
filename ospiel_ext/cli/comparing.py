"""One run of a comparison: its algorithm as the user wrote it, its folder, and its final score."""

import contextlib
import pathlib
import re
import sys
from collections.abc import Sequence
from typing import NamedTuple

import pyspiel

from ospiel_ext import errors
from ospiel_ext.algorithms import identity, progress, registry
from ospiel_ext.algorithms.budget import Budget, Quota
from ospiel_ext.algorithms.solver import Solver, measure
from ospiel_ext.cli import catalog, inputs, parsing
from ospiel_ext.cli.recording import RunWriter, drive_and_save, write_config
from ospiel_ext.cli.resuming import resume
from ospiel_ext.compiled import compile_if_small
from ospiel_ext.core import limits
from ospiel_ext.core.hardware import Hardware
from ospiel_ext.evaluation.bounds import exploitability_bound
from ospiel_ext.evaluation.exploitability import exploitability
from ospiel_ext.game_files.records import is_for
from ospiel_ext.options import Values
from ospiel_ext.storage.archive import Json, reporting_damage
from ospiel_ext.storage.locked_states import load_locks
from ospiel_ext.storage.run_folder import RunFolder
from ospiel_ext.trees.loading import turn_based

COUNTERS = ("iteration", "seconds", "episodes", "touched_nodes")


class Entrant(NamedTuple):
    """An algorithm with its options."""

    name: str
    options: Values

    @classmethod
    def parse(cls, text: str) -> "Entrant":
        """Reads `name` or `name(option=value,...)`, and checks the options."""
        if not (found := re.fullmatch(r"\s*([^(\s]+)\s*(?:\((.*)\))?\s*", text)):
            raise errors.InvalidArgumentError(
                f'Write an algorithm as dream or "dream(width=128,exploration=0.6)", not {text!r}.'
            )
        flags = catalog.algorithm(found[1]).flags
        words = [
            f"--{word.replace(' ', '')}" for word in (found[2] or "").split(",") if word.strip()
        ]
        options, _ = parsing.parse(parsing.Command(text, 0, flags + Hardware.declared()), words)
        own = {name: value for name, value in options.items() if not hasattr(Hardware, name)}
        registry.solver_class(found[1]).Config.from_values(own, found[1])
        return cls(found[1], dict(sorted(options.items())))

    def __str__(self) -> str:
        listed = ",".join(f"{name}={value}" for name, value in self.options.items())
        return f"{self.name}({listed})" if listed else self.name

    def folder(self, root: pathlib.Path, seed: int) -> pathlib.Path:
        """Returns where its run with a seed is kept."""
        return root / re.sub(r"[^\w=.+-]+", "-", str(self)).rstrip("-") / f"seed{seed}"


def shared_locks(entrants: Sequence[Entrant], game: pyspiel.Game) -> int:
    """Returns how many states all the entrants lock. Raises unless they lock them alike."""
    paths = [entrant.options.get("locks") for entrant in entrants]
    locks = {path: load_locks(path, game=game) if path else {} for path in dict.fromkeys(paths)}
    for entrant, path in zip(entrants, paths, strict=True):
        if locks[path] != locks[paths[0]]:
            raise errors.InvalidArgumentError(
                f"{entrants[0]} and {entrant} have different locks, so they solve different games "
                "and their scores cannot be ranked. Give every algorithm the same locks, or none."
            )
    return len(locks[paths[0]])


class Scoring(NamedTuple):
    """How a game with no exact score is judged."""

    bound_episodes: int | None
    num_games: int


class Comparison(NamedTuple):
    """What all runs share."""

    game_name: str
    game: pyspiel.Game
    root: pathlib.Path
    quota: Quota
    scoring: Scoring
    progress: bool
    accept: str | None = None
    max_nodes: int = limits.DEFAULT_MAX_NODES  # of an exact score, for every run alike

    def result(self, entrant: Entrant, seed: int) -> Json:
        """Makes what is missing of a run, and returns its final score and its counters."""
        with RunFolder(entrant.folder(self.root, seed)) as folder:
            known = folder.read_json(folder.score) if self._is_scored(folder, entrant) else {}
            if known.get("settings") != self._settings(folder):
                if self.progress:
                    print(f"Running {entrant} with seed {seed}.", file=sys.stderr, flush=True)
                solver = self._trained(folder, entrant, seed)
                counters = {name: getattr(measure(solver, False), name) for name in COUNTERS}
                known = self._score(solver) | counters | {"settings": self._settings(folder)}
                folder.write_json(folder.score, known)
            with reporting_damage(folder.score, "run"):
                names = "score", "stderr", *COUNTERS
                numbers = {name: known[name] and float(known[name]) for name in names}
                facts = {"exact": bool(known["exact"]), "form": folder.read_config().get("form")}
                return numbers | facts | {"rows": folder.read_metrics(2**63)}

    def _settings(self, folder: RunFolder) -> Json:
        """What a score is for. The last evaluation tells whether the run has gone on since."""
        last = max((int(row["iteration"]) for row in folder.read_metrics(2**63)), default=0)
        return self.quota._asdict() | self.scoring._asdict() | {"last_evaluation": last}

    def _is_scored(self, folder: RunFolder, entrant: Entrant) -> bool:
        """Returns whether a run has a score for this game. Raises if its inputs have changed."""
        if not (folder.score.exists() and folder.config.exists()):
            return False
        config = folder.read_config()
        inputs.check_unchanged(config, folder, self._files(entrant))
        with reporting_damage(folder.config, "run"):
            if not is_for(config, turn_based(self.game)):
                return False
            if hashes := config.get(identity.KEY):
                compiled = compile_if_small(self.game, self.max_nodes)
                identity.check_tree(hashes, compiled, f"the run in {folder.path}")
        return True

    def _files(self, entrant: Entrant) -> inputs.Files:
        return inputs.named_files(self.game_name, self.game, entrant.options)

    def _trained(self, folder: RunFolder, entrant: Entrant, seed: int) -> Solver:
        if folder.holds_run():
            asked = {"game": self.game_name, "algorithm": entrant.name, "seed": seed}
            solver, _ = resume(folder, asked, dict(entrant.options), Budget())
            self._check_extends(folder, solver)
            files = folder.read_config().get(inputs.KEY, {})
        else:
            general: Values = {"seed": seed, "accept": self.accept}
            solver = registry.make_solver(entrant.name, self.game, **general, **entrant.options)
            files = inputs.record_of(self._files(entrant), folder)
        if getattr(measure(solver, False), self.quota.counter) is None:
            raise errors.InvalidArgumentError(
                f"{entrant.name} plays no episodes. Compare it by --seconds or --nodes."
            )
        budget = {"budget": vars(Budget(iterations=0)), "quota": self.quota._asdict()}
        write_config(folder, solver, files, budget)
        if self.quota.share(measure(solver, False)) < 1:
            writer = RunWriter(folder, solver, None)
            if number := drive_and_save(solver, Budget(), writer, self.progress, self.quota):
                print("Interrupted. The same command continues.", file=sys.stderr)
                sys.exit(128 + number)
        return solver

    def _check_extends(self, folder: RunFolder, solver: Solver) -> None:
        if folder.read_config().get("quota") == self.quota._asdict():
            return
        done = getattr(measure(solver, False), self.quota.counter) or 0
        iterations = max(1, solver.iteration)  # A run ends in the iteration that passes its limit.
        if done * (iterations - 1) / iterations >= self.quota.limit:
            raise errors.InvalidArgumentError(
                f"The run in {folder.path} is at {done:,.6g} {self.quota.counter} already, so the "
                "comparison would not be equal. Give a larger limit, or another --out."
            )

    def _score(self, solver: Solver) -> Json:
        with (
            progress.showing("score", is_one_task=True)
            if self.progress
            else contextlib.nullcontext()
        ):
            try:
                if solver._is_exact():
                    value = solver.exploitability()
                else:
                    policy = solver.average_policy()
                    value = exploitability(solver.game, policy, max_nodes=self.max_nodes)
                return {"score": value, "stderr": 0.0, "exact": True}
            except errors.GameTooLargeError:
                episodes, num_games = self.scoring
                policy = solver.average_policy()
                bound = exploitability_bound(solver.game, policy, num_games, episodes=episodes)
        return {"score": bound.mean, "stderr": bound.stderr, "exact": False}
