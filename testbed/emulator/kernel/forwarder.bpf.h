/* A router's forwarding by (S,G).
 *
 * Interface indexes are unique across a run's routers, so one pair of maps serves them all. State
 * is keyed by the interface that a channel must arrive on, which makes the lookup itself the
 * reverse-path check. MOST_OUTPUTS comes from the topology's largest degree.
 *
 * A packet that no channel's state accepts may be on its group's shared tree. Those entries have
 * SHARED_TREE added to their interface, and the one for all other sources has the source 0.
 */
#include "multicast.bpf.h"

#include "counters.bpf.h"

struct way_in {
    __u32 interface;
    ip_address source, group;
};

struct ways_out {
    __u32 count;
    __u32 interfaces[MOST_OUTPUTS];
};

COPIED_TABLE(routes, struct way_in, struct ways_out);

static __always_inline int forward_natively(struct __sk_buff *packet, ip_header *ip)
{
    struct way_in way_in = {packet->ifindex, ip->saddr, ip->daddr};
    const struct ways_out *out = USED_PART_OF(routes, &way_in, interfaces);
    if (!out) {
        way_in.interface |= SHARED_TREE;
        if (!bpf_map_lookup_elem(&routes, &way_in))
            __builtin_memset(&way_in.source, 0, sizeof way_in.source);
        out = USED_PART_OF(routes, &way_in, interfaces);
    }
    if (!admit(packet, ip, out && out->count) || !out)
        return TC_ACT_SHOT;

    for (__u32 i = 0; i < MOST_OUTPUTS; i++) {
        __u32 interface = out->interfaces[i];
        COUNT(interface, sent);
        if (i + 1 >= out->count) /* The last output takes the original, which saves a copy. */
            return bpf_redirect(interface, 0);
        bpf_clone_redirect(packet, interface, 0);
    }
    return TC_ACT_SHOT;
}
