/* LISP-GPE's headers (RFC 9305), as Open vSwitch writes them, or those of AMT's Multicast Data
 * (RFC 7450) if AMT is defined. Include it after multicast.bpf.h.
 *
 * The loader defines RLOC_VERSION, the family of the outer header, if it is not IP_VERSION, the packet's.
 *
 * The outer header takes the packet's DSCP and ECN, but has a TTL of its own: the pipe model of
 * section 4.4. If every router in every tunnel counted, a deep tree would use up even 255. Its UDP
 * checksum is zero over IPv4, and real over IPv6, as section 4.3.1 requires.
 */
#include <linux/udp.h>

#ifndef RLOC_VERSION
#define RLOC_VERSION IP_VERSION
#endif

#if RLOC_VERSION == 6
typedef struct ipv6hdr outer_header;
typedef struct in6_addr rloc_address;
#define ETH_P_RLOC ETH_P_IPV6
#else
typedef struct iphdr outer_header;
typedef __be32 rloc_address;
#define ETH_P_RLOC ETH_P_IP
#endif

#define LISP_PORT 4341
#define AMT_PORT 2268
#define AMT_DATA 6
#define NEXT_PROTOCOL (IP_VERSION == 6 ? 2 : 1)

enum { HAS_NEXT_PROTOCOL = 0x04, HAS_INSTANCE = 0x08 };
enum { NOT_ECT, ECT_1, ECT_0, CE, ECN_MASK = 3 };

/* Each format has its fields, a test for them, and their values for a flow's packets. */
#ifdef AMT
struct tunnel {
    outer_header ip;
    struct udphdr udp;
    __u8 type, reserved, end[0];
};

static __always_inline int has_format(const struct tunnel *outer)
{
    return outer->udp.source == bpf_htons(AMT_PORT) && outer->type == AMT_DATA;
}

static __always_inline void set_format(struct tunnel *outer, __u32 flow)
{
    outer->udp.source = outer->udp.dest = bpf_htons(AMT_PORT);
    outer->type = AMT_DATA;
}
#else
struct tunnel {
    outer_header ip;
    struct udphdr udp;
    __u8 flags, reserved[2], next_protocol;
    __be32 instance;
    __u8 end[0];
};

static __always_inline int has_format(const struct tunnel *outer)
{
    return outer->udp.dest == bpf_htons(LISP_PORT) &&
           (!(outer->flags & HAS_NEXT_PROTOCOL) || outer->next_protocol == NEXT_PROTOCOL);
}

static __always_inline void set_format(struct tunnel *outer, __u32 flow)
{
    outer->udp.source = flow >> 16 | bpf_htons(0xC000);
    outer->udp.dest = bpf_htons(LISP_PORT);
    outer->flags = HAS_INSTANCE | HAS_NEXT_PROTOCOL;
    outer->next_protocol = NEXT_PROTOCOL;
}
#endif

/* Without the padding that may end the struct. */
#define TUNNEL_BYTES __builtin_offsetof(struct tunnel, end)

/* Where a frame's packet begins. */
enum { BARE = ETH_HLEN, TUNNELLED = ETH_HLEN + TUNNEL_BYTES };

/* An address in 32 bits, which differ between any two RLOCs of a run. */
EITHER __u32 word_for(__be32 address) { return address; }

EITHER __u32 word_for(struct in6_addr address)
{
    const __be32 *words = address.in6_u.u6_addr32;
    return words[0] ^ words[1] ^ words[2] ^ words[3];
}

/* A multicast tunnel goes to a group in 232.255.0.0/16 or ff3e::ffff:0/112. */
EITHER int is_delivery_group(__be32 address) { return bpf_ntohl(address) >> 16 == 0xE8FF; }

EITHER int is_delivery_group(struct in6_addr address)
{
    const __be32 *words = address.in6_u.u6_addr32;
    return words[0] == bpf_htonl(0xFF3E0000) && !(words[1] | words[2]) &&
           bpf_ntohl(words[3]) >> 16 == 0xFFFF;
}

static __always_inline int read_tunnel(struct __sk_buff *packet, struct tunnel *outer,
                                       ip_header *inner)
{
    return !bpf_skb_load_bytes(packet, ETH_HLEN, outer, TUNNEL_BYTES) &&
           header_bytes(&outer->ip) == sizeof outer->ip && protocol_of(&outer->ip) == IPPROTO_UDP &&
           has_format(outer) && !bpf_skb_load_bytes(packet, TUNNELLED, inner, sizeof *inner) &&
           inner->version == IP_VERSION;
}

/* Copies the headers of a channel's packet. Returns BARE or TUNNELLED, or 0 for any other frame. */
static __always_inline __u32 read_frame(struct __sk_buff *packet, __be16 type, struct tunnel *outer,
                                        ip_header *inner)
{
    if (type == bpf_htons(ETH_P_RLOC) && read_tunnel(packet, outer, inner) &&
        (!is_routed_multicast(&outer->ip) || is_delivery_group(outer->ip.daddr)))
        return is_routed_multicast(inner) ? TUNNELLED : 0;
    if (type == bpf_htons(ETH_P_FAMILY) && !bpf_skb_load_bytes(packet, BARE, inner, sizeof *inner))
        return is_routed_multicast(inner) ? BARE : 0;
    return 0;
}

static __always_inline __u16 complement_of(__u32 sum)
{
    sum = (sum & 0xFFFF) + (sum >> 16);
    return ~(sum + (sum >> 16));
}

EITHER void set_ecn(struct iphdr *ip, __u8 mark)
{
    __u8 own = ip->tos & ECN_MASK; /* RFC 1624 */
    ip->check = complement_of((__u16)~ip->check + (__u16)~bpf_htons(own) + bpf_htons(mark));
    ip->tos ^= own ^ mark;
}

EITHER void set_ecn(struct ipv6hdr *ip, __u8 mark)
{
    ip->flow_lbl[0] = (ip->flow_lbl[0] & ~(ECN_MASK << 4)) | mark << 4;
}

/* RFC 6040, section 4.2: a mark on the tunnel passes to the packet. Says whether it may go on. */
static __always_inline int take_ecn(const struct tunnel *outer, ip_header *inner)
{
    __u8 mark = tos_of(&outer->ip) & ECN_MASK, own = tos_of(inner) & ECN_MASK;
    if (mark == own || mark == NOT_ECT || mark == ECT_0 || own == CE)
        return 1;
    if (own == NOT_ECT)
        return mark != CE;
    set_ecn(inner, mark);
    return 1;
}

/* Each returns 0 if it succeeds. The caller gives the frame its new Ethernet type. */
static __always_inline long add_room_for_tunnel(struct __sk_buff *packet)
{
    __u64 to_ipv4 = BPF_F_ADJ_ROOM_ENCAP_L3_IPV4 | BPF_F_ADJ_ROOM_ENCAP_L4_UDP;
    return bpf_skb_adjust_room(packet, TUNNEL_BYTES, BPF_ADJ_ROOM_MAC,
                               RLOC_VERSION == IP_VERSION ? 0 : to_ipv4);
}

static __always_inline long remove_tunnel(struct __sk_buff *packet)
{
    /* Before Linux 6.3, only this call changes the family. It resizes the outer header. */
    if (RLOC_VERSION != IP_VERSION && bpf_skb_change_proto(packet, bpf_htons(ETH_P_FAMILY), 0))
        return -1;
    int bytes = TUNNEL_BYTES - sizeof(outer_header) + sizeof(ip_header);
    return bpf_skb_adjust_room(packet, -bytes, BPF_ADJ_ROOM_MAC, 0);
}

#if RLOC_VERSION == 6
#define PIECE 128

/* Sums the frame's UDP datagram, and the addresses before it. The result is 0 if it is intact. */
__attribute__((noinline)) int udp_checksum(struct __sk_buff *packet, __u32 udp_bytes)
{
    __u32 at = ETH_HLEN + __builtin_offsetof(outer_header, saddr);
    __u32 end = ETH_HLEN + sizeof(outer_header) + udp_bytes;
    __u32 sum = bpf_htons(udp_bytes) + bpf_htons(IPPROTO_UDP);
    for (int i = 0; i < 0x10000 / PIECE && at < end; i++, at += PIECE) {
        __be32 piece[PIECE / 4] = {0};
        __u64 last = end - at - 1;
        if (last >= PIECE)
            last = PIECE - 1;
        asm volatile("" : "+r"(last)); /* So that the verifier is shown the bounds below. */
        if (bpf_skb_load_bytes(packet, at, piece, last % PIECE + 1))
            return -1;
        sum = bpf_csum_diff(0, 0, piece, sizeof piece, sum);
    }
    return complement_of(sum);
}

/* A checksum of zero is none, which an xTR has to accept (RFC 9300, section 5.3). */
static __always_inline int is_intact(struct __sk_buff *packet, const struct tunnel *outer)
{
    return !outer->udp.check || !udp_checksum(packet, bpf_ntohs(outer->udp.len));
}

static __always_inline void store_tunnel(struct __sk_buff *packet, struct tunnel *outer, __u8 tos)
{
    outer->ip.priority = tos >> 4;
    outer->ip.flow_lbl[0] = tos << 4;
    outer->ip.payload_len = outer->udp.len;
    outer->ip.nexthdr = IPPROTO_UDP;
    outer->ip.hop_limit = 255;
    bpf_skb_store_bytes(packet, ETH_HLEN, outer, TUNNEL_BYTES, 0);
    __u16 check = udp_checksum(packet, bpf_ntohs(outer->udp.len));
    __u32 at = ETH_HLEN + __builtin_offsetof(struct tunnel, udp.check);
    bpf_skb_store_bytes(packet, at, &check, sizeof check, 0);
}

static __always_inline void set_far_end(struct tunnel *outer, rloc_address rloc)
{
    __u32 sum = bpf_csum_diff(outer->ip.daddr.in6_u.u6_addr32, sizeof rloc, rloc.in6_u.u6_addr32,
                              sizeof rloc, (__u16)~outer->udp.check);
    outer->udp.check = complement_of(sum) ?: 0xFFFF;
    outer->ip.daddr = rloc;
}
#else
static __always_inline int is_intact(struct __sk_buff *packet, const struct tunnel *outer)
{
    return 1;
}

static __always_inline void store_tunnel(struct __sk_buff *packet, struct tunnel *outer, __u8 tos)
{
    outer->ip.ihl = 5;
    outer->ip.tos = tos;
    outer->ip.tot_len = bpf_htons(sizeof outer->ip + bpf_ntohs(outer->udp.len));
    outer->ip.frag_off = bpf_htons(0x4000); /* Do not fragment. */
    outer->ip.ttl = 255;
    outer->ip.protocol = IPPROTO_UDP;
    bpf_skb_store_bytes(packet, ETH_HLEN, outer, TUNNEL_BYTES, 0);
}

static __always_inline void set_far_end(struct tunnel *outer, rloc_address rloc)
{
    outer->ip.daddr = rloc;
    update_checksum(&outer->ip);
}
#endif

/* Fills the room before a packet that will not change again. `address_tunnel` completes it. */
static __always_inline void write_tunnel(struct __sk_buff *packet, const ip_header *inner,
                                         rloc_address own)
{
    __u16 udp_bytes = packet_bytes(inner) + TUNNEL_BYTES - sizeof(outer_header);
    struct tunnel outer = {
        .ip = {.version = RLOC_VERSION, .saddr = own},
        .udp = {.len = bpf_htons(udp_bytes)},
    };
    set_format(&outer, word_for(inner->saddr) ^ word_for(inner->daddr));
    store_tunnel(packet, &outer, tos_of(inner));
}

/* Returns 0 if it succeeds. It can be called again for each copy. */
static __always_inline long address_tunnel(struct __sk_buff *packet, rloc_address far_end)
{
    struct tunnel outer;
    if (bpf_skb_load_bytes(packet, ETH_HLEN, &outer, TUNNEL_BYTES))
        return -1;
    set_far_end(&outer, far_end);
    return bpf_skb_store_bytes(packet, ETH_HLEN, &outer, TUNNEL_BYTES, 0);
}

/* The same, for a far end that has a port of its own. */
static __always_inline long address_tunnel_to_port(struct __sk_buff *packet, rloc_address far_end,
                                                   __be16 port)
{
    struct tunnel outer;
    if (bpf_skb_load_bytes(packet, ETH_HLEN, &outer, TUNNEL_BYTES))
        return -1;
    if (RLOC_VERSION == 6) /* RFC 1624 */
        outer.udp.check = complement_of((__u16)~outer.udp.check + (__u16)~outer.udp.dest + port);
    outer.udp.dest = port;
    set_far_end(&outer, far_end);
    return bpf_skb_store_bytes(packet, ETH_HLEN, &outer, TUNNEL_BYTES, 0);
}
