/* The wire between TAP devices: delay, jitter, loss, bandwidth, and cuts with a known instant.
 *
 *   delay_line THREADS SLOW
 *
 * Commands come one to a line on standard input, and each is answered with one line:
 *
 *   link FD FD DELAY_NS LOSS BITS_PER_S SEED    the new link's number (0 bits/s: unlimited)
 *   loop FD FD DELAY_NS LOSS BITS_PER_S SEED    the same, but frames return to their own device
 *   cut LINK... | mend LINK...                  the instant, in nanoseconds since the epoch
 *   shape LINK SIDE DELAY_NS LOSS BITS_PER_S JITTER_NS
 *                                               the instant; SIDE 0 is from the first device
 *   log PACKET_BYTES SSRC_AT NUMBER_AT FIRST_SSRC HAS_FLOWS
 *                                               the new entries of the log in `stream_log.h`
 *   stats                                       packets, late ones, worst lateness, overflows
 *   reset                                       the same, and the counts start again
 *
 * Delays, rates and lateness are in the network's time, and instants are in the machine's.
 *
 * The kernel forwards a frame inside our `write`, so that is where a run's packets take their time.
 * Waking up costs more than a frame does, so frames that are due close together go in one batch.
 * None ever goes before its time.
 * One thread works while it can keep up, and calls in another whenever it falls behind.
 */
#define _GNU_SOURCE
#include <inttypes.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#include "lanes.h"
#include "stream_log.h"

#define MICROSECOND (slow * SECOND / 1000000)
#define HOLD (90 * MICROSECOND)     /* The first frame of a batch waits this long for others. */
#define BEHIND (200 * MICROSECOND)  /* A frame that is this late calls in another thread. */
#define LATE (2000 * MICROSECOND)   /* One that is this late counts as late. */
#define MOST_IN_FLIGHT (256 * 1024) /* Bounds memory when a host floods a long link. */
#define BATCH 64
#define WRITES_A_READ 4 /* In a batch, so many frames arrive before their copies set out. */

static pthread_mutex_t lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP; /* For the lanes, and these: */
static int threads, working;
static struct { int64_t packets, late, worst, overflows; } stats;

static sem_t called_in;
static int events, timer;
static struct lane **links; /* Each is an array of its two lanes. */
static int link_count;

static int64_t now(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

/* Take one frame onto the lane. If more are waiting, epoll says so again. */
static void admit(struct lane *lane)
{
    char buffer[65536];
    if (atomic_exchange(&lane->is_being_read, true))
        return;
    ssize_t size = read(lane->from, buffer, sizeof buffer);
    if (size > 0) {
        int64_t departure = now(CLOCK_MONOTONIC);
        struct frame *frame = allocated(malloc(sizeof *frame + size));
        memcpy(frame->bytes, buffer, frame->size = size);
        pthread_mutex_lock(&lock);
        enum fate fate = set_out(lane, frame, departure);
        log_frame(lane, frame, fate, departure);
        if (fate == CARRIED && in_flight < MOST_IN_FLIGHT) {
            append(lane, frame);
        } else {
            stats.overflows += fate == CARRIED;
            free(frame);
        }
        pthread_mutex_unlock(&lock);
    }
    lane->is_being_read = false;
}

static void admit_all(int timeout_ms)
{
    struct epoll_event ready[BATCH];
    int count = epoll_wait(events, ready, BATCH, timeout_ms);
    for (int i = 0; i < count; i++)
        if (ready[i].data.ptr) /* The other is the timer. */
            admit(ready[i].data.ptr);
}

/* Deliver the next frame, and take on the copies that its router makes. Called with the lock. */
static void release(int64_t time)
{
    static _Thread_local unsigned writes;
    struct lane *lane = take_next_lane();
    struct frame *frame = take_frame(lane, time);
    if (frame) { /* A cut may have emptied the lane. */
        bool needs_help = working < threads && next_due() < time - BEHIND;
        working += needs_help;
        bool is_more_due = next_due() <= time;
        lane->is_being_written = true;
        pthread_mutex_unlock(&lock);
        if (needs_help)
            sem_post(&called_in);
        bool has_arrived = write(lane->to, frame->bytes, frame->size) > 0;
        lane->is_being_written = false;
        int64_t lateness = time - frame->due;
        free(frame);
        if (!is_more_due || ++writes % WRITES_A_READ == 0)
            admit_all(0);
        pthread_mutex_lock(&lock);
        stats.packets += has_arrived;
        stats.late += has_arrived && lateness > LATE;
        if (has_arrived && lateness > stats.worst)
            stats.worst = lateness;
    }
    schedule(lane);
}

/* Wait for the next batch, or for a frame to set out. Only the last thread at work does this. */
static void await_work(int64_t time)
{
    static int64_t armed = NEVER;
    int64_t due = next_due();
    bool is_batch = due != NEVER && are_several_due(due + HOLD);
    pthread_mutex_unlock(&lock);
    if (is_batch)
        due += HOLD;
    struct timespec until = {0};
    if (due != NEVER)
        until = (struct timespec){due / SECOND, due % SECOND};
    if (is_batch && due - time <= HOLD + HOLD / 3) {
        /* A frame that sets out during so short a sleep need not end it. */
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
        admit_all(0);
    } else {
        if (due != armed)
            timerfd_settime(timer, TFD_TIMER_ABSTIME, &(struct itimerspec){.it_value = until}, NULL);
        armed = due;
        admit_all(-1);
    }
    pthread_mutex_lock(&lock);
}

static void *work(void *unused)
{
    pthread_mutex_lock(&lock);
    for (;;) {
        int64_t time = now(CLOCK_MONOTONIC);
        if (next_due() <= time) {
            release(time);
        } else if (working == 1) {
            await_work(time);
        } else {
            working--;
            pthread_mutex_unlock(&lock);
            while (sem_wait(&called_in)) /* A signal cut the wait short. */
                ;
            pthread_mutex_lock(&lock);
        }
    }
    return unused;
}

static void watch(int descriptor, uint32_t what, struct lane *lane)
{
    struct epoll_event event = {.events = what, .data.ptr = lane};
    if (epoll_ctl(events, EPOLL_CTL_ADD, descriptor, &event))
        die("watching a descriptor");
}

static int add_link(const struct lane *lane, unsigned seed, bool loops_back)
{
    struct lane *lanes = allocated(calloc(2, sizeof *lanes));
    links = allocated(realloc(links, (link_count + 1) * sizeof *links));
    heap = allocated(realloc(heap, 2 * (link_count + 1) * sizeof *heap));
    lanes[0] = lanes[1] = *lane;
    lanes[1].from = lane->to;
    lanes[1].to = lane->from;
    for (int side = 0; side < 2; side++) {
        lanes[side].id = 2 * link_count + side;
        if (loops_back)
            lanes[side].to = lanes[side].from;
        memcpy(lanes[side].random, (unsigned short[]){side, seed, seed >> 16}, sizeof lane->random);
        watch(lanes[side].from, EPOLLIN, &lanes[side]);
    }
    links[link_count] = lanes;
    return link_count++;
}

/* Nothing arrives over a cut link after the instant that this returns. */
static int64_t set_cut(const char *numbers, bool is_cut)
{
    for (int link, length; sscanf(numbers, "%d%n", &link, &length) == 1; numbers += length)
        for (struct lane *lane = links[link]; lane < links[link] + 2; lane++) {
            lane->is_cut = is_cut;
            while (is_cut && lane->first)
                free(take_frame(lane, NEVER));
            while (lane->is_being_written)
                usleep(10);
        }
    return now(CLOCK_REALTIME);
}

/* Frames that have set out keep their time. */
static int64_t reshape(struct lane *lane, const struct lane *like)
{
    lane->delay = like->delay;
    lane->loss = like->loss;
    lane->bits_per_s = like->bits_per_s;
    lane->jitter = like->jitter;
    return now(CLOCK_REALTIME);
}

static void answer_with_log(void)
{
    int64_t time = now(CLOCK_MONOTONIC);
    for (int lane = 0; lane < 2 * link_count; lane++)
        log_ended_streams(&links[lane / 2][lane % 2], time);
    take_log();
}

static void obey(const char *line)
{
    struct lane lane = {0};
    unsigned seed;
    int link, side;
    bool is_loop = !strncmp(line, "loop ", 5);
    if ((is_loop || !strncmp(line, "link ", 5)) &&
        sscanf(line + 5, "%d %d %" SCNd64 " %lf %lf %u", &lane.from, &lane.to, &lane.delay,
               &lane.loss, &lane.bits_per_s, &seed) == 6)
        printf("%d\n", add_link(&lane, seed, is_loop));
    else if (sscanf(line, "shape %d %d %" SCNd64 " %lf %lf %" SCNd64, &link, &side, &lane.delay,
                    &lane.loss, &lane.bits_per_s, &lane.jitter) == 6)
        printf("%" PRId64 "\n", reshape(&links[link][side], &lane));
    else if (sscanf(line, "log %zu %zu %zu %" SCNu32 " %" SCNu32, &stream_log.packet_bytes,
                    &stream_log.ssrc_at, &stream_log.number_at, &stream_log.first_ssrc,
                    &stream_log.has_flows) == 5)
        answer_with_log();
    else if (!strncmp(line, "cut ", 4))
        printf("%" PRId64 "\n", set_cut(line + 4, true));
    else if (!strncmp(line, "mend ", 5))
        printf("%" PRId64 "\n", set_cut(line + 5, false));
    else
        printf("%" PRId64 " %" PRId64 " %" PRId64 " %" PRId64 "\n", stats.packets, stats.late,
               stats.worst / slow, stats.overflows);
    if (!strcmp(line, "reset\n"))
        memset(&stats, 0, sizeof stats);
}

static void take_priority(int priority)
{
    if (sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = priority}))
        perror("running without real-time priority");
}

int main(int count, char **arguments)
{
    threads = working = count > 1 ? atoi(arguments[1]) : 1;
    slow = count > 2 ? atoi(arguments[2]) : 1;
    timer = timerfd_create(CLOCK_MONOTONIC, 0);
    if (timer < 0 || (events = epoll_create1(0)) < 0 || sem_init(&called_in, 0, 0))
        die("starting");
    watch(timer, EPOLLIN | EPOLLET, NULL);

    take_priority(3); /* Or hundreds of busy BGP speakers would make the links late. */
    for (int i = 0; i < threads; i++)
        if (pthread_create(&(pthread_t){0}, NULL, work, NULL))
            die("starting a thread");
    take_priority(4); /* A cut does not wait for the frames. */

    char *line = NULL;
    for (size_t room = 0; getline(&line, &room, stdin) > 0; fflush(stdout)) {
        pthread_mutex_lock(&lock);
        obey(line);
        pthread_mutex_unlock(&lock);
    }
}
