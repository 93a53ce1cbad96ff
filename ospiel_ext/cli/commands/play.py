"""`ospiel-ext play`."""

import itertools
import random

import pyspiel

from ospiel_ext import errors, parsing
from ospiel_ext.cli import policies, tabletop
from ospiel_ext.evaluation.histories import recording
from ospiel_ext.games.forms import PlayedGame
from ospiel_ext.options import Values, option, options
from ospiel_ext.policies.bots import make_bot
from ospiel_ext.trees.loading import chance_action

USAGE = f"""play POLICY

Play against a policy in the terminal. Type q to leave.
{policies.POLICY_HELP}"""


@options
class PlayFlags(policies.PolicyFlags):
    num_games: int | None = option(None, "Stop after this many games.", low=1)
    seat: int | None = option(None, "Always sit here. By default the seats go round.", low=0)
    seed: int | None = option(None, "The same seed gives the same deals.", low=0)
    hand_histories: str | None = policies.histories_option()


COMMAND = parsing.Command(USAGE, 1, PlayFlags.declared())


def run(given: Values, names: list[str]) -> int:
    """Plays until the person leaves."""
    flags = PlayFlags(**given)
    game, (policy,) = flags.load(names)
    if flags.seat is not None and flags.seat >= game.num_players():
        raise errors.InvalidArgumentError(f"--seat must be from 0 to {game.num_players() - 1}.")
    rng = random.Random(flags.seed)
    score = 0.0
    finished = 0
    bot = make_bot(policy, seed=rng.getrandbits(64))
    with recording(game, flags.hand_histories) as record:
        print(f"{game}\nType q to leave.")
        try:
            for number in itertools.islice(itertools.count(1), flags.num_games):
                seat = (number - 1) % game.num_players() if flags.seat is None else flags.seat
                table = tabletop.table_for(game, seat)
                print(f"\n--- Game {number}. You are {table.role()}. ---")
                state = _play_one(game, table, bot, random.Random(rng.getrandbits(64)))
                if record is not None:
                    seated = ["You" if p == seat else names[0] for p in range(game.num_players())]
                    record(PlayedGame.of_state(state), seated)
                won = state.returns()[seat]
                score = score + won
                finished = number
                outcome = (
                    f"You {'win' if won > 0 else 'lose'} {abs(won):g}." if won else "It is a tie."
                )
                print(f"{outcome} Score: {score:+g}.")
        except (EOFError, KeyboardInterrupt):
            print()
    print(f"Final score: {score:+g} after {finished} finished game{'s' * (finished != 1)}.")
    return 0


def _play_one(
    game: pyspiel.Game, table: tabletop.Tabletop, bot: pyspiel.Bot, rng: random.Random
) -> pyspiel.State:
    state = game.new_initial_state()
    while not state.is_terminal():
        if state.is_chance_node():
            action = chance_action(state, rng.random())
        elif state.current_player() == table.seat:
            action = _ask(table, state)
        else:
            action = bot.step(state)
            print(table.announce(state, action))
        state.apply_action(action)
    if outcome := table.outcome(state):
        print(outcome)
    return state


def _ask(table: tabletop.Tabletop, state: pyspiel.State) -> int:
    print(table.describe(state))
    while True:
        text = " ".join(input(f"{table.menu(state)}\n> ").lower().split())
        if text in ("q", "quit", "exit"):
            raise EOFError
        if (action := table.understand(state, text)) in state.legal_actions():
            return action
        print(f"{text!r} is not a legal move here.")
