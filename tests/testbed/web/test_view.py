"""What the live page is told of a run."""

from contextlib import closing

from testbed import Testbed
from testbed.web.view import View


def test_the_stream_stops_at_a_failure_before_another_packet_is_followed(tmp_path, monkeypatch):
    options = {"engine": "simulate", "source": "as2", "receivers": ["as3", "as7"], "out": tmp_path}
    with Testbed("tiny", protocol="pim", **options) as t, closing(View(t)) as view:
        view.state()
        view.close()
        monkeypatch.setattr(view, "_renew_readings", lambda: None)
        whole = set(view.state()["flowing"])
        assert whole == set(t.tree().links) > {("as1", "as6"), ("as6", "as7")}
        t.link("as6", "as1", "drop")
        state = view.state()
        assert set(state["flowing"]) == whole - {("as1", "as6"), ("as6", "as7")}
        assert set(state["tree"]) == whole
        t.node("as2", "down")
        assert view.state()["flowing"] == []
