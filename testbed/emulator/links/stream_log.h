/* A log of the streams on each lane: when one begins and ends there, and each packet it drops.
 *
 * An entry is `KIND,LANE,SSRC,TUNNEL,NUMBER`. TUNNEL is the destination of unicast UDP (in IPv6,
 * its first half), and 0 for any other packet, which routers may copy on its way.
 * If users' flows are measured, any other packet's drop has an SSRC of 0, and its fingerprint.
 * Nothing is logged until the log is first taken. Nothing here locks: `delay_line.c` does.
 */
#include <inttypes.h>
#include <netinet/in.h>

#define FRAME const struct frame *
#define LOAD(frame, at, to, count) \
    ((at) + (count) > (frame)->size || !memcpy(to, (frame)->bytes + (at), count))
#include "fingerprint.h"

#define SILENCE (slow * SECOND) /* A stream has ended on a lane once it is away this long. */
#define MOST_STREAMS 65536

struct carried {
    struct carried *next;
    uint64_t tunnel;
    uint32_t ssrc, highest;
    int64_t seen;
};

static struct {
    size_t packet_bytes, ssrc_at, number_at; /* A stream's packet is the end of its frame. */
    uint32_t first_ssrc, has_flows;
    FILE *file;
    char *text;
    size_t size;
} stream_log;

static uint32_t word_at(const unsigned char *bytes)
{
    return (uint32_t)bytes[0] << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];
}

static uint64_t tunnel_of(const struct frame *frame)
{
    const unsigned char *ip = frame->bytes + 14;
    if (is_ipv6(frame) && ip[6] == IPPROTO_UDP && ip[24] != 0xFF)
        return (uint64_t)word_at(ip + 24) << 32 | word_at(ip + 28);
    return is_ipv4(frame) && ip[9] == IPPROTO_UDP && ip[16] < 224 ? word_at(ip + 16) : 0;
}

static void log_entry(char kind, const struct lane *lane, const struct carried *stream,
                      uint64_t number)
{
    fprintf(stream_log.file, "%c,%d,%" PRIu32 ",%" PRIu64 ",%" PRIu64 " ", kind, lane->id,
            stream->ssrc, stream->tunnel, number);
}

static void log_other_frame(const struct lane *lane, const struct frame *frame, enum fate fate)
{
    struct packet packet;
    struct ends tunnel;
    if (fate != CARRIED && stream_log.has_flows && read_inner(frame, &packet, &tunnel))
        log_entry(fate == RANDOM_LOSS ? 'r' : 'q', lane, &(struct carried){0},
                  fingerprint(frame, &packet));
}

static void log_frame(struct lane *lane, const struct frame *frame, enum fate fate, int64_t time)
{
    if (!stream_log.file || fate == CUT)
        return;
    if (frame->size < stream_log.packet_bytes + 34)
        return log_other_frame(lane, frame, fate);
    const unsigned char *packet = frame->bytes + frame->size - stream_log.packet_bytes;
    uint32_t ssrc = word_at(packet + stream_log.ssrc_at);
    if (ssrc - stream_log.first_ssrc >= MOST_STREAMS)
        return log_other_frame(lane, frame, fate);
    uint32_t number = word_at(packet + stream_log.number_at);
    uint64_t tunnel = tunnel_of(frame);

    struct carried *stream = lane->streams;
    while (stream && (stream->ssrc != ssrc || stream->tunnel != tunnel))
        stream = stream->next;
    if (!stream) {
        stream = allocated(malloc(sizeof *stream));
        *stream = (struct carried){lane->streams, tunnel, ssrc, number, time};
        lane->streams = stream;
        log_entry('b', lane, stream, number);
    }
    stream->seen = time;
    if (number > stream->highest)
        stream->highest = number;
    if (fate != CARRIED)
        log_entry(fate == RANDOM_LOSS ? 'r' : 'q', lane, stream, number);
}

static void log_ended_streams(struct lane *lane, int64_t time)
{
    for (struct carried **at = &lane->streams, *stream; (stream = *at);) {
        if (stream->seen > time - SILENCE) {
            at = &stream->next;
            continue;
        }
        log_entry('e', lane, stream, stream->highest);
        *at = stream->next;
        free(stream);
    }
}

/* Print the entries on one line, and start again. */
static void take_log(void)
{
    if (stream_log.file) {
        fclose(stream_log.file);
        fputs(stream_log.text, stdout);
        free(stream_log.text);
    }
    putchar('\n');
    stream_log.file = allocated(open_memstream(&stream_log.text, &stream_log.size));
}
