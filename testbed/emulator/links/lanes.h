/* The frames in flight: a queue for each direction of a link, and a heap that says which is next.
 *
 * Nothing here locks or reads a clock. `delay_line.c` does both.
 */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define SECOND INT64_C(1000000000)
#define NEVER INT64_MAX

static int slow = 1; /* The network's time runs this many times slower than the machine's. */
#define QUEUE (slow * SECOND / 20) /* A rate-limited link queues this much, then drops. */

struct frame {
    struct frame *next;
    int64_t due;
    size_t size;
    unsigned char bytes[];
};

enum fate { CARRIED, CUT, FULL_QUEUE, RANDOM_LOSS };

/* One direction of a link. One thread at a time reads it, and one writes it, so order is kept. */
struct lane {
    int id, from, to;
    struct carried *streams; /* For `stream_log.h`. */
    struct frame *first, *last;
    bool is_scheduled; /* It is in the heap, or a thread has taken it out to write. */
    bool is_cut;
    atomic_bool is_being_read, is_being_written;
    unsigned short random[3];
    int64_t delay, jitter, busy_until, last_due;
    double loss, bits_per_s;
};

static struct turn {
    int64_t due;
    struct lane *lane;
} *heap; /* It has room for every lane. */
static size_t scheduled, in_flight;

static void die(const char *what)
{
    perror(what);
    exit(1);
}

static void *allocated(void *memory)
{
    if (!memory)
        die("allocating");
    return memory;
}

static int64_t next_due(void)
{
    return scheduled ? heap[0].due : NEVER;
}

/* Whether any lane but the next one has a frame due by then. */
static bool are_several_due(int64_t time)
{
    return (scheduled > 1 && heap[1].due <= time) || (scheduled > 2 && heap[2].due <= time);
}

/* Put a lane that is not in the heap into it, if it has frames. */
static void schedule(struct lane *lane)
{
    if (!(lane->is_scheduled = lane->first))
        return;
    struct turn turn = {lane->first->due, lane};
    size_t at = scheduled++;
    for (; at && turn.due < heap[(at - 1) / 2].due; at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = turn;
}

/* The caller gives the lane back with `schedule`. */
static struct lane *take_next_lane(void)
{
    struct lane *lane = heap[0].lane;
    struct turn last = heap[--scheduled];
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < scheduled; at = child) {
        if (child + 1 < scheduled && heap[child + 1].due < heap[child].due)
            child++;
        if (last.due <= heap[child].due)
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return lane;
}

static void append(struct lane *lane, struct frame *frame)
{
    frame->next = NULL;
    *(lane->first ? &lane->last->next : &lane->first) = frame;
    lane->last = frame;
    in_flight++;
    if (!lane->is_scheduled)
        schedule(lane);
}

static struct frame *take_frame(struct lane *lane, int64_t due_by)
{
    struct frame *frame = lane->first;
    if (!frame || frame->due > due_by)
        return NULL;
    lane->first = frame->next;
    in_flight--;
    return frame;
}

static bool is_ipv4(const struct frame *frame)
{
    return frame->size >= 34 && frame->bytes[12] == 8 && !frame->bytes[13];
}

static bool is_ipv6(const struct frame *frame)
{
    return frame->size >= 54 && frame->bytes[12] == 0x86 && frame->bytes[13] == 0xDD;
}

static bool is_network_control(const struct frame *frame)
{
    const unsigned char *ip = frame->bytes + 14;
    if (is_ipv6(frame))
        return ((ip[0] << 4 | ip[1] >> 4) & 0xFC) == 0xC0;
    return is_ipv4(frame) && (ip[1] & 0xFC) == 0xC0;
}

/* Decide what becomes of a frame that sets out at `departure`, and when a carried one is due. */
static enum fate set_out(struct lane *lane, struct frame *frame, int64_t departure)
{
    if (lane->is_cut || lane->loss >= 1)
        return CUT;
    if (lane->bits_per_s) {
        /* As on a real router, routing protocols have room in a queue that data has filled. */
        if (lane->busy_until > departure + (is_network_control(frame) ? 2 : 1) * QUEUE)
            return FULL_QUEUE;
        if (lane->busy_until > departure)
            departure = lane->busy_until;
        departure += (int64_t)(8.0 * frame->size * slow * SECOND / lane->bits_per_s);
        lane->busy_until = departure;
    }
    if (lane->loss && erand48(lane->random) < lane->loss)
        return RANDOM_LOSS;
    int64_t delay = lane->delay;
    if (lane->jitter)
        delay += (int64_t)((2 * erand48(lane->random) - 1) * lane->jitter);
    if (delay > 0)
        departure += slow * delay;
    /* No frame overtakes another, whether by jitter or because the delay has been lowered. */
    if (departure > lane->last_due)
        lane->last_due = departure;
    frame->due = lane->last_due;
    return CARRIED;
}
