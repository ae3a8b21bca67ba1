"""One seeded history of joins, leaves and faults, run with keep-alives skipped and sent.

python -m tests.testbed.simulator.both_ways FIRST_SEED LAST_SEED [PROTOCOL ...]
"""

import sys
from random import Random

from testbed import Testbed

PROTOCOLS = {
    "gcmr": {},
    "pim": {},
    "lcast": {},
    "amt": {},
    "bier": {},
    "mrt": {},
    "unicast": {},
    "pim+mofrr": {"protect": "mofrr"},
    "lcast+lat": {"strategy": "lat"},
    "gcmr+hosts": {"hosts": "gcmr"},
    "gcmr+improve": {"improve_s": 3},
}
_NEVER_SKIPPED = {"lcast+merge": {"protect": "merge"}, "cdn": {}}
MAPS = "tiny", "internet:20", "internet:30", "topohub:sndlib/nobel-eu", "transit-stub:1x3,3x4"


def history(name, seed, every_message, steps=6, topology=None, ip="4"):
    """Return what a user could see of the run, as sorted rows under each heading."""
    random, seen, repairs = Random(seed), {"steps": [], "trees": [], "reports": []}, []
    options = {
        "protocol": name.partition("+")[0],
        "parameters": (PROTOCOLS | _NEVER_SKIPPED)[name],
        "seed": seed,
    }
    options |= {"capable": 0.5} if name == "amt" else {}
    options |= {"engine": "simulate", "every_message": every_message, "rate": "500k"}
    if random.random() < 0.2:
        options["detect_ms"] = random.choice([300, 450, 1000])
    elif random.random() < 0.15:
        options["timers"] = "paper"
    slowness = 10 if "timers" in options else 1
    t = Testbed(topology or random.choice(MAPS), receivers=4, ip=ip, **options)

    def note(event):
        if event["event"] == "report":
            seen["reports"].append((round(event["at_s"], 5), event["node"], event["what"]))

    with t.unrecorded():
        t.listeners.append(note)
        sites, broken = sorted(t.topology.host_sites - {t.experiment.source}), set()
        if random.random() < 0.4:
            source, *members = random.sample(sites, 4)
            channel = t.add_channel(
                source if source in t.experiment.multicast_part else t.experiment.source
            )
            for node in members:
                t.join(node, channel)
        for _ in range(steps):
            t.wait(
                round(
                    slowness * random.choice([1, 8, 20]) * random.uniform(0.5, 1.5),
                    random.choice([0, 3]),
                )
            )
            stream = random.choice(t.streams)
            links = sorted(t.tree(stream.number).links)
            seen["trees"].append(links)
            whole = [link for link in links if broken.isdisjoint(link)]
            draw, state = random.random(), random.choice(["down", "drop"])
            if repairs and draw < 0.4:
                verb, *ends = repairs.pop(random.randrange(len(repairs)))
                broken.difference_update(ends)
                step = verb, *ends, "up"
            elif whole and draw > 0.9:
                step = "delay", *random.choice(whole), f"{random.randint(1, 300)}ms"
            elif whole and draw < 0.8:
                link = random.choice(whole)
                verb, *ends = ("link", *link) if draw < 0.65 else ("node", random.choice(link))
                repairs.append((verb, *ends))
                broken.update(ends)
                step = verb, *ends, state
            else:
                node = random.choice([site for site in sites if site != stream.source])
                step = "leave" if stream.has_member(node) else "join", node, stream.number
            seen["steps"].append((round(t.engine.now(), 5), *step))
            if step[0] == "delay":
                t.link(*step[1:3], delay=step[3])
            else:
                getattr(t, step[0])(*step[1:])
        t.wait(10 * slowness)
        seen["trees"].append(sorted(t.tree().links))
        now = t.engine.measured_until()
        receptions = [item for stream in t.streams for item in stream.receptions.items()]
        seen["packets"] = [(node, r.received, r.duplicates) for node, r in receptions]
        seen["gaps"] = [
            (node, round(gap.sent_s, 5), round(gap.ended_s or now, 5))
            for node, reception in receptions
            for gap in reception.gaps(now)
        ]
        seen["reports"].sort()
    return seen


def differences(name, seed):
    """Return the rows that only one of the two runs has, under each heading that differs."""
    skipped, sent = (history(name, seed, every_message) for every_message in (False, True))
    return {
        key: (
            [row for row in rows if row not in sent[key]],
            [r for r in sent[key] if r not in rows],
        )
        for key, rows in skipped.items()
        if rows != sent[key]
    }


if __name__ == "__main__":
    seeds, differing = range(int(sys.argv[1]), int(sys.argv[2]) + 1), 0
    for name in sys.argv[3:] or PROTOCOLS:
        found = {seed: rows for seed in seeds if (rows := differences(name, seed))}
        differing += len(found)
        print(f"{name}: {len(found)} of {len(seeds)} histories differ", flush=True)
        for seed, rows in found.items():
            print(f"  seed {seed}: {rows}", flush=True)
    sys.exit(bool(differing))
