/* An xTR in the kernel: LISP-GPE encapsulation, re-encapsulation and decapsulation of a channel.
 *
 * It runs on the ingress of both of an xTR's interfaces. MOST_CHILDREN comes from the topology's size.
 */
#include "multicast.bpf.h"

#include "merge.bpf.h"
#include "tunnel.bpf.h"

struct way_in {
    __u32 interface;
    ip_address source, group;
    rloc_address parent; /* All zeros for the site's own source. */
};

struct ways_out {
    __u32 uplink, lan; /* lan is 0 if no host wants the channel. */
    rloc_address rloc;
    __u8 to_router[ETH_HLEN], to_hosts[ETH_HLEN];
    __u32 count;
    rloc_address children[MOST_CHILDREN];
};

COPIED_TABLE(routes, struct way_in, struct ways_out);

/* A global function takes no pointer, so this one finds the processor's copy of the route again. */
__attribute__((noinline)) int send_to_child(struct __sk_buff *packet, __u64 place)
{
    __u32 processor = bpf_get_smp_processor_id();
    const struct ways_out *out = bpf_map_lookup_elem(&routes_copy, &processor);
    if (!out || place >= MOST_CHILDREN)
        return 0;
    rloc_address child = out->children[place];
    if (is_second_copy(out->uplink, word_for(child)) || address_tunnel(packet, child))
        return 0;
    return bpf_clone_redirect(packet, out->uplink, 0);
}

/* The packet has room for the tunnel's headers already. */
static __always_inline void send_to_children(struct __sk_buff *packet, const struct ways_out *out,
                                             const ip_header *inner)
{
    bpf_skb_store_bytes(packet, 0, out->to_router, sizeof out->to_router, 0);
    write_tunnel(packet, inner, out->rloc);
    for (__u32 i = 0; i < MOST_CHILDREN && i < out->count; i++)
        send_to_child(packet, i);
}

SEC("tc")
int forward(struct __sk_buff *packet)
{
    struct tunnel outer;
    ip_header inner;
    __u32 offset = read_frame(packet, packet->protocol, &outer, &inner);
    if (!offset)
        return TC_ACT_OK;

    struct way_in way_in = {packet->ifindex, inner.saddr, inner.daddr};
    if (offset == TUNNELLED) {
        if (!is_intact(packet, &outer) || !take_ecn(&outer, &inner))
            return TC_ACT_SHOT;
        way_in.parent = outer.ip.saddr;
    } else if (add_room_for_tunnel(packet)) {
        return TC_ACT_SHOT;
    }
    const struct ways_out *out = USED_PART_OF(routes, &way_in, children);
    if (!out || ttl_of(&inner) <= 1)
        return TC_ACT_SHOT;
    decrease_ttl(packet, TUNNELLED, &inner);

    begin_copying(packet, TUNNELLED, &inner, word_for(way_in.parent));
    if (out->count)
        send_to_children(packet, out, &inner);

    if (!out->lan || is_second_copy(out->lan, 0) || remove_tunnel(packet))
        return TC_ACT_SHOT;
    bpf_skb_store_bytes(packet, 0, out->to_hosts, sizeof out->to_hosts, 0);
    return bpf_redirect(out->lan, 0);
}
