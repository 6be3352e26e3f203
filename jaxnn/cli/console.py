"""What the commands show. Results go to standard output, and all else to standard error."""

import contextlib
import sys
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
def progress_bar(passing: bool = False) -> Iterator[Callable[[int, int], None]]:
    """A `progress` function for `identify`. A `passing` bar shows on a terminal only, and goes."""
    layout = "Identifying {percentage:3.0f}% |{bar:30}| {elapsed}"
    disable = None if passing else False
    with tqdm(bar_format=layout, total=1, miniters=0, leave=not passing, disable=disable) as bar:

        def advance(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield advance
