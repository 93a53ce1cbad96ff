"""Putting off signals until work can stop without harm."""

import contextlib
import signal
import threading
from collections.abc import Iterator

# SIGHUP arrives when the terminal closes, both from the terminal and from its shell. Windows does
# not have it.
HANG_UP = (signal.SIGHUP,) if hasattr(signal, "SIGHUP") else ()


@contextlib.contextmanager
def deferred_signals(*numbers: signal.Signals) -> Iterator[list[int]]:
    """Collects the first of these signals in a list instead of acting on it.

    A second one acts, unless it is a hang-up. One that is ignored, as under `nohup`, stays so.
    """
    received: list[int] = []
    previous = {number: signal.getsignal(number) for number in numbers}
    previous = {n: h for n, h in previous.items() if h not in (signal.SIG_IGN, None)}
    if threading.current_thread() is not threading.main_thread():
        previous = {}

    def note(number: int, frame: object) -> None:
        received.append(number)
        for signal_number in previous.keys() - HANG_UP:
            signal.signal(signal_number, previous[signal_number])

    for number in previous:
        signal.signal(number, note)
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """A context that delays a first Ctrl-C until the context ends."""
    with deferred_signals(signal.SIGINT) as received:
        yield
    if received:
        signal.raise_signal(signal.SIGINT)
