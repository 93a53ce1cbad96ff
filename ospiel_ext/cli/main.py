"""Chooses the subcommand, and turns errors into messages and exit codes."""

import gc
import importlib
import os
import sys
import types
import warnings

import ospiel_ext
from ospiel_ext import errors, parsing
from ospiel_ext.cli import catalog
from ospiel_ext.game_files.loading import load_game
from ospiel_ext.options import Option, Values

# Each is a module of this package with a `COMMAND`, and a function `run(flags, arguments)`.
COMMANDS = {
    "solve": ("solve", "Run an algorithm on a game."),
    "evaluate": ("evaluate", "Score a policy: exactly, or by a lower bound."),
    "compare": ("compare", "Run several algorithms and seeds on equal terms."),
    "match": ("match", "Play two policies against each other."),
    "play": ("play", "Play against a policy yourself."),
    "connect": ("connect", "Play a policy against a poker dealer, by the ACPC protocol."),
    "plot": ("plot", "Draw the exploitability of runs."),
    "show": ("show", "Write a strategy as a page to click through."),
    "spot": ("spot", "Take a later point of a hold'em spot as a new game."),
    "export": ("export", "Write a policy as CSV or JSON, to read or edit."),
    "check": ("check", "Test the solvers on this machine's GPU, TPU or CPU."),
    "list": ("listing", "Show the games and the algorithms."),
}


def main() -> None:
    """Runs the command line, and exits with its status."""
    # Importing JAX and tracing make many lasting objects, so frequent collections waste time.
    gc.set_threshold(100_000)
    warnings.formatwarning = lambda message, *where, **more: f"Warning: {message}\n"
    sys.exit(run(sys.argv[1:]))


def run(arguments: list[str]) -> int:
    """Returns the exit status: 0 for success, 1 for an error, 2 without a command."""
    if arguments == ["--version"]:
        print(f"ospiel-ext {ospiel_ext.__version__}")
        return 0
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print("Usage: ospiel-ext COMMAND [--flag=value ...]\n")
        for name, (_, summary) in COMMANDS.items():
            print(f"  {name:10}{summary}")
        print("\n`ospiel-ext COMMAND --help` shows a command's flags, and `--version` the release.")
        return 0 if arguments else 2
    try:
        status = _run_command(arguments[0], arguments[1:])
        sys.stdout.flush()
    except errors.Error as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # As when the output is piped to `head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status


def module_of(command: str) -> types.ModuleType:
    """Returns a command's module. Most of them import JAX."""
    return importlib.import_module(f"ospiel_ext.cli.commands.{COMMANDS[command][0]}")


def _run_command(name: str, arguments: list[str]) -> int:
    if name not in COMMANDS:
        raise errors.unknown_name("command", name, COMMANDS)
    command = catalog.command(name)
    if any(flag.name == "import_module" for flag in command.flags):
        parsing.import_modules(parsing.early_flag("import_module", arguments))
    solves = name == "solve"
    flags = command.flags + (_flags_of_algorithms(arguments) if solves else [])
    given, rest = parsing.parse(command._replace(flags=flags), arguments)
    if given.pop("help", False):
        lines = [f"Usage: ospiel-ext {command.usage}\n", *map(parsing.describe, command.flags)]
        if solves:
            lines += catalog.algorithms_help(given.get("algorithm"))
        print(*lines, sep="\n")
        return 0
    _check_names(command, given)
    return module_of(name).run(given, rest)


def _flags_of_algorithms(arguments: list[str]) -> list[Option]:
    """Returns every algorithm's flags. A user's may give a flag of ours another type."""
    algorithms = catalog.algorithms()
    chosen = algorithms.get(parsing.early_flag("algorithm", arguments) or "")
    everyone = [chosen, *algorithms.values()] if chosen else algorithms.values()
    return [flag for algorithm in everyone for flag in algorithm.flags]


def _check_names(command: parsing.Command, given: Values) -> None:
    """Refuses a misspelt name before anybody waits for JAX."""
    if "game" in given:
        load_game(given["game"])
    more = catalog.algorithm(given["algorithm"]).flags if "algorithm" in given else []
    for flag in command.flags + more:
        if flag.choices and flag.name in given:
            flag.check(given[flag.name])
