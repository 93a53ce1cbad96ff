"""Chooses the subcommand, and turns errors into messages and exit codes."""

import gc
import importlib
import os
import sys
import warnings

import ospiel_ext
from ospiel_ext import errors
from ospiel_ext.cli import parsing

# Each is a module of this package with a function `run(arguments)`.
_COMMANDS = {
    "solve": ("solve", "Run an algorithm on a game."),
    "evaluate": ("evaluate", "Score a policy: exactly, or by a lower bound."),
    "match": ("match", "Play two policies against each other."),
    "play": ("play", "Play against a policy yourself."),
    "plot": ("plot", "Draw the exploitability of runs."),
    "show": ("show", "Write a strategy as a page to click through."),
    "export": ("export", "Write a policy as CSV or JSON, to read or edit."),
    "list": ("listing", "Show the games and the algorithms."),
}


def main() -> None:
    """Runs the command line, and exits with its status."""
    # Importing JAX and tracing make many objects that last, which Python would keep searching.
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
        for name, (_, summary) in _COMMANDS.items():
            print(f"  {name:10}{summary}")
        print("\n`ospiel-ext COMMAND --help` shows a command's flags, and `--version` the release.")
        return 0 if arguments else 2
    try:
        if arguments[0] not in _COMMANDS:
            raise errors.unknown_name("command", arguments[0], _COMMANDS)
        module = importlib.import_module(f"ospiel_ext.cli.commands.{_COMMANDS[arguments[0]][0]}")
        status = module.run(arguments[1:])
        sys.stdout.flush()
    except parsing.HelpShown:
        return 0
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
