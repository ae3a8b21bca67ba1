"""The manual's generated tables say what the code does."""

import re

from controllers import find_protocol
from scripts.manual.tables import CHECKOUT, UNDESCRIBED, pages, rewritten
from testbed.config.settings import SUBJECTS

MEND = "run `.venv/bin/python -m scripts.manual.tables`, and do what it says"


def test_no_table_is_stale_or_lacks_a_meaning():
    texts = {str(page.relative_to(CHECKOUT)): page.read_text() for page in pages()}
    stale = [name for name, text in texts.items() if rewritten(text) != text or UNDESCRIBED in text]
    assert stale == [], MEND


def test_every_heading_of_a_runs_options_has_a_table():
    page = (CHECKOUT / "docs/reference/running.md").read_text()
    assert re.findall(r"generated: options run: (.*) -->", page) == [s.title for s in SUBJECTS]


def test_a_table_takes_names_and_defaults_from_the_code_and_keeps_its_meanings():
    old = "| `refresh_s` | 99 | How often |\n| `gone` | 1 | No longer exists |\n"
    new = rewritten(f"Before\n<!-- generated: parameters bier -->\n{old}<!-- end -->\nAfter")
    bier = find_protocol("bier")
    default, paper = bier.parameters().refresh_s, bier.paper_timers["refresh_s"]
    assert f"| `refresh_s` | {default:g} | {paper:g} | How often |" in new
    assert re.search(rf"`retry_s`.*{re.escape(UNDESCRIBED)}", new)
    assert "gone" not in new
    assert (new[:6], new[-5:]) == ("Before", "After")
