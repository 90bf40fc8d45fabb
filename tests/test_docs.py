"""The docs name things that exist, and show today's results."""

import operator
import re
from pathlib import Path

from PIL import Image
from support import crime

import trimlik as tl

ROOT = Path(__file__).parents[1]


def test_the_map_of_the_paper_names_real_functions_and_tests():
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/test_*.py"))
    page = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `([\w.]+)` \| `(\w+)` \|", page)
    assert len(rows) == page.count("`test_")
    for name, test in rows:
        assert operator.attrgetter(re.sub(r"^fit\.", "LinearResults.", name))(tl).__doc__
        assert f"def {test}(" in tests


def test_the_readmes_figure_is_of_todays_fit():
    with Image.open(ROOT / "docs" / "statecrime.png") as image:
        assert image.text["Description"] == str(tl.robust_location(crime()).correlations())
