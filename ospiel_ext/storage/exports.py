"""A policy as CSV or JSON that a person can edit, and the way back."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.compiled import CompiledGame, compile_game, impossible_outcomes
from ospiel_ext.evaluation import readable
from ospiel_ext.game_files import records
from ospiel_ext.policies.asking import TOLERANCE, PolicyLike, game_of
from ospiel_ext.policies.tabular import TablePolicy, proportional_policy
from ospiel_ext.storage import archive, sheets
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import PathLike, as_path, replacing
from ospiel_ext.text import decoded

SUFFIXES = (".csv", ".json", ".tsv", ".txt")  # of the files that are read as text

_REQUIRED = ("player", "state", "action", "probability")
_PIECE = 10_000  # characters of a game's record in one cell, well within a spreadsheet's limit
_MAX_PROBLEMS = 10  # shown in one message


class _Entry(NamedTuple):
    """One probability, as it was found."""

    line: int
    player: object
    state: object
    action: object
    probability: object


def export_policy(policy: PolicyLike, path: PathLike, *, game: pyspiel.Game | None = None) -> None:
    """Writes a policy as a .csv or .json file, atomically. `load_policy` reads it back.

    Args:
        policy: any OpenSpiel policy for a game that can be enumerated.
        path: the file to write; its suffix chooses the format.
        game: needed only for a policy that does not know its game.
    """
    suffix = as_path(path).suffix.lower()
    if suffix not in (".csv", ".json"):
        raise errors.InvalidArgumentError(f"The name {path} must end in .csv or .json.")
    compiled = compile_game(game_of(policy, game))
    rows, header = readable.all_rows(compiled, policy), {"game": str(compiled.game)}
    if compiled.is_pruned or records.needs_record(compiled.game):
        header = records.header_of(compiled.game)
    text = _as_csv(header, rows) if suffix == ".csv" else _as_json(header, rows)
    with replacing(path) as file:
        file.write(text.encode())


def read(path: PathLike, game: pyspiel.Game | None) -> TablePolicy:
    """Returns the policy in an exported file, or names every line that is wrong."""
    with archive.reporting_damage(path, "policy"):
        text = decoded(as_path(path).read_bytes())
        try:
            is_json = as_path(path).suffix.lower() == ".json"
            header, entries = _from_json(text, path) if is_json else _from_csv(text, path)
        except errors.Error:
            raise
        except ValueError as error:
            raise errors.FileError(
                f"Cannot read {path}: {error}. Correct it, or export the policy again."
            ) from None
        if not header and game is None:
            raise errors.FileError(f"{path} names no game. Add a game column, or give the game.")
        compiled = compile_game(records.recorded_game(header, game) if header else game)
        tables, problems = _tables(compiled, entries)
        if problems and compiled.is_pruned and records.KEY not in header:  # It is an older file.
            with impossible_outcomes():
                compiled = compile_game(compiled.game)
            tables, problems = _tables(compiled, entries)
    if problems:
        shown, more = problems[:_MAX_PROBLEMS], len(problems) - _MAX_PROBLEMS
        shown += [f"and {more} more"] * (more > 0)
        raise errors.FileError(
            "\n  ".join([f"Correct {path}, a policy for {compiled.game}:", *shown])
        )
    return proportional_policy(compiled, tables)


def _as_csv(header: Json, rows: Iterable[readable.Row]) -> str:
    text, game, version = io.StringIO(), header["game"], archive.VERSIONS["export"]
    game = game if re.fullmatch(r"[A-Za-z][ -~]*", game) else sheets.guarded(game)
    record = json.dumps(header[records.KEY]) if records.KEY in header else ""
    pieces = (
        [sheets.guarded(f"{number}:{record[start : start + _PIECE]}")]
        for number, start in enumerate(range(0, len(record), _PIECE))
    )
    writer, blank = csv.writer(text, lineterminator="\n"), [""] * bool(record)
    names = ["player", "state", "action", "action_name", "probability", "game", "format_version"]
    writer.writerow(names + [records.KEY] * bool(record))
    for player, state, *columns in rows:
        for action, name, probability in zip(*columns, strict=True):
            cells = sheets.guarded(state), action, sheets.guarded(name), probability
            writer.writerow([player, *cells, game, version, *next(pieces, blank)])
    writer.writerows([*[""] * 5, game, version, *piece] for piece in pieces)
    return text.getvalue()


def _as_json(header: Json, rows: Iterable[readable.Row]) -> str:
    lines = [
        json.dumps(
            {
                "player": row.player,
                "state": row.state,
                "probabilities": dict(zip(row.actions, row.probabilities, strict=True)),
                "action_names": dict(zip(row.actions, row.names, strict=True)),
            }
        )
        for row in rows
    ]
    head = json.dumps(archive.stamp("export") | header).removesuffix("}")
    return head + ', "states": [\n' + ",\n".join(lines) + "\n]}\n"


def _from_csv(text: str, path: PathLike) -> tuple[Json, list[_Entry]]:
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
        entries.append(_Entry(line, player, sheets.unguarded(state), action, probability))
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


def _from_json(text: str, path: PathLike) -> tuple[Json, list[_Entry]]:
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
            entries.append(_Entry(line, item["player"], item["state"], action, probability))
    return whole, entries


def _lines_of(pattern: str, text: str) -> Iterator[int]:
    line, start = 1, 0
    for found in re.finditer(pattern, text):
        line, start = line + text.count("\n", start, found.start()), found.start()
        yield line


def _tables(
    compiled: CompiledGame, entries: Sequence[_Entry]
) -> tuple[list[np.ndarray], list[str]]:
    """Each player's [S] probabilities, and what is wrong. An action that is left out has 0."""
    everyone, problems = compiled.information_states, []
    tables = [np.zeros(len(states.actions)) for states in everyone]
    lines = [np.zeros(len(states.actions), int) for states in everyone]
    for line, player, state, action, probability in entries:
        who, move, share = map(sheets.number, (player, action, probability))
        if who not in range(len(everyone)):
            problems.append(
                f"line {line}: the player must be 0 to {len(everyone) - 1}, not {player!r}"
            )
            continue
        seat, states = int(who), everyone[int(who)]
        if not isinstance(state, str) or state not in states.index:
            problems.append(f"line {line}: player {seat} has no state {state!r}")
            continue
        span = states.span(states.index[state])
        legal = states.actions[span].tolist()
        if move not in legal:
            problems.append(f"line {line}: action {action!r} is illegal at {state!r}; use {legal}")
            continue
        index = span.start + legal.index(move)
        if lines[seat][index]:
            problems.append(f"line {line}: it repeats line {lines[seat][index]}")
        elif not 0 <= share <= 1 + TOLERANCE:
            problems.append(
                f"line {line}: the probability must be from 0 to 1, not {probability!r}"
            )
        tables[seat][index], lines[seat][index] = share, line
    for seat, states in enumerate(everyone):
        totals = np.add.reduceat(tables[seat], states.offsets)
        for i in np.flatnonzero(abs(totals - 1) > TOLERANCE).tolist():
            where, total = sorted({*lines[seat][states.span(i)].tolist()} - {0}), totals[i]
            what = f"player {seat}'s state {states.keys[i]!r}"
            if where:
                label = f"line{'s' * (len(where) > 1)} {', '.join(map(str, where))}"
                problems.append(f"{label}: the probabilities of {what} sum to {total:.6g}, not 1")
            else:
                problems.append(f"{what} is missing")
    return tables, problems
