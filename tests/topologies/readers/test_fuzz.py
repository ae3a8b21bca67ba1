"""Whatever is in a file, it gives a topology or a one-line TopologyError."""

import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.topologies.readers.test_readers import SAVED_AS
from tests.topologies.samples import EVERY_FORMAT
from topologies import TopologyError, to_json

AWKWARD = [
    *"\n\t\"'[]{}<>|,;#&\\\x0c\x85\u2028²٣İ",
    *["", "0", "-1", "1e999", "nan", "1,000", "9" * 19, "9" * 5000, "null", "[]", "{}", "END"],
]
FUZZ = settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])


@st.composite
def edited(draw, sample):
    words = re.findall(r"\w+|\W", sample)
    places = st.integers(0, len(words) - 1)
    for _ in range(draw(st.integers(1, 3))):
        words[draw(places)] = draw(st.sampled_from(AWKWARD) | st.sampled_from(tuple(words)))
    return "".join(words[: draw(st.none() | places)])


def check(read, content):
    try:
        topology = read(content)
    except TopologyError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert read(to_json(topology)).links == topology.links


@pytest.mark.parametrize("sample", EVERY_FORMAT, ids=lambda sample: ascii(sample[:12]))
@FUZZ
@given(data=st.data())
def test_edited_text(read, sample, data):
    check(read, data.draw(edited(sample)))


@settings(FUZZ, max_examples=200)
@given(st.sampled_from(EVERY_FORMAT), st.sampled_from(list(SAVED_AS)), st.data())
def test_damaged_bytes(read, sample, form, data):
    saved = SAVED_AS[form](sample)
    place = data.draw(st.integers(0, 1000)) % len(saved)
    check(read, saved[:place] + data.draw(st.binary(max_size=4)) + saved[place + 1 :])
