/* The headers of IPv4 and IPv6, behind one set of functions.
 *
 * Each function takes a copy of either header. IP_VERSION, which the loader defines, is the family
 * of the multicast packets, and chooses `ip_header`, `ip_address` and `ETH_P_FAMILY`.
 */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#if IP_VERSION == 6
typedef struct ipv6hdr ip_header;
typedef struct in6_addr ip_address;
#define ETH_P_FAMILY ETH_P_IPV6
#else
typedef struct iphdr ip_header;
typedef __be32 ip_address;
#define ETH_P_FAMILY ETH_P_IP
#endif

#define EITHER static __always_inline __attribute__((overloadable))

EITHER __u8 ttl_of(const struct iphdr *ip) { return ip->ttl; }
EITHER __u8 ttl_of(const struct ipv6hdr *ip) { return ip->hop_limit; }

/* The DSCP and the ECN. */
EITHER __u8 tos_of(const struct iphdr *ip) { return ip->tos; }
EITHER __u8 tos_of(const struct ipv6hdr *ip) { return ip->priority << 4 | ip->flow_lbl[0] >> 4; }

EITHER __u8 protocol_of(const struct iphdr *ip) { return ip->protocol; }
EITHER __u8 protocol_of(const struct ipv6hdr *ip) { return ip->nexthdr; }

/* IPv4's options count as its header, and IPv6's extension headers as its payload. */
EITHER __u32 header_bytes(const struct iphdr *ip) { return ip->ihl * 4; }
EITHER __u32 header_bytes(const struct ipv6hdr *ip) { return sizeof *ip; }

EITHER __u16 packet_bytes(const struct iphdr *ip) { return bpf_ntohs(ip->tot_len); }
EITHER __u16 packet_bytes(const struct ipv6hdr *ip) { return sizeof *ip + bpf_ntohs(ip->payload_len); }

/* The identification and the fragment's offset. IPv6 has them in its payload, if anywhere. */
EITHER __u32 fragment_of(const struct iphdr *ip) { return (__u32)ip->id << 16 | ip->frag_off; }
EITHER __u32 fragment_of(const struct ipv6hdr *ip) { return 0; }

/* The last 32 bits of an address. Between routers, an interface's Ethernet address ends alike. */
EITHER __be32 last_word(__be32 address) { return address; }
EITHER __be32 last_word(struct in6_addr address) { return address.in6_u.u6_addr32[3]; }
EITHER void set_last_word(__be32 *address, __be32 word) { *address = word; }
EITHER void set_last_word(struct in6_addr *address, __be32 word) { address->in6_u.u6_addr32[3] = word; }

/* Neither link-local groups nor IGMP and MLD are routed. */
EITHER int is_routed_multicast(const struct iphdr *ip)
{
    __u32 group = bpf_ntohl(ip->daddr);
    return group >> 28 == 0xE && group >> 8 != 0xE00000 && ip->protocol != IPPROTO_IGMP;
}

EITHER int is_routed_multicast(const struct ipv6hdr *ip)
{
    const __u8 *group = ip->daddr.in6_u.u6_addr8, link_scope = 2;
    int is_mld = ip->nexthdr == IPPROTO_HOPOPTS && ip->hop_limit == 1;
    return group[0] == 0xFF && (group[1] & 0xF) > link_scope && !is_mld;
}

static __always_inline __u16 checksum(struct iphdr *ip)
{
    ip->check = 0;
    __u32 sum = bpf_csum_diff(0, 0, (__be32 *)ip, sizeof *ip, 0);
    sum = (sum & 0xFFFF) + (sum >> 16);
    return ~(sum + (sum >> 16));
}

EITHER void update_checksum(struct iphdr *ip) { ip->check = checksum(ip); }
EITHER void update_checksum(struct ipv6hdr *ip) {}

/* `ip` is a copy of the header at `offset`. */
EITHER void decrease_ttl(struct __sk_buff *packet, __u32 offset, struct iphdr *ip)
{
    __u32 check = ip->check + bpf_htons(0x0100); /* RFC 1141 */
    ip->check = check + (check >= 0xFFFF);
    ip->ttl--;
    bpf_skb_store_bytes(packet, offset, ip, sizeof *ip, 0);
}

EITHER void decrease_ttl(struct __sk_buff *packet, __u32 offset, struct ipv6hdr *ip)
{
    ip->hop_limit--;
    bpf_skb_store_bytes(packet, offset, ip, sizeof *ip, BPF_F_RECOMPUTE_CSUM);
}

/* Copies a frame's IP header, and says whether it has one of IP_VERSION. */
static __always_inline int read_ip_header(struct __sk_buff *packet, ip_header *ip)
{
    return packet->protocol == bpf_htons(ETH_P_FAMILY) &&
           !bpf_skb_load_bytes(packet, ETH_HLEN, ip, sizeof *ip);
}

static __always_inline int read_routed_multicast(struct __sk_buff *packet, ip_header *ip)
{
    return read_ip_header(packet, ip) && is_routed_multicast(ip);
}
