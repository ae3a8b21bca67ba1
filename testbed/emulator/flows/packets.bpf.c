/* Filters for packet sockets, which see what tcpdump would, and change and keep nothing.
 *
 * `at_host` logs each packet of a flow that a host sends or gets. `on_link` counts those that
 * arrive over a link. A flow begins with the first packet that a host sends.
 */
#include <linux/bpf.h>
#include <linux/if_packet.h>

#include <bpf/bpf_helpers.h>

#define FRAME struct __sk_buff *
#define LOAD bpf_skb_load_bytes
#include "fingerprint.h"

enum { TS_BYTES = 188, TS_SYNC = 0x47, RTP_MPEG_TS = 33, MARKS = 8 };
enum { SENT, ARRIVED, REPORTED };                                       /* As in `packets.py`. */
enum { IS_LATER = 1, HAS_MORE = 2, HAS_UNREAD_TS = 4 };                 /* As in `sendings.py`. */
enum { MARKED = 1 << 24, KEY_FRAME = 1 << 25, DISCONTINUITY = 1 << 26 }; /* As in `formats.py`. */
enum { NO_ROOM_IN_LOG, NO_ROOM_FOR_FLOW, NO_ROOM_FOR_LINK };

struct record {
    __u64 interface, flow, fingerprint, time;
    __u16 bytes;
    __u8 kind, flags;
    __u8 rtp[12];       /* The start of a UDP payload, whatever it is. */
    __u32 marks[MARKS]; /* The last three bytes of each MPEG-TS header, and flags. */
};

struct flow {
    struct ends ends;
    __u16 port;
    __u8 protocol, version;
    __u32 to_next_ts; /* An MPEG-TS packet may go on in the next datagram, as ffmpeg's do. */
};

struct crossing {
    __u64 flow, interface;
    struct ends tunnel;
};

struct crossed {
    __u64 bytes, time;
};

#define MAP(name, kind, size, key_type, value_type) \
    struct {                                        \
        __uint(type, BPF_MAP_TYPE_##kind);          \
        __uint(max_entries, size);                  \
        __type(key, key_type);                      \
        __type(value, value_type);                  \
    } name SEC(".maps")

MAP(flows, HASH, MOST_FLOWS, __u64, struct flow);
MAP(watched, HASH, 1 << 14, struct ends, __u8);
MAP(ports, LRU_HASH, 1 << 15, __u64, __u32); /* Only a datagram's first fragment has its port. */
MAP(crossings, HASH, 1 << 15, struct crossing, struct crossed);
MAP(shortages, ARRAY, 3, __u32, __u64);

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, 1 << 16); /* The loader sets the real size. */
} records SEC(".maps");

INLINE void count_shortage(__u32 kind)
{
    __u64 *count = bpf_map_lookup_elem(&shortages, &kind);
    if (count)
        __sync_fetch_and_add(count, 1);
}

INLINE __u32 port_of(FRAME frame, const struct packet *packet, int is_sent)
{
    __u8 both[4];
    __u64 datagram = mix_ends(&packet->ends, packet->id);
    if (packet->protocol != NEXT_UDP && packet->protocol != NEXT_TCP)
        return 0;
    if (packet->offset) {
        __u32 *port = bpf_map_lookup_elem(&ports, &datagram);
        return port ? *port : 0;
    }
    __u32 port = LOAD(frame, packet->at, both, 4) ? 0 : be16(both + 2);
    if (packet->has_more && is_sent)
        bpf_map_update_elem(&ports, &datagram, &port, BPF_ANY);
    return port;
}

INLINE __u64 flow_id(const struct packet *packet, __u32 port)
{
    return mix_ends(&packet->ends, packet->protocol << 16 | port) >> 1;
}

/* The testbed's own streams and probes have their accounts already. */
INLINE int is_ours(FRAME frame, const struct packet *packet, __u32 port)
{
    __u8 ssrc[4];
    if (packet->bytes < PACKET_BYTES || (packet->is_multicast && port != STREAM_PORT) ||
        LOAD(frame, frame->len - PACKET_BYTES + SSRC_OFFSET, ssrc, 4))
        return 0;
    int is_probe = port == PROBE_PORT && packet->bytes == 8 + PACKET_BYTES && !be32(ssrc);
    return is_probe || be32(ssrc) - FIRST_SSRC < 1 << 16;
}

INLINE int is_report(const struct packet *packet)
{
    const int igmp = 2, hop_by_hop = 0;
    return packet->is_multicast && packet->protocol == (packet->version == 4 ? igmp : hop_by_hop);
}

INLINE int is_wanted(const struct packet *packet)
{
    const __u8 *group = (const __u8 *)packet->ends.destination, link_scope = 2;
    if (!packet->is_multicast)
        return !!bpf_map_lookup_elem(&watched, &packet->ends);
    return CARRIES_MULTICAST &&
           (packet->version == 4 ? be32(group) >> 8 != 0xE00000 : (group[1] & 15) > link_scope);
}

/* Returns the mark of the MPEG-TS packet that begins there, or 0. It is verified only once. */
__attribute__((noinline)) int mark_at(struct __sk_buff *frame, __u32 at)
{
    __u8 header[4], field[2], pes[4];
    if (LOAD(frame, at, header, 4) || header[0] != TS_SYNC)
        return 0;
    int mark = MARKED | (be32(header) & 0xFFFFFF);
    if (!(header[3] & 0x20) || LOAD(frame, at + 4, field, 2) || !field[0])
        return mark;
    if (field[1] & 0x40 && !LOAD(frame, at + 5 + field[0], pes, 4) && be32(pes) >> 4 == 0x1E)
        mark |= KEY_FRAME; /* A point of random access, at which video begins. */
    return field[1] & 0x80 ? mark | DISCONTINUITY : mark;
}

INLINE void read_format(FRAME frame, const struct packet *packet, struct flow *flow,
                        struct record *record)
{
    __u32 at = packet->at + (packet->offset ? 0 : 8), end = packet->at + packet->bytes;
    __u8 *rtp = record->rtp, extension[4];
    if (!packet->offset && !LOAD(frame, at, rtp, 12) && rtp[0] >> 6 == 2 &&
        (rtp[1] & 0x7F) == RTP_MPEG_TS) {
        at += 12 + 4 * (rtp[0] & 15);
        if (rtp[0] & 0x10 && !LOAD(frame, at, extension, 4))
            at += 4 + 4 * be16(extension + 2);
    }
    __u32 skip = flow->to_next_ts;
    if (skip && (at + skip >= end || mark_at(frame, at + skip)))
        at += skip;
    flow->to_next_ts = 0;
#pragma unroll
    for (int i = 0; i < MARKS; i++) {
        if (at + 4 > end)
            break;
        if (!(record->marks[i] = mark_at(frame, at)))
            return;
        at += TS_BYTES;
    }
    if (at >= end)
        flow->to_next_ts = at - end;
    else if (record->marks[0])
        record->flags |= HAS_UNREAD_TS;
}

SEC("socket")
int at_host(struct __sk_buff *frame)
{
    struct packet packet;
    if (!read_outer(frame, &packet))
        return 0;
    int is_sent = frame->pkt_type == PACKET_OUTGOING;
    struct record record = {.kind = REPORTED};
    if (!is_report(&packet)) {
        __u32 port = port_of(frame, &packet, is_sent);
        if (is_ours(frame, &packet, port))
            return 0;
        __u64 id = flow_id(&packet, port);
        struct flow *flow = bpf_map_lookup_elem(&flows, &id);
        if (!flow && is_sent && !packet.offset && is_wanted(&packet)) {
            struct flow new = {packet.ends, port, packet.protocol, packet.version};
            bpf_map_update_elem(&flows, &id, &new, BPF_NOEXIST);
            if (!(flow = bpf_map_lookup_elem(&flows, &id)))
                count_shortage(NO_ROOM_FOR_FLOW);
        }
        if (!flow)
            return 0;
        record.flow = id;
        record.fingerprint = fingerprint(frame, &packet);
        record.bytes = packet.whole_bytes;
        record.kind = is_sent ? SENT : ARRIVED;
        record.flags = (packet.offset ? IS_LATER : 0) | (packet.has_more ? HAS_MORE : 0);
        if (is_sent && packet.protocol == NEXT_UDP)
            read_format(frame, &packet, flow, &record);
    } else if (!is_sent) {
        return 0;
    }
    record.interface = frame->ifindex;
    record.time = bpf_ktime_get_ns();
    if (bpf_ringbuf_output(&records, &record, sizeof record, BPF_RB_NO_WAKEUP))
        count_shortage(NO_ROOM_IN_LOG);
    return 0;
}

SEC("socket")
int on_link(struct __sk_buff *frame)
{
    struct packet packet;
    struct crossing key = {0};
    if (frame->pkt_type == PACKET_OUTGOING || !read_inner(frame, &packet, &key.tunnel))
        return 0;
    __u32 port = port_of(frame, &packet, 0);
    __u64 id = key.flow = flow_id(&packet, port);
    if (!bpf_map_lookup_elem(&flows, &id) || is_ours(frame, &packet, port))
        return 0;
    key.interface = frame->ifindex;
    struct crossed *crossed = bpf_map_lookup_elem(&crossings, &key);
    if (!crossed) {
        bpf_map_update_elem(&crossings, &key, &(struct crossed){0}, BPF_NOEXIST);
        if (!(crossed = bpf_map_lookup_elem(&crossings, &key))) {
            count_shortage(NO_ROOM_FOR_LINK);
            return 0;
        }
    }
    __sync_fetch_and_add(&crossed->bytes, frame->len - ETHERNET_BYTES);
    crossed->time = bpf_ktime_get_ns();
    return 0;
}
