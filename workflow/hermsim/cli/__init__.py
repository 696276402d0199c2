"""The `hermsim` command. Heavy libraries are imported only inside the command that needs them."""

import contextlib
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import click

from hermsim._version import __version__
from hermsim.cli import paths, results, series, stores, verification
from hermsim.errors import RunError, StoreError, cause

# An interrupt that was lost is sent again after this long, when the main thread has moved on.
_RESEND_SECONDS = 0.05


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    from tqdm import tqdm

    tqdm.write(f"Warning: {message}", file=sys.stderr)


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Stop at Ctrl-C, and likewise at SIGTERM, with which a queue ends a job.

    Python drops an interrupt that arrives during a `__del__`, and Dask runs one for each task.
    """
    previous_hook = sys.unraisablehook
    timers = []

    def resend(dropped: Any) -> None:
        if dropped.exc_type is not KeyboardInterrupt:
            previous_hook(dropped)
            return
        timer = threading.Timer(_RESEND_SECONDS, signal.raise_signal, [signal.SIGTERM])
        timers.append(timer)
        timer.start()

    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = resend
    try:
        yield
    finally:
        for timer in timers:
            timer.cancel()
        sys.unraisablehook = previous_hook
        signal.signal(signal.SIGTERM, previous_handler)


class _GroupWithExitStatus(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """Turn failures into a message and an exit status: 2 for bad input, 1 for the rest."""
        try:
            with _interruptible(), warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (ValueError, RunError, StoreError, OSError, MemoryError, KeyboardInterrupt) as error:
            from hermsim_core.checks import InputError

            is_input = isinstance(error, InputError)
            if isinstance(error, ValueError) and not is_input:
                raise  # a fault of ours, whose traceback is wanted
            if isinstance(error, KeyboardInterrupt):
                click.echo("Stopped.", err=True)
            else:
                click.echo(f"Error: {error if is_input else cause(error)}", err=True)
            for note in getattr(error, "__notes__", []):
                click.echo(note, err=True)
            ctx.exit(2 if is_input else 1)


_MODULES = (paths, stores, verification, results, series)

_COMMANDS = [command for module in _MODULES for command in module.COMMANDS]


@click.group(
    cls=_GroupWithExitStatus,
    commands=_COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="hermsim")
def main() -> None:
    """Simulate Hermite processes of any order, from one path to a sweep on a cluster."""
