/* Multicast forwarding, on the ingress of every router interface of a run. */
#include "forwarder.bpf.h"

#include "line_card.bpf.h"

SEC("tc")
int forward(struct __sk_buff *packet)
{
    ip_header ip;
    return read_routed_multicast(packet, &ip) ? forward_natively(packet, &ip)
                                              : take_keep_alive(packet);
}
