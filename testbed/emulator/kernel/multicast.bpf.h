/* What the forwarding programs share. */
#include "ip.bpf.h"

#include <linux/pkt_cls.h>

/* Memory is taken entry by entry. */
#define TABLE(name, key_type, value_type)     \
    struct {                                  \
        __uint(type, BPF_MAP_TYPE_HASH);      \
        __uint(map_flags, BPF_F_NO_PREALLOC); \
        __uint(max_entries, 1 << 18);         \
        __type(key, key_type);                \
        __type(value, value_type);            \
    } name SEC(".maps")

/* For state that changes while packets flow. The kernel gives a replaced entry's memory to the next
 * update at once, even while a program reads it. So these entries are rewritten in place, under a
 * lock. No packet can be sent while it is held, so a program works from this processor's copy.
 */
#define COPIED_TABLE(name, key_type, value_type) \
    struct name##_entry {                        \
        value_type value;                        \
        struct bpf_spin_lock lock;               \
    };                                           \
    TABLE(name, key_type, struct name##_entry);  \
    struct {                                     \
        __uint(type, BPF_MAP_TYPE_ARRAY);        \
        __uint(max_entries, PROCESSORS);         \
        __type(key, __u32);                      \
        __type(value, value_type);               \
    } name##_copy SEC(".maps")

#define COPY_OF(name, key) COPY_BYTES(name, key, sizeof *place)

/* For a value that ends in `array`, of which `count` elements are used. The rest is left stale. */
#define USED_PART_OF(name, key, array)                                    \
    COPY_BYTES(name, key, __builtin_offsetof(typeof(*place), array) +     \
                              entry->value.count * sizeof place->array[0])

/* The second lookup tells if the entry was deleted meanwhile, and so may have become another's. */
#define COPY_BYTES(name, key, bytes)                                                            \
    ({                                                                                          \
        __u32 processor = bpf_get_smp_processor_id();                                           \
        struct name##_entry *entry = bpf_map_lookup_elem(&name, key);                           \
        typeof(entry->value) *place = bpf_map_lookup_elem(&name##_copy, &processor);            \
        if (entry && place) {                                                                   \
            bpf_spin_lock(&entry->lock);                                                        \
            copy_words((__u32 *)place, (__u32 *)&entry->value, (bytes) / 4, sizeof *place / 4); \
            bpf_spin_unlock(&entry->lock);                                                      \
        }                                                                                       \
        entry && place && bpf_map_lookup_elem(&name, key) == entry ? place : 0;                 \
    })

/* Volatile, or the compiler would call memcpy, which a program does not have. Eight words go
 * between two tests of `count`, since the verifier follows both ways out of each test.
 */
static __always_inline void copy_words(volatile __u32 *to, const __u32 *from, __u32 count, __u32 most)
{
    __u32 i = 0;
    for (; i + 8 <= most; i += 8) {
        asm volatile("" : "+r"(count)); /* Or the two bounds become one, which it cannot follow. */
        if (i >= count)
            return;
#pragma unroll
        for (__u32 word = 0; word < 8; word++)
            to[i + word] = from[i + word];
    }
    for (; i < most; i++)
        to[i] = from[i];
}
