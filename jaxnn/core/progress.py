"""Progress from inside a compiled loop."""

import contextlib
import itertools
from collections.abc import Callable, Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array
from tqdm.auto import tqdm

Progress = bool | Callable[[int, int], None]

# The compiled code holds a ticket, not the listener, so a new listener does not recompile it.
_listeners: dict[int, Callable[[int, int], None]] = {}
_tickets = itertools.count()


class _Bars:
    """A bar for each run of the loop."""

    def __init__(self, unit: str):
        self.unit = unit
        self.bar: tqdm | None = None

    def __call__(self, done: int, total: int) -> None:
        if self.bar is None:
            self.bar = tqdm(total=total, unit=f" {self.unit}", leave=False)
        self.bar.update(done - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
            self.bar = None


def _deliver(ticket: Array, done: Array | int, total: Array | int, gap: Array) -> None:
    listener = _listeners[int(ticket)]
    listener(int(done), int(total))
    if isinstance(listener, _Bars) and listener.bar is not None:
        listener.bar.set_postfix_str(f"gap {float(gap):.1e}", refresh=False)


def _finish(ticket: Array, _: Array) -> None:
    if isinstance(listener := _listeners[int(ticket)], _Bars):
        listener.close()


class Reporter(eqx.Module):
    ticket: Array
    total: int = eqx.field(static=True, default=0)

    def until(self, total: int) -> "Reporter":
        return Reporter(self.ticket, total)

    def __call__(self, done: Array, gap: Array) -> None:
        jax.debug.callback(_deliver, self.ticket, done, self.total, gap)

    def finish(self, after: Array) -> None:
        jax.debug.callback(_finish, self.ticket, after)


@contextlib.contextmanager
def reporter(progress: Progress, unit: str) -> Iterator[Reporter | None]:
    if not progress:
        yield None
        return
    ticket = next(_tickets)
    _listeners[ticket] = progress if callable(progress) else _Bars(unit)
    report = Reporter(jnp.asarray(ticket, jnp.int32))
    try:
        yield report
    finally:
        # Code that is being traced runs later, perhaps many times, and still needs its listener.
        if not isinstance(report.ticket + 0, jax.core.Tracer):
            jax.effects_barrier()
            _finish(report.ticket, report.ticket)
            del _listeners[ticket]
