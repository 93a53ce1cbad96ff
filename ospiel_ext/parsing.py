"""Command-line flags, derived from declared options and kept out of absl's global set."""

import argparse
import importlib
import importlib.util
import math
import os
import pathlib
import sys
import textwrap
from typing import Any, NamedTuple

from absl import flags

from ospiel_ext import errors
from ospiel_ext.options import Option, Values, describe_range, option

_DEFINERS: dict[Any, Any] = {
    bool: flags.DEFINE_bool,
    int: flags.DEFINE_integer,
    float: flags.DEFINE_float,
    str: flags.DEFINE_string,
}


class Command(NamedTuple):
    """The flags and arguments that a command takes."""

    usage: str
    num_arguments: int | None  # The number of positional arguments, or None for one or more.
    flags: list[Option]


def import_option() -> str | None:
    """Declares the modules to import."""
    return option(
        None,
        "Modules or .py files, separated by commas, that register your own games, algorithms, "
        "rules, samplers or networks.",
    )


def parse(command: Command, arguments: list[str]) -> tuple[Values, list[str]]:
    """Returns the values of the given flags, including `help`, and the other arguments."""
    values = flags.FlagValues()
    flags.DEFINE_bool("help", False, "Show the flags.", short_name="h", flag_values=values)
    for flag in command.flags:  # Of two flags with one name, the first decides its type.
        if flag.name not in values:
            _DEFINERS[flag.kind](flag.name, None, flag.help, flag_values=values)
    try:
        _, *rest = values(["ospiel-ext", *arguments])
    except flags.UnrecognizedFlagError as error:
        known = [f"--{name}" for name in values if name != "h"]
        raise errors.unknown_name("flag", f"--{error.flagname}", known) from None
    except (flags.Error, ValueError) as error:
        raise errors.InvalidArgumentError(f"{error}. --help shows the flags.") from None
    if (most := command.num_arguments) is not None and len(rest) > most:
        raise errors.InvalidArgumentError(
            f"Unexpected argument {rest[most]!r}. Write flags as --name=value."
        )
    if len(rest) < (1 if most is None else most) and not values["help"].value:
        raise errors.InvalidArgumentError(
            f"An argument is missing. Usage: ospiel-ext {command.usage.splitlines()[0]}"
        )
    present = [name for name in values if values[name].present and name != "h"]
    return {name: values[name].value for name in present}, rest


def describe(option: Option, defaults: str | None = None) -> str:
    """Returns a flag's help. `defaults` replaces the option's own."""
    notes = []
    if option.choices:
        notes.append(f"one of {', '.join(option.choices)}")
    elif math.isfinite(option.low) or math.isfinite(option.high):
        notes.append(describe_range(option.kind, option.low, option.high))
    if defaults is None and option.default is not None:
        defaults = f"default {option.default}"
    if defaults:
        notes.append(defaults)
    text = option.help + (f" ({'; '.join(notes)})" if notes else "")
    name = f"--[no]{option.name}" if option.kind is bool else f"--{option.name}"
    return f"  {name}\n" + textwrap.indent(textwrap.fill(text, 90), " " * 6)


def early_flag(name: str, arguments: list[str]) -> str | None:
    """Returns the value of a flag that decides which other flags there are."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument(f"--{name}", f"-{name}", dest="value", nargs="?")
    return parser.parse_known_args(arguments)[0].value


def import_modules(names: str | None) -> None:
    """Imports each of a comma-separated list of module names and .py files."""
    for name in filter(None, (names or "").split(",")):
        path = pathlib.Path(name)
        is_file = path.suffix == ".py"
        folder = str(path.resolve().parent) if is_file else os.getcwd()
        if folder not in sys.path:
            sys.path.append(folder)
        try:
            if is_file:
                _import_file(path)
            else:
                importlib.import_module(name)
        except errors.Error:
            raise
        except Exception as error:
            raise errors.InvalidArgumentError(
                f"Cannot import {name!r}: {error!r}. --import_module takes the name of a module on "
                "the Python path or in this folder, or the path of a .py file."
            ) from error


def _import_file(path: pathlib.Path) -> None:
    # A file named like a module that is loaded already must not take its place.
    name = f"_user_{path.stem}" if path.stem in sys.modules else path.stem
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError(path)
    sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])
