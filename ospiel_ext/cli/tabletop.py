"""What a person at the terminal sees of a game, and what their words mean. Nothing hidden shows."""

import re

import pyspiel

from ospiel_ext.games import betting as bets
from ospiel_ext.games.poker import PokerGame, card_names
from ospiel_ext.trees.information import has_perfect_information, key_function

_WORDS = {"f": ("fold", "pass"), "c": ("call", "check"), "r": ("raise", "bet", "all-in")}
_SYNONYMS = {"fold": "f", "call": "c", "check": "c", "k": "c", "raise": "r", "bet": "r", "b": "r"}


class Tabletop:
    """Any game: the information state, and moves by number or name."""

    def __init__(self, game: pyspiel.Game, seat: int) -> None:
        self.game, self.seat = game, seat

    def role(self) -> str:
        return f"player {self.seat}"

    def describe(self, state: pyspiel.State) -> str:
        if has_perfect_information(self.game):
            return str(state)
        return key_function(self.game)(state, self.seat)

    def menu(self, state: pyspiel.State) -> str:
        return "   ".join(f"{action}: {name}" for action, name in self._names(state).items())

    def understand(self, state: pyspiel.State, text: str) -> int:
        """Returns the action that lower-case text stands for, or -1."""
        names = {name.lower(): action for action, name in self._names(state).items()}
        return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else names.get(text, -1)

    def announce(self, state: pyspiel.State, action: int) -> str:
        """Returns another player's move, as far as it is public."""
        return f"Player {state.current_player()} has moved."

    def outcome(self, state: pyspiel.State) -> str:
        return str(state)

    def _names(self, state: pyspiel.State) -> dict[int, str]:
        return {a: state.action_to_string(state.current_player(), a) for a in state.legal_actions()}


class _OpenBetting(Tabletop):
    """Poker with moves by letter. It needs the names of the actions to say what they do."""

    def menu(self, state: pyspiel.State) -> str:
        names = self._names(state)
        return "   ".join(f"{key}: {names[action]}" for key, action in self._letters(state).items())

    def understand(self, state: pyspiel.State, text: str) -> int:
        named = {name.lower(): action for action, name in self._names(state).items()}
        return named.get(text, self._letters(state).get(_SYNONYMS.get(text, text), -1))

    def announce(self, state: pyspiel.State, action: int) -> str:
        who = "Opponent" if self.game.num_players() == 2 else f"Player {state.current_player()}"
        return f"{who}: {self._names(state)[action]}"

    def _letters(self, state: pyspiel.State) -> dict[str, int]:
        return {
            letter: action
            for action, name in self._names(state).items()
            for letter, words in _WORDS.items()
            if name.lower().startswith(words)
        }


class _SmallPoker(_OpenBetting):
    """OpenSpiel's two-player Kuhn and Leduc poker."""

    def describe(self, state: pyspiel.State) -> str:
        cards = self._cards(state)
        board = f"   Board: {cards[2]}" if len(cards) > 2 else ""
        if self.game.get_type().short_name == "kuhn_poker":
            return f"Your card: {cards[self.seat]}   Pot: {2 + sum(state.history()[2:])}"
        (chips,) = re.findall(r"\[Pot: \d+\]\[Money: [^]]*\]", state.information_state_string())
        pot, *stacks = re.findall(r"\d+", chips)
        return (
            f"Your card: {cards[self.seat]}{board}   Pot: {pot}   "
            f"Your stack: {stacks[self.seat]}   Theirs: {stacks[1 - self.seat]}"
        )

    def outcome(self, state: pyspiel.State) -> str:
        *earlier, last = [move.action for move in state.full_history() if move.player >= 0]
        folded = last == 0 and (self.game.get_type().short_name != "kuhn_poker" or any(earlier))
        return "" if folded else f"Showdown. The opponent has {self._cards(state)[1 - self.seat]}."

    def _cards(self, state: pyspiel.State) -> list[str]:
        deck = "JQK" if self.game.max_chance_outcomes() == 3 else card_names("JQK", "hs")
        return [deck[move.action] for move in state.full_history() if move.player < 0]

    def _names(self, state: pyspiel.State) -> dict[int, str]:
        names = super()._names(state)
        if self.game.get_type().short_name == "kuhn_poker":
            return {0: "Fold", 1: "Call"} if any(state.history()[2:]) else {0: "Check", 1: "Bet"}
        return names if 0 in names else names | {1: "Check"}


class _OurPoker(_OpenBetting):
    """The poker games of this package, with bets typed as amounts."""

    game: PokerGame

    def role(self) -> str:
        return self.game.seat_names[self.seat]

    def describe(self, state: pyspiel.State) -> str:
        betting, stack = state.position.betting, self.game.rules.stack
        own, other = (betting.spent0, betting.spent1)[:: 1 - 2 * self.seat]
        facts = [f"Your cards: {self._hole(state, self.seat)}", *self._board(state)]
        facts += [f"Pot: {own + other}", f"Your stack: {stack - own}", f"Theirs: {stack - other}"]
        return "   ".join(facts + [f"To call: {other - own}"] * (other > own))

    def menu(self, state: pyspiel.State) -> str:
        if not (amounts := self._amounts(state)):
            return super().menu(state)
        sizes = (
            ", ".join(map(str, amounts)) if len(amounts) < 7 else f"{amounts[0]} to {amounts[-1]}"
        )
        all_in = "   a: All-in" if amounts[-1] == self.game.rules.stack else ""
        return f"{super().menu(state)}   raise to a total of {sizes}{all_in}"

    def understand(self, state: pyspiel.State, text: str) -> int:
        amounts = self._amounts(state)
        if amounts and text in ("a", "all in", "all-in", "allin"):
            return self.game.rules.stack
        if len(amounts) == 1 and _SYNONYMS.get(text, text) == "r":
            return amounts[0]
        if amounts and (found := re.fullmatch(r"(?:r|b|raise|bet)? ?(?:to )?([0-9]{1,9})", text)):
            return int(found[1]) if int(found[1]) in amounts else -1
        return super().understand(state, text)

    def outcome(self, state: pyspiel.State) -> str:
        if state.position.betting.folded:
            return ""
        hands = [
            f"{who} {self._hole(state, seat)}"
            for who, seat in [("You have", self.seat), ("The opponent has", 1 - self.seat)]
        ]
        return ". ".join(["Showdown", *self._board(state), *hands]) + "."

    def _letters(self, state: pyspiel.State) -> dict[str, int]:
        amounts = self._amounts(state)
        return {key: a for key, a in super()._letters(state).items() if a not in amounts}

    def _amounts(self, state: pyspiel.State) -> list[int]:
        no_limit = isinstance(self.game.rules, bets.NoLimit)
        return [action for action in state.legal_actions() if no_limit and action > bets.CALL]

    def _hole(self, state: pyspiel.State, player: int) -> str:
        cards = sorted(self.game.hole(state.position.cards, player), reverse=True)
        return " ".join(self.game.deck[card] for card in cards)

    def _board(self, state: pyspiel.State) -> list[str]:
        cards = self.game.board_of(state.position.cards)
        return [f"Board: {' '.join(self.game.deck[card] for card in cards)}"] if cards else []


class _UniversalPoker(Tabletop):
    """OpenSpiel's `universal_poker`, whose information state shows the cards, pot and stacks."""

    def announce(self, state: pyspiel.State, action: int) -> str:
        return f"Player {state.current_player()}: {self._names(state)[action]}"

    def outcome(self, state: pyspiel.State) -> str:
        return state.information_state_string(self.seat)

    def _names(self, state: pyspiel.State) -> dict[int, str]:
        return {a: name.rpartition("move=")[2] for a, name in super()._names(state).items()}


def table_for(game: pyspiel.Game, seat: int) -> Tabletop:
    """Returns the view of the game from a seat."""
    name = game.get_type().short_name
    if isinstance(game, PokerGame):
        return _OurPoker(game, seat)
    if name in ("kuhn_poker", "leduc_poker") and game.num_players() == 2:
        return _SmallPoker(game, seat)
    return _UniversalPoker(game, seat) if name == "universal_poker" else Tabletop(game, seat)
