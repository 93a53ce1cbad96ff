"""The two layouts of an exported policy, CSV and JSON."""

import csv
import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TextIO

from ospiel_ext.exports.rows import Row
from ospiel_ext.game_files import records
from ospiel_ext.storage import archive, migrations, sheets
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import PathLike

_REQUIRED = ("player", "state", "action", "probability")
_PIECE = 10_000  # characters of a game or its record in one cell, well within a spreadsheet's limit


class Entry(NamedTuple):
    """One probability, as it was read from an export."""

    line: int
    player: object
    state: object
    action: object
    probability: object
    locked: object  # its mark, if any


def write_csv(file: TextIO, header: Json, rows: Iterable[Row]) -> None:
    """Writes a row for each action. The game stands once, in the first rows of its column."""
    game = header["game"]
    version = archive.VERSIONS["export"]
    columns = {"game": _pieces(game) if len(game) > _PIECE else [sheets.as_text(game)]}
    if records.KEY in header:
        columns[records.KEY] = _pieces(json.dumps(header[records.KEY]))
    once = itertools.zip_longest(*columns.values(), fillvalue="")
    blank = ("",) * len(columns)
    writer = csv.writer(file, lineterminator="\n")
    names = ["player", "state", "action", "action_name", "probability", "reach", "value", "locked"]
    writer.writerow([*names, "game", "format_version", *list(columns)[1:]])

    def write(cells: Sequence[object], of_the_game: Sequence[str]) -> None:
        writer.writerow([*cells, of_the_game[0], version, *of_the_game[1:]])

    for player, state, actions, words, shares, reach, values in rows:
        for action, name, probability, value in zip(actions, words, shares, values, strict=True):
            cells = [player, sheets.guarded(state), action, sheets.guarded(name), probability]
            write([*cells, _short(reach), _short(value), ""], next(once, blank))
    for remaining in once:
        write([""] * len(names), remaining)


def write_json(file: TextIO, header: Json, rows: Iterable[Row]) -> None:
    """Writes a line for each state."""
    file.write(json.dumps(archive.stamp("export") | header).removesuffix("}") + ', "states": [')
    for number, row in enumerate(rows):
        entry = {
            "player": row.player,
            "state": row.state,
            "probabilities": dict(zip(row.actions, row.probabilities, strict=True)),
            "action_names": dict(zip(row.actions, row.names, strict=True)),
            "reach": _short(row.reach),
            "values": dict(zip(row.actions, map(_short, row.values), strict=True)),
        }
        file.write((",\n" if number else "\n") + json.dumps(entry))
    file.write("\n]}\n")


def from_csv(text: str, path: PathLike) -> tuple[Json, list[Entry]]:
    """Returns the header's fields and the probabilities, or raises a `ValueError` for the user."""
    games: dict[str, int] = {}  # by name, the first line that has it
    pieces: dict[str, dict[str, str]] = {"game": {}, records.KEY: {}}
    entries = []
    versions = set()
    for line, cells in sheets.rows(text, _REQUIRED):
        if version := cells.get("format_version"):
            found = {"format_version": sheets.number(version)}
            archive.check_stamp(archive.stamp("export") | found, "export", f"{path}, line {line},")
            versions.add(found["format_version"])
        for column, known in pieces.items():
            cell = sheets.unguarded(cells.get(column, ""))
            if numbered := re.fullmatch(r"([0-9]+):(.*)", cell, re.DOTALL):
                known[numbered[1]] = numbered[2]
            elif cell and column == "game":
                games.setdefault(cell, line)
        player, state, action, probability = (cells[name] for name in _REQUIRED)
        if player or state or action or probability or not any(map(cells.get, pieces)):
            state = sheets.unguarded(state)
            entries.append(Entry(line, player, state, action, probability, cells.get("locked")))
    if len(games) > 1:
        raise ValueError(
            " and ".join(f"line {n} is for {game}" for game, n in [*games.items()][:2])
        )
    if not (game := next(iter(games), None) or _joined(pieces, "game")):
        return {}, entries
    header: Json = {"game": game}
    if record := _joined(pieces, records.KEY):
        try:
            header[records.KEY] = json.loads(record)
        except ValueError:
            raise ValueError(f"its column {records.KEY} is not whole") from None
    return migrations.upgraded(header, min(versions, default=math.inf)), entries


def _pieces(text: str) -> list[str]:
    """Returns numbered cells for a long text, which survive any sorting of the rows."""
    starts = enumerate(range(0, len(text), _PIECE))
    return [sheets.guarded(f"{number}:{text[start : start + _PIECE]}") for number, start in starts]


def _joined(pieces: dict[str, dict[str, str]], column: str) -> str:
    try:
        return "".join(pieces[column][str(number)] for number in range(len(pieces[column])))
    except KeyError:
        raise ValueError(f"its column {column} is not whole") from None


def from_json(text: str, path: PathLike) -> tuple[Json, list[Entry]]:
    """As `from_csv`."""

    def once_each(pairs: list[tuple[str, object]]) -> dict[str, object]:
        if len(found := dict(pairs)) < len(pairs):
            raise ValueError(f"a name comes twice in {pairs!r:.200}")
        return found

    whole = json.loads(text, object_pairs_hook=once_each)
    entries = []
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
    return migrations.upgraded(whole, whole["format_version"]), entries


def _lines_of(pattern: str, text: str) -> Iterator[int]:
    line = 1
    start = 0
    for found in re.finditer(pattern, text):
        line = line + text.count("\n", start, found.start())
        start = found.start()
        yield line


def _short(number: float) -> float | None:
    return None if math.isnan(number) else float(f"{number:.10g}") + 0.0
