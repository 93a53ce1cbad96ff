"""The two layouts of an exported policy, CSV and JSON."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ospiel_ext.evaluation import readable
from ospiel_ext.game_files import records
from ospiel_ext.storage import archive, sheets
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import PathLike

_REQUIRED = ("player", "state", "action", "probability")
_PIECE = 10_000  # characters of a game's record in one cell, well within a spreadsheet's limit


class Entry(NamedTuple):
    """One probability, as it was found."""

    line: int
    player: object
    state: object
    action: object
    probability: object
    locked: object  # its mark, if any


def as_csv(header: Json, rows: Iterable[readable.Row]) -> str:
    """Returns the text, with a row for each action."""
    text, game, version = io.StringIO(), header["game"], archive.VERSIONS["export"]
    game = game if re.fullmatch(r"[A-Za-z][ -~]*", game) else sheets.guarded(game)
    record = json.dumps(header[records.KEY]) if records.KEY in header else ""
    pieces = (
        [sheets.guarded(f"{number}:{record[start : start + _PIECE]}")]
        for number, start in enumerate(range(0, len(record), _PIECE))
    )
    writer, blank = csv.writer(text, lineterminator="\n"), [""] * bool(record)
    names = ["player", "state", "action", "action_name", "probability", "reach", "value", "locked"]
    writer.writerow([*names, "game", "format_version"] + [records.KEY] * bool(record))
    for player, state, actions, words, shares, reach, values in rows:
        for action, name, probability, value in zip(actions, words, shares, values, strict=True):
            cells = sheets.guarded(state), action, sheets.guarded(name), probability
            figures = _short(reach), _short(value), ""
            writer.writerow([player, *cells, *figures, game, version, *next(pieces, blank)])
    writer.writerows([*[""] * len(names), game, version, *piece] for piece in pieces)
    return text.getvalue()


def as_json(header: Json, rows: Iterable[readable.Row]) -> str:
    """Returns the text, with a line for each state."""
    lines = [
        json.dumps(
            {
                "player": row.player,
                "state": row.state,
                "probabilities": dict(zip(row.actions, row.probabilities, strict=True)),
                "action_names": dict(zip(row.actions, row.names, strict=True)),
                "reach": _short(row.reach),
                "values": dict(zip(row.actions, map(_short, row.values), strict=True)),
            }
        )
        for row in rows
    ]
    head = json.dumps(archive.stamp("export") | header).removesuffix("}")
    return head + ', "states": [\n' + ",\n".join(lines) + "\n]}\n"


def from_csv(text: str, path: PathLike) -> tuple[Json, list[Entry]]:
    """Returns the header's fields and the probabilities, or raises a `ValueError` for the user."""
    games: dict[str, int] = {}
    pieces: dict[str, str] = {}
    entries = []
    for line, cells in sheets.rows(text, _REQUIRED):
        if version := cells.get("format_version"):
            found = {"format_version": sheets.number(version)}
            archive.check_stamp(archive.stamp("export") | found, "export", f"{path}, line {line},")
        if cells.get("game"):
            games.setdefault(sheets.unguarded(cells["game"]), line)
        if piece := cells.get(records.KEY):
            number, _, pieces[number] = sheets.unguarded(piece).partition(":")
            if not any(cells[name] for name in _REQUIRED):
                continue
        player, state, action, probability = (cells[name] for name in _REQUIRED)
        entries.append(
            Entry(line, player, sheets.unguarded(state), action, probability, cells.get("locked"))
        )
    if len(games) > 1:
        raise ValueError(
            " and ".join(f"line {n} is for {game}" for game, n in [*games.items()][:2])
        )
    header: Json = {"game": next(iter(games))} if games else {}
    if games and pieces:
        try:
            header[records.KEY] = json.loads("".join(pieces[f"{i}"] for i in range(len(pieces))))
        except (KeyError, ValueError):
            raise ValueError(f"its column {records.KEY} is not whole") from None
    return header, entries


def from_json(text: str, path: PathLike) -> tuple[Json, list[Entry]]:
    """As `from_csv`."""

    def once_each(pairs: list[tuple[str, object]]) -> dict[str, object]:
        if len(found := dict(pairs)) < len(pairs):
            raise ValueError(f"a name comes twice in {pairs!r:.200}")
        return found

    whole, entries = json.loads(text, object_pairs_hook=once_each), []
    archive.check_stamp(whole, "export", path)
    lines = _lines_of(r'(?<!\\)"state"\s*:', text)
    for item in whole["states"]:
        line = next(lines, 0)
        if not (isinstance(item, dict) and {"player", "state"} < item.keys()):
            raise ValueError(f"{item!r:.200} needs a player, a state and probabilities")
        if not isinstance(item.get("probabilities"), dict):
            raise ValueError(f"line {line} needs probabilities, by action")
        for action, probability in item["probabilities"].items():
            entries.append(
                Entry(line, item["player"], item["state"], action, probability, item.get("locked"))
            )
    return whole, entries


def _lines_of(pattern: str, text: str) -> Iterator[int]:
    line, start = 1, 0
    for found in re.finditer(pattern, text):
        line, start = line + text.count("\n", start, found.start()), found.start()
        yield line


def _short(number: float) -> float | None:
    return None if math.isnan(number) else float(f"{number:.10g}") + 0.0
