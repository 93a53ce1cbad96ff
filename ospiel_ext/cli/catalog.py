"""The commands' flags and the algorithms' options, known without waiting for JAX to be imported.

`docs/generate_options.py` writes `catalog.json` from their declarations.
"""

import collections
import functools
import inspect
import json
import math
import pathlib
from typing import Any, NamedTuple

from ospiel_ext import errors
from ospiel_ext.cli.parsing import Command, describe
from ospiel_ext.options import Option

PATH = pathlib.Path(__file__).with_suffix(".json")

_KINDS = {kind.__name__: kind for kind in (bool, int, float, str)}
_USUAL = {"optional": False, "takes_objects": False, "low": -math.inf, "high": math.inf}


class Algorithm(NamedTuple):
    """What the command says of an algorithm."""

    summary: str
    flags: list[Option]


def command(name: str) -> Command:
    """Returns what a command takes, without the options of algorithms."""
    usage, count, labels = _contents()["commands"][name]
    return Command(usage, count, _options(labels))


@functools.cache
def algorithms() -> dict[str, Algorithm]:
    """Returns the algorithms by name."""
    listed = _contents()["algorithms"].items()
    return {name: Algorithm(text, _options(labels)) for name, (text, labels) in listed}


def algorithm(name: str) -> Algorithm:
    """Returns one of them."""
    if name not in (known := algorithms()):
        raise errors.unknown_name("algorithm", name, known)
    return known[name]


def algorithms_help(name: str | None) -> list[str]:
    """Returns the help on an algorithm's options, or on those of all."""
    if name is not None:
        return [f"\nOptions of {name}:", *map(describe, algorithm(name).flags)]
    users: dict[str, list[str]] = collections.defaultdict(list)
    first: dict[str, Option] = {}
    for user, own in algorithms().items():
        for flag in own.flags:
            first.setdefault(flag.name, flag)
            users[flag.name].append(user)
    title = "\nOptions of the algorithms (--algorithm=NAME --help shows one's, with defaults):"
    return [title, *(describe(o, "for " + ", ".join(users[o.name])) for o in first.values())]


def summary(documented: type) -> str:
    """Returns the first line of a class's docstring."""
    return (inspect.getdoc(documented) or "").partition("\n")[0]


def as_text(commands: dict[str, Command], listed: dict[str, Algorithm]) -> str:
    """Returns the file's text. An option that several declare alike stands once."""
    options: dict[str, Any] = {}

    def label(flag: Option, user: str) -> str:
        fields = flag._replace(kind=flag.kind.__name__)._asdict().items()
        own = {name: value for name, value in fields if _USUAL.get(name, ()) != value}
        new = f"{user}.{flag.name}" if flag.name in options else flag.name
        found = next((name for name, other in options.items() if other == own), new)
        options[found] = own
        return found

    def entries(users: dict[str, Any]) -> dict[str, Any]:
        return {n: [*x[:-1], " ".join(label(o, n) for o in x.flags)] for n, x in users.items()}

    def lines(part: dict[str, Any]) -> str:
        return ",\n".join(f"{json.dumps(name)}: {json.dumps(own)}" for name, own in part.items())

    parts = {"commands": entries(commands), "algorithms": entries(listed), "options": options}
    return "{\n" + ",\n".join(f'"{n}": {{\n{lines(own)}\n}}' for n, own in parts.items()) + "\n}\n"


@functools.cache
def _contents() -> dict[str, Any]:
    return json.loads(PATH.read_text(encoding="utf-8"))


def _options(labels: str) -> list[Option]:
    found = (_USUAL | _contents()["options"][label] for label in labels.split())
    return [
        Option(**own | {"kind": _KINDS[own["kind"]], "choices": tuple(own.get("choices", ()))})
        for own in found
    ]
