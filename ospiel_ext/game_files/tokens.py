"""What Gambit's two formats share: their tokens and their header."""

import math
import re
from collections.abc import Callable
from typing import TypeVar

from ospiel_ext import errors
from ospiel_ext.game_files.source import Source

MAX_PLAYERS = 100

_TOKEN = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"|[{}"]|[^\s{}",]+', re.DOTALL)
_DECIMAL = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
_NUMBER = re.compile(rf"([+-]?{_DECIMAL})(?:/([+-]?{_DECIMAL}))?")

_Item = TypeVar("_Item")


class Tokens:
    """Reads texts in quotes, braces and words in turn. A comma is white space."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._matches = _TOKEN.finditer(source.text)
        self.position = self._next_position = 0  # in the text, of the last token and the next
        self.next = ""  # empty at the end
        self._take()

    def error(self, cause: str, position: int | None = None) -> errors.FileError:
        """Returns the refusal of the last token, or of the one at a position."""
        position = self.position if position is None else position
        return self._source.error(self.line(position), cause)

    def line(self, position: int) -> int:
        return 1 + self._source.text.count("\n", 0, position)

    def unexpected(self, expected: str) -> errors.FileError:
        """Returns the refusal of the next token."""
        found = {"": "the end of the file", '"': "a quote that is never closed"}.get(self.next)
        found = found or repr(self.next[:40])
        return self.error(f"expected {expected}, and found {found}.", self._next_position)

    def header(self, kind: str, version: int) -> tuple[str, list[str]]:
        """Returns the title and the players' names."""
        for words in [kind], [str(version)], ["R", "D"]:
            self.word(words, f"the header {kind} {version} R")
        title = self.text("the title")
        players = self.braced(lambda: self.text("a player's name"))
        if not 1 <= len(players) <= MAX_PLAYERS:
            raise self.error(f"it names {len(players)} players; name 1 to {MAX_PLAYERS}.")
        return title, players

    def word(self, choices: list[str], expected: str) -> str:
        if self.next not in choices:
            raise self.unexpected(expected)
        return self._take()

    def text(self, expected: str) -> str:
        if (text := self.optional_text()) is None:
            raise self.unexpected(f"{expected} in double quotes")
        return text

    def optional_text(self) -> str | None:
        if not self.next.startswith('"') or self.next == '"':
            return None
        text = self._take()[1:-1]
        return re.sub(r'\\(["\\])', r"\1", text) if "\\" in text else text

    def integer(self, expected: str, low: int, high: int = 10**18) -> int:
        is_integer = self.next.isascii() and self.next.isdigit() and len(self.next) < 30
        if not (is_integer and low <= int(self.next) <= high):
            raise self.unexpected(f"{expected}, from {low}" + f" to {high}" * (high < 10**18))
        return int(self._take())

    def number(self, expected: str) -> float:
        found = _NUMBER.fullmatch(self.next)
        divisor = float(found[2] or 1) if found else 0.0
        value = float(found[1]) / divisor if found and 0 < abs(divisor) < math.inf else math.nan
        if not math.isfinite(value):
            raise self.unexpected(f"{expected}, as a finite number such as 2, -0.5 or 1/3")
        self._take()
        return value

    def braced(self, read: Callable[[], _Item]) -> list[_Item]:
        """Returns the items between a pair of braces."""
        self.word(["{"], "{")
        return self.until_brace(read)

    def until_brace(self, read: Callable[[], _Item]) -> list[_Item]:
        """Returns the items up to a closing brace, and moves past the brace."""
        items = []
        while self.next != "}":
            items.append(read())
        self._take()
        return items

    def payoffs(self, num_players: int) -> tuple[float, ...]:
        """Returns a payoff for each player, and passes the closing brace."""
        payoffs = self.until_brace(lambda: self.number("a payoff"))
        if len(payoffs) != num_players:
            raise self.error(
                f"an outcome has {len(payoffs)} payoffs for {num_players} players. Give one for "
                "each, with a point for decimals."
            )
        return tuple(payoffs)

    def end(self, after: str) -> None:
        if self.next:
            raise self.unexpected(f"the end of the file after {after}")

    def _take(self) -> str:
        taken, self.position, found = self.next, self._next_position, next(self._matches, None)
        self.next, self._next_position = (found[0], found.start()) if found else ("", self.position)
        return taken
