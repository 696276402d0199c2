"""Reading a Python function: what it does, and which names it uses."""

import ast
import dis
import functools
import inspect
import operator
import textwrap
import types
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Instructions that vary with the layout of the source, or with what else is in its cell.
_PADDING = {"NOP", "PUSH_NULL", "EXTENDED_ARG", "RESUME", "PRECALL"}
# Fields of the syntax tree that change no result.
_IGNORED_FIELDS = {"ctx", "kind", "type_comment", "annotation", "returns"}


def _constant_text(value: Any) -> str:
    if isinstance(value, types.CodeType):
        return compiled_text(value)
    if isinstance(value, frozenset):  # its order differs from process to process
        return repr(sorted(map(repr, value)))
    return repr(value)


def compiled_text(code: types.CodeType) -> str:
    """What the code does, without its comments, docstring and line numbers.

    The text differs between versions of Python. Stores hold its digest, so it must never change.
    """
    kept = [each for each in dis.get_instructions(code) if each.opname not in _PADDING]
    offsets = [each.offset for each in kept]
    lines = [repr(code.co_varnames)]
    for each in kept:
        argument = each.argval
        if each.opcode in dis.hasjrel:
            argument = int(np.searchsorted(offsets, argument))
        elif each.opname == "KW_NAMES" and each.arg is not None:
            argument = code.co_consts[each.arg]
        lines.append(f"{each.opname.replace('METHOD', 'ATTR')} {_constant_text(argument)}")
    return "\n".join(lines)


def source_text(code: types.CodeType) -> str | None:
    """The source lines without their comments, which is what stores of hermsim 0.1.0 digest."""
    try:
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(code))))
    except (OSError, TypeError, SyntaxError):
        return None


def _is_blank(node: Any) -> bool:
    """Whether a node is a docstring, or an empty piece that some Pythons put in an f-string."""
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)
    return isinstance(node, ast.JoinedStr) and not node.values


def _tree_text(node: Any) -> str:
    if isinstance(node, list):
        return f"[{', '.join(_tree_text(entry) for entry in node if not _is_blank(entry))}]"
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if isinstance(node, ast.JoinedStr):
        pieces = [piece for piece in node.values if getattr(piece, "value", None) != ""]
        return f"f{_tree_text(pieces)}"
    if not isinstance(node, ast.AST):
        return repr(node)
    # Later Pythons add fields, which are empty in code that earlier ones can run.
    fields = [
        f"{name}={_tree_text(value)}"
        for name, value in ast.iter_fields(node)
        if name not in _IGNORED_FIELDS and value not in (None, [])
    ]
    return f"{type(node).__name__}({', '.join(fields)})"


@functools.lru_cache(maxsize=16)
def _definitions(source: str) -> dict[tuple[str, int], list[ast.AST]]:
    """The functions of a file, by their name and first line. Lambdas may share both."""
    found: dict[tuple[str, int], list[ast.AST]] = {}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Lambda):
            found.setdefault(("<lambda>", node.lineno), []).append(node)
        elif isinstance(node, ast.FunctionDef):
            first_line = (node.decorator_list[0] if node.decorator_list else node).lineno
            found.setdefault((node.name, first_line), []).append(node)
    return found


def syntax_text(code: types.CodeType) -> str | None:
    """What the code does, in a form that all versions of Python share. None if it has no source."""
    try:
        lines, _ = inspect.findsource(code)
        nodes = _definitions("".join(lines)).get((code.co_name, code.co_firstlineno))
    except (OSError, TypeError, SyntaxError):
        return None
    return None if nodes is None else _tree_text(nodes)


@dataclass
class Uses:
    """The names in a function, and in the functions that are defined inside it."""

    variables: dict[str, Any] = field(default_factory=dict)  # global and enclosing ones
    assigned: set[str] = field(default_factory=set)
    attributes: set[str] = field(default_factory=set)
    modules: list[types.ModuleType] = field(default_factory=list)  # those that it imports


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def names_in(function: types.FunctionType) -> set[str]:
    """The globals, built-ins and attributes that a function names."""
    return {name for code in _codes(function.__code__) for name in code.co_names}


def closure(function: types.FunctionType) -> dict[str, Any]:
    """The variables that a function has from the function that defined it."""
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            cells[name] = cell.cell_contents
        except ValueError:  # the variable has no value yet
            continue
    return cells


def _imported(
    function: types.FunctionType, name: str, level: int, names: Any
) -> list[types.ModuleType]:
    """The module that an import statement in the function gives, if it can be imported."""
    try:
        # A study's modules have an import of their own.
        run_import = operator.attrgetter("__builtins__")(function)["__import__"]
        return [run_import(name, function.__globals__, None, names or (), level)]
    except Exception:  # the function may be prepared for that
        return []


def uses_of(function: types.FunctionType) -> Uses:
    """What a function reads, assigns and imports. Its imports are carried out."""
    uses = Uses()
    for code in _codes(function.__code__):
        steps = [each for each in dis.get_instructions(code) if each.opname not in _PADDING]
        for index, step in enumerate(steps):
            name = step.argval
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
                uses.variables[name] = function.__globals__[name]
            elif step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"):
                uses.assigned.add(name)
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"):
                uses.attributes.add(name)
            elif step.opname == "IMPORT_NAME":
                # The two steps before it load the number of leading dots and the imported names.
                level, names = steps[index - 2].argval, steps[index - 1].argval
                uses.modules.extend(_imported(function, name, level, names))
        if "getattr" in code.co_names:
            uses.attributes.update(text for text in code.co_consts if isinstance(text, str))
    # Variables such as `__file__` say where the code lies, and not what it does.
    named = {name: value for name, value in uses.variables.items() if not name.startswith("__")}
    uses.variables = dict(sorted(named.items())) | closure(function)
    return uses
