/* What the two forwarding programs share. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

static __always_inline int is_routed_multicast(const struct iphdr *ip)
{
    __u32 group = bpf_ntohl(ip->daddr);
    return group >> 28 == 0xE && group >> 8 != 0xE00000 && ip->protocol != IPPROTO_IGMP;
}

/* `ip` is a copy of the header at `offset`. */
static __always_inline void decrease_ttl(struct __sk_buff *packet, __u32 offset, struct iphdr *ip)
{
    __u32 check = ip->check + bpf_htons(0x0100); /* RFC 1141 */
    ip->check = check + (check >= 0xFFFF);
    ip->ttl--;
    bpf_skb_store_bytes(packet, offset, ip, sizeof *ip, 0);
}
