"""A compiled SDE gives what the plain solver gives, and never uses a stale value."""

import functools
import math
import pickle
import types
import warnings

import cloudpickle
import numba
import numpy as np
import pytest
from scipy import special

import hermsim as hs
from hermsim_core import sample
from hermsim_core.kernels.runge_kutta import solve_paths
from hermsim_core.models import coefficients, slowness
from hermsim_core.models.coefficients import UsersFunction

ROSENBLATT = hs.Hermite(2, 0.7)
compiles = pytest.mark.heavy("numba compiles for a second or more")
halves = pytest.mark.heavy("the plain solver halves thousands of steps")

RATE = 2.0
COUNT = 4
TABLE = np.array([1.0, 2.0, 3.0])
RATES = {"slow": 1.0}
settings = types.ModuleType("settings")
settings.rate = 2.0


def draw(model, replicates=3, steps=64):
    return sample(ROSENBLATT, steps, replicates=replicates, model=model, method="lattice", rng=1)


def general_drift(t, x, pull=0.0, cube=0.0, square=0.0, wall=0.0, jump=0.0):
    smooth = np.cos(t) - pull * x - cube * x**3 + square * x**2
    return smooth - wall * np.where(x > 0.3, x - 0.4, 0) - jump * np.sign(x)


def general_diffusion(x, t, root=0.0):
    return 1 + root * np.sqrt(np.maximum(x + 1, -root * 1e-3))


general = functools.partial(hs.SDE, general_drift, general_diffusion)


def solved(model):
    """Paths and their outcome, on heavy tails that fill no whole group or tile of the solver."""
    increments = np.random.default_rng(1).standard_t(3, size=(19, 150)) / 10
    paths = np.empty((19, 51))
    return paths, model.drive_and_check(increments, ROSENBLATT, hs.Grid(50, 2.0), None, paths)


@pytest.mark.parametrize(
    ("parameters", "cause", "is_stiff"),
    [
        ({"pull": -1, "cube": 1}, None, False),
        pytest.param({"square": 1.0, "start": 0.3}, "blew up", False, marks=halves),
        ({"root": 2.0}, "left the domain", False),
        pytest.param({"pull": 300}, None, True, marks=halves),
        pytest.param({"wall": 1e5}, "too stiff", False, marks=halves),
        pytest.param({"jump": 2.0}, None, True, marks=halves),
    ],
    ids=["wells", "blow-up", "domain", "stiff", "given up", "jump"],
)
def test_both_solvers_give_the_same_paths_failures_and_stiffness(parameters, cause, is_stiff):
    expected, expected_outcome = solved(general(**parameters))
    paths, outcome = solved(general(**parameters, jit=True))
    np.testing.assert_allclose(paths, expected, rtol=1e-9, atol=1e-9)
    assert outcome == expected_outcome
    assert bool(outcome.needed_substeps) == is_stiff
    assert (cause in outcome.failures.cause) if cause else not outcome.failures.times
    assert 0 < outcome.failures.times < len(paths) or not cause


def test_a_compiled_path_does_not_depend_on_the_others():
    model = general(cube=30.0, substeps=1, jit=True)
    together = draw(model, replicates=21)
    for row in (0, 7, 20):
        np.testing.assert_array_equal(draw(model, replicates=[row])[0], together[row])


def test_other_parameters_and_an_unpickled_function_are_not_compiled_again():
    draw(general(pull=1.0, jit=True))
    before = len(solve_paths.signatures)
    # A function of a notebook is pickled by value, and so arrives as a new object.
    drift = types.FunctionType(general_drift.__code__, {"np": np}, "drift", (0.0,) * 5)
    unpickled = pickle.loads(cloudpickle.dumps(drift))
    assert unpickled is not drift
    for pull in (1, 2.5):
        paths = draw(hs.SDE(unpickled, general_diffusion, start=pull, pull=pull, jit=True))
        np.testing.assert_allclose(paths, draw(general(start=pull, pull=pull)), atol=1e-9)
    assert len(solve_paths.signatures) == before


def helper(x, power=1, *, factor=1.0):
    return factor * RATE * x**power


@numba.njit
def jitted(t, x):
    return -RATE * x


def in_place(t, x):
    x[x < 0] = 0
    x *= -1
    return x


def keyword_only(x, t=0, share=2, *, rate, whole=3):
    return -rate * x * share / whole


def doubled(function):
    @functools.wraps(function)
    def wrapper(t, x):
        return 2 * function(t, x)

    return wrapper


WRITTEN_FOR_ARRAYS = {
    "where": (lambda t, x: np.where((x > 0) & (t < 1), -x, 1), {}),
    "clip": (lambda t, x: -np.clip(x, 0, None), {}),
    "like": (lambda t, x: np.ones_like(x) + np.zeros_like(x) + np.full_like(x, 2), {}),
    "where on a table": (lambda t, x: np.where(TABLE > 1, TABLE, 0).sum() * x, {}),
    "length": (lambda t, x: np.ones(len(x)), {}),
    "in place": (in_place, {}),
    "helper": (lambda t, x: -helper(x, factor=3.0), {}),
    "module": (lambda t, x: -settings.rate * np.pi * x, {}),
    "jitted": (jitted, {}),
    "numba.vectorize": (lambda t, x: numba_sign(x), {}),
    "np.vectorize": (np.vectorize(lambda x, t: -x if x > 0 else 1.0), {}),
    "decorated": (doubled(lambda t, x: -x), {}),
    "keyword only": (keyword_only, {"rate": 1}),
    "partial": (functools.partial(lambda a, t, x, b=1: t - a * x / b, 2, b=3), {}),
    "ufunc": (np.subtract, {}),
    "constant": (lambda t, x: 1, {}),
    "truth": (lambda t, x: x > 0, {}),
    "index": (lambda t, x, n: -TABLE[n] * x, {"n": 1}),
    "negative power": (lambda t, x, n: 2**-n * x, {"n": 2}),
    "list": (lambda t, x, c: c[0] + c[1] * x, {"c": [1, -2.5]}),
}
numba_sign = numba.vectorize(lambda x: 1.0 if x > 0 else -1.0)


def compiled_values(function, x, **parameters):
    """The drift of a compiled SDE at time 1/2. This spares compiling the solver around it."""
    is_time_first = function is not keyword_only and not isinstance(function, np.vectorize)
    ready = coefficients.compiled(UsersFunction("drift", function, is_time_first, parameters))
    return [ready.call(0.5, each, ready.parameters) for each in x]


@compiles
@pytest.mark.parametrize("name", WRITTEN_FOR_ARRAYS)
def test_a_function_that_was_written_for_the_plain_solver_compiles(name):
    function, parameters = WRITTEN_FOR_ARRAYS[name]
    paths = draw(hs.SDE(function, jit=True, **parameters))
    np.testing.assert_allclose(paths, draw(hs.SDE(function, **parameters)), atol=1e-9)


def test_an_edited_global_is_seen(monkeypatch):
    def drift(t, x):
        return -helper(x)

    assert compiled_values(drift, [1.0]) == [-2]
    monkeypatch.setitem(globals(), "RATE", 5.0)
    assert compiled_values(drift, [1.0]) == [-5]


def test_powers_of_global_and_enclosed_integers_are_as_in_python():
    base = 10

    def drift(t, x):
        return COUNT**-1 if x > 0 else base**20

    assert compiled_values(drift, [1.0, -1.0]) == pytest.approx([1 / COUNT, 1e20])


@compiles
def test_an_enclosed_index_stays_whole_beside_a_parameter_that_does_not():
    index = 1
    found = compiled_values(lambda t, x, n: TABLE[index] * 2**-n, [1.0], n=2)
    assert found == [TABLE[index] / 4]
    with pytest.raises(ValueError, match="erf"):
        compiled_values(lambda t, x: TABLE[index] * special.erf(x), [1.0])


@compiles
def test_every_kind_of_edit_is_seen(monkeypatch):
    enclosed = 1.0
    table = np.ones(2**18)  # numba reads one as large as this where it lies

    def drift(t, x):
        return jitted(t, x) * enclosed * table[7] * settings.rate

    def value():
        return compiled_values(drift, [1.0])[0]

    assert value() == -4
    enclosed = 3.0
    assert value() == -12
    table[7] = 2
    assert value() == -24
    table = np.ones(2**18)
    assert value() == -12
    monkeypatch.setattr(settings, "rate", 1.0)
    assert value() == -6
    monkeypatch.setitem(globals(), "RATE", 1.0)
    assert value() == -3


@compiles
def test_a_model_that_is_used_again_after_an_edit_gives_the_new_paths(monkeypatch):
    model = hs.SDE(lambda t, x: -RATE * x, jit=True)
    draw(model)
    monkeypatch.setitem(globals(), "RATE", 5.0)
    np.testing.assert_allclose(draw(model), draw(hs.SDE(lambda t, x: -5 * x)), atol=1e-9)


@pytest.mark.parametrize(
    ("drift", "words"),
    [
        (lambda t, x: special.erf(x), "erf"),
        (lambda t, x: -RATES["slow"] * x, "RATES"),
        (lambda t, x, shape=np.tanh: shape(x), "its parameter <ufunc 'tanh'>"),
        pytest.param(lambda t, x: None, "does not give one real number", marks=compiles),
        pytest.param(lambda t, x: 1j * x, "does not give one real number", marks=compiles),
    ],
)
def test_a_function_that_cannot_be_compiled_gets_a_short_message(drift, words):
    with pytest.raises(ValueError, match=f"^numba cannot compile the drift: .*{words}") as caught:
        draw(hs.SDE(drift, jit=True))
    assert len(str(caught.value)) < 300
    assert "leave out jit" in str(caught.value)


@compiles
@pytest.mark.parametrize(
    ("drift", "words"),
    [
        (lambda t, x: 1 - int(t + 2) ** -1 * x, "The compiled drift gives 1 .* where Python gives"),
        (lambda t, x: -TABLE[int(4 * t)] * x, r"The compiled drift failed \(IndexError"),
    ],
)
def test_what_numba_would_get_wrong_is_refused(drift, words):
    with pytest.raises(ValueError, match=words):
        draw(hs.SDE(drift, jit=True))


def aliased(t, x):
    y = x
    y *= 0.5
    return -(x + y)


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, x: np.mean(x) - x,
        pytest.param(aliased, marks=compiles),
        pytest.param(lambda t, x: np.max(x) - x, marks=compiles),
        pytest.param(lambda t, x: np.min(x) - x, marks=compiles),
        pytest.param(lambda t, x: x[0] - x, marks=compiles),
        pytest.param(lambda t, x: -x / len(x), marks=compiles),
    ],
)
def test_a_function_that_differs_on_an_array_is_warned_of(drift):
    """Compiled, the first of these drifts is 0, and the paths would be those of the noise."""
    with pytest.warns(hs.HermsimWarning, match="drift .* one replicate at a time"):
        hs.SDE(drift, start=1.0, jit=True).try_compiling(hs.Grid(64, 1.0))


@compiles
@pytest.mark.parametrize(
    "drift",
    [
        lambda t, x: -x * ((x > 5) + (x > 6)),
        lambda t, x: -x * ((np.abs(2 * x) > 5) + (t > 6)),
    ],
)
def test_a_sum_of_comparisons_is_refused_though_no_path_meets_it(drift):
    with pytest.raises(ValueError, match="drift adds two comparisons"):
        hs.SDE(drift, jit=True).try_compiling(hs.Grid(64, 1.0))


@compiles
def test_comparisons_that_both_solvers_read_alike_are_compiled():
    def drift(t, x):
        stairs = (t > 0.3) + (t > 0.6)
        return stairs + x * (1.0 * (x > 0) + (x > 0.5)) - 3 * x * ((x > 0) | (x > 0.5))

    np.testing.assert_allclose(draw(hs.SDE(drift, jit=True)), draw(hs.SDE(drift)), atol=1e-9)


@compiles
def test_a_solution_at_rest_is_not_refused_for_its_rounding():
    paths = draw(hs.SDE(lambda t, x: 0.3**3 - x**3, 0, start=0.3 + 1e-15, jit=True))
    np.testing.assert_allclose(paths, 0.3)


@compiles
def test_a_compiled_function_may_be_written_for_numbers():
    model = hs.SDE(0, lambda t, x: 2.0 if x < 100 else math.sin(x), jit=True)
    paths = draw(model)
    np.testing.assert_allclose(paths, 2 * draw(None, steps=256)[:, ::4], atol=1e-9)
    np.testing.assert_array_equal(model.noise_scale(np.linspace(0, 1, 65), paths), 2)


@pytest.mark.parametrize(
    "drift", [lambda t, x, jit: -jit * x, lambda t, x, **given: -given["jit"] * x]
)
@pytest.mark.parametrize("value", [True, False, 2.5])
def test_a_function_keeps_a_parameter_of_its_own_that_is_called_jit(drift, value):
    expected = draw(hs.SDE(lambda t, x: -value * x, substeps=1))
    np.testing.assert_array_equal(draw(hs.SDE(drift, substeps=1, jit=value)), expected)


@pytest.mark.parametrize(
    ("options", "words"), [({"jit": "yes"}, "not true or false"), ({"jitt": True}, "mean 'jit'")]
)
def test_a_bad_jit_is_explained(options, words):
    with pytest.raises(ValueError, match=words):
        general(**options)


def test_a_slow_call_suggests_jit_once_and_gives_no_warning(monkeypatch, capsys):
    monkeypatch.setattr(slowness, "_printed", set())
    monkeypatch.setattr(slowness, "_SLOW_SECONDS", 50 * slowness.SECONDS_A_PLAIN_STEP)

    def printed(model, steps=64):
        with warnings.catch_warnings(action="error"):
            draw(model, steps=steps)
        return capsys.readouterr().err

    assert not printed(general(substeps=1), steps=32)
    assert not printed(general(substeps=1, jit=False))
    assert not printed(general(substeps=1, jit=True))
    assert "jit=True" in printed(hs.Chain(general(substeps=1), np.exp))
    assert not printed(general(substeps=1))
    assert "**keywords" in printed(hs.SDE(lambda t, x, **unused: -x, substeps=1, jit=True))
