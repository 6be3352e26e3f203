"""What the commands show. Results go to standard output, and all else to standard error."""

import contextlib
import sys
import threading
import warnings
from collections.abc import Callable, Iterator

from tqdm import tqdm


def complain(kind: str, message: str) -> None:
    tqdm.write(f"jaxnn: {kind}: {_harmless(' '.join(message.split()))}", file=sys.stderr)


def say(text: str) -> None:
    print(_harmless(text), flush=True)


def _harmless(text: str) -> str:
    """A column's name must not send commands to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


@contextlib.contextmanager
def shown_warnings() -> Iterator[list[str]]:
    """Show each warning as one line, and gather them in the list."""
    messages: list[str] = []

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in messages:
            messages.append(str(message))
            complain("warning", str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show_warning
        yield messages


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A `progress` function for `identify`."""
    layout = "Identifying {percentage:3.0f}% |{bar:30}| {elapsed}"
    with tqdm(bar_format=layout, total=1, miniters=0) as bar:

        def advance(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield advance


@contextlib.contextmanager
def stopwatch() -> Iterator[None]:
    """The time so far, on a terminal only.

    A bar would need a callback in the compiled solver, and JAX does not cache such programs.
    """
    done = threading.Event()
    with tqdm(bar_format="Identifying {elapsed}", leave=False, disable=None) as bar:

        def tick() -> None:
            while not done.wait(0.5):
                bar.refresh()

        (thread := threading.Thread(target=tick, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()
