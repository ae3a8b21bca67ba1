"""A `Testbed` before, during and after its run, and as users subclass and patch it."""

from dataclasses import replace

import pytest

from testbed import BadInput, Testbed

OPTIONS = {"engine": "simulate", "protocol": "pim", "source": "as2", "receivers": "as7"}


def test_its_methods_call_those_of_a_subclass(tmp_path):
    called = set()

    def noting(name):
        def method(self, *arguments):
            called.add(name)
            return getattr(Testbed, name)(self, *arguments)

        return method

    names = {"start", "stop", "add_channel", "find", "follow", "failures", "wait"}
    with type("Mine", (Testbed,), {n: noting(n) for n in names})(
        "tiny", **OPTIONS, out=tmp_path
    ) as t:
        t.tree()
        t.wait_steady()
        t.wait_recovered()
    assert called == names


def test_the_listeners_and_the_experiment_may_be_replaced_before_the_start(tmp_path):
    t, events = Testbed("tiny", **OPTIONS, out=tmp_path), []
    t.listeners, t.experiment = [events.append], replace(t.experiment, receivers=(3,))
    with t:
        assert list(t.status()) == ["as3"]
    assert [event["node"] for event in events if event["event"] == "join"] == ["as3"]


def test_only_a_running_network_can_be_changed_and_its_figures_outlast_it(tmp_path):
    t = Testbed("tiny", **OPTIONS, out=tmp_path)

    def refuses_changes():
        for change in lambda: t.node("as6", "down"), lambda: t.wait(1), t.follow:
            with pytest.raises(BadInput, match="not running"):
                change()

    refuses_changes()
    assert (t.folder, t.failures(), t.faults()) == (None, [], ({}, []))
    with t:
        t.link("as1", "as6", "down")
    refuses_changes()
    assert [failure.event for failure in t.failures()] == ["link as1 as6 down"]
    with pytest.raises(BadInput, match="runs once"):
        t.start()


def test_the_classes_that_it_was_once_made_of_are_it():
    from testbed.api.control import Control
    from testbed.api.lifecycle import Testbed as Old

    from testbed.api.links import LinkControl

    assert Control is LinkControl is Old is Testbed
