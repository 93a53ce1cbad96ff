"""Writes a run as the contents of a checkpoint, and restores it."""

from typing import Any

import pyspiel

from ospiel_ext import errors
from ospiel_ext.core import random
from ospiel_ext.core.hardware import Hardware, resumed
from ospiel_ext.game_files import records
from ospiel_ext.options import Options, Values, check_number
from ospiel_ext.solving import tree_identity, users_code
from ospiel_ext.solving.algorithm import Counters
from ospiel_ext.solving.run import Run
from ospiel_ext.storage import archive
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.trees.compiled import impossible_outcomes

# A checkpoint has what these options led to, so it does without their objects. It names each one
# as "a" with the object's type and this suffix.
_USED_AT_THE_START = {"warm_start": " solver", "locks": ""}
_REGISTERED = "registered"  # the header's list of the parts that a user had registered


def describe(run: Run) -> archive.Json:
    """Returns all that is needed to make the same run again."""
    algorithm = run.algorithm
    header = records.header_of(algorithm.game)
    if hashes := tree_identity.tree_hashes(algorithm.compiled):
        header[tree_identity.KEY] = hashes
    header["algorithm"] = run.name
    if algorithm.form:
        header["form"] = algorithm.form
    header["seed"] = run.seed
    header["options"] = _plain_options(algorithm.config)
    header["hardware"] = run.hardware.settings()
    header["platform"] = run.hardware.platform
    if run.has_impossible_outcomes:
        header["impossible_outcomes"] = True
    if parts := users_code.registered_parts(run.name, vars(algorithm.config)):
        header[_REGISTERED] = [
            {"kind": part.kind, "name": part.name, "module": part.module} for part in parts
        ]
    return header


def checkpoint_of(run: Run) -> archive.Archive:
    """Returns the contents of a checkpoint."""
    run.check_whole()
    iteration, touched_nodes, seconds = run.counters
    counters = {"iteration": iteration, "touched_nodes": touched_nodes, "seconds": seconds}
    with run.context():
        return archive.Archive(describe(run) | counters, run.algorithm.encode(run.state))


def objects_needed(header: archive.Json) -> list[str]:
    """Returns the options whose values are a user's objects, which no file can hold."""
    names = [name for name, value in header["options"].items() if isinstance(value, dict)]
    return sorted(name for name in names if name not in _USED_AT_THE_START)


def check_registered(header: archive.Json, path: PathLike) -> None:
    """Raises unless every part that the run's user had registered is registered now."""
    for part in header.get(_REGISTERED, ()):
        if part["name"] not in users_code.REGISTRIES[part["kind"]].names():
            raise errors.InvalidArgumentError(
                f"{path} needs the {part['kind']} {part['name']!r}, which the module "
                f"{part['module']} had registered. Files hold no code, so import that module "
                "first; the command has --import_module."
            )


def restore(
    solver_class: Any, game: pyspiel.Game, saved: archive.Archive, objects: Values, path: PathLike
) -> Run:
    """Returns the run in a checkpoint.

    Args:
        solver_class: the subclass of `Solver` that wrote it.
        game: the game that it records.
        saved: its contents.
        objects: the options that no file can hold, and any of the hardware that are to change.
        path: its name in messages.
    """
    header = saved.header
    changes = take_hardware(objects, solver_class.Config)
    with archive.reporting_damage(path, "checkpoint"):
        hardware = resumed_hardware(header, changes)
        config = solver_class.Config.from_values(_options(header, objects), solver_class.name)
        seed = header["seed"]
        counters = Counters(
            check_number("iteration", header["iteration"], int, low=0),
            check_number("touched_nodes", header["touched_nodes"], int, low=0),
            check_number("seconds", header["seconds"], float, low=0),
        )
    has_impossible_outcomes = bool(header.get("impossible_outcomes"))
    with impossible_outcomes(has_impossible_outcomes):  # A failure here is not the file's fault.
        run = Run(solver_class, game, config, seed, hardware)
    run.has_impossible_outcomes = has_impossible_outcomes
    with archive.reporting_damage(path, "checkpoint"), run.context():
        tree_identity.check_tree(header.get(tree_identity.KEY), run.algorithm.compiled, str(path))
        run.move_to(run.algorithm.decode(saved, random.key(run.seed)), counters)
    return run


def resumed_hardware(description: archive.Json, changes: Values) -> Hardware:
    """Returns the hardware on which the run that a file describes continues."""
    return resumed(description.get("hardware", {}), description.get("platform"), changes)


def take_hardware(given: Values, config: type[Options]) -> Values:
    """Removes and returns the hardware's options, except those that the algorithm also declares."""
    names = {declared.name for declared in Hardware.declared()}
    names -= {declared.name for declared in config.declared()}
    return {name: given.pop(name) for name in names & given.keys()}


def _plain_options(config: Options) -> archive.Json:
    """Returns the options as JSON. An object that is its option's default need not be recorded."""
    defaults = {declared.name: declared.default for declared in config.declared()}
    plain = {name: archive.plain(value) for name, value in vars(config).items()}
    return {
        name: value
        for name, value in plain.items()
        if not (isinstance(value, dict) and getattr(config, name) is defaults[name])
    }


def _options(header: archive.Json, objects: Values) -> Values:
    """Returns the recorded options, with the user's objects put back."""
    if (needed := objects_needed(header)) != sorted(objects):
        raise errors.InvalidArgumentError(
            f"The objects of your own that this solver was given are {needed}, not "
            f"{sorted(objects)}. Files hold no code, so pass exactly those to load_solver, by "
            "keyword."
        )
    values = dict(header["options"])
    for name, suffix in _USED_AT_THE_START.items():
        if isinstance(values.get(name), dict):
            values[name] = f"a {values[name]['object']}{suffix}"
    return values | objects
