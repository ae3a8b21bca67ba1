/* Shared bidirectional trees, on the ingress of every router interface.
 *
 * An edge router wraps a group's packet in IP addressed to its tree's core. That is routed like any
 * unicast until it meets the tree, where it is marked and copied to the tree's other links. A router
 * is known by the index of its interface towards its site.
 */
#include "multicast.bpf.h"

#include <linux/if_packet.h>

#include "counters.bpf.h"

#define PROTOCOL 254 /* For experiments. */

struct wrapper {
    struct iphdr ip;
    __be32 tree, is_on_tree;
};

struct router_tree {
    __u32 router;
    __be32 core, tree;
};

struct links {
    __u32 count;
    __u32 interfaces[MOST_OUTPUTS];
};

struct router_group {
    __u32 router;
    __be32 group;
};

struct mapping {
    __be32 core, tree;
    __u32 deliver;
};

TABLE(routers, __u32, __u32); /* By interface. */
COPIED_TABLE(routes, struct router_tree, struct links);
COPIED_TABLE(groups, struct router_group, struct mapping);

static __always_inline int wrap(struct __sk_buff *packet, __u32 router, struct wrapper *outer)
{
    struct iphdr inner = outer->ip;
    struct router_group key = {router, inner.daddr};
    const struct mapping *mapping = COPY_OF(groups, &key);
    if (packet->ifindex != router || !mapping || !mapping->tree || inner.ttl <= 1 ||
        bpf_skb_adjust_room(packet, sizeof *outer, BPF_ADJ_ROOM_MAC, 0))
        return 0;
    decrease_ttl(packet, ETH_HLEN + sizeof *outer, &inner);
    *outer = (struct wrapper){
        .ip = {.version = 4, .ihl = 5, .ttl = 255, .protocol = PROTOCOL, .saddr = inner.saddr,
               .daddr = mapping->core, .tot_len = bpf_htons(packet->len - ETH_HLEN)},
        .tree = mapping->tree,
    };
    outer->ip.check = checksum(&outer->ip);
    bpf_skb_store_bytes(packet, ETH_HLEN, outer, sizeof *outer, 0);
    bpf_skb_change_type(packet, PACKET_HOST); /* So that the kernel will route it. */
    return 1;
}

/* Linux 6.1 takes a key from the function's own stack, but not from its caller's. */
static __always_inline const struct links *links_of(const struct router_tree *key)
{
    if (!key)
        return 0;
    struct router_tree copy = *key;
    return USED_PART_OF(routes, &copy, interfaces);
}

/* Not static, or the verifier would run out of room for the branches of a large hub's loop. */
__attribute__((noinline)) int copy_unless_back(struct __sk_buff *packet, __u32 interface, __u32 back)
{
    if (interface == back)
        return 0;
    COUNT(interface, sent);
    return bpf_clone_redirect(packet, interface, 0);
}

/* These two are not static, so that each loop is verified once, and not for each way into it. */
__attribute__((noinline)) int has_link(const struct router_tree *key, __u32 interface)
{
    const struct links *links = links_of(key);
    for (__u32 i = 0; links && i < MOST_OUTPUTS && i < links->count; i++)
        if (links->interfaces[i] == interface)
            return 1;
    return 0;
}

__attribute__((noinline)) int copy_to_others(struct __sk_buff *packet, const struct router_tree *key,
                                             __u32 back)
{
    const struct links *links = links_of(key);
    for (__u32 i = 0; links && i < MOST_OUTPUTS && i < links->count; i++)
        copy_unless_back(packet, links->interfaces[i], back);
    return 0;
}

/* A packet that has leaked to an edge with no member of its group ends here. */
static __always_inline int deliver(struct __sk_buff *packet, __u32 router)
{
    struct iphdr inner;
    if (packet->ifindex == router ||
        bpf_skb_load_bytes(packet, ETH_HLEN + sizeof(struct wrapper), &inner, sizeof inner))
        return TC_ACT_SHOT;
    struct router_group key = {router, inner.daddr};
    const struct mapping *mapping = COPY_OF(groups, &key);
    if (!mapping || !mapping->deliver ||
        bpf_skb_adjust_room(packet, -(int)sizeof(struct wrapper), BPF_ADJ_ROOM_MAC, 0))
        return TC_ACT_SHOT;
    __u32 group = bpf_ntohl(inner.daddr);
    __u8 mac[ETH_ALEN] = {0x01, 0x00, 0x5E, group >> 16 & 0x7F, group >> 8, group};
    bpf_skb_store_bytes(packet, 0, mac, sizeof mac, 0);
    COUNT(router, sent);
    return bpf_redirect(router, 0);
}

SEC("tc")
int forward(struct __sk_buff *packet)
{
    struct wrapper outer;
    __u32 way_in = packet->ifindex, *router = bpf_map_lookup_elem(&routers, &way_in);
    if (!router || packet->protocol != bpf_htons(ETH_P_IP) ||
        bpf_skb_load_bytes(packet, ETH_HLEN, &outer, sizeof outer))
        return TC_ACT_OK;
    if (is_routed_multicast(&outer.ip)) {
        if (!wrap(packet, *router, &outer))
            goto reject;
    } else if (outer.ip.protocol != PROTOCOL || outer.ip.ihl != 5) {
        return TC_ACT_OK;
    }

    struct router_tree key = {*router, outer.ip.daddr, outer.tree};
    if (!outer.is_on_tree && !bpf_map_lookup_elem(&routes, &key))
        return TC_ACT_OK;
    __u32 back = outer.is_on_tree ? way_in : 0;
    if (back && !has_link(&key, back))
        goto reject;
    if (outer.ip.ttl <= 1) {
        COUNT(way_in, expired);
        return TC_ACT_SHOT;
    }
    COUNT(way_in, accepted);
    outer.is_on_tree = bpf_htonl(1);
    outer.ip.ttl--;
    outer.ip.check = checksum(&outer.ip);
    bpf_skb_store_bytes(packet, ETH_HLEN, &outer, sizeof outer, 0);
    copy_to_others(packet, &key, back);
    return deliver(packet, *router);

reject:
    COUNT(way_in, rejected);
    return TC_ACT_SHOT;
}
