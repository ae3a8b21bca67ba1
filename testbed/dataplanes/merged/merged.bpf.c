/* Source-specific multicast from several upstreams, on the ingress of every router interface.
 *
 * As in ../channels/forwarder.bpf.c, state is keyed by the interface that a channel arrives on. A
 * router has one such entry for each upstream. STANDBY_HOLD_MS is from controllers/agent.py.
 */
#include "multicast.bpf.h"

#include "counters.bpf.h"
#include "merge.bpf.h"

struct way_in {
    __u32 interface;
    ip_address source, group;
};

struct ways_out {
    __u32 rank;          /* 0 for the primary upstream. Only the testbed reads it. */
    __u32 router;        /* The interface to its site if the channel has a standby, or else 0. */
    __u32 standby_after; /* 0 unless this way is the standby. */
    __u32 count;
    __u32 interfaces[MOST_OUTPUTS];
};

struct standby {
    __u64 accepted_until_ns;
    __u64 packets_in_a_row;
};

COPIED_TABLE(routes, struct way_in, struct ways_out);

struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 1 << 16);
    __type(key, struct way_in); /* With the router in place of the interface. */
    __type(value, struct standby);
} standbys SEC(".maps");

/* The standby's own packets measure the upstreams' silence, so this needs no timer and no rate. */
static __always_inline int is_accepted(struct way_in channel, const struct ways_out *out)
{
    if (!(channel.interface = out->router))
        return 1;
    volatile struct standby *standby = bpf_map_lookup_elem(&standbys, &channel);
    if (!standby) {
        struct standby first = {};
        bpf_map_update_elem(&standbys, &channel, &first, BPF_NOEXIST);
        return !out->standby_after;
    }
    if (!out->standby_after) {
        standby->packets_in_a_row = 0;
        return 1;
    }
    __u64 now_ns = bpf_ktime_get_ns();
    if (++standby->packets_in_a_row >= out->standby_after)
        standby->accepted_until_ns = now_ns + SLOW * STANDBY_HOLD_MS * 1000000ULL;
    return now_ns < standby->accepted_until_ns;
}

__attribute__((noinline)) int send_first_copy(struct __sk_buff *packet, __u32 interface)
{
    if (is_second_copy(interface, 0))
        return 0;
    COUNT(interface, sent);
    return bpf_clone_redirect(packet, interface, 0);
}

SEC("tc")
int forward(struct __sk_buff *packet)
{
    ip_header ip;
    if (!read_routed_multicast(packet, &ip))
        return TC_ACT_OK;

    struct way_in way_in = {packet->ifindex, ip.saddr, ip.daddr};
    const struct ways_out *out = USED_PART_OF(routes, &way_in, interfaces);
    if (!admit(packet, &ip, out && is_accepted(way_in, out)) || !out)
        return TC_ACT_SHOT;

    begin_copying(packet, ETH_HLEN, &ip, way_in.interface);
    for (__u32 i = 0; i < MOST_OUTPUTS && i < out->count; i++)
        send_first_copy(packet, out->interfaces[i]);
    return TC_ACT_SHOT;
}
