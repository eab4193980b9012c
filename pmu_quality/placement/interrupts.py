"""HiGHS takes an interrupt as a request to stop early, and returns as if all were well."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


@contextmanager
def interrupts_passed_on() -> Iterator[None]:
    """What the handler of Ctrl-C or SIGTERM raises inside the block is raised at its end, even if it was caught."""
    handlers: dict[int, Any] = {}
    raised: list[BaseException] = []

    def remember(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            raise KeyboardInterrupt from None  # it stops the solver, whichever thread that runs in

    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(handler := signal.getsignal(number)):
                handlers[number] = handler
                signal.signal(number, remember)
    try:
        yield
    finally:
        for handled, handler in handlers.items():
            signal.signal(handled, handler)
        if raised:
            raise raised[0] from None
