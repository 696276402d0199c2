"""What a run tells its user as it goes: on a terminal, in a notebook, or in a log file.

The first words are said before the heavy libraries are loaded, so this module imports none of them.
"""

import functools
import html
import math
import re
import sys
import time
from typing import Any

# A log gets a line for each further tenth of the work, but no more often than this.
_SECONDS_A_LINE = 10.0
# A bar is drawn again no more often than this.
_SECONDS_A_DRAWING = 0.2


def duration_text(seconds: float) -> str:
    """A length of time, for people."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


class Count:
    """How many replicates are finished, summed over the points of the sweep."""

    def __init__(self, done: float, total: int, points: int) -> None:
        self.done = done  # a piece of a long path counts as its share of a replicate
        self.total = total
        self.points = points
        self.done_at_start = done
        self.started = time.monotonic()

    @property
    def finished(self) -> int:
        # The shares of a path's pieces add up to 1 only within rounding.
        return math.floor(self.done + 1e-6)

    @property
    def share(self) -> float:
        return 1.0 if self.finished >= self.total else self.done / self.total

    def __str__(self) -> str:
        text = f"{self.finished:,} of {self.total:,} replicates"
        if self.points > 1:
            text += f" over {self.points:,} points"
        elapsed = time.monotonic() - self.started
        gained = self.done - self.done_at_start
        if gained and self.share < 1:
            left = elapsed * (self.total - self.done) / gained
            return f"{text} ({self.share:.0%}), about {duration_text(left)} left"
        if gained:
            return f"{text}, in {duration_text(elapsed)}"
        return text


class Reporter:
    """Says nothing but the notes, as for `progress=False`. Its subclasses say the rest."""

    def __init__(self) -> None:
        self.count = Count(0, 0, 0)
        self._has_said_compiling = False

    def note(self, text: str) -> None:
        """Say what the user must be told, even with progress turned off."""
        print(text, file=sys.stderr, flush=True)

    def say(self, text: str) -> None:
        """Say something that stays in view."""

    def waiting(self, text: str) -> None:
        """Say what the run is waiting for. Whatever comes next may take its place."""
        self.say(text)

    def compiling(self) -> None:
        """Say, once in a run, that kernels are being compiled."""
        if not self._has_said_compiling:
            self._has_said_compiling = True
            self.say("Compiling kernels. They are kept, so later runs start sooner.")

    def start_counting(self, count: Count) -> None:
        self.count = count

    def advance(self, replicates: float) -> None:
        self.count.done += replicates

    def recount(self, count: Count) -> None:
        """Go by what the store holds, to which another run may have added."""
        self.count.total = count.total
        self.advance(count.done - self.count.done)

    def stop_counting(self) -> None:
        pass


class _Log(Reporter):
    """A few whole lines of plain text."""

    def say(self, text: str) -> None:
        self.note(text)

    def _write_count(self) -> None:
        self.say(f"{self.count}.")
        self._written_at = time.monotonic()
        self._written_share = self.count.share

    def start_counting(self, count: Count) -> None:
        super().start_counting(count)
        self._write_count()

    def advance(self, replicates: float) -> None:
        super().advance(replicates)
        has_next_tenth = int(10 * self.count.share) > int(10 * self._written_share)
        if has_next_tenth and time.monotonic() - self._written_at >= _SECONDS_A_LINE:
            self._write_count()

    def stop_counting(self) -> None:
        if self.count.share > self._written_share:
            self._write_count()


class _Terminal(Reporter):
    """A bar, with the other lines above it."""

    def note(self, text: str) -> None:
        from tqdm import tqdm

        tqdm.write(text, file=sys.stderr)

    def say(self, text: str) -> None:
        self.note(text)

    def start_counting(self, count: Count) -> None:
        from tqdm import tqdm

        super().start_counting(count)
        self._bar = tqdm(
            desc=str(count),
            total=1.0,
            initial=count.share,
            bar_format="{bar:20}| {desc}",
            mininterval=_SECONDS_A_DRAWING,
            miniters=0,
        )

    def advance(self, replicates: float) -> None:
        super().advance(replicates)
        self._bar.set_description_str(str(self.count), refresh=False)
        self._bar.n = self.count.share
        self._bar.update(0)

    def stop_counting(self) -> None:
        self._bar.close()


class _Notebook(Reporter):
    """One output of the cell, which is drawn again in its place. It needs no widgets."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: list[str] = []
        self._waiting_for = ""
        self._output: Any = None
        self._drawn_at = -math.inf

    def _draw(self) -> None:
        from IPython.display import display

        lines = [*self._lines, self._waiting_for] if self._waiting_for else [*self._lines]
        rows = [_as_html(line) for line in lines]
        if self.count.total:
            bar = f'<progress value="{self.count.share:.4f}"></progress>'
            lines.append(str(self.count))
            rows.append(f"{bar} {self.count}")
        content = {
            "text/plain": "\n".join(lines),
            "text/html": f'<div style="white-space: pre-wrap">{"<br>".join(rows)}</div>',
        }
        if self._output is None:
            show: Any = display  # it has no annotations
            self._output = show(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)
        self._drawn_at = time.monotonic()

    def note(self, text: str) -> None:
        self._lines.append(text)
        self.waiting("")

    def say(self, text: str) -> None:
        self.note(text)

    def waiting(self, text: str) -> None:
        self._waiting_for = text
        self._draw()

    def start_counting(self, count: Count) -> None:
        super().start_counting(count)
        self.waiting("")

    def advance(self, replicates: float) -> None:
        super().advance(replicates)
        if time.monotonic() - self._drawn_at >= _SECONDS_A_DRAWING:
            self.waiting("")

    def stop_counting(self) -> None:
        # The count becomes a line like the others, as the next round has a bar of its own.
        last = f"{self.count}."
        self.count = Count(0, 0, 0)
        self.say(last)


def _as_html(text: str) -> str:
    """The text, with any web address in it as a link."""
    link = r'<a href="\g<0>" target="_blank">\g<0></a>'
    return re.sub(r"https?://\S+", link, html.escape(text))


def _is_in_a_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def reporter_for(progress: bool) -> Reporter:
    """The reporter that suits the place where this process's messages go."""
    if not progress:
        return Reporter()
    if _is_in_a_notebook():
        return _Notebook()
    return _Terminal() if sys.stderr.isatty() else _Log()


def start_reporting(progress: bool) -> Reporter:
    """A reporter that has said the first words of a run."""
    reporter = reporter_for(progress)
    reporter.waiting("Preparing the study.")
    return reporter


def shorten_traceback(interrupt: KeyboardInterrupt) -> None:
    """Have a notebook show an interrupt's notes, and not the calls that it came through."""
    lines = [" ".join(["Stopped.", *getattr(interrupt, "__notes__", [])])]
    # IPython documents this method as the way for an exception to show itself.
    vars(interrupt)["_render_traceback_"] = functools.partial(list, lines)
