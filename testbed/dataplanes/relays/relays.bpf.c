/* The forwarder, with AMT's relays and gateways (RFC 7450), on the ingress of every router interface.
 *
 * A relay hands its copies to the loopback's input, from where the kernel routes them.
 */
#include "forwarder.bpf.h"

#define AMT
#include "tunnel.bpf.h"

#define LOOPBACK 1

struct endpoint {
    ip_address address;
    __be16 port, unused;
};

struct tunnels_out {
    ip_address relay;
    __u32 count;
    struct endpoint gateways[MOST_GATEWAYS];
};

struct tunnel_in {
    ip_address relay, gateway, source, group;
};

struct site {
    __u32 interface;
    __u8 to_hosts[ETH_HLEN], unused[2];
};

COPIED_TABLE(sent, struct way_in, struct tunnels_out);
COPIED_TABLE(accepted, struct tunnel_in, struct site);
TABLE(routers, __u32, __u32); /* For each interface, its router's towards the site. */

/* A global function takes no pointer, so this one finds the processor's copy of the entry again. */
__attribute__((noinline)) int send_to_gateway(struct __sk_buff *packet, __u64 place)
{
    __u32 processor = bpf_get_smp_processor_id();
    const struct tunnels_out *out = bpf_map_lookup_elem(&sent_copy, &processor);
    if (!out || place >= MOST_GATEWAYS)
        return 0;
    struct endpoint gateway = out->gateways[place];
    if (address_tunnel_to_port(packet, gateway.address, gateway.port))
        return 0;
    return bpf_clone_redirect(packet, LOOPBACK, BPF_F_INGRESS);
}

static __always_inline int relay(struct __sk_buff *packet, ip_header *ip,
                                 const struct way_in *way_in, const struct tunnels_out *tunnels)
{
    if (!admit(packet, ip, 1))
        return TC_ACT_SHOT;
    const struct ways_out *out = USED_PART_OF(routes, way_in, interfaces);
    for (__u32 i = 0; out && i < MOST_OUTPUTS && i < out->count; i++) {
        COUNT(out->interfaces[i], sent);
        bpf_clone_redirect(packet, out->interfaces[i], 0);
    }

    const __u8 loopbacks[2 * ETH_ALEN] = {0};
    if (add_room_for_tunnel(packet))
        return TC_ACT_SHOT;
    bpf_skb_store_bytes(packet, 0, loopbacks, sizeof loopbacks, 0);
    write_tunnel(packet, ip, tunnels->relay);
    for (__u32 i = 0; i < MOST_GATEWAYS && i < tunnels->count; i++)
        send_to_gateway(packet, i);
    return TC_ACT_STOLEN;
}

/* Any other packet goes on: to the next router, or to a socket that takes no data. */
static __always_inline int decapsulate(struct __sk_buff *packet)
{
    struct tunnel outer;
    ip_header inner;
    if (read_frame(packet, packet->protocol, &outer, &inner) != TUNNELLED)
        return TC_ACT_OK;
    struct tunnel_in tunnel = {outer.ip.saddr, outer.ip.daddr, inner.saddr, inner.daddr};
    const struct site *site = COPY_OF(accepted, &tunnel);
    __u32 interface = packet->ifindex;
    const __u32 *own = bpf_map_lookup_elem(&routers, &interface);
    if (!site || !own || *own != site->interface)
        return TC_ACT_OK;
    if (!is_intact(packet, &outer) || !take_ecn(&outer, &inner) || remove_tunnel(packet) ||
        !admit(packet, &inner, 1))
        return TC_ACT_SHOT;
    COUNT(site->interface, sent);
    bpf_skb_store_bytes(packet, 0, site->to_hosts, sizeof site->to_hosts, 0);
    return bpf_redirect(site->interface, 0);
}

SEC("tc")
int forward(struct __sk_buff *packet)
{
    ip_header ip;
    if (!read_routed_multicast(packet, &ip))
        return decapsulate(packet);
    struct way_in way_in = {packet->ifindex, ip.saddr, ip.daddr};
    const struct tunnels_out *tunnels = USED_PART_OF(sent, &way_in, gateways);
    return tunnels ? relay(packet, &ip, &way_in, tunnels) : forward_natively(packet, &ip);
}
