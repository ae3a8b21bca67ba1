"""`--app` and `--rest`, with Ryu's own apps and with a user's files."""

import json
import socket
from http.client import HTTPConnection
from importlib.util import find_spec
from urllib.parse import urlsplit

import pytest

from testbed import BadInput, Testbed
from testbed.config.settings import Settings
from testbed.emulator.preflight import _check_apps
from tests.support.runs import flow, lost

needs_ryu = pytest.mark.skipif(not find_spec("ryu"), reason="Ryu is not installed")

APP = """
from ryu.base.app_manager import RyuApp
{imports}

class Mine(RyuApp):
    OFP_VERSIONS = {versions}
"""


def write(path, imports="", versions=None):
    path.parent.mkdir(exist_ok=True)
    path.write_text(APP.format(imports=imports, versions=versions))
    return path


def check(*apps, **options):
    _check_apps(Settings("tiny", apps=apps, **options))


@pytest.mark.slow
def test_files_find_their_siblings_and_modules_are_found_from_the_users_folder(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "apps" / "first.py", "open('loads', 'a').write('first ')")
    write(tmp_path / "apps" / "second.py", "import first")
    write(tmp_path / "package" / "third.py", "open('loads', 'a').write('third')")
    check("apps/first.py", "apps/second.py", "package.third", "ryu.topology.switches")
    assert (tmp_path / "loads").read_text() == "first third"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("app", "complaint"),
    [
        ("no.such.app", "there is no file or module named no.such.app"),
        ("absent.py", "cannot read absent.py"),
        ("broken", "broken, line 3: ModuleNotFoundError: No module named 'absent'"),
        ("old.py", "Mine speaks only OpenFlow 1.0, and .* OpenFlow 1.3"),
        ("rest.py", "line 3: .* Ryu itself, and not os-ken: add --framework ryu"),
        ("ryu.app.ofctl_rest", "Ryu itself, and not os-ken: add --framework ryu"),
        pytest.param("ryu.app.simple_switch", "speaks only OpenFlow 1.0", marks=needs_ryu),
        pytest.param("ryu.app.absent", "no file or module named ryu.app.absent", marks=needs_ryu),
    ],
)
def test_an_app_that_cannot_run_is_told_why(tmp_path, monkeypatch, app, complaint):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "broken.py", "import absent")
    write(tmp_path / "old.py", versions=[1])
    write(tmp_path / "rest.py", "from ryu.app.wsgi import WSGIApplication")
    with pytest.raises(BadInput, match=complaint):
        check(app)


@pytest.mark.slow
@needs_ryu
def test_rest_needs_an_app_that_has_it_and_a_free_port(tmp_path):
    with pytest.raises(BadInput, match="add --app"):
        Testbed("tiny", rest=True)
    with pytest.raises(BadInput, match="nothing to serve"):
        check(write(tmp_path / "app.py"), rest=True)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(BadInput, match="in use"):
        check("ryu.app.ofctl_rest", framework="ryu", rest_port=taken.getsockname()[1])


def ask(url, body=None, **headers):
    parts = urlsplit(url)
    connection = HTTPConnection(parts.netloc, timeout=60)
    try:
        method = "GET" if body is None else "POST"
        connection.request(method, parts.path, body and json.dumps(body), headers)
        answer = connection.getresponse()
        return answer.status, answer.read().decode()
    finally:
        connection.close()


@pytest.mark.root
@needs_ryu
def test_ofctl_rest_answers_behind_its_token_and_a_learning_switch_sees_unicast(tmp_path):
    apps = ["ryu.app.ofctl_rest", "ryu.app.simple_switch_13", "ryu.controller.dpset"]
    options = {"source": "as2", "receivers": ["as7"], "rate": "200k", "framework": "ryu"}
    log = tmp_path / "logs" / "controller.log"
    with Testbed("tiny", apps=apps, rest=True, out=tmp_path, **options) as t:
        url = t.rest_url
        address, _, token = url.rpartition("/")
        assert address.startswith("http://127.0.0.1:")
        assert sorted(json.loads(ask(f"{url}/stats/switches")[1])) == [2, 7]
        assert ask(f"{url}/stats/flowentry/add", {"dpid": 7, "priority": 77})[0] == 200
        assert t.wait_until(lambda: '"priority": 77' in ask(f"{url}/stats/flow/7")[1])

        assert ask(f"{address}/stats/switches")[0] == 403
        assert ask(f"{url}x/stats/switches")[0] == 403
        assert ask(f"{url}/stats/switches", Host="example.org")[0] == 403
        assert ask(f"{url}/stats/switches", Origin="http://example.org")[0] == 403

        with t.engine.site(2).host.open_socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.sendto(b"unicast", ("10.0.7.130", 9))
        host_to_gateway = "02:00:0a:00:02:82 02:00:0a:00:02:81 1"
        assert t.wait_until(lambda: host_to_gateway in log.read_text())
        flow(t, 5)
        assert lost(t) == {}
    assert not any(token.encode() in f.read_bytes() for f in tmp_path.rglob("*") if f.is_file())
    with pytest.raises(ConnectionRefusedError):
        ask(url)


RAISING = """\
from ryu.base.app_manager import RyuApp
from ryu.controller.handler import CONFIG_DISPATCHER, set_ev_cls
from ryu.controller.ofp_event import EventOFPSwitchFeatures
from ryu.lib import hub

class Mine(RyuApp):
    @set_ev_cls(EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def connected(self, event):
        hub.spawn(lambda: 1 / 0)
        raise KeyError("port")
"""


@pytest.mark.root
@pytest.mark.parametrize("framework", ["os-ken", pytest.param("ryu", marks=needs_ryu)])
def test_an_exception_in_an_apps_handler_or_thread_is_noted_once(tmp_path, framework):
    (app := tmp_path / "mine.py").write_text(RAISING)
    options = {"apps": [str(app)], "framework": framework, "receivers": 1, "rate": "100k"}
    with Testbed("tiny", out=tmp_path / "run", **options) as t:
        assert t.wait_until(lambda: sum("mine.py" in note for note in t.notes) == 2), t.notes
    assert sorted(note.partition("mine.py, ")[2] for note in t.notes if "mine.py" in note) == [
        "line 10: KeyError: 'port'",
        "line 9: ZeroDivisionError: division by zero",
    ]
