/* A router's line card: it takes the keep-alives that its agent expects, and answers them.
 *
 * They stay real packets on every link, but wake no process. `agents/line_card.py` fills the maps.
 * Include it after multicast.bpf.h.
 */
#define MOST_COPIES 64
#define NETWORK_CONTROL 0xC0
#define NAME_BYTES (1 + 2 * sizeof(ip_address))

struct keep_alive {
    __u8 name[NAME_BYTES];
    __be64 number;
    __u8 flags;
} __attribute__((packed));

struct expectation {
    __u32 interface;
    __u8 protocol, name[NAME_BYTES], flags, unused;
};

struct link_end {
    __u32 interface;
    __be32 local, remote; /* Their addresses' last words. IPv6's link-local ones differ in no other. */
};

struct reaction {
    __u64 quiet_ns;
    __u32 record;
    __u8 must_grow, is_answered;
    struct keep_alive answer;
    __u32 count;
    struct link_end copies[MOST_COPIES];
};

struct record {
    __u64 due_ns; /* When the agent is to be woken, unless another keep-alive has come. */
    __u64 number, taken;
};

COPIED_TABLE(expected, struct expectation, struct reaction);

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(map_flags, BPF_F_MMAPABLE);
    __uint(max_entries, 1 << 16);
    __type(key, __u32);
    __type(value, struct record);
} records SEC(".maps");

/* Send the packet's payload over a link. An Ethernet address is 02:00 and the last word. */
__attribute__((noinline)) int send_over(struct __sk_buff *packet, __u32 interface, __be32 local,
                                        __be32 remote)
{
    ip_header ip;
    if (bpf_skb_load_bytes(packet, ETH_HLEN, &ip, sizeof ip))
        return 0;
    set_last_word(&ip.saddr, local);
    set_last_word(&ip.daddr, remote);
    update_checksum(&ip);
    bpf_skb_store_bytes(packet, 2, &remote, sizeof remote, 0);
    bpf_skb_store_bytes(packet, ETH_ALEN + 2, &local, sizeof local, 0);
    bpf_skb_store_bytes(packet, ETH_HLEN, &ip, sizeof ip, 0);
    return bpf_clone_redirect(packet, interface, 0);
}

/* Returns the verdict on a packet that is not multicast. */
static __always_inline int take_keep_alive(struct __sk_buff *packet)
{
    ip_header ip;
    struct keep_alive message;
    const __u32 payload_at = ETH_HLEN + sizeof ip;
    if (packet->len != payload_at + sizeof message || !read_ip_header(packet, &ip) ||
        tos_of(&ip) != NETWORK_CONTROL ||
        bpf_skb_load_bytes(packet, payload_at, &message, sizeof message))
        return TC_ACT_OK;

    struct expectation key = {packet->ifindex, protocol_of(&ip), .flags = message.flags};
    __builtin_memcpy(key.name, message.name, sizeof key.name);
    const struct reaction *reaction = USED_PART_OF(expected, &key, copies);
    if (!reaction)
        return TC_ACT_OK;
    struct record *record = bpf_map_lookup_elem(&records, &reaction->record);
    __u64 number = bpf_be64_to_cpu(message.number);
    if (!record || (reaction->must_grow && number <= record->number))
        return TC_ACT_OK;
    record->due_ns = bpf_ktime_get_ns() + reaction->quiet_ns;
    record->number = number;
    record->taken++;

    if (reaction->is_answered) {
        bpf_skb_store_bytes(packet, payload_at, &reaction->answer, sizeof message, 0);
        send_over(packet, packet->ifindex, last_word(ip.daddr), last_word(ip.saddr));
        bpf_skb_store_bytes(packet, payload_at, &message, sizeof message, 0);
    }
    for (__u32 i = 0; i < MOST_COPIES && i < reaction->count; i++) {
        const struct link_end *end = &reaction->copies[i];
        send_over(packet, end->interface, end->local, end->remote);
    }
    return TC_ACT_STOLEN;
}
