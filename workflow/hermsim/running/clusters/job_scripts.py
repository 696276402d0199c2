"""Job scripts in which paths and names stay text.

dask-jobqueue joins them into a shell command as they are, so a space would split a path in two.
The options that are meant as shell code stay so: `job_script_prologue` and `worker_extra_args`.
"""

import contextlib
import os
import re
import shlex
import sys
from collections.abc import Iterator
from typing import Any

import dask
from distributed import Security

from hermsim_core.checks import InputError
from hermsim_core.support.messages import show

# These options go into a queue's directives, whose quoting has no escapes that all queues share.
_IN_DIRECTIVES = ("job_name", "name", "queue", "account", "project", "log_directory")
# The directives that dask-jobqueue writes for them.
_DIRECTIVE = re.compile(r"(#\S+ -[AJNPeopq]) ([^\"]*[\s'#][^\"]*)")
_VARIABLE = re.compile(r"(^~(?=/|$)|\$[A-Za-z_]\w*|\$\{[A-Za-z_]\w*(?::?-[\w/.$]*)?\})")


def setting(kind: str, options: dict[str, Any], name: str, default: Any = None) -> Any:
    """What the cluster file says, or else the site's configuration of Dask."""
    section = f"jobqueue.{options.get('config_name') or kind}"
    return options.get(name, dask.config.get(f"{section}.{name}", None)) or default


def check_directives(options: dict[str, Any]) -> None:
    """Refuse a name or a path that no directive can hold."""
    for key in _IN_DIRECTIVES:
        text = str(options.get(key, ""))
        if re.search(r'["\\\x00-\x1f]', text):
            raise InputError(
                f"{key} = {show(text)} has a double quote, a backslash or a line break, which a "
                "queue cannot be given. Remove it."
            )


def check_one_line(what: str, text: str) -> None:
    """Refuse a path with a line break, after which a queue would read a new directive."""
    if re.search(r"[\r\n]", text):
        raise InputError(f"{what} {text!r} has a line break, which no job script can hold.")


def _word(kind: str, text: str) -> str:
    """Text as one word of the job's command."""
    check_one_line("The path", text)
    return _without_macros(kind, shlex.quote(text))


def _without_macros(kind: str, text: str) -> str:
    # HTCondor expands $(NAME) in a submit file before any shell sees it.
    return text.replace("$", "$(DOLLAR)") if kind == "htcondor" else text


def _path_on_the_node(kind: str, path: str) -> str:
    """A path as one word, in which the node still fills in `~` and variables such as $TMPDIR."""
    word = ""
    for piece in filter(None, _VARIABLE.split(path)):
        if _VARIABLE.fullmatch(piece):
            word += '"$HOME"' if piece == "~" else f'"{piece}"'
        else:
            word += _word(kind, piece)
    return word


def _quoted_options(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    quoted = dict(options)
    python = setting(kind, options, "python", sys.executable)
    # Anything but a file is a command, such as "apptainer exec image.sif python".
    if os.path.isfile(python):
        quoted["python"] = _word(kind, python)
    if folder := setting(kind, options, "local_directory"):
        quoted["local_directory"] = _path_on_the_node(kind, folder)
    if options.get("interface"):
        quoted["interface"] = _word(kind, options["interface"])
    if options.get("security"):
        files = options["security"].get_tls_config_for_role("worker")
        quoted["security"] = Security(
            tls_ca_file=_word(kind, files["ca_file"]),
            tls_worker_cert=_word(kind, files["cert"]),
            tls_worker_key=_word(kind, files["key"]),
        )
    return quoted


def quoting(kind: str, job_class: Any) -> Any:
    """A subclass of one of dask-jobqueue's jobs that quotes what it puts into its script."""

    class QuotingJob(job_class):  # type: ignore[misc]
        def __init__(self, scheduler: str, name: str, **options: Any) -> None:
            super().__init__(scheduler, name, **_quoted_options(kind, options))
            self._command_template: str = self._command_template.replace(
                f" --name {name} ", f" --name {_word(kind, str(name))} ", 1
            )
            if kind == "htcondor":
                # A value there is the rest of its line, spaces and all.
                for key in {"batch_name", "LogDirectory"} - set(self.job_extra_directives):
                    if key in self.job_header_dict:
                        self.job_header_dict[key] = _without_macros(kind, self.job_header_dict[key])
            else:
                self.job_header: str = "\n".join(map(self._quoted, self.job_header.splitlines()))

        @contextlib.contextmanager
        def job_file(self) -> Iterator[str]:
            # LSF may be given the script through a shell, as in `bsub < file`.
            with super().job_file() as path:
                yield shlex.quote(path) if getattr(self, "use_stdin", False) else path

        def _quoted(self, line: str) -> str:
            found = _DIRECTIVE.fullmatch(line)
            is_users = line.partition(" ")[2] in self.job_extra_directives
            return f'{found[1]} "{found[2]}"' if found and not is_users else line

    return QuotingJob
