"""The manual as MkDocs builds it and a browser shows it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

CUT_OFF = """article => [...article.querySelectorAll("code")].filter(code => {
    const textEnds = code.getBoundingClientRect().right - parseFloat(getComputedStyle(code).paddingRight);
    return code.scrollWidth > code.clientWidth + 1 || textEnds > article.getBoundingClientRect().right + 1;
}).map(code => code.textContent.slice(0, 60))"""


def test_no_code_is_cut_off_or_scrolls_sideways(browser, tmp_path):
    pytest.importorskip("mkdocs")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--quiet", "--site-dir", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True)
    pages = "".join(path.read_text(encoding="utf-8") for path in tmp_path.rglob("*.html"))
    # All pages have the same frame, and loading each takes long.
    page = browser.new_page(viewport={"width": 1280, "height": 800}, java_script_enabled=False)
    page.goto((tmp_path / "tasks.html").as_uri())
    article = page.locator("article")
    texts = re.findall(r"<article[^>]*>(.*?)</article>", pages, re.DOTALL)
    article.evaluate("(article, html) => { article.innerHTML = html }", "".join(texts))
    assert article.locator("pre > code").count() > 50
    assert article.evaluate(CUT_OFF) == []
