"""Compares algorithms at an equal budget, over several seeds."""

import contextlib
import math
import os
import pathlib
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyspiel

from ospiel_ext import errors
from ospiel_ext.comparing.entrants import Entrant, shared_locks
from ospiel_ext.comparing.report import Comparison
from ospiel_ext.comparing.runs import Scoring, Terms
from ospiel_ext.core.limits import DEFAULT_MAX_NODES
from ospiel_ext.game_files.loading import load_game
from ospiel_ext.games.units import scope_of_scores
from ospiel_ext.options import check_number
from ospiel_ext.plotting import canvas
from ospiel_ext.solving.budget import MOST_ITERATIONS, Quota
from ospiel_ext.solving.progress import is_interactive
from ospiel_ext.storage import sheets
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.storage.run_folder import RunFolder


def compare(
    game: pyspiel.Game | str,
    algorithms: Sequence[Any] | Mapping[str, Any],
    *,
    iterations: int | None = None,
    seconds: float | None = None,
    episodes: int | None = None,
    nodes: int | None = None,
    seeds: Iterable[int] = (1, 2, 3),
    out: PathLike | None = None,
    format: str = "png",
    bound_episodes: int | None = None,
    num_games: int = 100_000,
    accept: str | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Runs each algorithm with each seed, one at a time, and scores the final policies.

    Give exactly one of the four budgets. An algorithm that draws no random numbers runs only once.

    Args:
        game: a pyspiel game, or a string for `load_game`.
        algorithms: a list of them, or a mapping from labels of your choosing. Each is a name, a
            text such as "dcfr(alpha=2)", or a name and options, such as ("dcfr", {"alpha": 2}).
        iterations: each run's iterations.
        seconds: each run's time in iterations, without set-up, compiling or scoring.
        episodes: each run's episodes.
        nodes: each run's touched nodes.
        seeds: different whole numbers.
        out: a folder for the runs, comparison.csv and the picture. The same call continues there
            after an interruption, and also with a larger budget, more seeds or more algorithms.
            By default nothing is kept.
        format: that of the picture in `out`: "png", "pdf" or "svg".
        bound_episodes: where there is no exact score, train a response on this many episodes. By
            default the lower bound is that of `exploitability_bound`.
        num_games: the games that a lower bound is measured on.
        accept: as for `Solver`.
        progress: whether to show it. By default, only in a terminal or a notebook.

    Returns:
        The `rows` of the table, the `scores` and the `curves`, with `save_figure(path)`.

    Examples:
        >>> from ospiel_ext import compare
        >>> rules = {"Vanilla": "cfr", "Discounted": "dcfr(gamma=3)"}
        >>> result = compare("kuhn_poker", rules, iterations=200, progress=False)
        >>> [row["algorithm"] for row in result.rows]
        ['Discounted', 'Vanilla']
    """
    quota = _quota(iterations, seconds, episodes, nodes)
    seeds = _checked_seeds(seeds)
    entrants = _entrants(algorithms)
    if format not in canvas.FORMATS:
        raise errors.unknown_name("format", format, canvas.FORMATS)
    if bound_episodes is not None:
        check_number("bound_episodes", bound_episodes, int, low=1)
    scoring = Scoring(bound_episodes, check_number("num_games", num_games, int, 1, 10**9))
    game_argument = None if isinstance(game, pyspiel.Game) else os.fspath(game)
    loaded = game if game_argument is None else load_game(game)
    notes = scope_of_scores(loaded, shared_locks(entrants, loaded))
    limits_given = [entrant.options.get("max_nodes", 0) for entrant in entrants]
    max_nodes = max(DEFAULT_MAX_NODES, *limits_given)
    shows_progress = is_interactive() if progress is None else progress
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        root = stack.enter_context(RunFolder(folder))
        terms = Terms(
            game_argument, loaded, root.path, quota, scoring, shows_progress, accept, max_nodes
        )
        results: dict[str, list[Json]] = {entrant.label: [] for entrant in entrants}
        for seed in seeds:  # Algorithms take turns, so that a noisy machine slows them alike.
            for entrant in entrants:
                runs = results[entrant.label]
                if not (runs and runs[0]["deterministic"]):
                    runs.append(terms.result(entrant, seed))
        comparison = Comparison(loaded, quota.counter, results, notes)
        if out is not None:
            rows = [row | {"score_notes": " ".join(notes)} for row in comparison.rows]
            for row in rows:
                row["algorithm"] = sheets.as_text(row["algorithm"])
            root.write_table(root.path / "comparison.csv", rows)
            comparison.save_figure(root.path / f"comparison.{format}")
    return comparison


def _quota(
    iterations: int | None, seconds: float | None, episodes: int | None, nodes: int | None
) -> Quota:
    given = {"iterations": iterations, "seconds": seconds, "episodes": episodes, "nodes": nodes}
    budgets = [(name, limit) for name, limit in given.items() if limit is not None]
    if len(budgets) != 1:
        raise errors.InvalidArgumentError(
            "compare needs just one of iterations, seconds, episodes and nodes."
        )
    ((name, limit),) = budgets
    if name == "seconds":
        return Quota(name, check_number(name, limit, float, low=1e-6))
    counter = {"iterations": "iteration", "nodes": "touched_nodes"}.get(name, name)
    most = MOST_ITERATIONS if name == "iterations" else math.inf
    return Quota(counter, check_number(name, limit, int, 1, most))


def _checked_seeds(given: Iterable[int]) -> list[int]:
    seeds = list(given) if isinstance(given, Iterable) else []
    if not seeds or len(set(seeds)) < len(seeds):
        raise errors.InvalidArgumentError(
            f"seeds must be a list of different whole numbers, as in [1, 2, 3], not {given!r}."
        )
    return [check_number("seed", seed, int, 0, 2**64 - 1) for seed in seeds]


def _entrants(algorithms: Sequence[Any] | Mapping[str, Any]) -> list[Entrant]:
    if isinstance(algorithms, Mapping):
        entrants = [Entrant.of(given, label) for label, given in algorithms.items()]
    else:
        entrants = list(
            map(Entrant.of, [algorithms] if isinstance(algorithms, str) else algorithms)
        )
    if not entrants:
        raise errors.InvalidArgumentError("There is nothing to compare; name an algorithm.")
    folders = {entrant.folder(pathlib.Path(), 0) for entrant in entrants}
    labels = {entrant.label for entrant in entrants}
    if min(len(folders), len(labels)) < len(entrants):
        raise errors.InvalidArgumentError("An algorithm or a label is named twice; name each once.")
    return entrants
