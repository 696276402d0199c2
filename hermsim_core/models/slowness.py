"""What it costs to solve an SDE in Python, and the suggestion to compile it.

The suggestion is printed, and is not a warning. Nothing is wrong with the results, and a program
that turns warnings into errors must not stop because it is slow.
"""

import math
import sys

from hermsim_core.models.base import Model
from hermsim_core.models.chain import Chain
from hermsim_core.models.sde import SDE

# A step in Python costs this much however few the replicates are, besides `SDE.seconds_a_step`.
SECONDS_A_PLAIN_STEP = 6e-5
# Compiling takes a few seconds, so it is suggested for work that takes longer than this.
_SLOW_SECONDS = 3.0

_SUGGESTION = (
    "This SDE is solved in Python, which is slow. With jit=True (jit = true in a study file, --set "
    "jit=true in the command) numba compiles it, and it is usually 10 to 300 times as fast."
)
_TAKEN = "First its functions must stop taking **keywords or a parameter called jit."

_printed: set[str] = set()


def plain_equations(model: Model | None) -> list[SDE]:
    """The SDEs in a model that are solved in Python."""
    links = model.models if isinstance(model, Chain) else [model]
    return [link for link in links if isinstance(link, SDE) and not link.is_compiled]


def _undecided(model: Model | None) -> list[SDE]:
    """The plain SDEs whose user has not ruled out compiling by `jit=False`."""
    equations = plain_equations(model)
    return [each for each in equations if each.passes_on_jit or "jit" not in dict(each.parameters)]


def avoidable_seconds(model: Model | None, steps: int, replicates: float, batches: int) -> float:
    """Roughly what compiling would save on so many paths, with `steps` steps of noise each."""
    a_step = batches * SECONDS_A_PLAIN_STEP + replicates * SDE.seconds_a_step
    return len(_undecided(model)) * steps * a_step


def jit_suggestion(model: Model | None, seconds: float) -> str | None:
    """What to tell a user who is about to spend so many `avoidable_seconds`, if anything."""
    if seconds <= _SLOW_SECONDS:
        return None
    is_taken = any(each.passes_on_jit for each in _undecided(model))
    return f"{_SUGGESTION} {_TAKEN}" if is_taken else _SUGGESTION


def suggest_jit_once(model: Model, steps: int, replicates: int) -> None:
    """Print the suggestion before a slow call, unless this process has printed it already."""
    batches = math.ceil(replicates / max(1, model.values_at_once // steps))
    suggestion = jit_suggestion(model, avoidable_seconds(model, steps, replicates, batches))
    if suggestion and suggestion not in _printed:
        _printed.add(suggestion)
        print(suggestion, file=sys.stderr)
