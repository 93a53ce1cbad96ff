"""The files that a run was made from. A run goes on only while they have the same content."""

import hashlib
import os
import pathlib

import pyspiel

from ospiel_ext import errors
from ospiel_ext.game_files.loading import parameters_of, parsed
from ospiel_ext.games.base import Parameters
from ospiel_ext.games.forms import game_classes
from ospiel_ext.games.identity import names_a_file, simultaneous_original
from ospiel_ext.options import Values
from ospiel_ext.storage.archive import Json, reporting_damage
from ospiel_ext.storage.run_folder import RunFolder

KEY = "inputs"  # in a run's configuration

_FILE_OPTIONS = ("locks", "warm_start")

Files = dict[str, str]  # by the flag or parameter that names it, each file's path


def named_files(game_argument: str | None, game: pyspiel.Game | None, options: Values) -> Files:
    """Returns the files that --game, the game's parameters and the options name."""
    named = {name: options[name] for name in _FILE_OPTIONS if isinstance(options.get(name), str)}
    if game is not None:
        named |= _in_parameters(parameters_of(simultaneous_original(game)))
    if game_argument is not None and os.path.isfile(os.path.expanduser(game_argument)):
        named = {name: path for name, path in named.items() if path != game_argument}
        named["game"] = game_argument
    elif game_argument is not None and game_argument.startswith("nfg_game("):
        named |= _in_parameters(parsed(game_argument))  # The game keeps no parameters.
    paths = {name: os.path.expanduser(path) for name, path in named.items()}
    return {name: path for name, path in paths.items() if os.path.exists(path)}


def record_of(files: Files, folder: RunFolder) -> Json:
    """Returns the record of a run's input files. Their paths are relative to the run's folder."""
    return {
        name: {"path": _from_folder(path, folder), "sha256": _digest(path)}
        for name, path in files.items()
    }


def check_unchanged(config: Json, folder: RunFolder, named_now: Files) -> None:
    """Raises if a file that the run was made from has other content now.

    A file that is gone does no harm, since the run keeps all that it read.

    Args:
        config: the run's configuration.
        folder: the run's folder.
        named_now: any files that the command names again, perhaps at other paths.
    """
    with reporting_damage(folder.config, "run"):
        kept = [(name, file["path"], file["sha256"]) for name, file in config.get(KEY, {}).items()]
    for name, path, digest in kept:
        path = named_now.get(name) or os.path.normpath(folder.path.resolve() / path)
        if os.path.exists(path) and _digest(path) != digest:
            raise errors.InvalidArgumentError(
                f"The file of {name}, {path}, has changed since the run in {folder.path} began. "
                "Restore the file, or start a new run in another --out."
            )


def _in_parameters(parameters: Parameters) -> Files:
    files: Files = {}
    game_class = game_classes().get(parameters.get("name", ""))
    declared = game_class.file_parameters if game_class else ()
    for name, value in parameters.items():
        if isinstance(value, dict):
            files |= {f"{name}.{inner}": path for inner, path in _in_parameters(value).items()}
        elif isinstance(value, str) and (names_a_file(name) or name in declared):
            files[name] = value
    return files


def _from_folder(path: str, folder: RunFolder) -> str:
    absolute = pathlib.Path(path).absolute()
    start = folder.path.resolve()
    return os.path.relpath(absolute, start) if absolute.drive == start.drive else str(absolute)


def _digest(path: str) -> str:
    """Returns a file's hash. For a run folder it hashes the policy, or else the checkpoint."""
    file = pathlib.Path(path)
    if file.is_dir():
        run = RunFolder(file, writes=False)
        file = run.policy if run.policy.exists() else run.checkpoint
    with reporting_damage(file, "input"), file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
