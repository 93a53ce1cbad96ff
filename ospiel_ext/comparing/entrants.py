"""An algorithm with its options and its label, as a user writes it for a comparison."""

import os
import pathlib
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from ospiel_ext import errors, parsing, registry
from ospiel_ext.core.hardware import Hardware
from ospiel_ext.exports.locked_states import load_locks
from ospiel_ext.options import Values
from ospiel_ext.solving import users_code
from ospiel_ext.solving.checkpoints import take_hardware

_WRITTEN = re.compile(
    r"\s*(?:(?P<label>[^=(]+)=)?\s*(?P<name>[^=(\s]+)\s*(?:\((?P<options>.*)\))?\s*"
)


class Entrant(NamedTuple):
    """An algorithm with its options."""

    name: str
    options: Values
    given_label: str | None = None

    @classmethod
    def of(cls, given: Any, label: str | None = None) -> "Entrant":
        """Reads a text such as "dcfr(alpha=2)", or a name with a dictionary of options."""
        if isinstance(given, str):
            entrant = cls._parsed(given)
        elif isinstance(given, tuple | list) and len(given) == 2 and isinstance(given[1], Mapping):
            entrant = cls(given[0], dict(sorted(given[1].items())))
        else:
            raise errors.InvalidArgumentError(
                f'Give an algorithm as "dcfr(alpha=2)" or ("dcfr", {{"alpha": 2}}), not {given!r}.'
            )
        config_class = registry.SOLVERS[entrant.name].Config
        options = dict(entrant.options)
        Hardware(**take_hardware(options, config_class))
        config_class.from_values(config_class.under_own_names(options), entrant.name)
        for name in ("locks", "warm_start"):
            if isinstance(options.get(name), os.PathLike):
                entrant.options[name] = os.fspath(options[name])
            elif not isinstance(options.get(name), str | None):
                raise errors.InvalidArgumentError(
                    f"In a comparison {name} must be the path of a file. Save it to one first."
                )
        return entrant if label is None else entrant._replace(given_label=str(label))

    @classmethod
    def _parsed(cls, text: str) -> "Entrant":
        if not (found := _WRITTEN.fullmatch(text)):
            raise errors.InvalidArgumentError(
                f'Write an algorithm as dream, "dream(width=128,exploration=0.6)" or '
                f'"My label=dream", not {text!r}.'
            )
        declared = registry.SOLVERS[found["name"]].Config.declared() + Hardware.declared()
        flags = [flag for flag in declared if flag.kind is not Any]
        items = (found["options"] or "").replace(" ", "").split(",")
        words = [f"--{item}" for item in items if item]
        options, _ = parsing.parse(parsing.Command(text, 0, flags), words)
        label = found["label"] and found["label"].strip()
        return cls(found["name"], dict(sorted(options.items())), label)

    @property
    def label(self) -> str:
        """Its name in the table and the picture."""
        return self.given_label or str(self)

    def __str__(self) -> str:
        listed = ",".join(f"{name}={_written(value)}" for name, value in self.options.items())
        return f"{self.name}({listed})" if listed else self.name

    def folder(self, root: pathlib.Path, seed: int) -> pathlib.Path:
        """Returns where its run with a seed is kept. That does not depend on its label."""
        return root / re.sub(r"[^\w=.+-]+", "-", str(self)).rstrip("-") / f"seed{seed}"


def shared_locks(entrants: Sequence[Entrant], game: pyspiel.Game) -> int:
    """Returns how many states the entrants lock, or raises unless they all lock the same."""
    paths = [entrant.options.get("locks") for entrant in entrants]
    locks = {path: load_locks(path, game=game) if path else {} for path in dict.fromkeys(paths)}
    for entrant, path in zip(entrants, paths, strict=True):
        if locks[path] != locks[paths[0]]:
            raise errors.InvalidArgumentError(
                f"{entrants[0]} and {entrant} have different locks, so they solve different games "
                "and their scores cannot be ranked. Give every algorithm the same locks, or none."
            )
    return len(locks[paths[0]])


def _written(value: object) -> object:
    """Returns an option's value as text. An object of the user's is known by a hash of its code."""
    is_plain = isinstance(value, bool | int | float | str | np.generic | None)
    return value if is_plain else users_code.code_hash(value)[:8]
