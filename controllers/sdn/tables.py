"""What the switches hold, and the messages that change it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator

from controllers.agent import Action
from controllers.switch import Add, Delete, Entry, Modify


class Tables:
    """The entries that the controller has put in the switches.

    Each entry has an owner, such as a tree, which says all that it wants at once.
    """

    def __init__(self) -> None:
        self._owned: dict[Hashable, dict[Hashable, Entry]] = {}

    def replace(self, owner: Hashable, entries: Iterable[Entry] = ()) -> Iterator[Action]:
        """Yield the commands that replace an owner's entries.

        Add before deleting. List a group before the entries that use it.
        """
        old = self._owned.pop(owner, {})
        new: dict[Hashable, Entry] = {entry.key: entry for entry in entries}
        if new:
            self._owned[owner] = new
        for key, entry in new.items():
            if key not in old:
                yield Add(entry)
            elif old[key] != entry:
                yield Modify(entry)
        yield from (Delete(entry) for key, entry in reversed(old.items()) if key not in new)

    def forget(self, switch: int) -> None:
        for owner, entries in self._owned.items():
            self._owned[owner] = {key: e for key, e in entries.items() if e.switch != switch}
