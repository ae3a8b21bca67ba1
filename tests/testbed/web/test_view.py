"""What the live page is told of a run."""

from contextlib import closing

from testbed import Testbed
from testbed.web.server import application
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


def test_the_routes_of_the_releases_answer_with_their_keys(tmp_path):
    released = {
        "graph": "title source is_excerpt nodes links",
        "state": "at_s receivers packets packet_bits latency_ms messages tree protection overlay"
        " needs_graph broken dead flows news",
        "router/as1": "name label links sections",
    }
    options = {"engine": "simulate", "source": "as2", "receivers": ["as7"], "out": tmp_path}
    with Testbed("tiny", **options) as t, closing(View(t)) as view:
        client = application(t, view, "token").test_client()
        for route, keys in released.items():
            assert set(keys.split()) <= client.get(f"/token/{route}").json.keys()
        assert client.get("/token/state").json["receivers"] == {"as7": True}
        assert list(client.get("/token/link/as1/as6").json) == ["as1 > as6", "as6 > as1"]
        for file in "", "page.js", "map.js", "charts.js", "page.css", "plotly.js":
            with client.get(f"/token/{file}") as answer:
                assert answer.status_code == 200
