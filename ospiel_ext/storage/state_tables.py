"""Tables in files. Rows are named by their keys, so no file depends on our layout in memory."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from ospiel_ext import errors
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats, InformationStates


def encode(
    information_states: Sequence[InformationStates], columns: Mapping[str, Sequence[Floats]]
) -> dict[str, np.ndarray]:
    """Returns the arrays for each player's information states and named [S] columns."""
    arrays: dict[str, np.ndarray] = {}
    for player, states in enumerate(information_states):
        keys = [key.encode() for key in states.keys]
        of_player: dict[str, np.ndarray] = {
            "keys": np.frombuffer(b"".join(keys), np.uint8),
            "key_lengths": np.fromiter(map(len, keys), np.int32),
            "num_actions": states.num_actions,
            "actions": states.actions,
            **{name: column[player] for name, column in columns.items()},
        }
        arrays |= {f"player{player}/{name}": array for name, array in of_player.items()}
    return arrays


def decode_states(archive: Archive, player: int) -> InformationStates:
    """Returns one player's information states."""
    text = archive.array(f"player{player}/keys", "u").tobytes()
    lengths = archive.array(f"player{player}/key_lengths", "i")
    num_actions = archive.array(f"player{player}/num_actions", "i", lengths.shape)
    if lengths.sum() != len(text) or (lengths < 0).any() or (num_actions < 1).any():
        raise ValueError(f"player {player}'s information states do not add up")
    actions = archive.array(f"player{player}/actions", "i", (int(num_actions.sum()),))
    bounds = itertools.pairwise([0, *np.cumsum(lengths).tolist()])
    return InformationStates([text[a:b].decode() for a, b in bounds], num_actions, actions)


def decode_column(archive: Archive, player: int, name: str) -> Floats:
    """Returns one player's [S] column."""
    shape = archive.arrays[f"player{player}/actions"].shape
    return archive.array(f"player{player}/{name}", "f", shape)


def decode_columns(
    archive: Archive, ours: Sequence[InformationStates], names: Sequence[str]
) -> dict[str, list[Floats]]:
    """Returns the named columns of every player, in the order of our information states."""
    columns: dict[str, list[Floats]] = {name: [] for name in names}
    for player, states in enumerate(ours):
        indices = states.find_in(decode_states(archive, player))
        if indices is None:
            raise errors.FileError(
                f"The file's information states are not those of {archive.header['game']} as it "
                "is defined now. Load it with the version of the game that wrote it."
            )
        for name in names:
            columns[name].append(decode_column(archive, player, name)[indices])
    return columns
