"""The ACPC client against a dealer on loopback, and our lines and histories against pokerkit."""

import contextlib
import io
import random
import re
import socket
import time
import tomllib
from concurrent import futures

import numpy as np
import pokerkit
import pyspiel
import pytest
from open_spiel.python import policy as policies

import ospiel_ext
from ospiel_ext import errors
from ospiel_ext.games.forms import PlayedGame, forms_of
from tests import toy_games

LIMIT = "acpc_limit_holdem"
NO_LIMIT = "acpc_no_limit_holdem"
MENU = f"{NO_LIMIT}(bettingAbstraction=fcpa)"
OUR_TURN = "MATCHSTATE:1:0::|AsAh"
FOLDED = "MATCHSTATE:0:0:f:AsAh|"


def test_the_short_names_are_the_competitions_games():
    usual = {LIMIT: toy_games.LIMIT_HOLDEM, MENU: pyspiel.hunl_game_string("fcpa")}
    for name, string in (usual | {NO_LIMIT: pyspiel.hunl_game_string("fullgame")}).items():
        assert str(ospiel_ext.load_game(name)) == str(pyspiel.load_game(string))


def random_hands(game, count):
    rng = random.Random(0)
    for _ in range(count):
        state = game.new_initial_state()
        while not state.is_terminal():
            legal = state.legal_actions()
            is_raise = state.is_chance_node() or rng.random() < 0.3
            state.apply_action(rng.choice(legal if is_raise else [*legal[:3], 1, 1, legal[-1]]))
        yield state


@pytest.mark.parametrize("name", [LIMIT, NO_LIMIT])
def test_pokerkit_replays_our_histories_and_we_read_and_answer_its_lines(name):
    game = ospiel_ext.load_game(name)
    write = forms_of(game).history_writer()
    protocol = forms_of(game).dealer_protocol()
    for number, end in enumerate(random_hands(game, 40)):
        text = write(number, PlayedGame.of_state(end), "AB")
        (history,) = pokerkit.HandHistory.load_all(io.BytesIO(text.encode()))
        *_, theirs = history
        assert not theirs.status
        assert theirs.stacks == history.finishing_stacks
        assert np.subtract(theirs.stacks, history.starting_stacks).tolist() == end.returns()
        seat = number % 2
        actions = iter(move.action for move in end.full_history() if move.player == seat)
        for direction, line in history.to_acpc_protocol(seat, number):
            if direction == "S->":
                message = line.strip()
                state, found = protocol.read(message)
                assert found == seat
            else:
                assert state.current_player() == seat
                assert protocol.reply(message, next(actions)) == line.strip()
        assert (state.returns(), next(actions, None)) == (end.returns(), None)


@pytest.mark.parametrize("is_ours", [True, False])
def test_the_histories_of_a_match_add_up_to_its_result(is_ours, tmp_path):
    game = ospiel_ext.load_game(MENU)
    first = "always_call" if is_ours else policies.FirstActionPolicy(game)
    names = 'a "b"\\\n\x7f[1]', "é😀"
    path = tmp_path / "hands.phhs"
    result = ospiel_ext.match(game, first, "random", 20, hand_histories=path, names=names)
    assert result == ospiel_ext.match(game, first, "random", 20)
    with path.open("rb") as file:
        histories = list(pokerkit.HandHistory.load_all(file))
    won = [list(x)[-1].stacks[x.players.index(names[0])] - 20_000 for x in histories]
    assert (len(won), np.mean(won)) == (20, pytest.approx(result.mean))


def test_play_keeps_the_finished_hands_when_the_person_leaves(command, monkeypatch, tmp_path):
    monkeypatch.setattr("sys.stdin", io.StringIO("f\nc\nq\n"))
    status, _ = command(f"play always_call --game={LIMIT} --seat=1 --hand_histories=h.phhs")
    (hand,) = tomllib.loads((tmp_path / "h.phhs").read_text()).values()
    assert (status, hand["players"], hand["actions"][2:]) == (0, ["always_call", "You"], ["p2 f"])


@pytest.mark.parametrize(
    "name", ["leduc_poker", "universal_poker", f"{NO_LIMIT}(firstPlayer=1 1 1 1)"]
)
def test_other_games_have_no_histories(name, tmp_path):
    with pytest.raises(errors.UnsupportedGameError, match="heads-up Texas"):
        ospiel_ext.match(
            ospiel_ext.load_game(name), "random", "random", 2, hand_histories=tmp_path / "h"
        )
    assert not list(tmp_path.iterdir())


@contextlib.contextmanager
def dealing(script):
    """Runs `script(file)` for one client on loopback, and yields the port and its future."""
    with socket.create_server(("127.0.0.1", 0)) as server, futures.ThreadPoolExecutor() as pool:
        server.settimeout(60)

        def serve():
            connection, _ = server.accept()
            connection.settimeout(60)
            with connection, connection.makefile("rwb", buffering=0) as file:
                assert file.readline() == b"VERSION:2.0.0\r\n"
                return script(file)

        yield server.getsockname()[1], pool.submit(serve)


def deal_by_pokerkit(file, num_hands, stack):
    """Deals hands by pokerkit's rules, plays the other seat, and returns the client's winnings."""
    rng = random.Random(0)
    automations = set(pokerkit.Automation) - {pokerkit.Automation.HOLE_CARDS_SHOWING_OR_MUCKING}
    game = pokerkit.NoLimitTexasHoldem(tuple(automations), True, 0, (50, 100), 100)
    total = 0
    for number in range(num_hands):
        seat = number % 2
        state = game(stack, 2)
        while True:
            while state.can_show_or_muck_hole_cards(True):  # The protocol never mucks a hand.
                state.show_or_muck_hole_cards(True)
            history = pokerkit.HandHistory.from_game_state(game, state)
            *_, (_, line) = history.to_acpc_protocol(seat, number)
            file.write(f"# a comment\r\n{line}".encode())
            if not state.status:
                break
            move = rng.choice("ccr")
            if state.actor_index == seat:
                answer, _, move = file.readline().decode().strip().rpartition(":")
                assert answer == line.strip()
            if move == "f":
                state.fold()
            elif move == "c" or not (move[1:] or state.can_complete_bet_or_raise_to()):
                state.check_or_call()
            else:
                earlier = stack - state.stacks[state.actor_index] - state.bets[state.actor_index]
                state.complete_bet_or_raise_to(int(move[1:]) - earlier if move[1:] else None)
        total += state.stacks[seat] - stack
    return total


@pytest.mark.parametrize("player", ["random", pytest.param("run", marks=pytest.mark.slow)])
def test_a_whole_match_is_legal_by_pokerkits_rules_and_has_its_result(player, command):
    game = f"{NO_LIMIT}(bettingAbstraction=fcpa)"
    if player == "run":
        flags = "--algorithm=ppo --width=8 --batch_size=64 --iterations=1 --out=run"
        assert command(f"solve --game={game} {flags}")[0] == 0
    random.seed(0)  # pokerkit shuffles by the module's generator.
    with dealing(lambda file: deal_by_pokerkit(file, 12, 20_000)) as (port, won):
        more = f"--game={game}" if player == "random" else ""
        status, printed = command(f"connect {player} 127.0.0.1 {port} --seed=1 {more}")
        assert status == 0, printed
        assert f"In 12 hands the policy won {won.result()} chips" in printed


@pytest.mark.parametrize(
    ("sent", "message"),
    [
        ("", "hung up before a hand was over"),
        ("MATCHSTATE:0:0::AsAh|\r\n", "hung up before a hand was over"),
        (f"{FOLDED}\r\n{OUR_TURN}", r"In 1 hands the policy won 50 .* middle of a line"),
        ("HTTP/1.1 400 Bad Request\r\n", "is not MATCHSTATE"),
        ("\xff\x00\x1b[2J\r\n", r"\\x1b.* is not MATCHSTATE"),
        ("x" * 5000, "over 4,096 bytes"),
        ("MATCHSTATE:2:0::||AsAh\r\n", "for two players"),
        ("MATCHSTATE:0:0:r150:AsAh|\r\n", "r150 is not legal"),
        ("MATCHSTATE:0:0:r1:AsAh|\r\n", "r1 is not legal"),
        ("MATCHSTATE:0:0:r:AsAh|\r\n", "r is not legal"),
        ("MATCHSTATE:0:0:r20001:AsAh|\r\n", "not legal"),
        ("MATCHSTATE:0:0:fc:AsAh|\r\n", "c is not legal"),
        ("MATCHSTATE:0:0:cc:AsAh|\r\n", "past its board"),
        ("MATCHSTATE:0:0:c/:AsAh|/2c3c4c\r\n", "make the rounds 'c'"),
        ("MATCHSTATE:0:0:cc/:AsAh|/2c3c\r\n", "board must be dealt"),
        ("MATCHSTATE:0:0:cc/:AsAh|/2c3cAs\r\n", "different cards"),
        ("MATCHSTATE:1:0::|AsAx\r\n", "different cards"),
        ("MATCHSTATE:1:0::AsAh|\r\n", "must have 2 cards"),
        ("MATCHSTATE:1:0::AsAh\r\n", "must have 2 cards"),
        ("MATCHSTATE:0:0:r20000c///:AsAh|/2c3c4c/5d/9h\r\n", "missing from its showdown"),
    ],
)
def test_a_bad_dealer_gets_an_error_and_no_move(sent, message, command):
    def script(file):
        file.write(sent.encode("latin-1"))
        if "hung up" not in message and "middle" not in message:
            with contextlib.suppress(ConnectionResetError):
                return file.read()

    with dealing(script) as (port, answered):
        status, printed = command(f"connect always_call 127.0.0.1 {port} --game={NO_LIMIT}")
        assert (status, answered.result() or b"") == (1, b"")
    assert re.search(message, printed, re.DOTALL), printed


def test_a_message_that_trickles_in_is_late(command):
    def script(file):
        with contextlib.suppress(OSError):
            for byte in OUR_TURN.encode():
                file.write(bytes([byte]))
                time.sleep(0.05)

    with dealing(script) as (port, _):
        status, printed = command(f"connect random 127.0.0.1 {port} --game={LIMIT} --timeout=0.2")
    assert (status, "sent no message within 0.2 s" in printed) == (1, True)


def test_a_wrong_port_or_game_is_refused(command):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        assert (
            "refused"
            in command(f"connect random 127.0.0.1 {silent.getsockname()[1]} --game={LIMIT}")[1]
        )
    assert "PORT must be" in command(f"connect random 127.0.0.1 65536 --game={LIMIT}")[1]
    assert (
        "two-player universal_poker" in command("connect random 127.0.0.1 1 --game=leduc_poker")[1]
    )
