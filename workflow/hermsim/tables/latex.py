"""Text and tables as LaTeX that `pdflatex` compiles. A label stays text."""

import re
import unicodedata
from collections.abc import Sequence

from hermsim.tables.pivot import CURVED, DOMINATED, FAILED, Pivot, Shown
from hermsim_core.checks import warn

_IN_TEXT = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break these would be read as its options, and the rest as ligatures.
    **{sign: f"{{{sign}}}" for sign in "[]*-`'\""},
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
}
# LaTeX reads these as they are, with its default fonts and no package.
_AS_THEY_ARE = "ßæÆøØœŒłŁı–—‘’“”†‡§¶…°©£€¡¿"  # noqa: RUF001

_GREEK = """
    alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma
    sigma tau upsilon varphi chi psi omega
""".split()  # noqa: SIM905
# LaTeX has no commands for the capitals that look like Latin ones. Unicode has a gap at "-".
_GREEK_CAPITALS = """
    A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega
""".split()  # noqa: SIM905
_SYMBOLS = {
    "ϵ": "epsilon", "ϑ": "vartheta", "ϕ": "phi", "ϖ": "varpi", "ϱ": "varrho", "µ": "mu",  # noqa: RUF001
    "∆": "Delta", "ℓ": "ell", "±": "pm", "×": "times", "·": "cdot", "≤": "leq", "≥": "geq",  # noqa: RUF001
    "≠": "neq", "≈": "approx", "∼": "sim", "∝": "propto", "∞": "infty", "√": "surd",  # noqa: RUF001
    "∑": "sum", "∫": "int", "∂": "partial", "∈": "in", "→": "rightarrow", "′": "prime",  # noqa: RUF001
}  # fmt: skip
_IN_FORMULAS = {"\N{MINUS SIGN}": "-"} | {sign: f"\\{name}" for sign, name in _SYMBOLS.items()}
for _first, _names in ((0x3B1, _GREEK), (0x391, _GREEK_CAPITALS)):
    for _offset, _name in enumerate(_names):
        _IN_FORMULAS[chr(_first + _offset)] = (
            rf"\mathrm{{{_name}}}" if len(_name) == 1 else f"\\{_name}"
        )

# The commands for each combining accent, in text and in a formula.
_ACCENTS = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0305": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"),
    "\u030b": ("H", None),
    "\u030c": ("v", "check"),
    "\u0327": ("c", None),
}
_MARKS = {FAILED: "*", DOMINATED: r"\dagger", CURVED: r"\ddagger"}

# About this many digits fit across the text of the class `article`. The space between two columns
# is as wide as a few of them.
_DIGITS_ACROSS = 72
_DIGITS_BETWEEN = 2


def _letter(base: str, accents: str) -> str | None:
    """One character with its accents, or None if `pdflatex` has no way to set it."""
    if not set(accents) <= _ACCENTS.keys():
        return None
    if base in _IN_FORMULAS:
        formula = _IN_FORMULAS[base]
        for accent in accents:
            if _ACCENTS[accent][1] is None:
                return None
            formula = rf"\{_ACCENTS[accent][1]}{{{formula}}}"
        return f"${formula}$"
    if base.isascii() or base in _AS_THEY_ARE:
        text = _IN_TEXT.get(base, base)
        for accent in accents:
            text = rf"\{_ACCENTS[accent][0]}{{{text}}}"
        return text
    kind = unicodedata.decomposition(base).partition(" ")[0]
    command = {"<super>": "textsuperscript", "<sub>": "textsubscript"}.get(kind)
    plain = unicodedata.normalize("NFKC", base)
    if plain == base:
        return None
    return rf"\{command}{{{escaped(plain)}}}" if command else escaped(plain)


def escaped(text: str) -> str:
    """LaTeX that prints this text. Greek letters and common signs become formulas."""
    printable = "".join(sign if sign.isprintable() else " " for sign in text)
    parts = []
    for base, accents in re.findall("(.)([\u0300-\u036f]*)", printable):
        if base not in _IN_FORMULAS:  # a sign such as ≠ must not be taken apart
            decomposed = unicodedata.normalize("NFD", base)
            base, accents = decomposed[0], decomposed[1:] + accents
        part = _letter(base, accents)
        if part is None:
            whole = unicodedata.normalize("NFC", base + accents)
            codes = " ".join(f"U+{ord(sign):04X}" for sign in whole)
            warn(f"pdflatex cannot set {whole!r} in {text!r}, so the table has {codes} for it.")
            part = f"{{[{codes}]}}"
        parts.append(part)
    # Two formulas in a row would make $$, which starts a displayed one.
    return "".join(
        f"{{}}{part}" if part.startswith("$") and n and parts[n - 1].endswith("$") else part
        for n, part in enumerate(parts)
    )


def formula(number: str) -> str:
    """A number, with or without its error, as a formula."""
    # 1.5e+07 becomes 1.5 \times 10^{7}.
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number)
    return "$" + text.replace("±", r"\pm").replace("inf", r"\infty") + "$"


def _label(text: str) -> str:
    """A label or a heading. A negative number at its end gets a minus sign for its hyphen."""
    found = re.fullmatch(r"(|.* = )(-\d[\d.]*(?:e[+-]\d+)?|\d[\d.]*e[+-]\d+)", text)
    return escaped(found[1]) + formula(found[2]) if found else escaped(text)


def _figure(cell: Shown, with_error: bool) -> str:
    text = str(Shown(cell.value, cell.error if with_error else ""))
    text = text if text in ("", "n/a") else formula(text)
    marks = "".join(_MARKS[mark] for mark in cell.marks)
    # The marks take no width, so that the digits stay in line.
    return rf"{text}\rlap{{$^{{{marks}}}$}}" if marks else text


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _heading_lines(pivot: Pivot) -> list[str]:
    *outer, inner = pivot.spans()
    names = [escaped(name) for name in pivot.row_names]
    lines = []
    for spans in outer:
        cells = [rf"\multicolumn{{{span.width}}}{{c}}{{{_label(span.text)}}}" for span in spans]
        rules = []
        last = len(names)
        for span in spans:
            rules.append(rf"\cmidrule(lr){{{last + 1}-{last + span.width}}}")
            last += span.width
        lines += [_line([""] * len(names) + cells), " ".join(rules)]
    return [*lines, _line(names + [_label(span.text) for span in inner])]


def _width(pivot: Pivot, errors_below: bool) -> int:
    """The width of the table, roughly, in digits."""
    lines = [[*pivot.row_names, *(span.text for span in pivot.spans()[-1])]]
    for labels, cells in zip(pivot.row_labels(), pivot.cells(), strict=True):
        below = [max(cell.value, f"({cell.error})", key=len) for cell in cells]
        lines.append([*labels, *(below if errors_below else map(str, cells))])
    return sum(max(map(len, column)) + _DIGITS_BETWEEN for column in zip(*lines, strict=True))


def pivot_as_latex(
    pivot: Pivot, caption: str, notes: Sequence[str], label: str | None, errors_below: bool | None
) -> str:
    """A `tabular` and its notes. With a caption or a label, they are inside a `table`."""
    if errors_below is None:
        errors_below = _width(pivot, errors_below=False) > _DIGITS_ACROSS
    if errors_below and any(cell.error for cells in pivot.cells() for cell in cells):
        notes = [f"{notes[0]} The errors are in brackets.", *notes[1:]]
    body = []
    for n, (labels, cells) in enumerate(zip(pivot.row_labels(), pivot.cells(), strict=True)):
        if pivot.starts_group(n):
            body.append(r"\addlinespace")
        figures = [_figure(cell, with_error=not errors_below) for cell in cells]
        body.append(_line([*map(_label, labels), *figures]))
        if errors_below and any(cell.error for cell in cells):
            # The closing bracket takes no width, so that the digits stay in line.
            errors = [rf"({formula(cell.error)}\rlap{{)}}" if cell.error else "" for cell in cells]
            body.append(_line([""] * len(labels) + errors))
    columns = "l" * len(pivot.row_names) + "r" * len(pivot.column_keys)
    is_wide = _width(pivot, errors_below) > _DIGITS_ACROSS
    lines = [
        r"\centering",
        *([r"\footnotesize\setlength{\tabcolsep}{4pt}"] if is_wide else []),
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        *_heading_lines(pivot),
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        r"\par\smallskip\footnotesize",
        *(rf"{escaped(note)}\par" for note in notes),
    ]
    if caption or label:
        opening = [r"\begin{table}[htbp]", rf"\caption{{{escaped(caption)}}}\smallskip"]
        lines = [*opening, *([rf"\label{{{label}}}"] if label else []), *lines, r"\end{table}"]
    else:
        lines = [r"\par\medskip\begingroup", *lines, r"\endgroup\medskip"]
    return "\n".join([r"% This table needs \usepackage{booktabs}.", *lines, ""])
