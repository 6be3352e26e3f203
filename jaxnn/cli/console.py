"""What the commands show. Results go to standard output, and all else to standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping

from tqdm import tqdm


def complain(kind: str, message: str) -> None:
    tqdm.write(f"jaxnn: {kind}: {' '.join(message.split())}", file=sys.stderr)


def show(fields: Mapping[str, object]) -> None:
    for label, value in fields.items():
        print(f"{label + ':':9}{value}")


@contextlib.contextmanager
def progress_bar(*, always: bool = False) -> Iterator[Callable[[int, int], None]]:
    """A `progress` function for `identify`. Unless `always`, it draws on a terminal only."""
    with tqdm(
        desc="Identifying",
        bar_format="{desc} {percentage:3.0f}% |{bar:30}| {elapsed}",
        total=1,
        miniters=0,
        leave=always,
        disable=False if always else None,
    ) as bar:

        def advance(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield advance
