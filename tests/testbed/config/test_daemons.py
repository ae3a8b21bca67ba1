"""`--pim-daemon`, `--daemon` and their templates, as far as no daemon has to run."""

import pytest

from testbed import BadInput, Testbed
from testbed.config.controllers import Controller
from testbed.emulator import preflight
from tests.support.runs import CHECKOUT
from topologies import Link, Node, Topology

FRR, OWN = {"pim_daemon": "frr"}, {"daemon": "mine -f $CONFIG"}


def star(links):
    leaves = range(2, links + 2)
    nodes = [Node(1, label="{{ 6 * 7 }}"), *map(Node, leaves)]
    return Topology("star", nodes, [Link(1, leaf, 1) for leaf in leaves])


def planned(links=3, **options):
    return Testbed(star(links), source="as2", receivers=["as3"], **options).experiment


@pytest.fixture
def template(tmp_path):
    def write(text):
        (file := tmp_path / "my.j2").write_text(text)
        return file

    return write


def test_pimd_runs_on_every_router_or_on_those_named():
    assert planned(**FRR).daemon_routers == [1, 2, 3, 4]
    mixed = planned(pim_daemon="frr:as4, as1")
    assert list(map(mixed.controller, (1, 2))) == [Controller.DAEMON, Controller.AGENT]
    assert mixed.daemon_configurations.keys() == {1, 4}
    assert set(mixed.sites) == {1, 2, 3, 4}
    assert (mixed.protocol.name, mixed.settings.bgp) == ("pim", "frr")
    assert planned(**OWN).settings.bgp == "bird"


def test_pimd_gets_the_runs_timers_and_a_note_names_those_that_it_cannot_have():
    parameters = {"hello_period_s": 1.5, "override_interval_s": 1, "rp": "as4"}
    experiment = planned(**FRR, parameters=parameters, detect_ms=300)
    hub, rp = (experiment.daemon_configurations[node] for node in (1, 4))
    assert hub.count(" ip pim hello 2 7\n ip pim bfd ") == 3
    assert "ip pim rp 10.0.4.1 " in hub
    assert ("interface lo" in hub, "interface lo" in rp) == (False, True)
    notes = "\n".join(experiment.notes)
    assert "hello_period_s is rounded up" in notes
    assert "--set override_interval_s does not reach" in notes
    assert "--set rp" not in notes


def test_the_example_routes_along_the_receivers_paths():
    texts = planned(**OWN, daemon_config=CHECKOUT / "examples/smcroute.j2").daemon_configurations
    route = "mroute from {} source 10.0.2.130 group 232.1.1.1 to {}"
    assert {node: text.splitlines()[-1] for node, text in texts.items()} == {
        2: route.format("site", "to-as1"),
        1: route.format("to-as2", "to-as3"),
        3: route.format("to-as1", "site"),
        4: "phyint site enable",
    }


def test_a_template_has_the_links_addresses_and_no_label(template):
    file = template("$x <{{ router }}> {{ links[0].address }} {{ links[0].remote_address }}\n")
    experiment = planned(**OWN, daemon_config=file)
    near, far = experiment.addresses.link_addresses(1, 2)
    assert experiment.daemon_configurations[1] == f"$x <as1> {near} {far}\n"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("\n{% for %}", "my.j2, line 2: Expected an expression"),
        ("{{ 1 | absent }}", "my.j2, line 1: No filter named"),
        ("{{ intf }}", "my.j2, for as1: 'intf' is undefined; the variables are .* interfaces"),
        ("{{ 1 / (links | length - 1) }}", "for as2: division by zero"),
    ],
)
def test_a_mistake_in_a_template_is_named(template, text, complaint):
    with pytest.raises(BadInput, match=complaint):
        planned(**OWN, daemon_config=template(text))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"pim_daemon": "bird"}, "must be frr, or a list"),
        ({"pim_daemon": ""}, "--pim-daemon"),
        ({"pim_daemon": "frr:"}, "must be frr, or a list"),
        ({"pim_daemon": "frr:as9"}, "as9"),
        ({"daemon": " "}, "must be a command"),
        ({"daemon_config": "my.j2"}, "add --daemon"),
        (OWN | {"daemon_config": "absent.j2"}, "cannot read absent.j2"),
        (FRR | OWN, "does not go with --daemon"),
        (FRR | {"bgp": "bird"}, "needs --bgp frr"),
        (FRR | {"igmp_version": 2}, "needs --igmp-version 3"),
        (FRR | {"protocol": "lcast"}, "no other --protocol"),
        (FRR | {"parameters": {"protect": "mofrr"}}, "protect=mofrr"),
        (OWN | {"engine": "simulate"}, "needs --engine emulate"),
        (OWN | {"ip": 6}, "only with --ip 4"),
        (OWN | {"hosts": 2}, "no --trace or --hosts"),
        (OWN | {"capable": "as1,as2,as3"}, "does not go with --capable"),
        (OWN | {"slow": 2}, "wall clock"),
    ],
)
def test_what_a_daemon_does_not_go_with_is_refused(options, complaint):
    with pytest.raises(BadInput, match=complaint):
        planned(**options)


@pytest.mark.parametrize(("options", "most"), [(FRR, 30), (OWN, 31)])
def test_a_router_with_more_interfaces_than_the_kernel_allows_is_refused(options, most):
    assert 1 in planned(most, **options).daemon_routers
    with pytest.raises(BadInput, match=rf"as1 needs 33 multicast .* {most + 1} links .* 32"):
        planned(most + 1, **options)


def test_a_large_hub_may_keep_our_agent():
    assert planned(40, pim_daemon="frr:as2").daemon_routers == [2]


def test_a_kernel_without_multicast_routing_is_refused(monkeypatch):
    monkeypatch.setattr("testbed.config.machine.problems", lambda *_: [])
    monkeypatch.setattr("testbed.emulator.kernel.mroute.is_supported", lambda: False)
    preflight.check(planned(protocol="pim"))
    with pytest.raises(BadInput, match="needs a kernel with multicast routing"):
        preflight.check(planned(**OWN))
