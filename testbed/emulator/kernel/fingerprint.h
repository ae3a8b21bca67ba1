/* Finding a host's IP packet in a frame, under any of our wrappings, and knowing it by its bytes.
 *
 * `flows/packets.bpf.c` and the delay line share this, so they agree. Each first defines FRAME, its
 * type for a frame, and LOAD(frame, at, to, bytes), which is not 0 if the frame is too short.
 */
#include <linux/types.h>

#define INLINE static inline __attribute__((always_inline))

enum { ETHERNET_BYTES = 14, BIER_BYTES = 44, HEAD_BYTES = 64 };
enum { TYPE_IPV4 = 0x0800, TYPE_IPV6 = 0x86DD, TYPE_BIER = 0xAB37 };
enum { PORT_LISP = 4341, PORT_AMT = 2268, TYPE_AMT_DATA = 6 };
enum { PORT_SRT = 5020, PORT_RIST = 5022, SRT_BYTES = 16, RIST_BYTES = 12 }; /* `transports.py` */
enum { NEXT_TCP = 6, NEXT_UDP = 17, NEXT_FRAGMENT = 44, NEXT_PIM = 103, NEXT_BEAM = 254 };

struct ends {
    __u64 source[2], destination[2]; /* An IPv4 address is in the first four bytes. */
};

struct packet {
    struct ends ends;
    __u32 at, bytes; /* Of what follows the IP headers. */
    __u32 whole_bytes, id, offset;
    __u8 version, protocol, has_more, is_multicast;
};

INLINE __u32 be16(const __u8 *bytes) { return bytes[0] << 8 | bytes[1]; }
INLINE __u32 be32(const __u8 *bytes) { return be16(bytes) << 16 | be16(bytes + 2); }

INLINE __u64 mix(__u64 hash, __u64 word)
{
    hash = (hash ^ word) * 0x9E3779B97F4A7C15ULL;
    return hash ^ hash >> 29;
}

INLINE __u64 mix_ends(const struct ends *ends, __u64 word)
{
    __u64 hash = mix(mix(mix(1, word), ends->source[0]), ends->source[1]);
    return mix(mix(hash, ends->destination[0]), ends->destination[1]);
}

/* Each of the next three says whether there is such a packet. */
INLINE int read_ip(FRAME frame, __u32 at, struct packet *packet)
{
    __u8 ip[40] __attribute__((aligned(8)));
    if (LOAD(frame, at, ip, 20))
        return 0;
    *packet = (struct packet){.version = ip[0] >> 4};
    __u32 header_bytes = (ip[0] & 15) * 4;
    if (packet->version == 4) {
        __builtin_memcpy(packet->ends.source, ip + 12, 4);
        __builtin_memcpy(packet->ends.destination, ip + 16, 4);
        packet->whole_bytes = be16(ip + 2);
        packet->id = be16(ip + 4);
        packet->offset = be16(ip + 6) & 0x1FFF;
        packet->has_more = ip[6] >> 5 & 1;
        packet->protocol = ip[9];
        packet->is_multicast = ip[16] >> 4 == 0xE;
    } else if (packet->version == 6 && !LOAD(frame, at, ip, 40)) {
        __builtin_memcpy(&packet->ends, ip + 8, 32);
        packet->whole_bytes = (header_bytes = 40) + be16(ip + 4);
        packet->protocol = ip[6];
        packet->is_multicast = ip[24] == 0xFF;
        if (ip[6] == NEXT_FRAGMENT && !LOAD(frame, at + 40, ip, 8)) {
            header_bytes += 8;
            packet->id = be32(ip + 4);
            packet->offset = be16(ip + 2) >> 3;
            packet->has_more = ip[3] & 1;
            packet->protocol = ip[0];
        }
    } else {
        return 0;
    }
    packet->at = at + header_bytes;
    packet->bytes = packet->whole_bytes - header_bytes;
    return packet->whole_bytes >= header_bytes;
}

INLINE int read_outer(FRAME frame, struct packet *packet)
{
    __u8 bytes[2];
    __u32 type = LOAD(frame, ETHERNET_BYTES - 2, bytes, 2) ? 0 : be16(bytes);
    return (type == TYPE_IPV4 || type == TYPE_IPV6 || type == TYPE_BIER) &&
           read_ip(frame, ETHERNET_BYTES + (type == TYPE_BIER ? BIER_BYTES : 0), packet);
}

/* Returns where a multicast IPv4 packet begins that SRT or RIST carries to `port`, or 0. */
INLINE __u32 carried_at(FRAME frame, const struct packet *packet, __u32 port)
{
    __u8 ip[20];
    __u32 at = packet->at + 8 + (port == PORT_SRT ? SRT_BYTES : RIST_BYTES);
    if (packet->protocol != NEXT_UDP || (port != PORT_SRT && port != PORT_RIST))
        return 0;
    return !LOAD(frame, at, ip, 20) && ip[0] == 0x45 && ip[16] >> 4 == 0xE ? at : 0;
}

/* Looks inside any of our wrappings. The addresses of a tunnel between ASes go to `tunnel`. */
INLINE int read_inner(FRAME frame, struct packet *packet, struct ends *tunnel)
{
    __u8 next[4];
    if (!read_outer(frame, packet))
        return 0;
    if (packet->offset || packet->is_multicast || LOAD(frame, packet->at, next, 4))
        return 1;
    __u32 carried = carried_at(frame, packet, be16(next + 2));
    if (carried) {
        *tunnel = packet->ends;
        return read_ip(frame, carried, packet);
    }
    int is_lisp = packet->protocol == NEXT_UDP && be16(next + 2) == PORT_LISP;
    int is_amt = packet->protocol == NEXT_UDP && be16(next) == PORT_AMT &&
                 !LOAD(frame, packet->at + 8, next, 1) && next[0] == TYPE_AMT_DATA;
    int is_register = packet->protocol == NEXT_PIM && next[0] == 0x21;
    if (is_lisp || is_amt)
        *tunnel = packet->ends;
    else if (!is_register && packet->protocol != NEXT_BEAM)
        return 1;
    return read_ip(frame, packet->at + (is_lisp ? 16 : is_amt ? 10 : 8), packet);
}

/* 63 bits from what no router changes. UDP's or TCP's checksum stands for the bytes past the head. */
INLINE __u64 fingerprint(FRAME frame, const struct packet *packet)
{
    __u64 head[HEAD_BYTES / 8] = {0}, last = packet->bytes - 1;
    if (last >= HEAD_BYTES)
        last = HEAD_BYTES - 1;
    __asm__ volatile("" : "+r"(last)); /* So that the verifier is shown the bound below. */
    if (packet->bytes && LOAD(frame, packet->at, head, (last & (HEAD_BYTES - 1)) + 1))
        return 0;
    __u64 hash = mix_ends(&packet->ends, (__u64)packet->id << 32 | packet->offset << 16 | packet->bytes);
    for (int i = 0; i < HEAD_BYTES / 8; i++)
        hash = mix(hash, head[i]);
    return hash >> 1;
}
