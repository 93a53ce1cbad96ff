"""`ospiel-ext connect`."""

import random

import pyspiel

from ospiel_ext import errors, parsing
from ospiel_ext.cli import policies
from ospiel_ext.cli.dealer import Dealer, connected
from ospiel_ext.games.forms import DealerProtocol, forms_of
from ospiel_ext.options import Values, option, options
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike, checked_row
from ospiel_ext.trees.loading import chance_action

USAGE = f"""connect POLICY HOST PORT

Plays a match of two-player poker against a dealer that speaks the ACPC protocol, until the dealer
hangs up. A policy for a menu of bets plays the game with every size.
{policies.POLICY_HELP}"""


@options
class ConnectFlags(policies.PolicyFlags):
    timeout: float = option(600.0, "The most seconds to wait for a message.", low=0.001, high=1e6)
    seed: int | None = option(
        None,
        "By default an opponent cannot foresee the random choices, as they differ each time.",
        low=0,
    )


COMMAND = parsing.Command(USAGE, 3, ConnectFlags.declared())


def run(given: Values, names: list[str]) -> int:
    """Plays until the match is over."""
    flags = ConnectFlags(**given)
    name, host, port = names
    if not (port.isascii() and port.isdigit() and 0 < int(port[:6]) < 2**16):
        raise errors.InvalidArgumentError(f"PORT must be a number from 1 to 65535, not {port!r}.")
    game, (policy,) = flags.load([name])
    protocol = forms_of(game).dealer_protocol()
    game = protocol.game
    policy = players.batched(name if isinstance(policy, players.BlindPolicy) else policy, game)
    _warm_up(game, policy)
    print(f"Game: {game}", flush=True)
    winnings: list[float] = []
    try:
        with connected(host, int(port), flags.timeout) as dealer:
            _play(dealer, protocol, policy, random.Random(flags.seed), winnings)
    finally:
        if winnings:
            mean = forms_of(game).describe_value(sum(winnings) / len(winnings))
            print(f"In {len(winnings):,} hands the policy won {sum(winnings):g} chips: {mean}.")
    return 0


def _play(
    dealer: Dealer,
    protocol: DealerProtocol,
    policy: PolicyLike,
    rng: random.Random,
    winnings: list[float],
) -> None:
    """Answers each message that asks for a move, and adds each hand's result to `winnings`."""
    dealer.send(protocol.greeting)
    is_between_hands = False
    while (message := dealer.receive()) is not None:
        state, seat = protocol.read(message)
        is_between_hands = state.is_terminal()
        if is_between_hands:
            winnings.append(state.returns()[seat])
        elif state.current_player() == seat:
            dealer.send(protocol.reply(message, _chosen(policy, state, rng)))
    if not is_between_hands:
        raise ConnectionError("it hung up before a hand was over")


def _chosen(policy: PolicyLike, state: pyspiel.State, rng: random.Random) -> int:
    """Draws one of the legal actions."""
    actions = state.legal_actions()
    return rng.choices(actions, checked_row(policy, state, actions))[0]


def _warm_up(game: pyspiel.Game, policy: PolicyLike) -> None:
    """Plays a hand, so that the policy is checked and compiled before the dealer's clock runs."""
    rng = random.Random(0)
    state = game.new_initial_state()
    while not state.is_terminal():
        is_chance = state.is_chance_node()
        state.apply_action(
            chance_action(state, rng.random()) if is_chance else _chosen(policy, state, rng)
        )
