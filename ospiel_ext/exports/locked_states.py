"""Locks as an edited export has them, and as a checkpoint keeps them."""

import json
import os
import re
import zipfile

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.exports.files import checked_tables, keys_in, opened, report
from ospiel_ext.game_files import records
from ospiel_ext.games.forms import forms_of
from ospiel_ext.storage import archive, sheets
from ospiel_ext.storage.atomic import PathLike, as_path
from ospiel_ext.storage.run_folder import checkpoint_in

LOCKS = "locks"  # a checkpoint's array

_IN_WORDS = re.compile(r"\s*at\s", re.IGNORECASE)
_UNMARKED = ("", "none", "0", "false", "no", "n")

LockedStates = dict[tuple[int, str], dict[int, float]]


def load_locks(path: PathLike, *, game: pyspiel.Game | None = None) -> LockedStates:
    """Reads the states to lock from an edited export, or returns the locks of a saved run.

    The states are those with a mark, such as x, in the column `locked`. If none has one, they are
    all that are left in the file.

    Args:
        path: the .csv or .json file; or a checkpoint or run folder. In a hold'em spot it can
            also be a text such as "at b50 play f with AQs".
        game: needed for such a text, and for a file that names no game.

    Returns:
        Probabilities by action for each (player, state), to pass as `locks`.
    """
    if game is not None and _IN_WORDS.match(str(path)) and not os.path.exists(path):
        return forms_of(game).locks_in_words(str(path))
    if as_path(path).is_dir() or zipfile.is_zipfile(as_path(path)):
        with archive.reading(checkpoint_in(path), "checkpoint") as saved:
            if game is not None:
                records.recorded_game(saved.header, game)
            if LOCKS not in saved.arrays:
                raise errors.FileError(f"The run in {path} has no locks. Name an edited export.")
            return decode_locks(saved)
    with archive.reporting_damage(path, "policy"):
        _, entries, listing = opened(path, game)
        names = [(sheets.number(entry.player), str(entry.state)) for entry in entries]
        marks = [str(entry.locked).strip().lower() not in _UNMARKED for entry in entries]
        if marked := {name for name, mark in zip(names, marks, strict=True) if mark}:
            entries = [entry for name, entry in zip(names, entries, strict=True) if name in marked]
        everyone = listing.states_in_file(keys_in(entries))
        tables, problems = checked_tables(everyone, entries, is_whole=False)
    report(problems, path, listing.compiled)
    locks: LockedStates = {}
    for player, key in dict.fromkeys((int(sheets.number(x.player)), str(x.state)) for x in entries):
        span = everyone[player].span(everyone[player].index[key])
        each = everyone[player].actions[span].tolist(), tables[player][span].tolist()
        locks[player, key] = dict(zip(*each, strict=True))
    if not locks or (not marked and len(locks) == sum(len(states.keys) for states in everyone)):
        raise errors.FileError(
            f"{path} chooses no states to lock. Put an x in the column locked, or in JSON add "
            '"locked": true; or keep only their rows.'
        )
    return locks


def encode_locks(locks: LockedStates) -> np.ndarray:
    """Returns a checkpoint's array: JSON, as bytes."""
    items = [[player, key, list(row.items())] for (player, key), row in locks.items()]
    return np.frombuffer(json.dumps(items).encode(), np.uint8)


def decode_locks(saved: archive.Archive) -> LockedStates:
    """Returns a checkpoint's locks."""
    items = json.loads(saved.array(LOCKS, "u").tobytes())
    return {(player, key): dict(row) for player, key, row in items}
