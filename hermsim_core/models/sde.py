"""Stochastic differential equations. See "Driven models" in docs/mathematics.md."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hermsim_core.checks import InputError, warn
from hermsim_core.functions.calls import keywords, require_fit, signature_of
from hermsim_core.functions.code import Code
from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.kernels.runge_kutta import Parameters
from hermsim_core.models import coefficients
from hermsim_core.models.agreement import require_same_values
from hermsim_core.models.base import (
    CheckingModel,
    Failures,
    Outcome,
    checked_substeps,
    failures_in,
    finer_grid,
    require_one_substep,
)
from hermsim_core.models.coefficients import UsersFunction
from hermsim_core.models.runge_kutta import Equation, Solution, solve, solve_compiled
from hermsim_core.models.stiffness import needed_substeps
from hermsim_core.processes import Process, is_hermite
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import explain, show, suggest
from hermsim_core.support.values import flag, in_closed_interval, settle

# By default the noise has at least this many steps in all, and in a unit of time.
_FEWEST_STEPS = 256
_FEWEST_STEPS_A_UNIT = 64

# The names that show which of a function's first two arguments is which. "s" is left out, as it
# stands for a price as often as for a time, and so is "T", which may be a temperature.
_TIME_NAMES = ("t", "time", "times")
_STATE_NAMES = ("x", "y", "state", "value")
_BY_POSITION = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)

# A diffusion counts as constant if it varies by less than this share of itself.
_ROUNDING = 1e-9

# The rough cost of a compiled step, with functions that are dearer than a polynomial.
_SECONDS_A_COMPILED_STEP = 2e-8
# The compiled solver gains nothing from large batches, and smaller arrays use memory again.
_COMPILED_VALUES_AT_ONCE = 2**20

_BLEW_UP = "the solution blew up, or left the domain of its functions"
_TOO_STIFF = (
    "the equation is too stiff for the steps of the noise. Raise substeps until a step is shorter "
    "than the time in which the solution forgets its past, or use OrnsteinUhlenbeck if it is linear"
)

Given = float | str | Callable[..., Any]


@dataclass(frozen=True, init=False, repr=False)
class SDE(CheckingModel):
    """The solution of dX = drift(t, X) dt + diffusion(t, X) dZ, with Z the simulated process.

    For H > 1/2 the integral is Young's, so the ordinary chain rule holds. For H <= 1/2 there are
    several integrals, so the diffusion must be a number. A solution that blows up is NaN from
    there on, and is counted in a warning. If Z is not a Hermite process, the diffusion must be a
    number, and there can be only one substep.

    Parameters
    ----------
    drift, diffusion : float or callable or str
        A number, a function, or "module:function". A function gets a time and an array with the
        value of each replicate, and gives an array like it or a number. The time comes first,
        unless the names of the arguments say otherwise, as in `lambda x, t: -x`.
    start : float
        X(0).
    substeps : int, optional
        Steps of noise to a step of the output. By default the noise has at least 256 steps, and
        at least 64 in a unit of time. If the solution forgets its past faster than that, a warning
        says how many to give.
    jit : bool, optional
        Whether numba compiles the functions into the solver. That takes a few seconds, once in
        each Python process, and gives the same paths far faster. Give it by name. If one of the
        functions takes a parameter called `jit`, or `**keywords`, it goes to that function instead.
    **parameters
        They go to whichever of the two functions names them, and a study can sweep them.

    Examples
    --------
    >>> noise = hs.Hermite(2, 0.7)
    >>> model = hs.SDE(drift=0, diffusion=lambda t, x: x, start=1)
    >>> solution = hs.simulate(noise, model=model, rng=1)
    >>> bool(np.allclose(solution, np.exp(hs.simulate(noise, rng=1))))
    True
    """

    drift: Given
    diffusion: Given
    start: float
    substeps: int | None
    parameters: tuple[tuple[str, Any], ...]

    name: ClassVar[str] = "sde"
    seconds_a_step: ClassVar[float] = 1.5e-7

    def __init__(
        self,
        drift: Given = 0.0,
        diffusion: Given = 1.0,
        start: float = 0.0,
        substeps: int | None = None,
        **parameters: Any,
    ) -> None:
        settle(
            self,
            drift=_checked("drift", drift),
            diffusion=_checked("diffusion", diffusion),
            start=in_closed_interval("start", start),
            substeps=checked_substeps(substeps),
            parameters=tuple(sorted(parameters.items())),
        )
        # This does not ask `is_compiled`, which may have to import the functions.
        if parameters.get("jit") is True:
            settle(self, seconds_a_step=_SECONDS_A_COMPILED_STEP)
            settle(self, values_at_once=_COMPILED_VALUES_AT_ONCE)
        # What is only named is not imported until it is needed.
        if all(code.value is not None for code in self.code.values()):
            self.check()

    def __repr__(self) -> str:
        return f"SDE({', '.join(f'{key}={value!r}' for key, value in self.options.items())})"

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make this model again."""
        own = {key: getattr(self, key) for key in ("drift", "diffusion", "start", "substeps")}
        return own | self.code | dict(self.parameters)

    @property
    def code(self) -> dict[str, Code]:
        """Those of the drift and the diffusion that are functions."""
        both = {"drift": self.drift, "diffusion": self.diffusion}
        return {
            role: Code.of(given, role)
            for role, given in both.items()
            if not isinstance(given, float)
        }

    def _takes(self, role: str, keys: Iterable[str]) -> list[str]:
        """Those of the keys that one of the functions takes as parameters."""
        function = self.code[role].load(role)
        signature = signature_of(function)
        kinds = [each.kind for each in signature.parameters.values()] if signature else []
        if inspect.Parameter.VAR_KEYWORD in kinds:
            return list(keys)
        named = keywords(function, after=2)
        return [key for key in keys if key in named]

    def _arguments(self, role: str) -> dict[str, Any]:
        """The parameters that one of the functions takes."""
        given = dict(self.parameters)
        return {key: given[key] for key in self._takes(role, given)}

    @property
    def passes_on_jit(self) -> bool:
        """Whether `jit` would go to one of the functions, as any other parameter does."""
        return any(self._takes(role, ["jit"]) for role in self.code)

    @property
    def is_compiled(self) -> bool:
        """Whether numba compiles the functions into the solver."""
        # `jit` lies among the parameters, since a function may have one of that name.
        given = dict(self.parameters)
        return "jit" in given and not self.passes_on_jit and bool(given["jit"])

    def check(self) -> None:
        taken = {"jit"}
        known = ["drift", "diffusion", "start", "substeps", "jit"]
        for role, code in self.code.items():
            taken.update(self._arguments(role))
            known.extend(keywords(code.load(role), after=2))
        for key, value in self.parameters:
            if key not in taken:
                raise InputError(
                    f"{key} = {show(value)} is not a parameter of the drift or the diffusion. "
                    f"{suggest(key, known)}"
                )
        for role, code in self.code.items():
            function = code.load(role)
            require_fit(function, f"The {role}", ("t", "x"), self._arguments(role))
            _takes_time_first(function, role)
        given = dict(self.parameters)
        if "jit" in given and not self.passes_on_jit:
            flag("jit", given["jit"])

    def _given(self, role: str) -> UsersFunction | float:
        if role not in self.code:
            return float(getattr(self, role))
        function = self.code[role].load(role)
        is_time_first = _takes_time_first(function, role)
        return UsersFunction(role, function, is_time_first, self._arguments(role))

    def try_compiling(self, grid: Grid) -> None:
        """Refuse functions that do not compile, or that numba gets wrong at X = `start`.

        It takes a small part of the time that compiling them into the solver does.
        """
        for given in (self._given("drift"), self._given("diffusion")):
            if isinstance(given, UsersFunction):
                ready = coefficients.compiled(given)
                at_rest = np.broadcast_to(self.start, grid.steps + 1)
                require_same_values(given, ready, grid.dt, at_rest)

    def _solve(self, increments: Floats, grid: Grid, out: Floats) -> Solution:
        is_compiled = self.is_compiled
        both = [self._given("drift"), self._given("diffusion")]
        drift, diffusion = map(coefficients.compiled if is_compiled else coefficients.plain, both)
        parameters = Parameters(drift.parameters, diffusion.parameters)
        equation = Equation(drift.call, diffusion.call, parameters, self.start)
        if not is_compiled:
            return solve(equation, increments, grid, out)

        try:
            solution = solve_compiled(equation, increments, grid, out)
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"The compiled {' or '.join(self.code)} failed ({explain(error)}). Without jit, "
                "the error shows where."
            ) from error
        for given, ready in zip(both, (drift, diffusion), strict=True):
            if isinstance(given, UsersFunction) and len(increments):
                require_same_values(given, ready, grid.dt, out[0])
        return solution

    def _diffusion_of_arrays(self) -> Callable[[float, Floats], Any]:
        """The diffusion as a function of a time and an array of replicates."""
        given = self._given("diffusion")
        if self.is_compiled and isinstance(given, UsersFunction):
            ready = coefficients.compiled(given)
            return functools.partial(coefficients.compiled_values, ready.call, ready.parameters)
        ready = coefficients.plain(given)
        return lambda t, x: ready.call(t, x, ready.parameters)

    def _substeps(self, process: Process, grid: Grid) -> int:
        if not is_hermite(process):  # a sequence has no finer grid
            return self.substeps or 1
        wanted = max(_FEWEST_STEPS, _FEWEST_STEPS_A_UNIT * grid.t_max)
        return self.substeps or math.ceil(wanted / grid.steps)

    def noise_grid(self, process: Process, grid: Grid) -> Grid:
        if not is_hermite(process) and "diffusion" in self.code:
            raise InputError(
                "A diffusion that is a function needs a Hermite process, whose steps can be made "
                f"small enough for the solver. With {process}, give a number as the diffusion."
            )
        require_one_substep(process, self._substeps(process, grid))
        if process.hurst <= 0.5 and "diffusion" in self.code:
            raise InputError(
                f"hurst = {process.hurst} with a diffusion that is a function has no single "
                "solution: Ito's differs from Stratonovich's. Give a number as the diffusion, or "
                "H above 1/2."
            )
        return finer_grid(grid, self._substeps(process, grid))

    def drive_and_check(
        self, increments: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Outcome:
        solution = self._solve(increments, grid, out)
        # The solver carries a NaN to the last time.
        failures = failures_in(out[:, -1:], _BLEW_UP)
        too_stiff = int(solution.is_too_stiff.sum())
        if too_stiff:
            cause = _TOO_STIFF if too_stiff == failures.times else f"{_BLEW_UP}, or {_TOO_STIFF}"
            failures = Failures(failures.times, cause)
        substeps = increments.shape[1] // grid.steps
        return Outcome(failures, needed_substeps(solution.stiffness, process.hurst, substeps))

    def central_start(self) -> float:
        return self.start

    def noise_scale(self, times: Floats, paths: Floats) -> Floats:
        diffusion = self._diffusion_of_arrays()
        first = np.broadcast_to(diffusion(float(times[0]), paths[:, 0]), len(paths)).astype(float)
        is_constant = np.ones(len(paths), bool)
        if "diffusion" in self.code:
            for t, x in zip(times.tolist(), paths.T, strict=True):
                is_constant &= np.abs(diffusion(t, x) - first) <= _ROUNDING * np.abs(first)
        return np.where(is_constant, np.abs(first), np.nan)


def _meaning(parameter: inspect.Parameter) -> str:
    """What an argument's name says that it is: "time", "state", "unused" or "unknown"."""
    name = parameter.name.strip("_")
    if not name:
        return "unused"
    if name in _TIME_NAMES or name.lower() == "time":
        return "time"
    return "state" if name.lower() in _STATE_NAMES else "unknown"


def _takes_time_first(function: Callable[..., Any], role: str) -> bool:
    """Whether a function is f(t, x) and not f(x, t). One that may be neither is refused."""
    remedy = "Name its first two arguments t and x, in either order, as in lambda t, x: np.sin(x)."
    if isinstance(function, np.ufunc):
        if function.nin == 2:
            return True
        # It would be applied to the time, and would write its result into x.
        raise InputError(f"The {role} {function.__name__} is not a function of (t, x). {remedy}")
    signature = signature_of(function)
    listed = [] if signature is None else list(signature.parameters.values())
    unclear = (
        f"The {role} is given (t, x) in that order, but its signature {signature} does not say "
        f"which is which. {remedy}"
    )
    if len(listed) < 2 or listed[0].kind not in _BY_POSITION:
        if listed and listed[0].kind is inspect.Parameter.VAR_POSITIONAL:
            warn(f"{unclear} A decorator passes the names on with functools.wraps.")
        return True

    first, second = listed[:2]
    meanings = (_meaning(first), _meaning(second))
    # Textbooks write an ordinary differential equation as y' = f(x, y).
    if meanings[0] == "time" or (first.name, second.name) == ("x", "y"):
        return True
    if meanings[1] == "time" or meanings == ("state", "unused"):
        return False
    # In `lambda r, speed=2: ...` the second argument is a parameter, and there is no time.
    is_parameter = meanings[1] == "unknown" and second.default is not second.empty
    if meanings[0] == "state" or is_parameter:
        raise InputError(
            f"The {role} has the signature {signature}, which does not show where the time and "
            f"the value of X go. {remedy}"
        )
    if meanings == ("unknown", "unknown"):
        warn(unclear)
    return True


def _checked(role: str, given: Any) -> Given:
    if isinstance(given, str):
        code = Code.of(given, role)
        return code if code.value is None else code.value
    return given if callable(given) else in_closed_interval(role, given)
