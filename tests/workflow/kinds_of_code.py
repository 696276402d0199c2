"""Kinds of code that users write. Each has a function `f` of a path, and a number to edit.

In a kind's files, `@` stands for that number, and is 2 before the edit and 3 after it. The edit
changes a result only on a path that ends above 10^9, so computing values again cannot show it.
"""

import textwrap
from typing import NamedTuple

_BODY = """
def f(path):
    if path[-1] > 1e9:
        {imports}
        return {rare}
    return path[-1]
"""


class Kind(NamedTuple):
    rare: str  # the expression that only a huge path reaches
    module: str = ""  # what comes before `f` in its module
    imports: str = "pass"  # a statement inside `f`
    helper: str = ""  # the module `helper`, which lies in the same package
    after: str = ""  # what comes after `f`
    is_seen: bool = True

    def files(self, number):
        """The text of each file, by its path from the study's folder."""
        body = _BODY.format(imports=self.imports, rare=self.rare)
        texts = {
            "mine/__init__.py": "",
            "mine/main.py": textwrap.dedent(self.module) + body + textwrap.dedent(self.after),
            "mine/helper.py": textwrap.dedent(self.helper),
            "data.txt": "@",
        }
        # A decorator's `@` is followed by a name.
        return {path: _numbered(text, number) for path, text in texts.items()}


def _numbered(text, number):
    pieces = text.split("@")
    joined = pieces[0]
    for piece in pieces[1:]:
        joined += ("@" if piece[:1].isalpha() else str(number)) + piece
    return joined


_SCALING = """
    import functools

    class Scaled:
        def __init__(self, function, factor):
            functools.update_wrapper(self, function)
            self.factor = factor

        def __call__(self, x):
            return self.factor * self.__wrapped__(x)
"""
_LAG_ONE = """
    from dataclasses import dataclass
    import hermsim as hs

    @dataclass(frozen=True)
    class LagOne(hs.Estimator):
        def __call__(self, increments):
            x = increments - increments.mean(axis=1, keepdims=True)
            return (x[:, 1:] * x[:, :-1]).mean(axis=1) / (x**@).mean(axis=1)
"""

KINDS = {
    "literal": Kind("@"),
    "constant": Kind("C", "C = @"),
    "helper function": Kind("g(1)", "def g(x):\n    return @ * x"),
    "default argument": Kind("g()", "def g(x=@):\n    return x"),
    "closure": Kind("g()", "def make(c):\n    return lambda: c\ng = make(@)"),
    "lambdas in a dictionary": Kind("G['a']()", "G = {'a': lambda: @, 'b': lambda: 1}"),
    "comprehension and f-string": Kind("len([f'{x!r:>{@}} {\"a\"}' for x in path])"),
    "array": Kind("W[500]", "import numpy as np\nW = np.full(1000, @)"),
    "masked array": Kind("W.sum()", "import numpy as np\nW = np.ma.masked_less([1, 2, 3], @)"),
    "npz file": Kind(
        "T['c']",
        """
        import io
        import numpy as np
        FILE = io.BytesIO()
        np.savez(FILE, c=@)
        FILE.seek(0)
        T = np.load(FILE)
        """,
    ),
    "set of words": Kind("len(S)", "S = {'a', 'b', 'c', 'd', 'e@'}"),
    "norm": Kind("norm.cdf(@)", "from scipy.stats import norm"),
    "choice of a distribution": Kind(
        "D.cdf(1)", "from scipy.stats import norm, cauchy\nD = {2: norm, 3: cauchy}[@]"
    ),
    "frozen distribution": Kind("D.cdf(1)", "from scipy import stats\nD = stats.t(@)"),
    "own distribution": Kind(
        "D.pdf(1)",
        """
        from scipy import stats

        class Power(stats.rv_continuous):
            def _pdf(self, x):
                return x**@
        D = Power(a=0, b=1)
        """,
    ),
    "linregress": Kind("linregress(path, path**@).slope", "from scipy.stats import linregress"),
    "choice of a ufunc": Kind("G(1)", "import numpy as np\nG = {2: np.exp, 3: np.log}[@]"),
    "interpolator": Kind(
        "G(0.5)", "from scipy.interpolate import CubicSpline\nG = CubicSpline([0, 1], [0, @])"
    ),
    "DataFrame": Kind(
        "T.x.sum()",
        """
        import pandas as pd
        days = pd.date_range("2020-01-01", periods=2)
        T = pd.DataFrame({"x": [1.0, @], "name": ["a", "b"]}, index=days)
        """,
    ),
    "DataArray": Kind("T.sum()", "import xarray as xr\nT = xr.DataArray([1, @], dims='x')"),
    "NamedTuple": Kind(
        "Pair(1).b",
        "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: int\n    b: int = @",
    ),
    "method of a NamedTuple": Kind(
        "P.g()",
        """
        from typing import NamedTuple

        class Pair(NamedTuple):
            a: int

            def g(self):
                return @ * self.a
        P = Pair(1)
        """,
    ),
    "dataclass": Kind(
        "Options().lags[0]",
        """
        from dataclasses import dataclass, field

        @dataclass
        class Options:
            lags: list = field(default_factory=lambda: [@])
        """,
    ),
    "Estimator subclass": Kind("LagOne()(path[None])[0]", _LAG_ONE),
    "Enum": Kind("Lag.LONG.value", "import enum\nclass Lag(enum.Enum):\n    LONG = @"),
    "inherited property": Kind(
        "Child().c",
        """
        class Parent:
            @property
            def c(self):
                return @

        class Child(Parent):
            pass
        """,
    ),
    "static method": Kind("A.g()", "class A:\n    @staticmethod\n    def g():\n        return @"),
    "slots": Kind("A.c", "class B:\n    __slots__ = ('c',)\nA = B()\nA.c = @"),
    "dictionary subclass": Kind(
        "D['a']", "class Lazy(dict):\n    def __missing__(self, key):\n        return @\nD = Lazy()"
    ),
    "namespace": Kind("N.c", "import types\nN = types.SimpleNamespace(c=@)"),
    "partial": Kind("g(1)", "import functools\ng = functools.partial(pow, @)"),
    "cache": Kind("g()", "import functools\n@functools.cache\ndef g():\n    return @"),
    "numba": Kind("g()", "import numba\nC = @\n@numba.njit\ndef g():\n    return C"),
    "vectorize": Kind("g(1)", "import numpy as np\ng = np.vectorize(lambda x: @ * x)"),
    "frompyfunc": Kind("g(1)", "import numpy as np\ng = np.frompyfunc(lambda x: @ * x, 1, 1)"),
    "singledispatch": Kind(
        "g(1)",
        """
        import functools

        @functools.singledispatch
        def g(x):
            return 0

        @g.register
        def _(x: int):
            return @
        """,
    ),
    "decorating function": Kind(
        "0",
        """
        import functools

        def capped(limit):
            def decorate(function):
                @functools.wraps(function)
                def wrapper(path):
                    return min(function(path), limit)
                return wrapper
            return decorate
        """,
        after="f = capped(@ * 1e9)(f)",
    ),
    "decorating class": Kind("g(1)", _SCALING + "    g = Scaled(abs, @)"),
    "context manager": Kind(
        "g().__enter__()", "import contextlib\n@contextlib.contextmanager\ndef g():\n    yield @"
    ),
    "logger and generator": Kind(
        "LOG.info(RNG) or @",
        "import logging, random\nLOG = logging.getLogger(__name__)\nRNG = random.Random()",
    ),
    "path beside the module": Kind(
        "len(FILE.name)", "from pathlib import Path\nFILE = Path(__file__).parent / 'table@.txt'"
    ),
    "module attribute": Kind("helper.C", "from . import helper", helper="C = @"),
    "relative import inside": Kind("C", imports="from .helper import C", helper="C = @"),
    "submodule import inside": Kind("helper.C", imports="from mine import helper", helper="C = @"),
    "dotted import inside": Kind("mine.helper.C", imports="import mine.helper", helper="C = @"),
    "getattr with a literal": Kind("getattr(helper, 'C')", "from . import helper", helper="C = @"),
    # The manual lists these as unseen.
    "file": Kind("float(open('data.txt').read())", is_seen=False),
    "environment variable": Kind(
        "float(os.environ['LAG'])", "import os\nos.environ['LAG'] = '@'", is_seen=False
    ),
    "eval": Kind("eval('C')", "C = @", is_seen=False),
    "computed name": Kind(
        "getattr(helper, 'c'.upper())", "from . import helper", helper="C = @", is_seen=False
    ),
    "importlib": Kind(
        "importlib.import_module('mine.helper').C",
        "import importlib",
        helper="C = @",
        is_seen=False,
    ),
    "random generator": Kind(
        "RNG.normal()", "import numpy\nRNG = numpy.random.default_rng(@)", is_seen=False
    ),
}
