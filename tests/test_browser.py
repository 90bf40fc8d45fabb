"""The HTML of a report, measured in a real browser."""

import html
import json
import os
import re
import subprocess

import pytest
from test_tables import AWKWARD, CHINESE, find_program, sample_reports

LABELS = [*AWKWARD, CHINESE]
THEMES = {
    "light": "color:#212121;background:#fff;width:760px",
    "dark": "color:#eee;background:#111;width:760px",
    "narrow": "color:#212121;background:#fff;width:340px",
}
# A notebook has its own ideas about tables, which a report must withstand.
HOST_STYLE = """
body {font: 14px sans-serif; margin: 0} section {padding: 12px; float: left}
.output table {table-layout: fixed; color: black; margin: auto}
.output td, .output th {text-align: right}
.output tbody tr:nth-child(odd) {background: #f5f5f5}
"""
MEASURE = """
const luminance = colour => colour.match(/[\\d.]+/g).slice(0, 3).map(v => v / 255)
  .map(v => v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4)
  .reduce((sum, v, i) => sum + v * [0.2126, 0.7152, 0.0722][i], 0.05);
const background = node => {
  const colour = getComputedStyle(node).backgroundColor;
  return colour === "rgba(0, 0, 0, 0)" ? background(node.parentElement) : colour;
};
const contrast = node => {
  const ratio = luminance(getComputedStyle(node).color) / luminance(background(node));
  return Math.max(ratio, 1 / ratio);
};
const pointAt = cell => {
  const range = document.createRange();
  range.selectNode(cell.firstChild);
  return range.getBoundingClientRect().right;
};
window.onload = () => {
  const found = {title: document.title, bystander: getComputedStyle(bystander).paddingLeft};
  for (const section of document.querySelectorAll("section")) {
    const all = selector => [...section.querySelectorAll(selector)];
    found[section.id] = {
      tags: [...new Set(all("*").map(node => node.localName))],
      stubs: all("tbody th").map(node => node.textContent),
      sides: [...new Set(all("tbody th").map(node => getComputedStyle(node).textAlign))],
      contrast: Math.min(...all("p, th, td").map(contrast)),
      overflow: Math.max(...[section, ...all("p, th, td")]
        .map(node => node.scrollWidth - node.clientWidth)),
      points: all("[data-report=labels] .tl-table td:nth-child(2)").map(pointAt),
    };
  }
  document.getElementById("found").textContent = JSON.stringify(found);
};
"""


@pytest.fixture(scope="module")
def reports():
    return sample_reports(LABELS)


@pytest.fixture(scope="module")
def measured(reports, tmp_path_factory):
    browser = find_program("chromium", "chromium-browser", "google-chrome")
    folder = tmp_path_factory.mktemp("browser")
    body = "".join(f'<div data-report="{name}">{r.as_html()}</div>' for name, r in reports.items())
    page = folder / "page.html"
    page.write_text(
        f'<!doctype html><meta charset="utf-8"><title>quiet</title><style>{HOST_STYLE}</style>'
        + "".join(
            f'<section class="output" id="{name}" style="{style}">{body}</section>'
            for name, style in THEMES.items()
        )
        + '<table><td id="bystander"></table><pre id="found" hidden></pre>'
        + f"<script>{MEASURE}</script>",
        encoding="utf-8",
    )
    command = [
        browser,
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        f"--user-data-dir={folder / 'profile'}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium will not start as root without it.
    run = subprocess.run(
        [*command, "--dump-dom", page.as_uri()], capture_output=True, encoding="utf-8", timeout=120
    )
    found = re.search(r'<pre id="found"[^>]*>(.+?)</pre>', run.stdout, re.DOTALL)
    assert found, run.stderr[-2000:]
    return json.loads(html.unescape(found[1]))


def test_labels_stay_text(measured):
    ours = {"div", "style", "p", "b", "span", "table", "thead", "tbody", "tr", "th", "td"}
    assert measured["title"] == "quiet"
    assert set(measured["light"]["tags"]) <= ours
    assert set(LABELS) <= set(measured["light"]["stubs"])


@pytest.mark.parametrize("theme", THEMES)
def test_text_is_readable_and_stays_in_its_box(measured, theme):
    assert measured[theme]["contrast"] >= 7
    assert measured[theme]["overflow"] <= 1


def test_labels_are_on_the_left_and_decimal_points_line_up(measured):
    points = measured["light"]["points"]
    assert measured["light"]["sides"] == ["left"]
    assert len(points) == len(LABELS)
    assert max(points) - min(points) < 1


def test_the_style_reaches_no_other_table(measured):
    assert measured["bystander"] == "1px"
