"""What a run records of its enumerated game, so that it never continues on another."""

import hashlib

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.games.identity import is_known_by_parameters
from ospiel_ext.inspection import by_game
from ospiel_ext.trees.compiled import CompiledGame

KEY = "tree"  # in a checkpoint's header and a run's configuration

Hashes = dict[str, str]  # by the part of the game that each covers


def tree_hashes(compiled: CompiledGame | None) -> Hashes | None:
    """Returns hashes of a whole enumerated game. A fingerprint only samples a large one."""
    if compiled is None or compiled.enumerated_tree is None:
        return None
    if is_known_by_parameters(compiled.game):
        return None
    known = _known_hashes(compiled.game)
    tree = compiled.enumerated_tree
    if len(tree.player) not in known:
        # Single precision hides the last digits, in which two machines may differ.
        parts = {
            "moves or information states": [
                array.astype("<i4")
                for array in (tree.player, tree.num_children, tree.action, tree.index)
            ],
            "chance probabilities": [tree.probability.astype("<f4")],
            "payoffs": [tree.returns.astype("<f4") + np.float32(0)],
        }
        known[len(tree.player)] = {name: _hash(arrays) for name, arrays in parts.items()}
    return known[len(tree.player)]


def check_tree(recorded: Hashes | None, compiled: CompiledGame | None, whose: str) -> None:
    """Raises if the game does not match the recorded hashes. The error says which part differs."""
    if not recorded or compiled is None or (now := tree_hashes(compiled)) is None:
        return
    if changed := [name for name in now if recorded.get(name) != now[name]]:
        raise errors.InvalidArgumentError(
            f"The {changed[0]} of {compiled.game} have changed since {whose} was made. Use the "
            "version of the game that made it, or start a new run."
        )


@by_game
def _known_hashes(game: pyspiel.Game) -> dict[int, Hashes]:
    """By the number of histories, which is larger where impossible outcomes are entered."""
    return {}


def _hash(arrays: list[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:32]
