"""A policy as one portable file that names its game."""

import importlib
import pathlib
import zipfile
from typing import Any

import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors, registry
from ospiel_ext.core import hardware
from ospiel_ext.game_files.records import recorded_game
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import takes
from ospiel_ext.policies.asking import PolicyLike, game_of
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.tabular import TablePolicy
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.storage import archive
from ospiel_ext.storage.atomic import PathLike, as_path
from ospiel_ext.storage.run_folder import POLICY_NAME
from ospiel_ext.trees.compiled import compile_game

_TEXT_SUFFIXES = (".csv", ".json", ".tsv", ".txt")  # Files with these suffixes are read as exports.


def save_policy(policy: PolicyLike, path: PathLike, *, game: pyspiel.Game | None = None) -> None:
    """Writes a policy to `path`, atomically.

    Args:
        policy: one of ours, or any OpenSpiel policy for a game whose histories can be enumerated.
        path: the file to write. It is replaced if it exists.
        game: needed only for a policy that does not know its game, as C++ policies do not.
    """
    archive.write(path, "policy", archive_of(policy, game))


def archive_of(policy: PolicyLike, game: pyspiel.Game | None) -> archive.Archive:
    """Returns the contents of a policy's file: in its own representation, or else as a table."""
    if isinstance(policy, JointPolicy) and (contents := policy.to_archive(game)) is not None:
        return contents
    game = game_of(policy, game)
    if (factored := forms_of(game).factored(None)) is not None:
        return archive_of(factored.table(policy), None)
    compiled = compile_game(game)
    table = TablePolicy(compiled.game, compiled.information_states, tabulate(compiled, policy))
    return archive_of(table, None)


@hardware.using(hardware.CPU_SETTINGS)
def load_policy(path: PathLike, *, game: pyspiel.Game | None = None, network: Any = None) -> Policy:
    """Reads a policy file, an exported .csv or .json file, or the policy of a run folder.

    It takes no memory from an accelerator.

    Args:
        path: the file or folder.
        game: needed only for a game that is neither registered nor from a file.
        network: needed only if the policy was trained with an unregistered Flax module of your own.

    Returns:
        An OpenSpiel policy for all players.
    """
    policy = _read(as_path(path), game, network)
    return forms_of(policy.game).for_original(policy)


def _read(path: pathlib.Path, game: pyspiel.Game | None, network: Any) -> Policy:
    if path.suffix.lower() in _TEXT_SUFFIXES and path.is_file() and not zipfile.is_zipfile(path):
        return importlib.import_module("ospiel_ext.exports.files").read(path, game)
    with archive.reading(path / POLICY_NAME if path.is_dir() else path, "policy") as saved:
        game = recorded_game(saved.header, game)
        if saved.header["representation"] not in registry.POLICY_READERS.names():
            raise ValueError(f"its representation is {saved.header['representation']!r}")
        read = registry.POLICY_READERS[saved.header["representation"]]
        if network is None:
            return read(saved, game)
        if not takes(read, "network"):
            raise errors.InvalidArgumentError(
                f"{path} holds no module of your own; leave network out."
            )
        return read(saved, game, network)
