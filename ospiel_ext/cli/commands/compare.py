"""`ospiel-ext compare`."""

import re
import sys

from ospiel_ext import errors, parsing
from ospiel_ext.cli import process
from ospiel_ext.comparing.comparison import compare
from ospiel_ext.comparing.runs import Interrupted
from ospiel_ext.options import Options, Values, option, options
from ospiel_ext.plotting import canvas
from ospiel_ext.solving import pitfalls
from ospiel_ext.storage.atomic import as_path

USAGE = """compare ALGORITHM... --game=GAME --out=FOLDER
       (--seconds=S | --iterations=N | --episodes=N | --nodes=N)
Runs each algorithm with each seed, one at a time, and writes comparison.csv and a picture. An
algorithm may have options and a label, as in "Long NFSP=nfsp(preset=long,width=128)". The same
command continues after an interruption, and also with a larger limit, more seeds or more
algorithms."""


@options
class CompareFlags(Options):
    """Its flags, most of which are arguments of `compare`."""

    game: str | None = option(None, "The game: its string, or an .efg, .nfg or ACPC file.")
    out: str | None = option(None, "The folder for the runs, the table and the picture.")
    seeds: str = option("1,2,3", "The seeds, separated by commas.")
    seconds: float | None = option(
        None, "Each run's time in iterations, without set-up, compiling or scoring.", low=1e-6
    )
    iterations: int | None = option(None, "Each run's iterations.", low=1)
    episodes: int | None = option(None, "Each run's episodes.", low=1)
    nodes: int | None = option(None, "Each run's touched nodes.", low=1)
    format: str = option("png", "The format of the picture.", choices=canvas.FORMATS)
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
    budgets = given.keys() & {"seconds", "iterations", "episodes", "nodes"}
    if flags.game is None or flags.out is None or len(budgets) != 1:
        raise errors.InvalidArgumentError(
            "compare needs --game, --out, and just one of --seconds, --iterations, --episodes and "
            "--nodes."
        )
    arguments = {name: value for name, value in vars(flags).items() if name != "import_module"}
    arguments["seeds"] = _seeds(flags.seeds)
    process.cache_compilations()
    try:
        comparison = compare(algorithms=names, **arguments)
    except Interrupted as interruption:
        print("Interrupted. The same command continues.", file=sys.stderr)
        return 128 + interruption.args[0]
    folder = as_path(flags.out)
    print(comparison)
    print(f"\nWrote {folder / 'comparison.csv'} and {folder / f'comparison.{flags.format}'}")
    return 0


def _seeds(text: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    seeds = [int(word) for word in words if re.fullmatch(r"[0-9]{1,19}", word)]
    if len(set(seeds)) < len(words):
        raise errors.InvalidArgumentError(
            f"--seeds takes different whole numbers from 0, as in 1,2,3; not {text!r}."
        )
    return seeds
