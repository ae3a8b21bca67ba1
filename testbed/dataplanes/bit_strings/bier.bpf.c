/* BIER (RFC 8279) with the non-MPLS header of RFC 8296, on the ingress of every router interface.
 *
 * A router is known by the index of its interface towards its site. The RFC takes the set bits one
 * by one; taking the neighbours one by one makes the same copies, in fewer steps.
 */
#include "multicast.bpf.h"

#include "counters.bpf.h"

#define ETH_P_BIER 0xAB37
#define VERSION 0
#define NEXT_IPV4 4
#define WORDS 4
#define MOST_SETS 256
#define CHUNK 256
#define MOST_HOPS 255 /* As in controllers/wire/bier.py. */

struct bits {
    __u64 words[WORDS];
};

struct header {
    __be32 bift_id_and_ttl; /* The BIFT-id is the set's number plus one. */
    __be32 version_length_and_entropy;
    __u8 oam, protocol;
    __be16 ingress;
    struct bits bits;
} __attribute__((packed));

#define BITS_OFFSET (ETH_HLEN + __builtin_offsetof(struct header, bits))

struct channel {
    __u32 router;
    __be32 source, group;
};

struct imposition {
    __u32 count, ingress;
    struct {
        __u64 set;
        struct bits bits;
    } strings[MOST_SETS];
};

struct router_set {
    __u32 router, set;
};

struct bift {
    struct bits own;
    __u64 count;
    struct {
        __u64 interface;
        struct bits mask;
    } neighbours[MOST_OUTPUTS];
};

TABLE(routers, __u32, __u32); /* By interface. */
COPIED_TABLE(routes, struct channel, struct imposition);
COPIED_TABLE(bifts, struct router_set, struct bift);

static __always_inline int masked(struct bits *out, const struct bits *a, const struct bits *b)
{
    __u64 any = 0;
    for (int i = 0; i < WORDS; i++)
        any |= out->words[i] = a->words[i] & b->words[i];
    return any != 0;
}

/* Not static, or the verifier would run out of room for the branches of a large hub's loop. */
__attribute__((noinline)) int send_masked(struct __sk_buff *packet, __u32 interface,
                                          const struct bits *bits, const struct bits *mask)
{
    struct bits copy;
    if (!bits || !mask || !masked(&copy, bits, mask))
        return 0;
    bpf_skb_store_bytes(packet, BITS_OFFSET, &copy, sizeof copy, 0);
    COUNT(interface, sent);
    return bpf_clone_redirect(packet, interface, 0);
}

/* Says whether the router's own bit is set. Not static, so that it is verified once, not by call.
 * `ttl` is what the copies would leave with. With none left, the router still takes its own.
 */
__attribute__((noinline)) int replicate(struct __sk_buff *packet, __u32 router, __u32 set, __u32 ttl)
{
    struct router_set key = {router, set};
    const struct bift *bift = USED_PART_OF(bifts, &key, neighbours);
    struct bits bits, copy;
    if (!bift || bpf_skb_load_bytes(packet, BITS_OFFSET, &bits, sizeof bits))
        return 0;
    if (!ttl)
        return masked(&copy, &bits, &bift->own);
    for (__u32 i = 0; i < MOST_OUTPUTS && i < bift->count; i++)
        send_masked(packet, bift->neighbours[i].interface, &bits, &bift->neighbours[i].mask);
    return masked(&copy, &bits, &bift->own);
}

static __always_inline void set_ethertype(struct __sk_buff *packet, __u16 type)
{
    type = bpf_htons(type);
    bpf_skb_store_bytes(packet, 2 * ETH_ALEN, &type, sizeof type, 0);
}

static __always_inline int impose(struct __sk_buff *packet, __u32 router)
{
    struct iphdr ip;
    if (bpf_skb_load_bytes(packet, ETH_HLEN, &ip, sizeof ip) || !is_routed_multicast(&ip))
        return TC_ACT_OK;
    struct channel channel = {router, ip.saddr, ip.daddr};
    const struct imposition *state = USED_PART_OF(routes, &channel, strings);
    if (!state || packet->ifindex != router || ip.ttl <= 1) {
        COUNT(packet->ifindex, rejected);
        return TC_ACT_SHOT;
    }
    COUNT(router, accepted);
    decrease_ttl(packet, ETH_HLEN, &ip);
    if (bpf_skb_adjust_room(packet, sizeof(struct header), BPF_ADJ_ROOM_MAC, 0))
        return TC_ACT_SHOT;
    set_ethertype(packet, ETH_P_BIER);
    for (__u32 i = 0; i < MOST_SETS && i < state->count; i++) {
        __u32 set = state->strings[i].set;
        struct header header = {
            .bift_id_and_ttl = bpf_htonl((set + 1) << 12 | 1 << 8 | MOST_HOPS),
            .version_length_and_entropy = bpf_htonl(VERSION << 24 | 3 << 20), /* 256 bits */
            .protocol = NEXT_IPV4,
            .ingress = bpf_htons(state->ingress),
            .bits = state->strings[i].bits,
        };
        bpf_skb_store_bytes(packet, ETH_HLEN, &header, sizeof header, 0);
        replicate(packet, router, set, MOST_HOPS);
    }
    return TC_ACT_SHOT;
}

/* The kernel resizes only IP packets at their head, so the payload moves up instead. */
static __always_inline int deliver(struct __sk_buff *packet, __u32 router)
{
    __u8 chunk[CHUNK];
    __u32 length = packet->len - sizeof(struct header);
    for (__u32 at = ETH_HLEN; at < 2048 && at < length; at += CHUNK) {
        __u32 left = length - at;
        __u64 last = left < CHUNK ? left - 1 : CHUNK - 1;
        /* The verifier must see a size from 1 to CHUNK, and Linux 6.1's learns nothing from a
         * comparison with 0. The barrier keeps the compiler from dropping the mask. */
        asm volatile("" : "+r"(last));
        __u64 size = (last & (CHUNK - 1)) + 1;
        if (bpf_skb_load_bytes(packet, at + sizeof(struct header), chunk, size))
            return TC_ACT_SHOT;
        bpf_skb_store_bytes(packet, at, chunk, size, 0);
    }
    if (bpf_skb_change_tail(packet, length, 0))
        return TC_ACT_SHOT;
    set_ethertype(packet, ETH_P_IP);
    COUNT(router, sent);
    return bpf_redirect(router, 0);
}

SEC("tc")
int forward(struct __sk_buff *packet)
{
    __u32 interface = packet->ifindex, *router = bpf_map_lookup_elem(&routers, &interface);
    if (router && packet->protocol == bpf_htons(ETH_P_IP))
        return impose(packet, *router);
    if (!router || packet->protocol != bpf_htons(ETH_P_BIER))
        return TC_ACT_OK;
    /* Hosts are outside the domain. RFC 8296, 2.1.2, has a header of another version discarded. */
    struct header header;
    if (interface == *router || bpf_skb_load_bytes(packet, ETH_HLEN, &header, sizeof header) ||
        (bpf_ntohl(header.version_length_and_entropy) >> 24 & 0xF) != VERSION) {
        COUNT(interface, rejected);
        return TC_ACT_SHOT;
    }
    __u32 first = bpf_ntohl(header.bift_id_and_ttl), ttl = first & 0xFF;
    if (!ttl) {
        COUNT(interface, expired);
        return TC_ACT_SHOT;
    }
    COUNT(interface, accepted);
    __be32 word = bpf_htonl(first - 1);
    bpf_skb_store_bytes(packet, ETH_HLEN, &word, sizeof word, 0);
    if (replicate(packet, *router, (first >> 12) - 1, ttl - 1))
        return (header.protocol & 0x3F) == NEXT_IPV4 ? deliver(packet, *router) : TC_ACT_SHOT;
    if (ttl == 1)
        COUNT(interface, expired);
    return TC_ACT_SHOT;
}
