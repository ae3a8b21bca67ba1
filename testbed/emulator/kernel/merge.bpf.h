/* Merging the copies of a stream that come by more than one way, in the spirit of RFC 7198.
 *
 * The window is a set of the packets that have lately left by each output. A packet is named by its
 * headers up to the end of RTP's: the sequence number, and with it the timestamp, the SSRC and IPv4's
 * identification. So a number that has wrapped, or that a restarted source uses again, names
 * another packet, and traffic that is not RTP is told apart too. Adding to the set is one atomic
 * step, so of two copies on two processors exactly one is the first. The oldest packets make room,
 * and nothing needs cleaning up.
 *
 * Each output has its own record, so that one which is added between a packet's first copy and its
 * second still gets that packet.
 *
 * Include it after multicast.bpf.h.
 */
#include <linux/udp.h>

#ifndef SLOW
#define SLOW 1 /* The factor by which the network's time is slowed. */
#endif
#define MERGE_NS (SLOW * 2000000000ULL) /* The most by which two ways may differ in delay. */
/* No packet to this port repeats another, so those are remembered until the window is full. On a
 * machine that has fallen seconds behind, they would otherwise circle between routers that merge.
 */
#define RTP_PORT 5004

struct rtp_headers {
    struct udphdr udp; /* Its checksum stands for the payload. */
    __u8 flags, type;
    __be16 sequence;
    __be32 timestamp, ssrc;
};

struct packet_name {
    __u32 place, to; /* An output: an interface's index and, if it is a tunnel, the far end. */
    ip_address source, group;
    __u32 fragment;
    __u16 length, protocol;
    struct rtp_headers start; /* Or whatever else follows the IP header. */
};

struct passage {
    __u64 at_ns;
    __u64 way;
};

struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 1 << 17); /* The loader may set another size. */
    __type(key, struct packet_name);
    __type(value, struct passage);
} merge_window SEC(".maps");

/* `ip` is a copy of the header at `offset`. The caller fills in the output. */
static __always_inline void name_packet(struct __sk_buff *packet, __u32 offset,
                                        const ip_header *ip, struct packet_name *name)
{
    *name = (struct packet_name){.source = ip->saddr, .group = ip->daddr,
                                 .fragment = fragment_of(ip), .length = packet_bytes(ip),
                                 .protocol = protocol_of(ip)};
    offset += header_bytes(ip);
    if (bpf_skb_load_bytes(packet, offset, &name->start, sizeof name->start))
        bpf_skb_load_bytes(packet, offset, &name->start.udp, sizeof name->start.udp);
}

/* Records the packet, unless an equal one has just passed. Then it returns that one's record. */
static __always_inline struct passage *earlier_passage(const struct packet_name *name,
                                                       const struct passage *now)
{
    if (!bpf_map_update_elem(&merge_window, name, now, BPF_NOEXIST))
        return 0;
    struct passage *earlier = bpf_map_lookup_elem(&merge_window, name);
    if (!earlier || name->start.udp.dest == bpf_htons(RTP_PORT) ||
        now->at_ns < earlier->at_ns + MERGE_NS)
        return earlier;
    *earlier = *now;
    return 0;
}

/* The packet that this processor is copying. A program hands each output to a global function, which
 * the verifier checks once and not for every turn of a loop. Before Linux 5.12 such a function cannot
 * take a pointer, so the packet's name waits here.
 */
struct copying {
    struct packet_name name;
    struct passage now;
};

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct copying);
} copying SEC(".maps");

/* `way` names what brought the packet. With 0, there is only one and nothing is recorded. */
static __always_inline void begin_copying(struct __sk_buff *packet, __u32 offset,
                                          const ip_header *ip, __u32 way)
{
    struct copying *this = bpf_map_lookup_elem(&copying, &(__u32){0});
    if (this) {
        name_packet(packet, offset, ip, &this->name);
        this->now = (struct passage){bpf_ktime_get_ns(), way};
    }
}

/* No way brings a packet twice, so an equal packet by the same way is one that was sent again. */
static __always_inline int is_second_copy(__u32 place, __u32 to)
{
    struct copying *this = bpf_map_lookup_elem(&copying, &(__u32){0});
    if (!this || !this->now.way)
        return 0;
    this->name.place = place;
    this->name.to = to;
    struct passage *earlier = earlier_passage(&this->name, &this->now);
    if (!earlier)
        return 0;
    if (earlier->way != this->now.way)
        return 1;
    earlier->at_ns = this->now.at_ns;
    return 0;
}
