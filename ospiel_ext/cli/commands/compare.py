"""`ospiel-ext compare`."""

import math
import re
import statistics

from matplotlib.figure import Figure

from ospiel_ext import errors
from ospiel_ext.algorithms import pitfalls
from ospiel_ext.algorithms.budget import Quota
from ospiel_ext.cli import parsing, process
from ospiel_ext.cli.comparing import COUNTERS, Comparison, Entrant, Scoring, shared_locks
from ospiel_ext.core.limits import DEFAULT_MAX_NODES
from ospiel_ext.game_files.loading import load_game
from ospiel_ext.games.units import scope_of_scores
from ospiel_ext.options import Options, Values, option, options
from ospiel_ext.plotting import curves
from ospiel_ext.plotting.canvas import plain
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import replacing
from ospiel_ext.storage.run_folder import CsvRow, RunFolder

USAGE = """compare ALGORITHM... --game=GAME --out=FOLDER (--seconds=S | --episodes=N | --nodes=N)

Runs each algorithm with each seed, one at a time, and writes comparison.csv and comparison.png.
An algorithm may have options, as in "nfsp(preset=long,width=128)". The same command continues after
an interruption, and also with a larger limit, more seeds or more algorithms."""

_LIMITS = {"seconds": "seconds", "episodes": "episodes", "nodes": "touched_nodes"}


@options
class CompareFlags(Options):
    game: str | None = option(None, "The game: its string, or an .efg, .nfg or ACPC file.")
    out: str | None = option(None, "The folder for the runs, the table and the picture.")
    seeds: str = option("1,2,3", "The seeds, separated by commas.")
    seconds: float | None = option(
        None, "Each run's time in iterations, without set-up, compiling or scoring.", low=1e-6
    )
    episodes: int | None = option(None, "Each run's episodes.", low=1)
    nodes: int | None = option(None, "Each run's touched nodes.", low=1)
    bound_episodes: int | None = option(
        None,
        "Where there is no exact score, train a response on this many episodes. By default, the "
        "lower bound is that of `evaluate`.",
        low=1,
    )
    num_games: int = option(100_000, "The games that a lower bound is measured on.", low=1)
    accept: str | None = pitfalls.accept_option()
    import_module: str | None = parsing.import_option()
    progress: bool = option(True, "Show a bar in a terminal, or plain lines in a log.")


COMMAND = parsing.Command(USAGE, None, CompareFlags.declared())


def run(given: Values, names: list[str]) -> int:
    """Compares the algorithms."""
    flags = CompareFlags(**given)
    quotas = [Quota(counter, given[flag]) for flag, counter in _LIMITS.items() if flag in given]
    if flags.game is None or flags.out is None or len(quotas) != 1:
        raise errors.InvalidArgumentError(
            "compare needs --game, --out, and just one of --seconds, --episodes and --nodes."
        )
    seeds, entrants = _seeds(flags.seeds), [Entrant.parse(name) for name in names]
    process.cache_compilations()
    with RunFolder(flags.out) as root:
        if len({own.folder(root.path, 0) for own in entrants}) < len(entrants):
            raise errors.InvalidArgumentError("An algorithm is named twice; name each once.")
        scoring = Scoring(flags.bound_episodes, flags.num_games)
        game = flags.game, load_game(flags.game)
        notes = scope_of_scores(game[1], shared_locks(entrants, game[1]))
        max_nodes = max(DEFAULT_MAX_NODES, *(own.options.get("max_nodes", 0) for own in entrants))
        comparison = Comparison(
            *game, root.path, quotas[0], scoring, flags.progress, flags.accept, max_nodes
        )
        results: dict[str, list[Json]] = {str(own): [] for own in entrants}
        for seed in seeds:  # Algorithms take turns, so that a noisy machine slows them alike.
            for own in entrants:
                results[str(own)].append(comparison.result(own, seed))
        rows = sorted((_summary(*own) for own in results.items()), key=lambda row: row["median"])
        noted = [row | {"score_notes": " ".join(notes)} for row in rows]
        root.write_table(table := root.path / "comparison.csv", noted)
        with replacing(picture := root.path / "comparison.png") as file:
            _figure(results, comparison).savefig(file, format="png", dpi=100)
    print(f"{_kind(rows).capitalize()} in {game[1]}:", *notes, "", *_markdown(rows), sep="\n")
    print(f"\nWrote {table} and {picture}")
    return 0


def _seeds(text: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    seeds = [int(word) for word in words if re.fullmatch(r"[0-9]{1,19}", word)]
    if len(set(seeds)) < len(words):
        raise errors.InvalidArgumentError(
            f"--seeds takes different whole numbers from 0, as in 1,2,3; not {text!r}."
        )
    return seeds


def _summary(label: str, runs: list[Json]) -> CsvRow:
    scores = [own["score"] for own in runs]
    row = {"algorithm": label, "seeds": len(runs), "median": statistics.median(scores)}
    row |= {"least": min(scores), "most": max(scores), "exact": all(own["exact"] for own in runs)}
    row["stderr"] = max(own["stderr"] for own in runs)
    for name in COUNTERS:
        middle = None if runs[0][name] is None else statistics.median(own[name] for own in runs)
        row[name] = middle and (round(middle, 3) if name == "seconds" else math.floor(middle))
    return row | {"form": runs[0]["form"]}


def _kind(rows: list[CsvRow]) -> str:
    return (
        "exploitability" if all(row["exact"] for row in rows) else "a lower bound on exploitability"
    )


def _markdown(rows: list[CsvRow]) -> list[str]:
    header = ["Algorithm", "Median", "Least", "Most", "Iterations", "Seconds", "Episodes", "Nodes"]
    lines = ["| " + " | ".join(header) + " |", "|---" * len(header) + "|"]
    for row in rows:
        scores = [f"{row[name]:.3g}" for name in ("median", "least", "most")]
        scores[0] += "" if row["exact"] else f" ± {row['stderr']:.2g}"
        counts = ("" if row[name] is None else f"{row[name]:,}" for name in COUNTERS)
        label = ", ".join(filter(None, [f"`{row['algorithm']}`", row["form"]]))
        lines.append("| " + " | ".join([label, *scores, *counts]) + " |")
    return lines


def _figure(results: dict[str, list[Json]], comparison: Comparison) -> Figure:
    """The final scores, beside the curves if every run has one."""
    runs = [own for seeds in results.values() for own in seeds]
    has_curves = all(any(row.get("exploitability") for row in own["rows"]) for own in runs)
    figure = Figure(figsize=(6 + 6 * has_curves, 4.5), layout="constrained")
    *first, last = figure.subplots(1, 1 + has_curves, squeeze=False)[0]
    for axes in first:
        rows = {label: [own["rows"] for own in seeds] for label, seeds in results.items()}
        curves.plot_runs(rows, comparison.quota.counter, ax=axes)
    scores = {label: [own["score"] for own in seeds] for label, seeds in results.items()}
    curves.plot_spread(scores, _kind(runs), last)
    figure.suptitle(plain(str(comparison.game)[:120]))
    return figure
