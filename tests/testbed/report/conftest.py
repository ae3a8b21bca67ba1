"""The browser, and runs that several tests of the pages read."""

import pytest

from testbed import Testbed
from tests.support.browser import browser, tab  # noqa: F401


def simulation(folder, topology="tiny", **options):
    return Testbed(topology, engine="simulate", out=folder, **options)


@pytest.fixture(scope="session")
def mishaps(tmp_path_factory):
    """An overlay in which as4 is served, as3 leaves, as5 crashes and as7 never has a packet."""
    with simulation(tmp_path_factory.mktemp("mishaps"), source=2, receivers=[3, 4, 5]) as t:
        t.link(6, 7, "down")
        t.join(7)
        t.wait(1)
        t.leave(3)
        t.wait(1)
        t.node(5, "down")
        t.wait_recovered()
    return t.folder


@pytest.fixture(scope="session")
def dead_source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dead-source")
    with simulation(folder, protocol="pim", source=2, receivers=[3, 7]) as t:
        t.wait(1)
        t.node(2, "down")
        t.wait(2)
    return t.folder


@pytest.fixture(scope="session")
def cities(tmp_path_factory):
    """A long run on a real map, with one short outage from a failure and one from its repair."""
    ends = {"source": "New York", "receivers": ["Seattle", "Los Angeles", "Houston"]}
    folder = tmp_path_factory.mktemp("cities")
    with simulation(folder, "topohub:topozoo/Abilene", protocol="pim", **ends) as t:
        t.wait(100)
        t.link("New York", "Chicago", "down")
        t.wait(100)
        t.link("New York", "Chicago", "up")
        t.wait(100)
    return t.folder
