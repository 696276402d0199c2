"""The `hermsim` command. Heavy libraries are imported only inside the command that needs them."""

import signal
import sys
import warnings
from typing import Any

import click

from hermsim._version import __version__
from hermsim.cli import paths, results, series, stores, verification
from hermsim.errors import RunError, StoreError, cause


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    from tqdm import tqdm

    tqdm.write(f"Warning: {message}", file=sys.stderr)


class _GroupWithExitStatus(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """Turn failures into a message and an exit status: 2 for bad input, 1 for the rest."""
        # A queue ends a job with SIGTERM, which is then handled like Ctrl-C.
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with warnings.catch_warnings():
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
        finally:
            signal.signal(signal.SIGTERM, previous)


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
