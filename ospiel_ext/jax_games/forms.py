"""The answers of games with JAX rules to `games.forms.Forms`, which says what each one means.

This module is imported with the package, which must not import JAX. So each method imports the
module that does its work.
"""

from __future__ import annotations

import functools
import pkgutil
from typing import TYPE_CHECKING, Any

import pyspiel

from ospiel_ext.games.forms import FactoredForm, Forms
from ospiel_ext.jax_games.recognition import Recognised, has_factored_form, num_histories, recognise

if TYPE_CHECKING:
    from ospiel_ext.envs.environment import JaxEnvironment
    from ospiel_ext.envs.factory import EnvironmentOptions
    from ospiel_ext.jax_games.checked import CheckedRules
    from ospiel_ext.policies.batches import Batches
    from ospiel_ext.solving.algorithm import Algorithm
    from ospiel_ext.trees.compiled import CompiledGame
    from ospiel_ext.trees.information import KeyFunction

_RULES = {
    "phantom_ttt": "rules.dark:PhantomTicTacToe",
    "dark_hex": "rules.dark:DarkHex",
    "liars_dice": "rules.liars_dice:LiarsDice",
    "goofspiel": "rules.goofspiel:Goofspiel",
}


def jax_forms(game: pyspiel.Game) -> Forms | None:
    """Returns the forms of a registered `JaxGame` or of a recognised game, and else None."""
    if hasattr(game, "jax_rules"):
        return JaxForms(game)
    recognised = recognise(game)
    return recognised and RecognisedForms(game, recognised)


class JaxForms(Forms):
    """The forms of a game that a user has written in JAX."""

    has_jax_rules = True

    def __init__(self, game: pyspiel.Game) -> None:
        super().__init__(game)
        self._is_too_large: dict[int, bool] = {}  # by the limit

    @property
    def rules(self) -> CheckedRules:
        """The game's functions, after trial games have shown no fault in them."""
        from ospiel_ext.jax_games.faults import try_out

        try_out(self.game.jax_rules)
        return self.game.jax_rules

    def compile(self, max_nodes: int) -> CompiledGame | None:
        from ospiel_ext.jax_games.enumeration import compile_rules

        return compile_rules(self.game, self.rules, max_nodes)

    def environment(
        self, compiled: CompiledGame | None, options: EnvironmentOptions
    ) -> JaxEnvironment | None:
        if compiled is not None:  # Looking a move up in the tree is quicker than any rules.
            return None
        from ospiel_ext.jax_games.environment import rules_environment

        return rules_environment(self.game, self.rules)

    def batches(self) -> Batches:
        from ospiel_ext.jax_games.batches import JaxBatches

        return JaxBatches(self.game, self.rules)

    def unlisted_algorithm(self, is_full_width: bool, max_nodes: int) -> type[Algorithm] | None:
        if is_full_width and self.factored(max_nodes):
            return _named("factored.full_width:FactoredCFR")
        if not is_full_width and self.is_too_large(max_nodes):
            return _named("sparse.algorithm:SparseMonteCarlo")
        return None

    def is_too_large(self, max_nodes: int) -> bool:
        """Returns whether the game has more histories than this."""
        if max_nodes not in self._is_too_large:
            self._is_too_large[max_nodes] = self._find_if_too_large(max_nodes)
        return self._is_too_large[max_nodes]

    def _find_if_too_large(self, max_nodes: int) -> bool:
        from ospiel_ext.trees.compiled import compile_if_small

        return compile_if_small(self.game, max_nodes) is None


class RecognisedForms(JaxForms):
    """The forms of one of OpenSpiel's games. Our rules have its actions and its tensors."""

    def __init__(self, game: pyspiel.Game, recognised: Recognised) -> None:
        super().__init__(game)
        self._recognised = recognised

    @functools.cached_property
    def rules(self) -> CheckedRules:
        from ospiel_ext.jax_games.checked import checked_rules

        kind = _named(_RULES[self._recognised.name])
        return checked_rules(kind, **self._recognised.parameters)

    def key_function(self) -> KeyFunction | None:
        return _without_the_count if self.strings_show_too_much else None

    def compile(self, max_nodes: int) -> None:
        return None  # The ordinary walk keeps OpenSpiel's strings, which files hold as keys.

    def factored(self, max_nodes: int | None) -> FactoredForm | None:
        from ospiel_ext.core.limits import DEFAULT_MAX_NODES

        limit = max_nodes or DEFAULT_MAX_NODES
        if has_factored_form(self._recognised) and self.is_too_large(limit):
            return _named("factored.scoring:FactoredEvaluator")(self.game)
        return None

    def _find_if_too_large(self, max_nodes: int) -> bool:
        """Walks the game only if neither a closed form nor a rough estimate gives the answer."""
        from ospiel_ext.trees.walk import estimate_nodes

        if (count := num_histories(self._recognised)) is not None:
            return count > max_nodes
        is_far_smaller = estimate_nodes(self.game, max_nodes) < max_nodes / 4
        return not is_far_smaller and super()._find_if_too_large(max_nodes)

    @property
    def strings_show_too_much(self) -> bool:
        """Whether the game is classical dark hex, on a board where its strings have no recall.

        OpenSpiel's string there counts the other player's hidden tries, and forgets the earlier
        counts. On a board of four cells nothing is forgotten, so those strings still serve.
        """
        given = self._recognised.parameters
        is_classical_hex = self._recognised.name == "dark_hex" and not given["abrupt"]
        return is_classical_hex and given["num_rows"] * given["num_cols"] > 4


def _without_the_count(state: pyspiel.State, player: int) -> str:
    *board, _, tries = state.information_state_string(player).split("\n")
    return "\n".join([*board, tries])


def _named(path: str) -> Any:
    return pkgutil.resolve_name(f"ospiel_ext.jax_games.{path}")
