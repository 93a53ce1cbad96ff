"""A policy that is any function of a batch of tensors, such as a network of another library."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.envs.encodings import encoding
from ospiel_ext.games.forms import forms_of
from ospiel_ext.policies.asking import TOLERANCE
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.batches import Batch, batch_size, batches_of
from ospiel_ext.trees.loading import turn_based

PolicyFunction = Callable[[np.ndarray, np.ndarray], Any]


def policy_from_function(
    game: pyspiel.Game, function: PolicyFunction | Sequence[PolicyFunction]
) -> Policy:
    """Makes a policy of a function that answers whole batches, so that large games can score it.

    Args:
        game: a game with tensors. A simultaneous game is converted, and has the converted tensors.
        function: takes two NumPy arrays, `tensors` [n, F] and `legal` [n, actions], and returns
            [n, actions] probabilities that are 0 at illegal actions. The tensors are OpenSpiel's
            information-state tensors, flattened; in a game without those, its observation tensors.
            Pass a list with one function for each player if they have separate networks.

    Returns:
        An OpenSpiel policy for all players. `save_policy` writes a table of its play.

    Examples:
        >>> import pyspiel
        >>> from ospiel_ext import exploitability, policy_from_function
        >>> game = pyspiel.load_game("kuhn_poker")
        >>> def uniform(tensors, legal):
        ...     return legal / legal.sum(axis=1, keepdims=True)
        >>> round(exploitability(game, policy_from_function(game, uniform)), 4)
        0.4583
    """
    game = turn_based(game)
    encoding(game)  # This refuses a game without tensors.
    count = game.num_players()
    functions = list(function) if isinstance(function, list | tuple) else [function] * count
    if len(functions) != count or not all(map(callable, functions)):
        raise errors.InvalidArgumentError(
            f"Expected a function of tensors and legal actions, or a list of {count} of them, not "
            f"{function!r}."
        )
    return FunctionPolicy(game, functions)


class FunctionPolicy(JointPolicy):
    """Asks each player's function about a batch, and checks the answer."""

    def __init__(self, game: pyspiel.Game, functions: Sequence[Any]) -> None:
        super().__init__(game)
        self._functions = functions
        # Hold'em's batches hold one hand of each class, and the function may tell suits apart.
        forms = forms_of(game)
        self.answers_in_batches = not (forms.runs_in_jit or forms.has_range_form)

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        batches = batches_of(self.game)
        legal = batches.legal_actions(batch)
        if batch_size(batch) == 0:
            return np.zeros(legal.shape)
        table = _as_table(self._functions[player](batches.tensors(batch, player), legal.copy()))
        if table.shape != legal.shape:
            raise errors.InvalidArgumentError(
                f"The policy's function must return probabilities of the shape {legal.shape}, as "
                f"legal has, not {table.shape}."
            )
        allowed = np.where(legal, table, 0)
        totals = allowed.sum(axis=1)
        is_sound = (abs(totals - 1) <= TOLERANCE) & (allowed >= 0).all(axis=1)
        is_sound &= abs(table - allowed).sum(axis=1) <= TOLERANCE
        if not is_sound.all():
            row = is_sound.argmin()
            raise errors.InvalidArgumentError(
                f"The policy's function gives {table[row].round(6).tolist()} where the legal "
                f"actions are {np.flatnonzero(legal[row]).tolist()}. It must give probabilities "
                "that sum to 1 over those: mask the logits, and apply a softmax in float32."
            )
        return allowed / totals[:, None]

    def _arguments(self) -> tuple[Any, ...]:
        return (self._functions,)


def _as_table(answer: object) -> np.ndarray:
    try:
        return np.asarray(answer, np.float64)
    except (TypeError, ValueError, RuntimeError) as error:
        raise errors.InvalidArgumentError(
            f"The policy's function must return an array that NumPy can read ({error}). In "
            "PyTorch, return probabilities.detach().cpu()."
        ) from error
