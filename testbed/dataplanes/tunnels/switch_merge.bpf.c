/* Merging for an xTR that is an Open vSwitch, which cannot match on RTP.
 *
 * It runs on the egress of both of the xTR's interfaces. There it sees only what the switch has
 * accepted, at whatever instant the switch's flows change, but no longer which parent that is from.
 *
 * So it cannot tell a second copy from a packet that was sent twice. It drops a packet only if its
 * stream has lately had more than one parent, and numbers its packets: by IPv4's identification, or as
 * RTP. Other traffic may look like RTP, so that must be to RTP's port or have shown two numbers.
 *
 * IPv6 has no identification. There `note_repeats` runs on the uplink's ingress, and marks each packet
 * that one parent brings twice. Any other packet is taken to have been sent once.
 */
#include "multicast.bpf.h"

#include "merge.bpf.h"
#include "tunnel.bpf.h"

#define SEVERAL_PARENTS 0

struct way_out {
    __u32 interface;
    ip_address source, group;
};

struct accepted {
    __u32 xtr;    /* The index of its uplink. */
    __u32 parent; /* A number for its RLOC, or SEVERAL_PARENTS. */
};

struct rtp_stream {
    __u32 xtr;
    ip_address source, group;
    __be32 ssrc;
    __be16 source_port, port;
};

struct rtp_history {
    __u64 merge_until_ns;
    __u32 parent;
    __be16 first_sequence;
    __u16 is_numbered;
};

TABLE(parents, struct way_out, struct accepted);

struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 1 << 15);
    __type(key, struct rtp_stream);
    __type(value, struct rtp_history);
} streams SEC(".maps");

/* A replaced entry's memory may become another's at once. A second lookup tells if it has. */
static __always_inline int read_accepted(const struct way_out *way_out, struct accepted *copy)
{
    const volatile struct accepted *entry = bpf_map_lookup_elem(&parents, way_out);
    for (int attempt = 0; entry && attempt < 2; attempt++) {
        const volatile struct accepted *read = entry;
        copy->xtr = read->xtr;
        copy->parent = read->parent;
        if ((entry = bpf_map_lookup_elem(&parents, way_out)) == read)
            return 1;
    }
    return 0;
}

static __always_inline int looks_like_rtp(const struct packet_name *name)
{
    int is_fragment = name->fragment & bpf_htons(0x3FFF);
    return name->protocol == IPPROTO_UDP && !is_fragment && name->start.flags >> 6 == 2 &&
           bpf_ntohs(name->start.udp.len) >= sizeof name->start;
}

static __always_inline int has_identification(const struct packet_name *name)
{
    return name->fragment >> 16;
}

/* What an xTR has received is recorded apart from what it has sent. A parent of 0 marks a repeat. */
static __always_inline void name_arrival(struct packet_name *name, __u32 xtr, __u32 parent)
{
    name->place = ~xtr;
    name->to = parent;
}

static __always_inline int is_repeated(struct packet_name *name, __u32 xtr, __u64 now_ns)
{
    name_arrival(name, xtr, 0);
    const struct passage *repeat = bpf_map_lookup_elem(&merge_window, name);
    return repeat && now_ns < repeat->at_ns + MERGE_NS;
}

static __always_inline int is_merging(const struct packet_name *name, __u32 parent, __u64 now_ns)
{
    const struct rtp_headers *rtp = &name->start;
    struct rtp_stream stream = {name->place, name->source, name->group};
    if (looks_like_rtp(name)) {
        stream.ssrc = rtp->ssrc;
        stream.source_port = rtp->udp.source;
        stream.port = rtp->udp.dest;
    }
    volatile struct rtp_history *history = bpf_map_lookup_elem(&streams, &stream);
    if (!history) {
        struct rtp_history first = {.parent = parent, .first_sequence = rtp->sequence};
        bpf_map_update_elem(&streams, &stream, &first, BPF_NOEXIST);
        if (!(history = bpf_map_lookup_elem(&streams, &stream)))
            return 0;
    }
    if (rtp->sequence != history->first_sequence || stream.port == bpf_htons(RTP_PORT))
        history->is_numbered = 1;
    if (parent == SEVERAL_PARENTS || parent != history->parent) {
        history->merge_until_ns = now_ns + MERGE_NS;
        history->parent = parent;
    }
    int is_numbered = IP_VERSION == 6 || has_identification(name) || history->is_numbered;
    return is_numbered && now_ns < history->merge_until_ns;
}

SEC("tc")
int merge_copies(struct __sk_buff *packet)
{
    struct tunnel outer;
    ip_header inner;
    __be16 type; /* A packet socket need not set packet->protocol. */
    if (bpf_skb_load_bytes(packet, ETH_HLEN - sizeof type, &type, sizeof type))
        return TC_ACT_OK;
    __u32 offset = read_frame(packet, type, &outer, &inner);
    if (!offset)
        return TC_ACT_OK;

    struct way_out way_out = {packet->ifindex, inner.saddr, inner.daddr};
    struct accepted accepted;
    struct packet_name name;
    name_packet(packet, offset, &inner, &name);
    if (!(IP_VERSION == 6 || has_identification(&name) || looks_like_rtp(&name)) ||
        !read_accepted(&way_out, &accepted))
        return TC_ACT_OK;
    name.place = accepted.xtr;
    name.to = offset == TUNNELLED ? word_for(outer.ip.daddr) : 0;

    struct passage now = {bpf_ktime_get_ns()};
    int drops_copies = is_merging(&name, accepted.parent, now.at_ns);
    /* Recorded even with one parent, since a slower one that is added brings these again. */
    struct passage *earlier = earlier_passage(&name, &now);
    if (!earlier)
        return TC_ACT_OK;
    if (drops_copies && !(IP_VERSION == 6 && is_repeated(&name, accepted.xtr, now.at_ns)))
        return TC_ACT_STOLEN; /* Unlike a drop, this looks like success to the switch. */
    earlier->at_ns = now.at_ns;
    return TC_ACT_OK;
}

#if IP_VERSION == 6
SEC("tc")
int note_repeats(struct __sk_buff *packet)
{
    struct tunnel outer;
    ip_header inner;
    struct packet_name name;
    if (read_frame(packet, packet->protocol, &outer, &inner) != TUNNELLED)
        return TC_ACT_OK;
    name_packet(packet, TUNNELLED, &inner, &name);
    if (name.start.udp.dest == bpf_htons(RTP_PORT))
        return TC_ACT_OK;

    struct passage now = {bpf_ktime_get_ns()};
    name_arrival(&name, packet->ifindex, word_for(outer.ip.saddr));
    struct passage *earlier = earlier_passage(&name, &now);
    if (earlier) {
        earlier->at_ns = now.at_ns;
        name_arrival(&name, packet->ifindex, 0);
        bpf_map_update_elem(&merge_window, &name, &now, BPF_ANY);
    }
    return TC_ACT_OK;
}
#endif
