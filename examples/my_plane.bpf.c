/* The kernel's part of my_plane.py. It runs on the ingress of every router's interfaces. */
#include "multicast.bpf.h"

#include "counters.bpf.h"

struct outputs {
    __u32 count;
    __u32 interfaces[MOST_OUTPUTS];
};

/* By the interface that a packet comes in on. No two routers' interfaces have the same index. */
COPIED_TABLE(routes, __u32, struct outputs);

SEC("tc")
int forward(struct __sk_buff *packet)
{
    struct iphdr ip;
    if (!read_routed_multicast(packet, &ip))
        return TC_ACT_OK;

    __u32 input = packet->ifindex;
    const struct outputs *out = USED_PART_OF(routes, &input, interfaces);
    if (!admit(packet, &ip, !!out) || !out)
        return TC_ACT_SHOT;

    for (__u32 i = 0; i < MOST_OUTPUTS && i < out->count; i++) {
        COUNT(out->interfaces[i], sent);
        bpf_clone_redirect(packet, out->interfaces[i], 0);
    }
    return TC_ACT_SHOT;
}
