"""Whether a study, with its code as it is now, would continue a store."""

import hashlib
import inspect
import json
from collections.abc import Iterator
from typing import Any

from hermsim.store.edits import (
    Fingerprints,
    as_stored,
    changes,
    fixed_changes,
    part_text,
    stored_versions,
)
from hermsim.store.fingerprints import Fingerprint, fingerprint
from hermsim.store.schema import Attributes
from hermsim.store.store import Store
from hermsim.study.parts import CodeName
from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.gaussian import noise
from hermsim_core.support.messages import show

_SHOWN_DIFFERENCES = 12
_SHOWN_PARTS = 3
HOW_TO_OVERWRITE = (
    "To replace its results and keep what still matches, add --overwrite (overwrite=True in "
    "Python)."
)
# What code looked like before this process ran it, by what it looked like afterwards. A function
# that counts its calls, or keeps a cache, has not been edited by that.
_before_running: dict[str, Fingerprint] = {}
# The same for single parts, as the function of another study may share that cache.
_part_before_running: dict[tuple[str, str], str] = {}


def _as_before_running(now: Fingerprint) -> Fingerprint:
    """The fingerprint that some code had before this process ran it."""
    parts = {name: _part_before_running.get((name, entry), entry) for name, entry in now.items()}
    return _before_running.get(json.dumps(now), parts)


def fingerprints(study: Study) -> Fingerprints:
    """The fingerprints of all the user's code in a study."""
    return {who: fingerprint(*study.loaded(who)) for who in study.code}


class UsersCode:
    """The user's code in a study, as it was before the run called it."""

    def __init__(self, study: Study, accept_edits: bool = False) -> None:
        self.study = study
        self.accept_edits = accept_edits
        self.fingerprints = {
            who: _as_before_running(now) for who, now in fingerprints(study).items()
        }

    def remember(self) -> None:
        """Record how the run changed the code's data, so that a later run sees no edit in that."""
        for who, now in fingerprints(self.study).items():
            before = self.fingerprints[who]
            if now != before and not fixed_changes(before, now):
                _before_running[json.dumps(now)] = before
                for name in now.keys() & before.keys():
                    if now[name] != before[name]:
                        _part_before_running[name, now[name]] = before[name]

    def sources(self) -> dict[str, str]:
        """A digest of the source of each of the user's estimators, which is all format 1 keeps."""
        found = {}
        for entry in self.study.record.estimators:
            if entry.is_built_in:
                continue
            try:
                source = inspect.getsource(entry.code.load(entry.role))
            except (OSError, TypeError):
                continue
            found[entry.label] = hashlib.sha256(source.strip().encode()).hexdigest()[:16]
        return found

    def edited_parts(
        self, store: Store, who: CodeName, stored_who: CodeName | None = None
    ) -> list[str]:
        """How some code differs from the nearest of the versions that the store accepts."""
        versions = [each.get(stored_who or who) for each in stored_versions(store.attrs["code"])]
        found = [changes(old, self.fingerprints[who]) for old in versions if old]
        nearest = min(found, key=len, default=["all of it"])
        return [part_text(key) for key in nearest]

    def edits(self, store: Store) -> list[str]:
        """A line for each piece of code that is not the store's."""
        if store.schema.format_version == 1:
            stored = json.loads(store.attrs["estimator_sources"])
            edited = [key for key, now in self.sources().items() if stored.get(key, now) != now]
            return [f"the source of the estimator {label!r} has changed" for label in edited]
        lines = []
        for who in self.fingerprints:
            parts = self.edited_parts(store, who)
            if parts:
                lines.append(f"the source of {who} has changed: {', '.join(parts[:_SHOWN_PARTS])}")
        return lines

    def accepted_by(self, store: Store) -> Attributes:
        """The store's attributes, once this code counts as the same as its own."""
        if store.schema.format_version == 1:
            return store.attrs | {"estimator_sources": json.dumps(self.sources())}
        versions = [*json.loads(store.attrs["code"]), as_stored(self.fingerprints)]
        return store.attrs | {"code": json.dumps(versions)}


def check_streams(store: Store) -> None:
    if store.attrs["stream_version"] != noise.STREAM_VERSION:
        raise InputError(
            f"The store {store.location} has stream version {store.attrs['stream_version']}, and "
            f"this hermsim has {noise.STREAM_VERSION}, so one seed would give other paths. Use "
            "the hermsim that made it, or a new store."
        )


def _text(value: Any) -> str:
    return "not set" if value is None else show(value)


def _differences(stored: Any, given: Any, key: str = "") -> Iterator[str]:
    """A line for each key in which two studies' dictionaries differ."""
    if isinstance(stored, dict) and isinstance(given, dict):
        for name in stored | given:
            yield from _differences(stored.get(name), given.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given):
        for index, (old, new) in enumerate(zip(stored, given, strict=True)):
            yield from _differences(old, new, f"{key}[{index}]")
    elif stored != given:
        yield f"{key}: {_text(stored)} in the store, {_text(given)} in this study"


def _listed(lines: list[str]) -> str:
    return "".join(f"\n  {line}" for line in lines[:_SHOWN_DIFFERENCES])


def check_match(store: Store, study: Study, code: UsersCode, allow_fewer: bool = False) -> None:
    """Refuse a study that would not continue this store."""
    check_streams(store)
    stored = store.study.to_dict()
    given = study.to_dict()
    if study.seed is None:
        given["seed"] = stored["seed"]
    if allow_fewer or study.replicates > store.study.replicates:
        given["replicates"] = stored["replicates"]
    lines = list(_differences(stored, given))
    if lines:
        raise InputError(
            f"The store {store.location} holds another study:{_listed(lines)}\nOnly replicates "
            f"may change, and only upwards. {HOW_TO_OVERWRITE} Or use a new store: with --reuse "
            "(reuse= in Python) it copies whatever matches from this one."
        )
    edits = [] if code.accept_edits else code.edits(store)
    if edits:
        raise InputError(
            f"The store {store.location} was computed with other code:{_listed(edits)}\n"
            f"{HOW_TO_OVERWRITE} Or use a new store, or restore the code. If the edit changes no "
            "result, add --accept-edits (accept_edits=True in Python)."
        )
    # The labels `order` and `hurst` are results too, and no recomputed path would show a change.
    if study.load_limits() != json.loads(store.attrs.get("limits", "null")):
        raise InputError(
            f"The store {store.location} has another order or hurst than the code of the process "
            f"now gives. {HOW_TO_OVERWRITE} Or use a new store, or restore the code."
        )
