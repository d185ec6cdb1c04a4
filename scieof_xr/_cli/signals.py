"""Let a scheduler's or a terminal's signal unwind the program, as Ctrl-C does."""

import contextlib
import signal
import threading
from collections.abc import Iterator


class Stopped(KeyboardInterrupt):
    """The process was asked to end by the signal of that `number`."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@contextlib.contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Raise `Stopped` at SIGTERM or SIGHUP, so that drafts are removed.

    A signal that is ignored, as under nohup, or that has a handler already, is left alone.
    """
    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    may_handle = threading.current_thread() is threading.main_thread()
    numbers = [n for n in known if may_handle and signal.getsignal(n) == signal.SIG_DFL]

    def handle_all(handler: signal.Handlers) -> None:
        for number in numbers:
            signal.signal(number, handler)

    def stop(number: int, _: object) -> None:
        handle_all(signal.SIG_IGN)  # a closing terminal sends two, and the second must not cut in
        raise Stopped(number)

    try:
        for number in numbers:
            signal.signal(number, stop)
        yield
    finally:
        handle_all(signal.SIG_DFL)
