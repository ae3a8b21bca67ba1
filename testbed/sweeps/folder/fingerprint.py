"""What a folder's runs were made from, so that runs of other inputs or code never join them.

`sweep.json` holds the settings that the runs share. Its key `fingerprint` has the digests of the
inputs, of the modules that those import, and of the testbed's code.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from testbed.errors import BadInput
from testbed.storage.files import make_folder, write_file
from testbed.sweeps.execution.own_code import Digests, code_digests, code_words, differing
from testbed.sweeps.planning.inputs import ITSELF, Input, Inputs
from testbed.version import VERSION

RECORD = "sweep.json"
_KEPT_RUNS = "runs/*.json", "*/progress.json"
_NOT_SETTINGS = "fingerprint", "version", "inputs", "cases"
_MAY_GROW = "seeds", "varied", "order"
"""A folder that lists its cases takes more of them, and more seeds."""
_SECTIONS = {"fixed": "[options]", "varied": "[vary]", "order": "[vary]"}
_AFRESH = "choose another --out, or remove the folder"


@dataclass(frozen=True)
class Stored:
    """The contents of a folder's `sweep.json`. Early releases kept no `code` or `inputs`."""

    settings: dict[str, Any]
    version: str | None
    code: Digests | None
    inputs: dict[str, Digests]
    files: Digests | None
    """The digests that `testbed sweep` keeps by path."""
    cases: list[str] | None = None
    """The key of each case that has had a run. Its place gives the number in its runs' names."""

    @classmethod
    def read(cls, folder: Path) -> Stored | None:
        """Return `None` if the folder has no finished run, and so nothing that could be stale."""
        try:
            if not any(any(folder.glob(pattern)) for pattern in _KEPT_RUNS):
                return None
            record = json.loads((folder / RECORD).read_bytes())
            kept = record.get("fingerprint", {})
            return cls(
                {key: value for key, value in record.items() if key not in _NOT_SETTINGS},
                kept.get("version"),
                dict(kept["code"]) if kept else None,
                {role: dict(digests) for role, digests in kept.get("inputs", {}).items()},
                dict(record["inputs"]) if "inputs" in record else None,
                list(record["cases"]) if "cases" in record else None,
            )
        except (FileNotFoundError, ValueError, TypeError, KeyError, AttributeError):
            cause = f"its {RECORD} is missing or damaged"
            raise BadInput(f"{folder} holds runs, but {cause}; {_AFRESH}") from None
        except OSError as error:
            raise BadInput(f"cannot read {error.filename}: {error.strerror}") from None

    def has(self, wanted: Input) -> bool:
        """Say whether these runs had an input with the same content, in any role."""
        return wanted.digests in self.inputs.values()


class Fingerprint:
    def __init__(
        self, folder: Path, settings: Mapping[str, Any], inputs: Inputs, as_is: bool = False
    ) -> None:
        """Compare the folder's runs with those that would be made now. Nothing is written yet.

        Raises `BadInput` if they differ, unless they are an earlier release's or `as_is` is set.
        """
        self.folder, self.inputs, self.code = folder, inputs, code_digests()
        self._record = json.loads(json.dumps(settings))
        self._stored = Stored.read(folder)
        self.foreign: str | None = None
        """Why the folder's runs are only shown, and no other may join them."""
        if self._stored:
            self._refuse_other_settings(self._stored)
            self.foreign = judge(folder, self._stored, self._changes(self._stored), as_is)
        elif as_is:
            raise BadInput(f"{folder} holds no run for --as-is to show")

    @property
    def warning(self) -> str | None:
        return self.foreign and f"These figures were {self.foreign}, and may not be today's."

    def admit(self, new_runs: int, advice: str = "") -> None:
        """Record the fingerprint before runs are made, or refuse those that would be mixed in."""
        if self.foreign:
            if new_runs:
                raise BadInput(
                    f"{self.folder} lacks {new_runs} of the runs, and its others were"
                    f" {self.foreign}. Old and new runs are never mixed: {_AFRESH}{advice}"
                )
            return
        earlier = self._stored.inputs if self._stored else {}  # A command may name only some.
        inputs = earlier | {role: each.digests for role, each in self.inputs.by_role.items()}
        kept = {"version": VERSION, "inputs": inputs, "code": self.code}
        try:
            make_folder(self.folder)
            write_file(self.folder / RECORD, json.dumps(self._record | {"fingerprint": kept}))
        except OSError as error:
            raise BadInput(f"cannot write to {self.folder}: {error.strerror}") from None

    def require_unedited(self) -> None:
        """Refuse a run that may have read a module which was edited after the sweep began."""
        if edited := self.inputs.edited_modules():
            raise BadInput(
                f"{', '.join(edited)} changed during the sweep. The runs from before are kept;"
                f" undo the change to resume, or {_AFRESH}"
            )

    def _refuse_other_settings(self, stored: Stored) -> None:
        now = {key: value for key, value in self._record.items() if key not in _NOT_SETTINGS}
        then = stored.settings | {key: now.get(key) for key in _MAY_GROW if stored.cases}
        changes = list(self._other_settings(then, now, (), stored.code is not None))
        if changes:
            changed = ", ".join(dict.fromkeys(changes))
            raise BadInput(f"{self.folder} holds a sweep that differs in {changed}; {_AFRESH}")

    def _other_settings(
        self, then: Any, now: Any, keys: tuple[str, ...], knows_contents: bool
    ) -> Iterator[str]:
        if then == now:
            return
        if isinstance(then, dict) and isinstance(now, dict):
            for key in then | now:
                inner = then.get(key), now.get(key), (*keys, key), knows_contents
                yield from self._other_settings(*inner)
        elif not self._is_respelt(then, now, knows_contents):
            name = " ".join([_SECTIONS.get(keys[0], keys[0]), *keys[1:]])
            name = re.sub(r"^\[options] (?=(each|on|script)$)", "", name)
            yield f"{name} ({_shown(then)} then, {_shown(now)} now)"

    def _is_respelt(self, then: Any, now: Any, knows_contents: bool) -> bool:
        """Say whether only paths differ. The files' digests tell if they are the same inputs."""
        if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
            pairs = zip(then, now, strict=True)
            return all(a == b or self._is_respelt(a, b, knows_contents) for a, b in pairs)
        is_path = any(each.is_path and each.given == now for each in self.inputs.by_role.values())
        if not (is_path and isinstance(then, str)):
            return False
        return knows_contents or PurePath(then).name == PurePath(now).name

    def _changes(self, stored: Stored) -> list[str]:
        changes = []
        for role, each in self.inputs.by_role.items():
            for name in differing(stored.inputs.get(role, each.digests), each.digests):
                changes.append(each.given if name == ITSELF else f"{name} (for {each.given})")
        if stored.code is None and stored.files:
            contents = set(self.inputs.digests().values())
            changes += [name for name, digest in stored.files.items() if digest not in contents]
        return list(dict.fromkeys(changes))


def judge(folder: Path, stored: Stored, changed_inputs: list[str], as_is: bool) -> str | None:
    """Say why a folder's runs may only be shown, or raise `BadInput` if they are stale."""
    files = differing(stored.code, code_digests()) if stored.code else []
    is_earlier = stored.version != VERSION
    changes = changed_inputs + ([code_words(files)] if files and not is_earlier else [])
    if changes and not as_is:
        raise BadInput(
            f"{folder} holds a sweep that differs in {', '.join(changes)}; to measure again,"
            f" {_AFRESH}. --as-is shows its old figures"
        )
    if changes:
        return f"measured before a change to {', '.join(changes)}"
    if is_earlier and stored.code is None and stored.files is None:
        return "measured by an earlier release, which kept no record of its inputs' content"
    return "measured by an earlier release" if is_earlier else None


def _shown(value: Any) -> str:
    if value is None:
        return "not given"
    text = " ".join(map(str, value)) if isinstance(value, list) else str(value)
    text = text.replace("\n", "; ")
    return text if len(text) <= 60 else f"{text[:57]}..."
