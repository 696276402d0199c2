"""Which parts of a user's code differ between two fingerprints."""

import collections

from hermsim_core.functions.fingerprints import (
    CODE,
    CONSTANT,
    DATA,
    PYTHON,
    SCHEME,
    SOURCE,
    SYNTAX,
    VERSION,
    Fingerprint,
    digest,
)

# Scheme 1 has this for an object that it had met before, which says nothing about the object.
_MET_BEFORE = digest("again")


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
