"""The one lookup of what a game offers beyond OpenSpiel's interface.

A game has up to three forms. The *sequence form* is for exact work on a game that can be
enumerated. The *range form* is for exact work where a public tree carries a vector over private
hands. An *environment* is for sampled work.

`Forms` itself describes an ordinary game. Where one of its methods returns None, general code uses
its own method, which needs nothing but pyspiel states. A `Family` of games, such as poker, supplies
a subclass that knows better. General code calls `forms_of`, and never imports a family.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import pyspiel

from ospiel_ext import errors
from ospiel_ext.games.base import Game
from ospiel_ext.games.identity import is_same_game
from ospiel_ext.inspection import by_game

if TYPE_CHECKING:
    from ospiel_ext.cli.tabletop import Tabletop
    from ospiel_ext.envs.environment import JaxEnvironment
    from ospiel_ext.envs.factory import EnvironmentOptions
    from ospiel_ext.evaluation.estimates import Estimate
    from ospiel_ext.evaluation.exploitability import Score
    from ospiel_ext.evaluation.leaks import Leak
    from ospiel_ext.evaluation.locks import GivenLocks
    from ospiel_ext.exports.rows import Listing
    from ospiel_ext.plotting.canvas import HandPictures
    from ospiel_ext.policies.asking import PolicyLike
    from ospiel_ext.policies.base import JointPolicy
    from ospiel_ext.policies.batches import Batches
    from ospiel_ext.solving.algorithm import Algorithm
    from ospiel_ext.solving.budget import Budget
    from ospiel_ext.solving.run import ScoreEstimator
    from ospiel_ext.trees.compiled import CompiledGame
    from ospiel_ext.trees.information import KeyFunction

# The policy gradients keep room for the longest game in each episode of a batch.
_LONGEST_KEPT_GAME = 200


class RangeEvaluator(Protocol):
    """Scores policies on a game's range form."""

    def score(self, policy: PolicyLike, max_nodes: int | None, locks: GivenLocks | None) -> Score:
        """Returns the exact score."""

    def best_response(self, policy: PolicyLike, max_nodes: int | None) -> JointPolicy:
        """Returns each player's pure best response."""

    def seconds_to_score(self, policy: PolicyLike, max_nodes: int) -> float:
        """Returns about how long `score` takes here, or 0 if that is not known."""

    def interval(
        self, policy: Any, deadline: float, num_boards: int | None, seed: int, max_nodes: int | None
    ) -> Estimate | None:
        """Estimates exploitability from a sample of boards, if the game and the policy allow it."""

    def score_estimator(self) -> ScoreEstimator | None:
        """Returns what estimates exploitability during a run that is not scored exactly."""


class FactoredForm(Protocol):
    """Scores policies in a game whose sequence form is built without listing its histories."""

    def score(self, policy: PolicyLike) -> Score:
        """Returns the exact score."""

    def best_response(self, policy: PolicyLike) -> JointPolicy:
        """Returns each player's pure best response."""

    def table(self, policy: PolicyLike) -> JointPolicy:
        """Returns the policy's play at every information state, in a form that can be saved."""


class DealerProtocol(Protocol):
    """The messages by which a dealer on the network runs a game."""

    game: pyspiel.Game  # that which the dealer deals
    greeting: str

    def read(self, message: str) -> tuple[pyspiel.State, int]:
        """Returns a state that looks to our player as the message says, and that player's seat."""

    def reply(self, message: str, action: int) -> str:
        """Returns the answer to a message that takes a legal action."""


class PlayedGame(NamedTuple):
    """The moves of a finished game."""

    outcomes: Sequence[int]  # chance's, which may go on past the end of the game
    actions: Sequence[int]  # the players'

    @classmethod
    def of_state(cls, state: pyspiel.State) -> PlayedGame:
        """Returns the moves that led to a state."""
        moves = state.full_history()
        outcomes = [move.action for move in moves if move.player < 0]
        return cls(outcomes, [move.action for move in moves if move.player >= 0])


# From a game's number, its moves and its players' names, to its part of a file of histories.
HistoryWriter = Callable[[int, PlayedGame, Sequence[str]], str]


class Forms:
    """The forms, units and policy wrappers of one game."""

    # Whether JAX functions play the game by its own actions and tensors. Such a game is sampled
    # inside `jit` where it is not enumerated.
    has_jax_rules = False

    def __init__(self, game: pyspiel.Game) -> None:
        self.game = game

    # Units

    @property
    def big_blind(self) -> float | None:
        """The amount whose thousandths (mbb) results are also given in, if there is one."""
        return None

    def describe_value(self, value: float) -> str:
        """Returns a value per game in words, with its unit."""
        return f"{value:.6g} utility per game"

    def score_notes(self) -> list[str]:
        """Returns a sentence for each way in which the game is less than users may take it for."""
        return []

    # A native game plays exactly like one of OpenSpiel's, but has faster forms. It replaces the
    # original where a solver or a score begins, and a wrapper turns the resulting policy back.

    @property
    def original(self) -> pyspiel.Game:
        """The game that this one stands for if it is native, and otherwise the game itself."""
        return self.game

    @property
    def native(self) -> pyspiel.Game | None:
        """The native game that can stand for this one, if there is one."""
        return None

    def native_if_large(self, max_nodes: int | None = None) -> pyspiel.Game:
        """Returns the native game if this one is too large to enumerate, and otherwise this one."""
        return self.game

    def resolve(self, policy: Any, max_nodes: int | None = None) -> tuple[pyspiel.Game, Any]:
        """Returns `native_if_large`, and the policy as one that answers for that game's states."""
        return self.game, policy

    def resolve_match(self, policies: Sequence[Any]) -> tuple[pyspiel.Game, Sequence[Any]]:
        """Like `resolve`, but keeps to this game unless all the policies gain by the change."""
        return self.game, policies

    def for_original(self, policy: Any) -> Any:
        """Returns a policy for this game as a policy for `original`."""
        return policy

    # Policies. An abstraction is a game that offers only a menu of another game's actions.

    @property
    def is_abstraction(self) -> bool:
        """Whether a policy for this game may have to answer actions that are not on its menu."""
        return False

    @property
    def accepts_abstractions(self) -> bool:
        """Whether policies for some other games, its abstractions, can play this game."""
        return False

    def without_abstraction(self) -> pyspiel.Game:
        """Returns the game that offers every action."""
        return self.game

    def is_playable_by(self, trained: pyspiel.Game) -> bool:
        """Returns whether a policy for the `trained` game answers this game's states by itself."""
        return is_same_game(self.game, trained)

    def translated(self, policy: Any) -> Any:
        """Wraps a policy for an abstraction, if it needs that to play this game."""
        return policy

    def batched_table(self, table: JointPolicy) -> JointPolicy:
        """Returns a `TablePolicy` in the form that answers this game's batches fastest."""
        return table

    @property
    def passive_action(self) -> int | None:
        """The action that checks or calls, in a game with betting."""
        return None

    # The sequence form

    def key_function(self) -> KeyFunction | None:
        """Returns what names the information states, if OpenSpiel's strings do not serve."""
        return None

    @property
    def strings_show_too_much(self) -> bool:
        """Whether OpenSpiel's strings show something hidden, which the keys leave out.

        An outside policy may then play differently within one information state.
        """
        return False

    def compile(self, max_nodes: int) -> CompiledGame | None:
        """Returns the game as arrays, if there is a quicker way than a walk over its states."""
        return None

    def listing(self) -> Listing | None:
        """Returns how policies are written as text, if the histories are not enumerated."""
        return None

    def factored(self, max_nodes: int | None) -> FactoredForm | None:
        """Returns the factored form, if the game has one and has too many histories to list."""
        return None

    def unlisted_algorithm(self, is_full_width: bool, max_nodes: int) -> type[Algorithm] | None:
        """Returns a form of tabular CFR that lists no histories, if the game has too many."""
        return None

    # The range form

    def range_evaluator(self) -> RangeEvaluator | None:
        """Returns what scores policies, if exact work on this game is on ranges."""
        return None

    def algorithm_on_ranges(self, family: str) -> type[Algorithm] | None:
        """Returns the form on ranges of "full_width", "deep_cfr" or "dncfr", if there is one."""
        return None

    @property
    def has_range_form(self) -> bool:
        """Whether exact work on this game is on ranges."""
        return False

    @property
    def has_score_interval(self) -> bool:
        """Whether exploitability can be estimated from a sample of boards."""
        return False

    def prefers_ranges(self) -> bool:
        """Returns whether the solvers with networks train on ranges by default."""
        return False

    # Environments

    @property
    def runs_in_jit(self) -> bool:
        """Whether the game always plays by array functions, with inputs of our own for networks."""
        return False

    def environment(
        self, compiled: CompiledGame | None, options: EnvironmentOptions
    ) -> JaxEnvironment | None:
        """Returns the environment that plays by those functions."""
        return None

    def simulator(self) -> JaxEnvironment | None:
        """Returns an environment inside `jit` for a game that other solvers enumerate.

        Its networks get the same inputs as on the host, where their policies are asked.
        """
        return None

    def batches(self) -> Batches | None:
        """Returns how a batch of decisions is held as arrays, in place of a list of states."""
        return None

    def exploitability_bound(
        self, policy: JointPolicy, num_games: int, seed: int, max_nodes: int
    ) -> Estimate | None:
        """Returns a lower bound by a method that is particular to this kind of game."""
        return None

    # What the defaults of solvers and of the command depend on

    def default_network(self, env: JaxEnvironment) -> str:
        """Returns the name of the network that suits the environment's inputs."""
        return "mlp"

    @property
    def recurrent_network(self) -> str:
        """The name of the LSTM that suits the inputs, where states are not rows of a table."""
        return "lstm"

    def has_many_deals(self, env: JaxEnvironment) -> bool:
        """Returns whether chance has so many outcomes that no state is likely to be seen twice."""
        return False

    @property
    def has_long_traversals(self) -> bool:
        """Whether the game runs in `jit`, but one traversal of it can visit very many decisions."""
        return False

    @property
    def needs_exact_solution(self) -> bool:
        """Whether users come for an exact result, so that sampling is no substitute for a table."""
        return False

    def best_exact_method(self, budget: Budget, max_nodes: int | None) -> tuple[str, str]:
        """Returns the name of the best full-width solver, and why. See docs/results.md."""
        return "pdcfr_plus", "it is the fastest that we have measured outside poker"

    def best_sampling_method(self) -> tuple[str, str]:
        """Returns the name of the best solver for a game that is too large for a table, and why."""
        if self.game.max_game_length() > _LONGEST_KEPT_GAME:
            return "nfsp", "it keeps no whole episodes, and these can be very long"
        return "deep_mmd", "it is as strong as any that we have measured on such a game"

    @property
    def pitfall(self) -> str | None:
        """The value of `accept` that lets a run go past the refusal of `check_pitfall`."""
        return None

    def check_pitfall(self, is_accepted: bool) -> None:
        """Raises if the game's parameters do not mean what they seem to."""

    # Decisions that are named by the moves that lead to them

    def line_of(self, key: str) -> str:
        """Returns the public betting in an information state's key, or else the key itself."""
        return key

    def leaks(self, policy: Any, max_nodes: int | None) -> list[Leak] | None:
        """Returns the parts of the exploitability, if the histories are not enumerated."""
        return None

    def locks_in_words(self, text: str) -> dict[tuple[int, str], dict[int, float]]:
        """Returns the locks that a text such as "at b50 play f" names."""
        raise self._has_no_betting()

    def game_after(self, policy: Any, betting: str, cards: str) -> pyspiel.Game:
        """Returns the rest of the game from a later decision, as a game of its own."""
        raise self._has_no_betting()

    def _has_no_betting(self) -> errors.Error:
        return errors.UnsupportedGameError(
            f"A decision can be named by its betting in a python_holdem_subgame, but not in "
            f"{self.game}. To lock one there, edit an export."
        )

    # Other programs

    def dealer_protocol(self) -> DealerProtocol:
        """Returns the protocol by which this game is played against a dealer."""
        raise errors.UnsupportedGameError(
            f"A dealer's game must be two-player universal_poker from the first deal, not "
            f"{self.game}. Use acpc_limit_holdem, acpc_no_limit_holdem, or the dealer's .game file."
        )

    def history_writer(self) -> HistoryWriter:
        """Returns what writes this game's hand histories."""
        raise errors.UnsupportedGameError(
            "Hand histories are for heads-up Texas hold'em with its usual streets and order of "
            f"play, such as acpc_limit_holdem or acpc_no_limit_holdem. {self.game} is not that."
        )

    # What people see

    def tabletop(self, seat: int) -> Tabletop | None:
        """Returns how the game is shown to a person who plays it in a terminal."""
        return None

    def hand_pictures(self) -> HandPictures | None:
        """Returns what draws a policy by the hands that a player may hold."""
        return None


class Family(NamedTuple):
    """A kind of game that brings forms of its own."""

    games: Sequence[type[Game]]  # the games to register for `pyspiel.load_game`
    # Returns a game's forms, or None if the game is not of this family.
    forms: Callable[[pyspiel.Game], Forms | None]
    building_blocks: Mapping[str, object]  # further names for `ospiel_ext.extending`
    # Rewrites a version 1 file's header so that its game's parameters mean what they meant then.
    restate_version_1: Callable[[dict[str, Any]], dict[str, Any]]


FAMILIES: list[Family] = []


def register_family(family: Family) -> None:
    """Makes a family's games loadable, and its forms known to `forms_of`."""
    FAMILIES.append(family)
    for game_class in family.games:
        pyspiel.register_game(game_class.game_type(), game_class)


def game_classes() -> dict[str, type[Game]]:
    """Returns the games of all families, by their short names."""
    return {game.short_name: game for family in FAMILIES for game in family.games}


@by_game
def forms_of(game: pyspiel.Game) -> Forms:
    """Returns the forms of any game."""
    for family in FAMILIES if isinstance(game, pyspiel.Game) else ():
        if (forms := family.forms(game)) is not None:
            return forms
    return Forms(game)
