"""Units of time, as options and columns' names spell them."""

from __future__ import annotations

import re

from topologies.readers.attributes import plain

DAY_S = 24 * 3600

_SPELLINGS = {
    1e-9: "nanoseconds nanosecond nanosec nanos nano nsecs nsec ns",
    1e-6: "microseconds microsecond microsec micros micro usecs usec us",
    1e-3: "milliseconds millisecond millisecs millisec millis milli msecs msec ms",
    1.0: "seconds second secs sec s",
    60.0: "minutes minute mins min",
    3600.0: "hours hour hrs hr h",
    float(DAY_S): "days",
}
UNITS_S = {name: unit_s for unit_s, names in _SPELLINGS.items() for name in names.split()}
_WORD_BREAK = re.compile(r"[\W\d_]+|(?<=[a-z]{2})(?=[A-Z])")


def unit_name(unit_s: float) -> str:
    return _SPELLINGS[unit_s].split()[0]


def unit_among_words(name: str) -> float | None:
    """Return the unit in a name that we do not know, such as `Zeit (ms)` or `msSinceStart`."""
    words = [plain(word) for word in _WORD_BREAK.split(name) if word]
    if words and words[-1] in UNITS_S:
        return UNITS_S[words[-1]]
    # Elsewhere in a name, these are as likely to mean something else: `min_time`, `us_start`.
    others = (word for word in words if word not in ("s", "h", "us", "min", "second"))
    return next((UNITS_S[word] for word in others if word in UNITS_S), None)
