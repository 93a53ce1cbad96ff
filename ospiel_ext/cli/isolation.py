"""Calls functions in another process, so that a crash or a hang there is only an error here."""

import multiprocessing
import signal
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, Self, TypeVar

from ospiel_ext import errors

_Result = TypeVar("_Result")


class CallFailedError(errors.Error):
    """A call in the other process raised an exception, crashed, or took too long."""


class IsolatedProcess:
    """A child process that runs one call after another.

    After a failure the next call gets a new process, since an error can leave a device unusable.
    """

    def __init__(self) -> None:
        self._running: tuple[BaseProcess, Connection] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def call(self, function: Callable[..., _Result], *args: Any, seconds: float) -> _Result:
        """Returns `function(*args)`, or raises `CallFailedError` with the cause."""
        process, connection = self._running or self._start()
        connection.send((function, args))
        try:
            if connection.poll(seconds):
                result, cause = connection.recv()
            else:
                cause = f"It did not finish in {seconds:g} s."
        except (EOFError, ConnectionError):
            process.join()
            cause = f"Its process ended with {_ending(process.exitcode)}. See any message above."
        if cause is None:
            return result
        self._stop()
        raise CallFailedError(cause)

    def _start(self) -> tuple[BaseProcess, Connection]:
        context = multiprocessing.get_context("spawn")  # JAX does not survive a fork.
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        process.start()
        theirs.close()
        self._running = process, ours
        return self._running

    def _stop(self) -> None:
        if self._running is not None:
            process, connection = self._running
            self._running = None
            process.kill()
            process.join()
            connection.close()


def _serve(connection: Connection) -> None:
    # The parent process gets Ctrl-C too, and ends this worker.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    while True:
        try:
            function, args = connection.recv()
        except EOFError:
            return
        try:
            connection.send((function(*args), None))
        except Exception as error:
            kind = "" if isinstance(error, errors.Error) else f"{type(error).__name__}: "
            connection.send((None, f"{kind}{error}"))


def _ending(exit_code: int | None) -> str:
    if exit_code is not None and exit_code < 0:
        return f"the signal {signal.Signals(-exit_code).name}"
    return f"the exit status {exit_code}"
