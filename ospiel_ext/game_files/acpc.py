"""The game definitions of the Annual Computer Poker Competition, as `universal_poker` games."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from ospiel_ext import errors
from ospiel_ext.game_files.source import Source
from ospiel_ext.games.base import Parameters

_HEADS_UP_HOLDEM = {
    "numPlayers": 2,
    "numRounds": 4,
    "firstPlayer": "2 1 1 1",
    "numSuits": 4,
    "numRanks": 13,
    "numHoleCards": 2,
    "numBoardCards": "0 3 1 1",
}
# The competition's two-player games, as parameters of `universal_poker`, by our names for them.
NAMED_GAMES: dict[str, dict[str, Any]] = {
    "acpc_limit_holdem": _HEADS_UP_HOLDEM
    | {"betting": "limit", "blind": "10 5", "raiseSize": "10 10 20 20", "maxRaises": "3 4 4 4"},
    "acpc_no_limit_holdem": _HEADS_UP_HOLDEM
    | {
        "betting": "nolimit",
        "blind": "100 50",
        "stack": "20000 20000",
        "bettingAbstraction": "fullgame",
    },
}

_MOST_CHIPS = 2**31 - 1
_COUNTS = {
    "numPlayers": (2, 10),
    "numRounds": (1, 4),
    "numSuits": (1, 4),
    "numRanks": (1, 13),
    "numHoleCards": (1, 3),
}
# These lists have a number for each player. The other lists have one for each round.
PLAYERS_LISTS = ("stack", "blind")
_LISTS = (*PLAYERS_LISTS, "raiseSize", "firstPlayer", "maxRaises", "numBoardCards")
_ABSTRACTIONS = ("fullgame", "fcpa", "fchpa", "fc")
_KEYS = {name.lower(): name for name in (*_COUNTS, *_LISTS, "bettingAbstraction")}
_MOST_LIMIT_PLAYERS = 4


def is_definition(text: str) -> bool:
    """Returns whether the text has the line GAMEDEF."""
    return re.search(r"(?im)^[^\S\n]*+gamedef[^\S\n]*+(#.*)?$", text) is not None


def read(source: Source) -> Parameters:
    """Returns the parameters of `universal_poker`. No-limit betting has every size."""
    values, lines = _entries(source)
    is_limit = values.setdefault("betting", "limit") == "limit"
    for name in [*_COUNTS, "blind", "numBoardCards", "raiseSize" if is_limit else "stack"]:
        if name not in values:
            raise source.error(lines["end"], f"{name} is missing. Add the line {name} = ...")
    for name, cause in surplus_numbers(values, _LISTS):
        raise source.error(lines[name], cause)
    first = values.get("firstPlayer", "").split()
    values["firstPlayer"] = " ".join(first + ["1"] * (min(values["numRounds"], 4) - len(first)))
    for name, cause in problems(values):
        raise source.error(lines.get(name, lines["end"]), cause)
    if not is_limit:
        return {"bettingAbstraction": "fullgame"} | values
    if "stack" in values:
        caps = [*_numbers(values.get("maxRaises", "")), *[255] * 4][: values["numRounds"]]
        raises = sum(a * b for a, b in zip(caps, _numbers(values["raiseSize"]), strict=False))
        if min(_numbers(values["stack"])) < max(_numbers(values["blind"])) + raises:
            raise source.error(
                lines["stack"],
                "these stacks can run out, and OpenSpiel's limit poker has no stacks. Leave them "
                "out, or lower maxRaises.",
            )
    return values


def problems(values: Parameters) -> Iterator[tuple[str, str]]:
    """Yields the parameters for which `universal_poker` would end the process, with the cause."""
    for name, (low, high) in _COUNTS.items():
        if not low <= values[name] <= high:
            yield name, f"{name} must be from {low} to {high}, not {values[name]}."
    players = values["numPlayers"]
    rounds = values["numRounds"]
    is_limit = values["betting"] == "limit"
    if is_limit and players > _MOST_LIMIT_PLAYERS:
        yield "numPlayers", "OpenSpiel's limit poker has at most 4 players. Use fewer, or nolimit."
    # For each list: how many numbers it needs, how many are read, and their range.
    lists = {
        "blind": (players, players, 0, _MOST_CHIPS),
        "numBoardCards": (rounds, rounds, 0, 7),
        "firstPlayer": (0, rounds, 1, players),
        "maxRaises": (0, rounds, 0, 255),
    }
    lists |= {"raiseSize": (rounds, rounds, 0, _MOST_CHIPS)} if is_limit else {}
    lists |= {} if is_limit else {"stack": (players, players, 1, _MOST_CHIPS)}
    found = {name: _numbers(values.get(name, ""))[: used[1]] for name, used in lists.items()}
    for name, (needed, _, low, high) in lists.items():
        if len(found[name]) < needed:
            yield name, f"{name} needs {needed} numbers, and has {len(found[name])}."
        if not all(low <= number <= high for number in found[name]):
            yield name, f"each number of {name} must be from {low} to {high}."
    if not any(found["blind"]):
        yield "blind", "OpenSpiel needs a blind of at least one chip."
    if any(a > b for a, b in zip(found["blind"], found.get("stack", []), strict=False)):
        yield "blind", "a blind is larger than that player's stack."
    if found["blind"] == found.get("stack"):
        yield "stack", "the blinds put every player all-in. Give one of them a larger stack."
    board = sum(found["numBoardCards"])
    deck = values["numSuits"] * values["numRanks"]
    if board > 7:
        yield "numBoardCards", f"the board has {board} cards, and may have at most 7."
    if (dealt := board + players * values["numHoleCards"]) > deck:
        yield "numRanks", f"{dealt} cards are dealt from a deck of {deck}. Add ranks or suits."


def surplus_numbers(values: Parameters, names: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Yields the lists that have more numbers than OpenSpiel would read, with the cause."""
    for name in names:
        limit = "numPlayers" if name in PLAYERS_LISTS else "numRounds"
        if (count := len(_numbers(values.get(name, "")))) > values[limit]:
            yield (
                name,
                f"{name} has too many numbers: {count}, where {limit} is {values[limit]}. Write "
                f"{values[limit]}, each without a mark for thousands.",
            )


def _numbers(text: str) -> list[int]:
    return [int(word) for word in re.findall(r"-?[0-9]{1,30}", text)]


def _entries(source: Source) -> tuple[dict[str, Any], dict[str, int]]:
    """Each parameter's value, and its line. The line of END GAMEDEF is under "end"."""
    values: dict[str, Any] = {}
    lines: dict[str, int] = {}
    number = 1
    for number, line in enumerate(source.text.rstrip().split("\n"), start=1):
        if not (words := re.findall(r"[^\s=,]+", line.partition("#")[0].lower())):
            continue
        if "end" in lines or ("start" in lines) == (words == ["gamedef"]):
            raise source.error(
                number, "write one game, between GAMEDEF and END GAMEDEF. A comment begins with #."
            )
        try:
            _check_thousands(line.partition("#")[0])
            name, value = _entry(words)
        except errors.InvalidArgumentError as error:
            raise source.error(number, str(error)) from None
        if name in lines:
            raise source.error(number, f"{name} is on line {lines[name]} too. Keep one of them.")
        lines[name] = number
        if value is not None:
            values[name] = value
    if "end" not in lines:
        raise source.error(number, "the file ends without the line END GAMEDEF. Is it whole?")
    return values, lines


def _check_thousands(line: str) -> None:
    """Refuses a comma that could separate either two numbers or the thousands of one number."""
    numbers = line.partition("=")[2] or line
    has_other_separators = re.search(r"[0-9],?\s+[0-9]", numbers)
    grouped = re.search(r"(?<![0-9])[0-9]{1,3},[0-9]{3}(?![0-9])", numbers)
    padded = re.search(r"(?<![0-9])[0-9]{1,3}[,\s]0[0-9]{2}(?![0-9])", numbers)
    if found := padded or (has_other_separators and grouped):
        raise errors.InvalidArgumentError(
            f"{found[0]} reads as two numbers, which makes too many numbers if one was meant. "
            "Write each number without a mark for thousands, with spaces between them."
        )


def _entry(words: list[str]) -> tuple[str, int | str | None]:
    if words in (["gamedef"], ["end", "gamedef"]):
        return "end" if words[1:] else "start", None
    if words in (["limit"], ["nolimit"]):
        return "betting", words[0]
    if (name := _KEYS.get(words[0])) is None:
        raise errors.unknown_name("setting", words[0][:40], [*_KEYS.values(), "limit", "nolimit"])
    value = " ".join(words[1:])
    if name == "bettingAbstraction":
        if value not in _ABSTRACTIONS:
            raise errors.unknown_name(name, value[:40], _ABSTRACTIONS)
    elif not re.fullmatch(r"[0-9]{1,18}" + "( [0-9]{1,18}){0,9}" * (name in _LISTS), value):
        what = "up to ten whole numbers" if name in _LISTS else "one whole number"
        raise errors.InvalidArgumentError(f"{name} takes {what}, not {value[:40]!r}.")
    return name, int(value) if name in _COUNTS else value
