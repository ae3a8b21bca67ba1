"""Reading what the live page has drawn, in the window's pixels, and clicking on it."""

import re

_PATHS = """kind => [...document.querySelectorAll(`#map [data-kind="${kind}"]`)]
    .flatMap((each) => [each, ...each.children]).map((each) => each.getAttribute("d")).join(" ")"""


def until(tab, condition):
    """Return the condition's first true value."""
    while not (value := condition()):
        tab.wait_for_timeout(50)
    return value


def wait_for_polls(tab, count=3):
    for _ in range(count):
        with tab.expect_response("**/state"):
            pass


def points(tab, kind):
    """Return where each mark of a kind is, or where each of its lines begins and ends."""
    box, text = tab.locator("#map").bounding_box(), tab.evaluate(_PATHS, kind)
    pairs = re.findall(r"[ML](-?[\d.]+),(-?[\d.]+)", text)
    return [(box["x"] + float(x), box["y"] + float(y)) for x, y in pairs]


def segments(tab, kind):
    ends = points(tab, kind)
    return list(zip(ends[::2], ends[1::2], strict=True))


def places(tab):
    """Return each node's position, from the ends of the links, which are drawn in their order."""
    tab.wait_for_selector("#legend li")
    graph = tab.request.get(f"{tab.url}graph").json()
    links = {"link": graph["links"]}
    if len(graph["ases"]) > 1:
        within = [link for each in graph["ases"] for link in each["links"]]
        links = {"within an AS": within, "between ASes": graph["between_ases"]}
    return {
        name: point
        for kind, pairs in links.items()
        for name, point in zip((n for pair in pairs for n in pair), points(tab, kind), strict=True)
    }


def marked(tab, kind):
    """Return the names of the nodes that have this mark."""
    drawn = set(points(tab, kind))
    return {name for name, point in places(tab).items() if point in drawn}


def along(a, b, share=0.5):
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])


def click(tab, *ends):
    """Click a node or the middle of a link, and leave the mouse there."""
    at = places(tab)
    point = along(at[ends[0]], at[ends[-1]])
    tab.mouse.click(*point)
    tab.wait_for_selector(f"#panel h2:has-text('{ends[-1]}')")
    tab.mouse.move(point[0] + 0.5, point[1])


def find(tab, name):
    tab.fill("#find", name)
    tab.press("#find", "Enter")
