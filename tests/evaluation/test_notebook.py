"""Results draw themselves in a notebook."""

import pytest

import dfenv

MARKUP = '<img src=x> & "<b>so</b>"'


class Broken(dfenv.Agent):
    def commit(self, view):
        raise ValueError(MARKUP)


def test_a_result_and_a_table_show_figures_notes_and_hindsight_and_keep_text_as_text(sites, browser):
    scenario = dfenv.load_scenario(sites.random(), {"name": MARKUP, "site": MARKUP, "caveats": MARKUP})
    result, page = dfenv.evaluate("perfect", scenario), browser.new_page()
    page.set_content(result._repr_html_())
    cells = page.locator("td").all_inner_texts()
    assert cells[:3] == [MARKUP, MARKUP, "perfect (hindsight)"]
    assert float(cells[3]) == pytest.approx(result.metrics["total_cost_per_day"], abs=1e-3)
    assert page.locator("li").all_inner_texts() == list(result.notes)
    assert page.locator("img").evaluate("picture => picture.naturalWidth") > 1000

    with pytest.warns(UserWarning, match="broken"):
        table = dfenv.benchmark({MARKUP: "no-battery", "best": "perfect", "broken": Broken()}, scenario)
    page.set_content(table._repr_html_())
    assert page.locator("td:nth-child(3)").all_inner_texts() == [MARKUP, "best (hindsight)", "broken"]
    error, *notes = page.locator("li").all_text_contents()
    assert MARKUP in error
    assert notes.count(MARKUP) == 1
    assert page.locator("img, b").count() == 0


def test_a_note_that_holds_for_one_scenario_of_a_table_names_it(sites):
    plain = dfenv.load_scenario(sites.random(), {"caveats": "Both."})
    noted = dfenv.load_scenario(plain, {"caveats": ["Both.", "One."]})
    shown = dfenv.benchmark("no-battery", {"a": plain, "b": noted})._repr_html_()
    assert "<li>Both.</li>" in shown
    assert "<li>b: One.</li>" in shown
