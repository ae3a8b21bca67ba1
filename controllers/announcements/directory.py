"""Who sends to each group and who listens to it, as the sites have said."""

from __future__ import annotations

from controllers.agent import Channel
from controllers.wire.sap import Notice

HOLD_S = 30.0
"""How long a source may be silent, and how long the directory remembers a silent site."""


class Directory:
    def __init__(self) -> None:
        self._groups: dict[str, dict[tuple[str, Channel], float]] = {}
        """For each group: the sites that have sent a notice, its subject, and when it expires."""

    def hear(self, site: str, notice: Notice, now: float) -> list[tuple[str, Notice]]:
        """Take a site's notice, and return what to tell to which sites."""
        channel, key = notice.channel, (site, notice.channel)
        known = {k: end for k, end in self._groups.pop(channel.group, {}).items() if end > now}
        is_new = known.pop(key, None) is None
        others = [(other, subject) for other, subject in known if other != site]
        if not notice.has_ended:
            known[key] = now + HOLD_S
        if known:
            self._groups[channel.group] = known
        if not channel.is_any_source:
            return [(other, notice) for other, subject in others if subject.is_any_source]
        if is_new and not notice.has_ended:
            return [(site, Notice(subject)) for _, subject in others if not subject.is_any_source]
        return []
