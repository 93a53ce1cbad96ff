"""A policy as one portable file that names its game."""

import importlib
import pathlib
import zipfile
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.compiled import compile_game
from ospiel_ext.core import hardware
from ospiel_ext.evaluation.tabulation import tabulate
from ospiel_ext.game_files.records import header_of, recorded_game
from ospiel_ext.games.capabilities import check_playable
from ospiel_ext.games.identity import is_same_game
from ospiel_ext.policies.asking import TOLERANCE, PolicyLike, game_of
from ospiel_ext.policies.batched import BatchedPolicy
from ospiel_ext.policies.ranges import RangePolicy
from ospiel_ext.policies.subgame import SubgamePolicy, subgame_policy
from ospiel_ext.policies.tabular import TablePolicy, contents
from ospiel_ext.policies.universal import UniversalPolicy, for_original
from ospiel_ext.storage import archive, exports, range_file, state_tables
from ospiel_ext.storage.atomic import PathLike, as_path
from ospiel_ext.trees.loading import turn_based

FILE_NAME = "policy.npz"

_NETWORK_FILE = "ospiel_ext.storage.network_file"  # imported lazily: only networks wait for Flax


def save_policy(policy: PolicyLike, path: PathLike, *, game: pyspiel.Game | None = None) -> None:
    """Writes a policy to `path`, atomically.

    Args:
        policy: one of ours, or any OpenSpiel policy for a game whose histories can be enumerated.
        path: the file to write. It is replaced if it exists.
        game: needed only for a policy that does not know its game, as C++ ones do not.
    """
    if isinstance(policy, UniversalPolicy):
        check_playable(policy.game, game or policy.game)
        policy, game = policy.native, None
    is_network = isinstance(policy, BatchedPolicy) and policy.is_network
    is_own_game = isinstance(policy, BatchedPolicy) and (
        game is None or is_same_game(turn_based(game), policy.game)
    )
    if isinstance(policy, SubgamePolicy):
        table = subgame_policy(policy.game if game is None else game, policy)
        return archive.write(path, "policy", range_file.encode(table))
    if isinstance(policy, RangePolicy) and is_own_game:
        return archive.write(path, "policy", range_file.encode(policy))
    if is_network and is_own_game:
        return archive.write(path, "policy", importlib.import_module(_NETWORK_FILE).encode(policy))
    if type(policy) is not TablePolicy or game is not None:
        compiled = compile_game(game_of(policy, game))
        policy = TablePolicy(compiled.game, compiled.information_states, tabulate(compiled, policy))
    information_states, probabilities = contents(policy)
    header = {**header_of(policy.game), "representation": "table"}
    arrays = state_tables.encode(information_states, {"probabilities": probabilities})
    archive.write(path, "policy", archive.Archive(header, arrays))


@hardware.using(hardware.CPU_SETTINGS)
def load_policy(path: PathLike, *, game: pyspiel.Game | None = None, network: Any = None) -> Policy:
    """Reads a policy file, an exported .csv or .json file, or the policy of a run folder.

    It takes no memory from an accelerator.

    Args:
        path: the file or folder.
        game: needed only for a game that is neither registered nor from a file.
        network: needed only if the policy was trained with a Flax module of your own.

    Returns:
        An OpenSpiel policy for all players.
    """
    return for_original(_read(as_path(path), game, network))


def _read(path: pathlib.Path, game: pyspiel.Game | None, network: Any) -> Policy:
    if path.suffix.lower() in exports.SUFFIXES and path.is_file() and not zipfile.is_zipfile(path):
        return exports.read(path, game)
    with archive.reading(path / FILE_NAME if path.is_dir() else path, "policy") as saved:
        game = recorded_game(saved.header, game)
        if saved.header["representation"] == "networks":
            return importlib.import_module(_NETWORK_FILE).decode(saved, game, network)
        if network is not None:
            raise errors.InvalidArgumentError(
                f"{path} holds no module of your own; leave network out."
            )
        if saved.header["representation"] == "towers":
            return importlib.import_module(_NETWORK_FILE).decode_towers(saved, game)
        if saved.header["representation"] not in ("table", "ranges"):
            raise ValueError(f"its representation is {saved.header['representation']!r}")
        players = range(game.num_players())
        information_states = [state_tables.decode_states(saved, p) for p in players]
        tables = [state_tables.decode_column(saved, p, "probabilities") for p in players]
        for states, table in zip(information_states, tables, strict=True):
            totals = np.add.reduceat(table, states.offsets)
            if (table < -TOLERANCE).any() or (abs(totals - 1) > TOLERANCE).any():
                raise ValueError("its probabilities do not sum to 1")
        policy = TablePolicy(game, information_states, tables)
        return (
            policy
            if saved.header["representation"] == "table"
            else range_file.decode(saved, policy)
        )
