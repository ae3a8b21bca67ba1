"""Users' flows, against what iperf, tcpdump, ffmpeg and plain sockets say of the same packets."""

import json
import re
import signal
import socket
import subprocess
from contextlib import ExitStack

import pytest
from scapy.utils import RawPcapReader

from testbed import Testbed
from testbed.errors import BadInput
from testbed.prompt.base import Prompt
from testbed.report.record import Record
from testbed.sweeps import each
from testbed.sweeps.folder.measured import figures_of
from testbed.web.view import View
from traffic import socket_options

pytestmark = pytest.mark.root

GROUP, SENDER = "232.9.9.9", "10.0.2.130"


class Programs(ExitStack):
    def __init__(self, t):
        super().__init__()
        self._t = t

    def start(self, node, command):
        """Return the process, whose `log` has its output."""
        log = self._t.folder / f"{node}-{len(list(self._t.folder.iterdir()))}.log"
        with log.open("w") as file:
            process = self._t.net[node].popen(
                command.split(), stdout=file, stderr=subprocess.STDOUT
            )
        self.callback(process.kill)
        process.log = log
        return process

    def await_text(self, process, pattern):
        assert self._t.wait_until(lambda: re.search(pattern, process.log.read_text()))
        return re.search(pattern, process.log.read_text())

    def tcpdump(self, node, interface, only):
        path = self._t.folder / f"{node}-{interface}.pcap"
        options = f"-Z root -n -U --immediate-mode -s 100 -i {interface} -w {path}"
        self.await_text(self.start(node, f"tcpdump {options} {only}"), "listening on")
        return path

    def socket(self, node, family):
        host = self._t.engine.site(node).host
        return self.enter_context(host.open_socket(family, socket.SOCK_DGRAM))


def captured(path):
    """Return the size of each IP packet."""
    with RawPcapReader(str(path)) as frames:
        return [about.wirelen - 14 for _, about in frames]


def flow_to(t, destination):
    def found():
        return next((flow for flow in t.flows() if flow["destination"] == destination), None)

    assert t.wait_until(found)
    return found()


def test_the_counts_equal_iperfs_and_tcpdumps_with_loss_and_a_failure(tmp_path, capsys):
    options = {"protocol": "pim", "source": "as2", "receivers": ["as7"], "rate": "100k"}
    with Testbed("tiny", out=tmp_path, **options) as t, Programs(t) as programs:

        def account(name="as7"):
            return flow_to(t, f"{GROUP}:5001")["receivers"][name]

        def await_more(count):
            goal = account()["received"] + count
            assert t.wait_until(lambda: account()["received"] >= goal)

        only, hosts = f"udp and dst {GROUP}", {"as7": "h7", "as3": "h3"}
        dumps = {host: programs.tcpdump(host, "eth0", only) for host in ("h2", *hosts.values())}
        ends = [end for k in t.topology.links for end in ((k.a, k.b), (k.b, k.a))]
        links = [programs.tcpdump(f"as{a}", f"to-as{b}", f"-Q in {only}") for a, b in ends]
        serve = f"iperf -s -u -B {GROUP} -H {SENDER}"
        servers = {name: programs.start(host, serve) for name, host in hosts.items()}
        for server in servers.values():
            programs.await_text(server, "buffer size")
        client = programs.start("h2", f"iperf -c {GROUP} -u -T 32 -t 300 -b 400pps -l 500")
        assert t.wait_until(lambda: len(flow_to(t, f"{GROUP}:5001")["receivers"]) == 2)
        await_more(50)
        way = t.why("as7", flow="flow1").split(": ")[-1].split(" > ")
        assert way[0] == "as2" and set(t.tree().links) < set(t.tree(flow=GROUP).links)

        t.link(*way[-2:], loss="10%")
        assert t.wait_until(lambda: account()["lost"] >= 20)
        t.link(*way[-2:], loss="none")
        await_more(50)
        row = each.measure(t, each.Failure((1, 6), "down"))
        (hit,) = t.failures()[0].as_json()["flows"]
        assert row["flow_lost"] == hit["receivers"]["as7"]["lost"]
        assert account()["served"] and hit["affected"] == ["as7"] and hit["recovery_ms"] > 0
        assert ("as1", "as6") not in t.tree(flow="flow1").links
        view = View(t)
        assert t.wait_until(lambda: view.state()["flows"])
        assert [r["name"] for r in view.state()["flows"][0]["receivers"]] == ["as3", "as7"]
        view.close()

        client.send_signal(signal.SIGINT)
        totals = {n: programs.await_text(s, r"(\d+)/ *(\d+) \(") for n, s in servers.items()}
        assert t.wait_until(lambda: not flow_to(t, f"{GROUP}:5001")["sending"])
        flow = flow_to(t, f"{GROUP}:5001")
        assert (flow["sent"], flow["sent_bytes"]) == (len(sent := captured(dumps["h2"])), sum(sent))
        assert flow["link_bytes"] == sum(sum(captured(link)) for link in links)
        for name, host in hosts.items():
            ours = account(name)
            assert ours["received"] + ours["duplicates"] == len(captured(dumps[host]))
            assert ours["lost"] + ours["missed"] == int(totals[name][1])
        assert account("as3")["lost"] == 0
        by_cause = {cause: count for cause, count in account()["lost_to"].items() if count}
        assert by_cause.keys() == {"random_loss", "failure"}
        assert by_cause["failure"] == hit["receivers"]["as7"]["lost"]

        for line in "flows", "failures", "tree flow1", f"why as7 {GROUP}:5001":
            Prompt(t).onecmd(line)
        said = capsys.readouterr().out
        assert f"flow1 from as2 to {GROUP}:5001 (udp): {flow['sent']:,} packets sent" in said
        assert f"link as1 as6 down, flow1 from as2 to {GROUP}:5001: 1 lost the stream" in said
        assert f"{by_cause['failure']} (link as1 as6 down)" in said
        with pytest.raises(BadInput, match="there is no flow 'flow9'"):
            t.tree(flow="flow9")

    assert json.loads((tmp_path / "results.json").read_text())["flows"][0]["sent"] == flow["sent"]
    figures = figures_of(Record.read(tmp_path))
    assert figures["flow_lost"] == sum(by_cause.values())
    assert figures["flow_recovery_ms"] == hit["recovery_ms"]
    assert 'id="flow-failures"' in (tmp_path / "report.html").read_text()


def drain(sock):
    count = 0
    try:
        while sock.recv(9000, socket.MSG_DONTWAIT):
            count += 1
    except BlockingIOError:
        return count


def test_tunnelled_ipv6_fragments_equal_payloads_unicast_and_mpeg_ts(tmp_path):
    options = {"protocol": "lcast", "xtr": "kernel", "ip": "6", "source": "as2", "rate": "100k"}
    with Testbed("tiny", receivers=["as7"], out=tmp_path, **options) as t, Programs(t) as programs:
        source, host, group = t.net["h2"].IP(), t.net["h7"].IP(), "ff3e::9999"
        with pytest.raises(BadInput, match="the same host"):
            t.watch("h2", "as2")
        t.watch("h2", 7)
        sender, sockets = programs.socket(2, socket.AF_INET6), {}
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 32)
        for port in range(1, 5):
            sockets[port] = sock = programs.socket(7, socket.AF_INET6)
            sock.setsockopt(socket.SOL_SOCKET, 33, 1 << 23)  # SO_RCVBUFFORCE
            sock.bind(("::", port))
        socket_options.join(sockets[1], group, source)
        assert t.wait_until(lambda: sender.sendto(b"?", (group, 1)) and drain(sockets[1]))

        kinds = {2: (group, b"equal"), 3: (group, bytes(4000)), 4: (host, bytes(2000))}
        for loss, rounds in ("none", 5), ("10%", 100), ("none", 5):
            t.link("as6", "as7", loss=loss)
            for _ in range(rounds):
                for port, (address, payload) in kinds.items():
                    sender.sendto(payload, (address, port))
                t.wait(0.003)
            t.wait(0.1)
        clip = "ffmpeg -re -f lavfi -i testsrc=s=320x240:d=1 -g 5 -b:v 1M -f"
        plain = programs.start("h2", f"{clip} mpegts udp://[{group}]:1234")
        wrapped = programs.start("h2", f"{clip} rtp_mpegts rtp://[{group}]:1236?ttl=16")
        assert t.wait_until(lambda: plain.poll() == wrapped.poll() == 0)
        assert t.wait_until(lambda: not flow_to(t, f"[{group}]:2")["sending"])

        for port, (address, payload) in kinds.items():
            flow = flow_to(t, f"[{address}]:{port}")
            ours, got = flow["receivers"]["as7"], drain(sockets[port])
            assert (flow["sent"], ours["received"], ours["duplicates"]) == (110, got, 0)
            assert ours["lost"] + ours["missed"] == 110 - got > 0
            assert (ours["latency_ms"] is None) == (payload == b"equal")
            if payload != b"equal":
                assert ours["lost_to"]["random_loss"] == 110 - got
            assert flow["links"][-1] == ["as6", "as7"] and flow["link_bytes"] > flow["sent_bytes"]
        assert t.tree(flow=f"[{group}]:3").parent == {"as7": "as2"}
        assert len(t.flows()) <= 7  # With RTCP, and without our own stream and probes.
        assert f"[{host}]:4" in t.why("as7")
        for port, formats in (1234, ["mpeg_ts"]), (1236, ["rtp", "mpeg_ts"]):
            flow = flow_to(t, f"[{group}]:{port}")
            ts = flow["receivers"]["as7"]["mpeg_ts"]
            assert flow["formats"] == formats
            assert ts["continuity_errors"] == 0 and ts["key_frame_ms"] > 0

        routers = (t.net[name].home().namespace for name in ("as3", "as5"))
        sender, member = (
            programs.enter_context(r.open_socket(socket.AF_INET6, socket.SOCK_DGRAM))
            for r in routers
        )
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 32)
        member.bind(("::", 9))
        socket_options.join(member, group)
        assert t.wait_until(lambda: sender.sendto(b"?", (group, 9)) and drain(member))
        assert flow_to(t, f"[{group}]:9")["source"] == "as3"
        assert flow_to(t, f"[{group}]:9")["receivers"]["as5"]["received"] > 0

        sockets[1].close()
        assert t.wait_until(lambda: not flow_to(t, f"[{group}]:1234")["receivers"]["as7"]["joined"])
