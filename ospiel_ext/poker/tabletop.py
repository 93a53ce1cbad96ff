"""What a person at the terminal sees of a poker game, and what the words that they type mean."""

import re
from typing import NamedTuple

import pyspiel

from ospiel_ext.cli.tabletop import Tabletop
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games.poker import PokerGame, card_names

_WORDS = {"f": ("fold", "pass"), "c": ("call", "check"), "r": ("raise", "bet", "all-in")}
_SYNONYMS = {"fold": "f", "call": "c", "check": "c", "k": "c", "raise": "r", "bet": "r", "b": "r"}


class _OpenBetting(Tabletop):
    """Poker in which moves are typed as letters.

    The actions' names must say what the actions do.
    """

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


class _Chips(NamedTuple):
    """The chips at a decision."""

    spent: list[int]  # by each player, over all rounds
    earlier: int  # of those, what each had put in before this street
    stacks: list[int] | None  # at the start of the hand; None if there is no limit to them
    pot: int


class _ChipBetting(_OpenBetting):
    """Poker in which a bet is typed as chips, the same amount as in the action's name."""

    def describe(self, state: pyspiel.State) -> str:
        chips = self._chips(state)
        facts = [f"Your cards: {self._hole(state, self.seat)}", *self._board(state)]
        facts.append(f"Pot: {chips.pot}")
        if chips.stacks is not None:
            left = [stack - spent for stack, spent in zip(chips.stacks, chips.spent, strict=True)]
            facts.append(f"Your stack: {left.pop(self.seat)}")
            facts.append(f"Theirs: {', '.join(map(str, left))}")
        if to_call := max(chips.spent) - chips.spent[self.seat]:
            facts.append(f"To call: {to_call}")
        return "   ".join(facts)

    def menu(self, state: pyspiel.State) -> str:
        amounts = list(raises := self._raises(state))
        if not amounts or self._is_limit():
            return super().menu(state)
        sizes = (
            ", ".join(map(str, amounts)) if len(amounts) < 7 else f"{amounts[0]} to {amounts[-1]}"
        )
        chips = self._chips(state)
        verb = "bet" if max(chips.spent) == chips.earlier else "raise to"
        all_in = "   a: All-in" if self._is_all_in(state, raises[amounts[-1]]) else ""
        return f"{super().menu(state)}   r and the chips: {verb} {sizes}{all_in}"

    def understand(self, state: pyspiel.State, text: str) -> int:
        raises = self._raises(state)
        if raises and re.fullmatch(r"a|all[ -]?in", text):
            return raises[max(raises)] if self._is_all_in(state, raises[max(raises)]) else -1
        if len(raises) == 1 and _SYNONYMS.get(text, text) == "r":
            return next(iter(raises.values()))
        if found := re.fullmatch(r"(?:r|b|raise|bet)? ?(?:to )?([0-9]{1,9})", text):
            return raises.get(int(found[1]), -1)
        return super().understand(state, text)

    def outcome(self, state: pyspiel.State) -> str:
        if len(shown := self._at_showdown(state)) < 2 or self.seat not in shown:
            return ""
        hands = [f"You have {self._hole(state, self.seat)}"]
        for player in shown:
            who = "The opponent" if self.game.num_players() == 2 else f"Player {player}"
            hands += [f"{who} has {self._hole(state, player)}"] if player != self.seat else []
        return ". ".join(["Showdown", *self._board(state), *hands]) + "."

    def _letters(self, state: pyspiel.State) -> dict[str, int]:
        letters = super()._letters(state)
        if not self._is_limit():
            letters.pop("r", None)
        return letters

    def _raises(self, state: pyspiel.State) -> dict[int, int]:
        """Returns the legal bets or raises by their chips, in ascending order."""
        names = self._names(state).items()
        found = ((name.split()[-1], action) for action, name in names)
        return dict(sorted((int(chips), action) for chips, action in found if chips.isdigit()))

    def _is_all_in(self, state: pyspiel.State, action: int) -> bool:
        return self._names(state)[action].startswith("All-in")

    def _is_limit(self) -> bool:
        raise NotImplementedError

    def _chips(self, state: pyspiel.State) -> _Chips:
        raise NotImplementedError

    def _at_showdown(self, state: pyspiel.State) -> list[int]:
        """Returns the players who have not folded, at the end of a hand."""
        raise NotImplementedError

    def _hole(self, state: pyspiel.State, player: int) -> str:
        raise NotImplementedError

    def _board(self, state: pyspiel.State) -> list[str]:
        raise NotImplementedError


class _OurPoker(_ChipBetting):
    """The poker games of this package."""

    game: PokerGame

    def role(self) -> str:
        return self.game.seat_names[self.seat]

    def _is_limit(self) -> bool:
        return not isinstance(self.game.rules, bets.NoLimit)

    def _chips(self, state: pyspiel.State) -> _Chips:
        betting = state.position.betting
        rules = self.game.rules
        spent = [betting.spent0, betting.spent1]
        pot = sum(spent) - getattr(rules, "odd_chip", 0)
        return _Chips(spent, self.game.earlier_chips(state.position), [rules.stack] * 2, pot)

    def _at_showdown(self, state: pyspiel.State) -> list[int]:
        return [] if state.position.betting.folded else [0, 1]

    def _hole(self, state: pyspiel.State, player: int) -> str:
        cards = sorted(self.game.hole(state.position.cards, player), reverse=True)
        return " ".join(self.game.deck[card] for card in cards)

    def _board(self, state: pyspiel.State) -> list[str]:
        cards = self.game.board_of(state.position.cards)
        return [f"Board: {' '.join(self.game.deck[card] for card in cards)}"] if cards else []


class _UniversalPoker(_ChipBetting):
    """OpenSpiel's `universal_poker`, for any number of players, read from its states' strings."""

    def _names(self, state: pyspiel.State) -> dict[int, str]:
        player = state.current_player()
        chips = self._chips(state)
        has_every_size = self.game.get_parameters()["bettingAbstraction"] == "fullgame"

        def name(action: int) -> str:
            if action == bets.FOLD:
                return "Fold"
            if action == bets.CALL:
                return "Call" if max(chips.spent) > chips.spent[player] else "Check"
            total = action if has_every_size else _spent(state.child(action))[player]
            if chips.stacks is not None and total == chips.stacks[player]:
                return f"All-in {total - chips.earlier}"
            verb = "Bet" if max(chips.spent) == chips.earlier else "Raise to"
            return f"{verb} {total - chips.earlier}"

        return {action: name(action) for action in state.legal_actions()}

    def _is_limit(self) -> bool:
        return self.game.get_parameters()["betting"] == "limit"

    def _chips(self, state: pyspiel.State) -> _Chips:
        given = self.game.get_parameters()
        spent = _spent(state)
        replay = self.game.new_initial_state()
        earlier = 0
        if given["boardCards"]:
            earlier = min(max(_spent(replay)), max(map(int, str(given["blind"]).split())))
        for action in state.history()[len(replay.history()) :]:
            before = _fact(replay, "Round")
            replay.apply_action(action)
            if _fact(replay, "Round") != before:
                earlier = max(_spent(replay))
        stacks = None if self._is_limit() else list(map(int, str(given["stack"]).split()))
        return _Chips(spent, earlier, stacks and stacks[: len(spent)], sum(spent))

    def _at_showdown(self, state: pyspiel.State) -> list[int]:
        folded = {move.player for move in state.full_history() if move.action == bets.FOLD}
        return [player for player in range(self.game.num_players()) if player not in folded]

    def _hole(self, state: pyspiel.State, player: int) -> str:
        return " ".join(re.findall("..", _fact(state, f"P{player} Cards:")))

    def _board(self, state: pyspiel.State) -> list[str]:
        cards = re.findall("..", _fact(state, "BoardCards"))
        return [f"Board: {' '.join(cards)}"] if cards else []


def _fact(state: pyspiel.State, label: str) -> str:
    """Returns the rest of a line of a `universal_poker` state's string."""
    found = re.search(f"^{label}:?(.*)", str(state), re.MULTILINE)
    return found[1].strip() if found else ""


def _spent(state: pyspiel.State) -> list[int]:
    return [int(chips) for chips in re.findall(r"P\d+: (\d+)", _fact(state, "Spent"))]


def table_for(game: pyspiel.Game, seat: int) -> Tabletop | None:
    """Returns the view of the game from a seat."""
    name = game.get_type().short_name
    if isinstance(game, PokerGame):
        return _OurPoker(game, seat)
    if name in ("kuhn_poker", "leduc_poker") and game.num_players() == 2:
        return _SmallPoker(game, seat)
    return _UniversalPoker(game, seat) if name == "universal_poker" else None
