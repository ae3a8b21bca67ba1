"""Who sent or received a message of which class, in each second."""

from __future__ import annotations

from array import array
from collections import Counter

import numpy as np

from testbed.experiments.lcast.message_classes import MessageClass
from testbed.sweeps import Row

REQUEST = len(MessageClass)
"""The code that stands for `MessageClass.MANAGEMENT` in a message that is no acknowledgement."""
KINDS = REQUEST + 1
QUANTILES = np.linspace(0, 1, 101)
_MANAGEMENT = MessageClass.MANAGEMENT, REQUEST


class Tally:
    """The count of each party's messages in each second.

    Party 0 is the coordinator. The sites follow.
    """

    def __init__(self, sites: int) -> None:
        self._parties = sites + 1
        self.codes_a_second = self._parties * KINDS
        self.codes = array("q")
        """One number for each end of each message, which holds its second, party and kind."""

    def totals(self) -> dict[MessageClass, Counter[int]]:
        """Return the counts of messages by class, and then by party."""
        codes = np.asarray(self.codes) % self.codes_a_second
        counts = np.bincount(codes, minlength=self.codes_a_second).reshape(-1, KINDS)
        counts[:, MessageClass.MANAGEMENT] += counts[:, REQUEST]
        return {
            found: Counter(dict(enumerate(counts[:, found].tolist()))) for found in MessageClass
        }

    def since(self, mark: int) -> tuple[int, int]:
        """Return the coordinator's and the members' messages, since there were `mark` codes."""
        central = int((np.asarray(self.codes[mark:]) % self.codes_a_second < KINDS).sum())
        return central, len(self.codes) - mark - central

    def figures(self, duration_s: float, ases: float) -> Row:
        """Return the peaks of all messages, of management, and of its requests alone.

        `ases` is the mean number that have clients.
        """
        cells, kinds = np.divmod(self.codes, KINDS)
        requests = cells[kinds == REQUEST]
        central = int(np.count_nonzero(requests % self._parties == 0))
        per_as = (len(requests) - central) / ases / duration_s if ases else None
        return (
            self._peaks("", cells, duration_s)
            | self._peaks("management_", cells[np.isin(kinds, _MANAGEMENT)], duration_s)
            | self._peaks("request_", requests, duration_s)
            | {"request_coordinator_per_s": central / duration_s, "request_member_per_s": per_as}
        )

    def _peaks(self, prefix: str, cells: np.typing.NDArray[np.int64], duration_s: float) -> Row:
        busy, counts = np.unique(cells, return_counts=True)
        seconds, parties = np.divmod(busy, self._parties)
        # A replay may run a moment past `duration_s`, and so into a further second.
        last = max(int(duration_s), seconds.max(initial=0))
        peaks, central = np.zeros(self._parties, int), np.zeros(last + 1, int)
        np.maximum.at(peaks, parties, counts)
        central[seconds[parties == 0]] = counts[parties == 0]
        figures = {
            "coordinator_peak": int(peaks[0]),
            "member_peak_p99": float(np.quantile(peaks[1:], 0.99)),
            "coordinator_quantiles": np.quantile(central[: int(duration_s)], QUANTILES).tolist(),
            "member_quantiles": np.quantile(peaks[1:], QUANTILES).tolist(),
            "member_peaks": peaks[1:].tolist(),
        }
        return {prefix + key: value for key, value in figures.items()}
