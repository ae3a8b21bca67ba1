/* Unicast LISP with static mappings, which carries IPv6 sites' unicast across an IPv4 core.
 *
 * It runs on both hooks of an xTR's uplink, before any other program and under either kind of xTR.
 * The xTR's kernel routes the packets, as if the uplink had IPv6.
 */
#include <linux/if_packet.h>

#include "multicast.bpf.h"

#include "tunnel.bpf.h"

/* By a site's prefix, which is the first 64 bits of its hosts' addresses. */
TABLE(rlocs, __u64, rloc_address);

static __always_inline long set_ethernet_type(struct __sk_buff *packet, __be16 type)
{
    return bpf_skb_store_bytes(packet, ETH_HLEN - sizeof type, &type, sizeof type, 0);
}

static __always_inline const rloc_address *rloc_of(const ip_address *host)
{
    return bpf_map_lookup_elem(&rlocs, host);
}

SEC("tc")
int encapsulate(struct __sk_buff *packet)
{
    ip_header inner;
    if (!read_ip_header(packet, &inner))
        return TC_ACT_UNSPEC;
    const rloc_address *own = rloc_of(&inner.saddr), *far_end = rloc_of(&inner.daddr);
    if (!own || !far_end) /* The kernel's own MLD ends here too. */
        return TC_ACT_STOLEN;
    if (add_room_for_tunnel(packet) || set_ethernet_type(packet, bpf_htons(ETH_P_RLOC)))
        return TC_ACT_SHOT;
    write_tunnel(packet, &inner, *own);
    return address_tunnel(packet, *far_end) ? TC_ACT_SHOT : TC_ACT_OK;
}

SEC("tc")
int decapsulate(struct __sk_buff *packet)
{
    struct tunnel outer;
    ip_header inner;
    if (packet->protocol != bpf_htons(ETH_P_RLOC) || !read_tunnel(packet, &outer, &inner) ||
        is_routed_multicast(&inner))
        return TC_ACT_UNSPEC;
    const rloc_address *own = rloc_of(&inner.daddr);
    if (!own || *own != outer.ip.daddr || !take_ecn(&outer, &inner) || remove_tunnel(packet))
        return TC_ACT_SHOT;
    set_ethernet_type(packet, bpf_htons(ETH_P_FAMILY));
    bpf_skb_store_bytes(packet, BARE, &inner, sizeof inner, 0);
    bpf_skb_change_type(packet, PACKET_HOST); /* A switch's RLOC has another Ethernet address. */
    return TC_ACT_OK;
}
