"""Restates the games in version 1 files, so that today's parsers read them as the same games.

Version 1 read some ranges and bet sizes differently. `storage/migrations.py` calls `restated`.
"""

import re
from typing import Any

from ospiel_ext.game_files import records
from ospiel_ext.game_files.loading import from_parameters, parsed
from ospiel_ext.games.identity import fingerprint
from ospiel_ext.poker.games import menus
from ospiel_ext.poker.games.holdem import RANKS, FlopHoldem, PreflopHoldem
from ospiel_ext.poker.games.subgame import range_text
from ospiel_ext.poker.games.subgame.game import HoldemSubgame
from ospiel_ext.poker.games.subgame.range_text import Weighted

Header = dict[str, Any]

_WITH_MENUS = (HoldemSubgame.short_name, PreflopHoldem.short_name, FlopHoldem.short_name)
_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?", re.IGNORECASE)
_MOST_NUMBERS_AMONG_HANDS = 338


def restated(header: Header) -> Header:
    """Returns a version 1 header with parameters that mean today what the old ones meant then."""
    if header.get("game", "").partition("(")[0] not in _WITH_MENUS:
        return header
    record = header.get(records.KEY, {})
    before = record.get("parameters") or parsed(header["game"])
    values = dict(before)
    files = dict(record.get("files", {}))
    if "abstraction" in values:
        values["abstraction"] = re.sub(r"[\d.]+", _as_meant_share, values["abstraction"])
    for name in values.keys() & {"range0", "range1"}:
        path = values[name]
        is_file = path in record.get("files", {})
        text, is_bare = _as_meant_range(record["files"][path] if is_file else values[name])
        if is_file:
            files[path] = text
        else:
            values[name] = text
        if is_bare:
            values["range_order"] = "openspiel"
    if values == before and not files:
        return header
    if values["name"] == HoldemSubgame.short_name:
        game = HoldemSubgame({name: x for name, x in values.items() if name != "name"}, files)
        if record and fingerprint(game) != record["fingerprint"]:
            raise ValueError("its game does not have the fingerprint that it records")
    else:
        game = from_parameters(values)
    return header | records.header_of(game)


def _as_meant_share(size: re.Match[str]) -> str:
    """Version 1 took any bare size as so many times the pot."""
    if float(size[0]) < menus.LEAST_UNCLEAR_SHARE:
        return size[0]
    whole, _, fraction = size[0].partition(".")
    return f"{whole}{fraction[:2]:0<2}.{fraction[2:]}".removesuffix(".") + "%"


def _as_meant_range(text: str) -> tuple[str, bool]:
    """Returns a range with the meaning that version 1 gave it, and whether it is bare weights.

    There, every comma was a separator, only a line feed ended a comment, bare weights were in
    OpenSpiel's order, and a plus after a connector had no effect.
    """
    text = re.sub(r"(?<=[^\s,;])[ \t]*:[ \t]*", ":", re.sub(r"#.*", "", text))
    tokens = re.findall(r"""[^\s,;"'\ufeff\x1a]+""", text)
    if sum(bool(_NUMBER.fullmatch(token)) for token in tokens) > _MOST_NUMBERS_AMONG_HANDS:
        return ";".join(tokens), True
    entries = []
    for token in tokens:
        hands, has_weight, weight = token.partition(":")
        ranks = hands.upper().replace("10", "T")[:2]
        if ranks in RANKS or ranks[::-1] in RANKS:  # They are neighbours.
            hands = hands.removesuffix("+")
        entries.append(Weighted(hands, weight if has_weight else None))
    return range_text.written(entries), False
