"""The commands' flags and the algorithms' options, known without importing JAX.

The declarations stand beside code that needs JAX and Flax, which take over a second to import.
So `docs/generate_options.py` copies them to `catalog.json`, which makes help and the refusal of a
misspelt flag immediate. Once a user has registered a part, the declarations themselves are read.
"""

import collections
import functools
import inspect
import itertools
import json
import math
import pathlib
from typing import Any, NamedTuple

from ospiel_ext import errors, registry
from ospiel_ext.options import Option
from ospiel_ext.parsing import Command, describe

PATH = pathlib.Path(__file__).with_suffix(".json")

_KINDS = {kind.__name__: kind for kind in (bool, int, float, str)}
_USUAL = {"optional": False, "takes_objects": False, "low": -math.inf, "high": math.inf}


class ListedAlgorithm(NamedTuple):
    """An algorithm's summary and options, as the command's help shows them."""

    summary: str
    flags: list[Option]


def command(name: str) -> Command:
    """Returns what a command takes, without the options of algorithms."""
    usage, count, labels = _contents()["commands"][name]
    return Command(usage, count, _options(labels))


def algorithms() -> dict[str, ListedAlgorithm]:
    """Returns the algorithms by name."""
    return declared_algorithms() if registry.has_users_parts() else _listed_algorithms()


def declared_algorithms() -> dict[str, ListedAlgorithm]:
    """Returns the algorithms as their classes declare them. This imports all of them."""
    found = {}
    for name in registry.SOLVERS.names():
        solver_class = registry.SOLVERS[name]
        flags = [flag for flag in solver_class.Config.declared() if flag.kind is not Any]
        found[name] = ListedAlgorithm(summary(solver_class), flags)
    return found


@functools.cache
def _listed_algorithms() -> dict[str, ListedAlgorithm]:
    listed = _contents()["algorithms"].items()
    return {name: ListedAlgorithm(text, _options(labels)) for name, (text, labels) in listed}


def algorithm(name: str) -> ListedAlgorithm:
    """Returns the algorithm with this name."""
    if name not in (known := algorithms()):
        raise errors.unknown_name("algorithm", name, known)
    return known[name]


def algorithms_help(name: str | None) -> list[str]:
    """Returns the help on an algorithm's options, or on those of all."""
    if name is not None:
        return [f"\nOptions of {name}:", *map(describe, algorithm(name).flags)]
    users: dict[str, list[str]] = collections.defaultdict(list)
    first: dict[str, Option] = {}
    for user, listed in algorithms().items():
        for flag in listed.flags:
            first.setdefault(flag.name, flag)
            users[flag.name].append(user)
    title = "\nOptions of the algorithms (--algorithm=NAME --help shows one's, with defaults):"
    return [title, *(describe(o, "for " + ", ".join(users[o.name])) for o in first.values())]


def summary(documented: type) -> str:
    """Returns the first line of a class's docstring."""
    return (inspect.getdoc(documented) or "").partition("\n")[0]


def as_text(commands: dict[str, Command], listed: dict[str, ListedAlgorithm]) -> str:
    """Returns the catalog's text. An option that several algorithms share is stored once."""
    options: dict[str, Any] = {}

    def label(flag: Option, user: str) -> str:
        """Lists an option unless an equal one is listed, and returns its label."""
        fields = flag._replace(kind=flag.kind.__name__)._asdict()
        unusual = {name: value for name, value in fields.items() if _USUAL.get(name, ()) != value}
        new_label = f"{user}.{flag.name}" if flag.name in options else flag.name
        found = next((name for name, other in options.items() if other == unusual), new_label)
        options[found] = unusual
        return found

    def with_labels(users: dict[str, Any]) -> dict[str, Any]:
        return {
            name: [*user[:-1], " ".join(label(flag, name) for flag in user.flags)]
            for name, user in users.items()
        }

    def section(title: str, entries: dict[str, Any]) -> str:
        lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        return f'"{title}": {{\n' + ",\n".join(lines) + "\n}"

    parts = {"commands": with_labels(commands), "algorithms": with_labels(listed)}
    sections = itertools.starmap(section, (parts | {"options": options}).items())
    return "{\n" + ",\n".join(sections) + "\n}\n"


@functools.cache
def _contents() -> dict[str, Any]:
    return json.loads(PATH.read_text(encoding="utf-8"))


def _options(labels: str) -> list[Option]:
    found = (_USUAL | _contents()["options"][label] for label in labels.split())
    return [
        Option(
            **fields | {"kind": _KINDS[fields["kind"]], "choices": tuple(fields.get("choices", ()))}
        )
        for fields in found
    ]
