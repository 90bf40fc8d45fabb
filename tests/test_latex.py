"""The LaTeX of a report compiles, fits the page, and prints its labels."""

import subprocess

import pytest
from test_tables import AWKWARD, CHINESE, find_program, sample_reports

# Without a font for Chinese, xelatex leaves gaps but still compiles.
CHINESE_FONT = r"""\usepackage{fontspec}
\IfFontExistsTF{Noto Serif CJK SC}{\setmainfont{Noto Serif CJK SC}}{}"""


@pytest.fixture
def reports():
    return sample_reports


def compile_reports(engine, reports, folder, preamble=""):
    program = find_program(engine)
    body = "\n\\bigskip\n".join(report.as_latex() for report in reports.values())
    source = rf"\documentclass{{article}}\usepackage{{booktabs}}{preamble}\begin{{document}}"
    (folder / "report.tex").write_text(f"{source}\n{body}\\end{{document}}\n", encoding="utf-8")
    run = subprocess.run(
        [program, "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "report.tex"],
        cwd=folder,
        capture_output=True,
        timeout=120,
    )
    assert run.returncode == 0, run.stdout.decode(errors="replace")[-2000:]
    return (folder / "report.log").read_text(encoding="utf-8", errors="replace")


def printed_text(folder):
    command = [find_program("pdftotext"), "-enc", "UTF-8", str(folder / "report.pdf"), "-"]
    return subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout


def test_pdflatex_sets_latin_and_greek(reports, tmp_path):
    log = compile_reports("pdflatex", reports(AWKWARD), tmp_path)
    assert "Missing character" not in log
    assert "Overfull" not in log
    text = printed_text(tmp_path)
    for label in "<script>", "& 5%", "$y$ \\(z\\)", "[x]", "αβγ", "3 of 30 rows":
        assert label in text


def test_xelatex_sets_chinese(reports, tmp_path):
    log = compile_reports("xelatex", reports([*AWKWARD, CHINESE]), tmp_path, CHINESE_FONT)
    assert CHINESE in printed_text(tmp_path) or "There is no 体" in log
