/* Forwarding a coded stream by label, at a rate for each branch, on every router interface's ingress.
 *
 * Each symbol carries a label and a tag. A branch passes the symbols whose tag is below its share,
 * under a label of its own. The lookup is the reverse-path check, as in forwarder.bpf.c.
 */
#include "multicast.bpf.h"

#include <linux/udp.h>

#include "counters.bpf.h"

/* Without multicast, a link has many. The verifier follows a loop for a few thousand turns. */
#define MOST_BRANCHES (MOST_OUTPUTS < 1024 ? 4 * MOST_OUTPUTS : 4096)

struct symbol {
    struct iphdr ip;
    struct udphdr udp;
    __be32 label;
    __be16 tag, unused;
};

struct way_in {
    __u32 interface;
    __be32 source, group, label;
};

struct ways_out {
    __u32 count;
    struct {
        __u32 interface, share;
        __be32 label;
    } branches[MOST_BRANCHES];
};

COPIED_TABLE(routes, struct way_in, struct ways_out);

/* Not static, so that it is verified once, and not for each turn of the loop. */
__attribute__((noinline)) int send_if_shared(struct __sk_buff *packet, __u32 tag, __u32 interface,
                                             __u32 share, __be32 label)
{
    if (tag >= share)
        return 0;
    __u32 offset = ETH_HLEN + __builtin_offsetof(struct symbol, label);
    bpf_skb_store_bytes(packet, offset, &label, sizeof label, 0);
    COUNT(interface, sent);
    return bpf_clone_redirect(packet, interface, 0);
}

SEC("tc")
int forward(struct __sk_buff *packet)
{
    struct symbol symbol;
    if (packet->protocol != bpf_htons(ETH_P_IP) ||
        bpf_skb_load_bytes(packet, ETH_HLEN, &symbol, sizeof symbol) ||
        !is_routed_multicast(&symbol.ip))
        return TC_ACT_OK;

    struct way_in way_in = {packet->ifindex, symbol.ip.saddr, symbol.ip.daddr, symbol.label};
    const struct ways_out *out = USED_PART_OF(routes, &way_in, branches);
    if (!out) {
        COUNT(way_in.interface, rejected);
        return TC_ACT_SHOT;
    }
    if (symbol.ip.ttl <= 1) {
        COUNT(way_in.interface, expired);
        return TC_ACT_SHOT;
    }
    COUNT(way_in.interface, accepted);
    decrease_ttl(packet, ETH_HLEN, &symbol.ip);

    for (__u32 i = 0; i < MOST_BRANCHES && i < out->count; i++)
        send_if_shared(packet, bpf_ntohs(symbol.tag), out->branches[i].interface,
                       out->branches[i].share, out->branches[i].label);
    return TC_ACT_SHOT;
}
