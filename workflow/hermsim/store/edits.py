"""How a store keeps the fingerprints of a user's code, and which parts differ between two."""

import ast
import collections
import json

from hermsim.store.fingerprints import (
    CODE,
    CONSTANT,
    DATA,
    DEFAULTS,
    FIELD,
    PYTHON,
    ROOT,
    SCHEME,
    SOURCE,
    SYNTAX,
    VERSION,
    Fingerprint,
    digest,
)
from hermsim.study.parts import CodeName

# The fingerprints of all the user's code in a study.
Fingerprints = dict[CodeName, Fingerprint]

# What messages call the parts of a fingerprint. These words may change.
_WORDS = {
    CODE: "the code of ",
    SOURCE: "the source of ",
    SYNTAX: "the definition of ",
    CONSTANT: "the constant ",
    DATA: "the data in ",
    ROOT: "the object itself",
    DEFAULTS: "'s defaults",
    FIELD: " as a field",
}
# Stores of hermsim 0.1.0 have these phrases in their keys, so these tables must never change.
_OLD_KINDS = {
    "the code of ": CODE,
    "the source of ": SOURCE,
    "the definition of ": SYNTAX,
    "the constant ": CONSTANT,
    "the data in ": DATA,
    "the version of ": VERSION,
}
_OLD_NAMES = {"the object itself": ROOT, "'s defaults": DEFAULTS, " as a field": FIELD}
_OLD_ROLES = {"transform": "model"}

# Scheme 1 has this for an object that it had met before, which says nothing about the object.
_MET_BEFORE = digest("again")


def part_text(key: str) -> str:
    """What a message calls a part of a fingerprint."""
    for mark, words in _WORDS.items():
        key = key.replace(mark, words)
    return key


def as_stored(fingerprints: Fingerprints) -> dict[str, Fingerprint]:
    """Fingerprints as one entry of a store's attribute `code`."""
    return {f"{who.role}:{who.name}": parts for who, parts in fingerprints.items()}


def _from_old_key(key: str) -> str:
    for phrase, kind in _OLD_KINDS.items():
        if key.startswith(phrase):
            key = kind + key.removeprefix(phrase)
    for phrase, mark in _OLD_NAMES.items():
        key = key.replace(phrase, mark)
    return key


def _read_version(stored: dict[str, Fingerprint]) -> Fingerprints:
    found = {}
    for key, parts in stored.items():
        if key.startswith("the "):  # as in "the estimator 'mine:f'"
            _, role, quoted_name = key.split(" ", 2)
            who = CodeName(_OLD_ROLES.get(role, role), ast.literal_eval(quoted_name))
            found[who] = {_from_old_key(part): entry for part, entry in parts.items()}
        else:
            role, _, name = key.partition(":")
            found[CodeName(role, name)] = parts
    return found


def stored_versions(attribute: str) -> list[Fingerprints]:
    """The versions of the user's code that a store accepts, from its attribute `code`."""
    return list(map(_read_version, json.loads(attribute)))


def _differs(name: str, old: Fingerprint, new: Fingerprint) -> bool:
    if name not in old or name not in new:
        return not name.startswith(SYNTAX)  # the source of a notebook's function may be gone
    old_digest, *notes = old[name].split()
    new_digest = new[name].split()[0]
    versions = [VERSION + note for note in notes if VERSION + note in new]
    is_upgraded = any(old[version] != new[version] for version in versions)
    return old_digest != new_digest and not is_upgraded


def _digests_by_name(parts: Fingerprint, kinds: tuple[str, ...]) -> dict[str, set[str]]:
    """The digests that both schemes compute alike. Parts that share a name are put together."""
    found = collections.defaultdict(set)
    for name, entry in parts.items():
        has_notes = " " in entry
        if name.startswith(kinds) and not has_notes and entry != _MET_BEFORE:
            found[name.rstrip("'")].add(entry)
    return found


def _changes_between_schemes(old: Fingerprint, new: Fingerprint) -> list[str]:
    """Each scheme has parts that the other lacks. So an edit is a digest that replaces another."""
    kinds = (CODE if old[PYTHON] == new[PYTHON] else SOURCE, CONSTANT, DATA)
    before = _digests_by_name(old, kinds)
    after = _digests_by_name(new, kinds)
    return [name for name in after if before[name] - after[name] and after[name] - before[name]]


def changes(old: Fingerprint, new: Fingerprint) -> list[str]:
    """The parts that differ. Compiled code is compared on one Python, and its syntax across two."""
    if old.get(SCHEME) != new.get(SCHEME):
        return _changes_between_schemes(old, new)
    kinds = (CODE if old[PYTHON] == new[PYTHON] else SYNTAX, CONSTANT, DATA)
    return [name for name in old | new if name.startswith(kinds) and _differs(name, old, new)]


def fixed_changes(old: Fingerprint, new: Fingerprint) -> list[str]:
    """The changes that running the code cannot have made."""
    names = [name for name in changes(old, new) if name in old and name in new]
    return [name for name in names if not name.startswith(DATA)]
