/* A router program's counts of packets, by interface. Include it after multicast.bpf.h. */
struct counts {
    __u64 accepted, sent, rejected, expired;
};

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1); /* The loader sets the real size. */
    __type(key, __u32);
    __type(value, struct counts);
} counters SEC(".maps");

#define COUNT(interface, field)                                             \
    do {                                                                    \
        __u32 index = (interface);                                          \
        struct counts *counts = bpf_map_lookup_elem(&counters, &index);     \
        if (counts)                                                         \
            __sync_fetch_and_add(&counts->field, 1);                        \
    } while (0)

/* Counts an arriving packet and says whether it goes on, in which case its TTL has been lowered. */
static __always_inline int admit(struct __sk_buff *packet, ip_header *ip, int is_expected)
{
    if (!is_expected) {
        COUNT(packet->ifindex, rejected);
        return 0;
    }
    if (ttl_of(ip) <= 1) {
        COUNT(packet->ifindex, expired);
        return 0;
    }
    COUNT(packet->ifindex, accepted);
    decrease_ttl(packet, ETH_HLEN, ip);
    return 1;
}
