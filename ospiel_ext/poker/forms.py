"""Poker's answers to `games.forms.Forms`, whose methods say what each answer means.

This module is imported with the package, which must not import JAX. So each method imports the
module that does its work.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pyspiel

from ospiel_ext.game_files.loading import from_parameters, parameters_of
from ospiel_ext.games.forms import DealerProtocol, Forms, HistoryWriter, RangeEvaluator
from ospiel_ext.poker.games import capabilities, lines, state_names
from ospiel_ext.poker.games.betting import CALL
from ospiel_ext.poker.games.no_limit_leduc import NoLimitLeduc
from ospiel_ext.poker.games.poker import PokerGame
from ospiel_ext.poker.games.universal import recognition
from ospiel_ext.poker.games.universal.game import NativePoker
from ospiel_ext.poker.protocols import phh
from ospiel_ext.poker.protocols.acpc import AcpcProtocol

if TYPE_CHECKING:
    from ospiel_ext.cli.tabletop import Tabletop
    from ospiel_ext.envs.environment import JaxEnvironment
    from ospiel_ext.envs.factory import EnvironmentOptions
    from ospiel_ext.evaluation.estimates import Estimate
    from ospiel_ext.evaluation.leaks import Leak
    from ospiel_ext.exports.rows import Listing
    from ospiel_ext.plotting.canvas import HandPictures
    from ospiel_ext.policies.base import JointPolicy
    from ospiel_ext.policies.batches import Batches
    from ospiel_ext.solving.algorithm import Algorithm
    from ospiel_ext.solving.budget import Budget
    from ospiel_ext.trees.compiled import CompiledGame
    from ospiel_ext.trees.information import KeyFunction

_OPENSPIELS_POKER = ("kuhn_poker", "leduc_poker", "universal_poker")
_ON_RANGES = {
    "full_width": "full_width:FullWidthOnRanges",
    "deep_cfr": "deep_cfr.algorithm:RangeDeepCFR",
    "dncfr": "dncfr:RangeDNCFR",
}


def poker_forms(game: pyspiel.Game) -> Forms | None:
    """Returns the forms of a poker game, ours or OpenSpiel's, and None for any other game."""
    is_poker = isinstance(game, PokerGame) or game.get_type().short_name in _OPENSPIELS_POKER
    return PokerForms(game) if is_poker else None


class PokerForms(Forms):
    """The forms of a game with cards and bets."""

    @property
    def big_blind(self) -> float | None:
        if capabilities.is_subgame(self.game):
            return None
        if isinstance(self.game, PokerGame):
            return max(self.game.rules.blinds)
        if not self._is_universal:
            return 1  # the ante of Kuhn and Leduc poker
        blinds = str(self.game.get_parameters().get("blind", "")).split()
        return max(map(float, blinds), default=0) or None

    def describe_value(self, value: float) -> str:
        if capabilities.is_subgame(self.game):
            share = 100 * value / self.game.get_parameters()["pot"]
            return f"{value:.6g} chips per game ({share:.4g}% of the pot)"
        if self.big_blind is None:
            return super().describe_value(value)
        return f"{value:.6g} chips per game ({1000 * value / self.big_blind:.4g} mbb/g)"

    def score_notes(self) -> list[str]:
        if not capabilities.keeps_to_a_menu(self.game):
            return []
        return ["The best response keeps to that game's bet sizes; with others it may win more."]

    @property
    def original(self) -> pyspiel.Game:
        return recognition.original_game(self.game)

    @property
    def native(self) -> pyspiel.Game | None:
        return recognition.native_game(self.game)

    def native_if_large(self, max_nodes: int | None = None) -> pyspiel.Game:
        from ospiel_ext.poker.compiled import native_if_large

        return native_if_large(self.game, max_nodes)

    def resolve(self, policy: Any, max_nodes: int | None = None) -> tuple[pyspiel.Game, Any]:
        if self.native is None and self.original is self.game:
            return self.game, self.translated(policy)
        from ospiel_ext.poker.policies.universal import natively

        return natively(self.game, policy, max_nodes)

    def resolve_match(self, policies: Sequence[Any]) -> tuple[pyspiel.Game, Sequence[Any]]:
        if self.native is None:
            return self.game, policies
        from ospiel_ext.poker.policies.universal import natively_if_quicker

        return natively_if_quicker(self.game, policies)

    def for_original(self, policy: Any) -> Any:
        if self.original is self.game:
            return policy
        from ospiel_ext.poker.policies.universal import for_original

        return for_original(policy)

    @property
    def is_abstraction(self) -> bool:
        return capabilities.is_abstraction(self.game)

    @property
    def accepts_abstractions(self) -> bool:
        return self._is_holdem or self.native is not None

    def without_abstraction(self) -> pyspiel.Game:
        game = self.game
        if capabilities.has_ranges(game):
            return game.changed(game.unabstracted())
        if capabilities.is_subgame(game):
            return game.with_every_size()
        if self.native is not None and capabilities.keeps_to_a_menu(game):
            return from_parameters({**parameters_of(game), "bettingAbstraction": "fullgame"})
        return game

    def is_playable_by(self, trained: pyspiel.Game) -> bool:
        return capabilities.is_playable(trained, self.game)

    def translated(self, policy: Any) -> Any:
        if not self.accepts_abstractions or getattr(policy, "game", None) is self.game:
            return policy
        from ospiel_ext.poker.policies.richer import for_game

        return for_game(policy, self.game)

    def batched_table(self, table: JointPolicy) -> JointPolicy:
        if not capabilities.has_ranges(self.game):
            return table
        from ospiel_ext.poker.policies.translated import batched_table

        return batched_table(table, self.game)

    @property
    def passive_action(self) -> int | None:
        return CALL

    def key_function(self) -> KeyFunction | None:
        return state_names.key_function(self.game)

    def compile(self, max_nodes: int) -> CompiledGame | None:
        if not isinstance(self.game, PokerGame):
            return None
        from ospiel_ext.poker.compiled import compile_poker

        return compile_poker(self.game, max_nodes)

    def listing(self) -> Listing | None:
        if not (self.has_range_form or capabilities.plays_by_class(self.game)):
            return None
        from ospiel_ext.poker.evaluation.listing import HoldemListing

        return HoldemListing(self.game)

    def range_evaluator(self) -> RangeEvaluator | None:
        if not self.has_range_form:
            return None
        from ospiel_ext.poker.evaluation.evaluator import HoldemEvaluator

        return HoldemEvaluator(self.game)

    def algorithm_on_ranges(self, family: str) -> type[Algorithm] | None:
        game = self.game
        ends_by_the_flop = capabilities.has_ranges(game) and game.num_board_cards in ((5,), (3, 0))
        if not (self.has_range_form if family == "full_width" else ends_by_the_flop):
            return None
        return pkgutil.resolve_name(f"ospiel_ext.poker.algorithms.{_ON_RANGES[family]}")

    @property
    def has_range_form(self) -> bool:
        return capabilities.has_range_form(self.game)

    @property
    def has_score_interval(self) -> bool:
        return capabilities.plays_on_boards(self.game)

    def prefers_ranges(self) -> bool:
        from ospiel_ext.poker.defaults import prefers_ranges

        return prefers_ranges(self.game)

    @property
    def runs_in_jit(self) -> bool:
        return capabilities.has_spots(self.game)

    def environment(
        self, compiled: CompiledGame | None, options: EnvironmentOptions
    ) -> JaxEnvironment | None:
        if not self.runs_in_jit:
            return None
        from ospiel_ext.poker.envs.poker_env import poker_environment

        choices = options.sized, options.hand_strength, options.all_in_equity
        return poker_environment(self.game, compiled, *choices, options.encoding == "paper")

    def simulator(self) -> JaxEnvironment | None:
        if type(self.game) is not NoLimitLeduc:
            return None
        from ospiel_ext.poker.envs.leduc_env import leduc_environment

        return leduc_environment(self.game)

    def batches(self) -> Batches | None:
        if not self.runs_in_jit:
            return None
        from ospiel_ext.poker.envs.spot_batches import SpotBatches

        return SpotBatches(self.game)

    def exploitability_bound(
        self, policy: JointPolicy, num_games: int, seed: int, max_nodes: int
    ) -> Estimate | None:
        if not isinstance(self.game, PokerGame):
            return None
        from ospiel_ext.poker.evaluation.bounds import holdem_bound

        return holdem_bound(self.game, policy, num_games, seed, max_nodes)

    def default_network(self, env: JaxEnvironment) -> str:
        return "cards" if getattr(env, "card_groups", 0) else "mlp"

    @property
    def recurrent_network(self) -> str:
        return "bets_lstm" if self.runs_in_jit or type(self.game) is NoLimitLeduc else "lstm"

    def has_many_deals(self, env: JaxEnvironment) -> bool:
        return getattr(env, "has_many_deals", False)

    @property
    def has_long_traversals(self) -> bool:
        return self.runs_in_jit and self.game.rules.num_rounds > 2

    @property
    def needs_exact_solution(self) -> bool:
        return capabilities.is_subgame(self.native or self.game)

    def best_exact_method(self, budget: Budget, max_nodes: int | None) -> tuple[str, str]:
        from ospiel_ext.poker.defaults import best_exact_method

        return best_exact_method(self.game, budget, max_nodes)

    def best_sampling_method(self) -> tuple[str, str]:
        game = self.native or self.game
        if capabilities.has_spots(game) and game.first_sized_action() is not None:
            return "continuous_deep_cfr", "it learns the sizes of bets, with no menu"
        if capabilities.has_ranges(game):
            return "deep_cfr", "it is the strongest method with networks on a menu of bets"
        return "nfsp", "it needs only whole episodes, whatever their length"

    @property
    def pitfall(self) -> str | None:
        return "pot_size" if self.original.get_type().short_name == "universal_poker" else None

    def check_pitfall(self, is_accepted: bool) -> None:
        recognition.check_pot(self.game, is_accepted)

    def line_of(self, key: str) -> str:
        return lines.line_in(key)

    def leaks(self, policy: Any, max_nodes: int | None) -> list[Leak] | None:
        if not (self.has_range_form or capabilities.plays_by_class(self.game)):
            return None
        from ospiel_ext.poker.evaluation.range_leaks import leaks_on_ranges

        return leaks_on_ranges(self.game, policy, max_nodes)

    def locks_in_words(self, text: str) -> dict[tuple[int, str], dict[int, float]]:
        from ospiel_ext.poker.games.subgame.points import locks_in_words

        return locks_in_words(self.game, text)

    def game_after(self, policy: Any, betting: str, cards: str) -> pyspiel.Game:
        from ospiel_ext.poker.games.subgame.points import spot_after

        return spot_after(policy, betting, cards)

    def dealer_protocol(self) -> DealerProtocol:
        if not self._is_whole_universal_game:
            return super().dealer_protocol()
        return AcpcProtocol(self.without_abstraction())

    def history_writer(self) -> HistoryWriter:
        if not (self._is_whole_universal_game and phh.is_texas_holdem(self.game)):
            return super().history_writer()
        return phh.PhhWriter(self.game)

    def tabletop(self, seat: int) -> Tabletop | None:
        from ospiel_ext.poker.tabletop import table_for

        return table_for(self.game, seat)

    def hand_pictures(self) -> HandPictures | None:
        is_large_holdem = capabilities.has_range_form(self.native_if_large())
        if not (self._is_holdem or is_large_holdem):
            return None
        from ospiel_ext.poker.plotting.pictures import HoldemPictures

        return HoldemPictures(self.game)

    @property
    def _is_holdem(self) -> bool:
        """Whether hands are two cards, on so few boards that ranges can be held for all."""
        return capabilities.has_ranges(self.game) or capabilities.is_subgame(self.game)

    @property
    def _is_whole_universal_game(self) -> bool:
        """Whether it is two-player `universal_poker` that starts with no board and no ranges."""
        if not isinstance(self.native, NativePoker):
            return False
        return self.game.get_parameters()["numBoardCards"].split()[0] == "0"

    @property
    def _is_universal(self) -> bool:
        return self.game.get_type().short_name == "universal_poker"
