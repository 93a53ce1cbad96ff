"""Putting off signals until work can stop without harm."""

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def deferred_signals(*numbers: signal.Signals) -> Iterator[list[int]]:
    """Collects the first of these signals in a list instead of acting on it. A second acts."""
    received: list[int] = []
    previous = {number: signal.getsignal(number) for number in numbers}
    if threading.current_thread() is not threading.main_thread():
        previous = {}

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, handler)

    def note(number: int, frame: object) -> None:
        received.append(number)
        restore()

    for number in previous:
        signal.signal(number, note)
    try:
        yield received
    finally:
        restore()


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """A context that a first Ctrl-C interrupts only at its end."""
    with deferred_signals(signal.SIGINT) as received:
        yield
    if received:
        signal.raise_signal(signal.SIGINT)
