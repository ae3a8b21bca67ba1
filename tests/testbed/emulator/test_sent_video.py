"""Finding the video in a host's UDP packets, which scapy builds."""

from scapy.layers.inet import IP, UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6

from testbed.emulator.observe.sent_video import _Destination, _udp_piece
from traffic import rtp, video

PAYLOAD = next(video.payloads(None))


def test_a_retransmission_is_left_out_and_an_equal_payload_is_not():
    destination = _Destination(tape=None, is_plain=False)
    first, second = (rtp.header(1, number, number * 10**7) + PAYLOAD for number in (1, 2))
    found = [destination.new_bytes(each) for each in (first, second, first, b"an ACK")]
    assert found == [PAYLOAD, PAYLOAD, b"", b""]


def test_fragments_of_either_family_make_up_their_datagram():
    udp = UDP(sport=1, dport=1234) / (3 * PAYLOAD)
    ipv4 = IP(src="10.0.2.130", dst="239.1.1.1")
    ipv6 = IPv6(src="2001:db8::1", dst="ff3e::1") / IPv6ExtHdrFragment()
    for packets in fragment(ipv4 / udp, 1480), fragment6(ipv6 / udp, 1500):
        _, pieces, firsts, lasts = zip(*(_udp_piece(bytes(p)) for p in packets), strict=True)
        assert (firsts, lasts) == ((True, False, False), (False, False, True))
        assert b"".join(pieces)[8:] == 3 * PAYLOAD
