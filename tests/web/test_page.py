"""`starfdr web` in headless Chromium, against a real center."""

import json
import threading
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

import starfdr
from starfdr_node.site import Site
from support import as_p_values, eventually, network, run
from support.clock import AMPLE
from support.effects import pool, studies
from support.processes import closed_port, rows_of
from support.seals import SealedStudy
from support.sites import Sites
from support.tables import clinics
from support.ways import all_healthy
from support.web import fetch, page_of

pytestmark = [pytest.mark.browser, pytest.mark.xdist_group("browser")]
expect.set_options(timeout=120_000)

DATA = network(3, 300)


@pytest.fixture
def page(browser):
    """At the end, it has asked nothing of another host, and broken no rule of its policy."""
    page, problems, hosts = browser.new_page(), [], set()
    page.set_default_timeout(120_000)
    page.on("console", lambda said: "Failed to load" in said.text or problems.append(said.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda asked: hosts.add(asked.url.split("/")[2]))
    yield page
    page.close()
    assert problems == [] and len(hosts) == 1


def fits_a_phone(page):
    page.wait_for_load_state()  # The text of a new page can be found before its styles have come.
    page.set_viewport_size({"width": 360, "height": 700})
    return page.evaluate("document.documentElement.scrollWidth") <= 360


def download(page, words):
    with page.expect_download() as started:
        page.click(f"text={words}")
    return started.value.path()


def test_start_a_run_read_the_answer_and_see_a_node_go_down(page, processes):
    nodes = processes.nodes(DATA)
    center = processes.center([node.address for node in nodes])
    web = processes.web(center.address)
    page.goto(web.address)
    expect(page.locator("h1")).to_have_text("3 of 3 sites up")
    assert "No runs yet" in page.inner_text("#run-list") and fits_a_phone(page)
    assert page.input_value("[name=method-I]") == "exact-bc"

    page.fill("[name=alpha]", "0.2")
    page.check("[name=q-values-I]")
    page.click("text=Start the run")
    expected = run(DATA, alpha=0.2, q_values=True)
    expect(page.locator("h1")).to_contain_text(expected.answer)
    bits, budget = (
        sum(getattr(n, k) for n in expected.nodes) for k in ("payload_bits", "budget_bits")
    )
    sent = f"{bits:,} bits of payload, against a budget of {budget:,} in the class O(log m)"
    assert sent in page.inner_text("#sent summary") and fits_a_phone(page)
    assert "did not share" in page.inner_text("#caveat")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    result = json.loads(download(page, "Result (JSON)").read_text())
    assert result["by_level"] == expected.to_dict()["by_level"]

    page.click("nav >> text=Network")
    assert expected.answer in page.inner_text("#run-list")
    page.fill("[name=alpha]", "0.05")
    nodes[1].kill()
    expect(page.locator("h1")).to_have_text("2 of 3 sites up")
    assert page.inner_text("li.down strong") == page.text_content(".star .down text") == "n2"
    nodes[1].restart()
    expect(page.locator("h1")).to_have_text("3 of 3 sites up")
    assert page.input_value("[name=alpha]") == "0.05"
    web.kill()
    expect(page.locator("#lost")).to_be_visible()


def test_rounds_show_as_they_happen(page, tmp_path, monkeypatch):
    rounds = run([DATA["n1"]]).rounds
    go_on, decide = threading.Event(), Site._decide
    monkeypatch.setattr(Site, "_decide", lambda *given: go_on.wait(AMPLE) and decide(*given))
    with Sites(tmp_path).start(n1=DATA["n1"]) as sites, page_of(sites.center.address) as web:
        page.goto(web.address)
        page.click("text=More options")
        page.fill("[name=timeout]", str(AMPLE))
        page.dblclick("text=Start the run")
        try:
            expect(page.locator("#rounds tbody tr")).to_have_count(rounds - 1)
            assert "Running exact-bc" in page.inner_text("h1") and fits_a_phone(page)
        finally:
            go_on.set()
        expect(page.locator("#guarantee")).to_be_visible()
        assert len(sites.client.runs()) == 1


def test_datasets_budgets_a_refusal_and_the_shared_list(page, tmp_path):
    rules = {"allow": ["probe", "quantize"], "lifetime_bits": 90_000, "share_discoveries": True}
    config = {n: {"a": {"values": -w}, "b": {"values": w, **rules}} for n, w in DATA.items()}
    with Sites(tmp_path, dials=True).start(**config) as sites, page_of(sites.center.address) as web:
        page.goto(web.address)
        assert page.inner_text("#site-list").count("90,000 of 90,000 bits left") == 3
        assert not page.evaluate("document.forms.ask.checkValidity()")
        page.select_option("[name=dataset]", "b")
        for node in sites.nodes.values():
            node.stop()
        expect(page.locator("h1")).to_have_text("0 of 3 sites up")
        for name in DATA:
            sites.serve(name, None, tmp_path / f"{name}.toml")
        expect(page.locator("h1")).to_have_text("3 of 3 sites up")
        assert page.input_value("[name=dataset]") == "b"
        page.select_option("[name=method-I]", "pooled-bc")
        page.click("text=Start the run")
        expect(page.locator("h1")).to_have_text("The run was refused")
        assert "does not allow 'raw'" in page.inner_text("#cause") and fits_a_phone(page)

        page.check("[value=III]")
        page.check("[name=q-values-III]")
        page.click("text=Start the run")
        expected = run(DATA, method="meta-bc", q_values=True)
        expect(page.locator("h1")).to_contain_text(expected.answer)
        rows = rows_of(download(page, "Discoveries (CSV)"))
        assert [float(row["q_value"]) for row in rows] == expected.q_values.tolist()
        best = max(rows, key=lambda row: float(row["statistic"]))["id"]
        assert page.inner_text("#top td") == best
        assert f">{best}<" in download(page, "Report (HTML").read_text()

        page.click("nav >> text=Network")
        assert page.inner_text("#site-list").count(f"{sites.dataset('n1', 'b').bits_left:,} of") > 0
        page.click("nav >> text=Past runs")
        page.click("li:has-text('failed') a")
        assert "does not allow 'raw'" in page.inner_text("#cause")


def test_the_form_starts_from_four_questions_and_asks_for_replication(page, tmp_path):
    with Sites(tmp_path).start(**DATA) as sites, page_of(sites.center.address) as web:
        page.goto(web.address)
        offered = [menu.input_value() for menu in page.locator(".question select").all()]
        assert offered == ["exact-bc", "meta-bc", "replicated-bc", "sign"]
        page.check("[value=replicated]")
        page.fill("[name=at-least-replicated]", "3")
        assert fits_a_phone(page)
        page.click("text=Start the run")
        expected = run(DATA, method="replicated-bc", at_least=3)
        expect(page.locator("h1")).to_contain_text(expected.answer)
        assert expected.discoveries and "3 or more nodes" in page.inner_text("#guarantee")


def test_the_form_follows_a_dataset_of_p_values(page, tmp_path):
    p_values, rules = as_p_values(DATA), {"p_value": "W", "share_discoveries": True}
    config = {n: {"p": {"values": p_values[n], **rules}, "w": {"values": DATA[n]}} for n in DATA}
    with Sites(tmp_path).start(**config) as sites, page_of(sites.center.address) as web:
        page.goto(web.address)
        assert page.inner_text("#site-list").count("300 p-values") == 3
        page.select_option("[name=dataset]", "w")
        page.select_option("[name=alternative]", "two-sided")
        expect(page.locator("#option-adjust")).to_be_hidden()
        page.select_option("[name=dataset]", "p")
        assert page.inner_text("[name=method-I] :checked") == "exact-bh (recommended)"
        assert "hold p-values, which no method" in page.text_content("#why-III")
        expect(page.locator("#option-alternative")).to_be_hidden()
        page.select_option("[name=adjust]", "by")
        assert fits_a_phone(page)
        page.click("text=Start the run")
        expected = run(p_values, p_value=1, adjust="by")
        expect(page.locator("h1")).to_contain_text(expected.answer)
        assert "whatever their dependence" in page.inner_text("#guarantee")
        strongest = min(expected.rows(), key=lambda row: row[2])
        assert page.inner_text("#top tbody td") == f"h{int(strongest[1]) - 1}"
        assert len(rows_of(download(page, "Discoveries (CSV)"))) == expected.discoveries


def test_the_form_starts_a_meta_analysis_and_the_run_shows_its_plots(page, tmp_path):
    tables, config = dict(zip(DATA, studies().values(), strict=True)), {}
    for name, table in tables.items():
        table.write_csv(tmp_path / f"{name}.csv")
        rules = {"file": f"{name}.csv", "allow": ["effects"], "share_discoveries": True}
        config[name] = {"gwas": rules, "w": {"values": DATA[name]}}
    with Sites(tmp_path).start(**config) as sites, page_of(sites.center.address) as web:
        for question, options in (("III", {}), ("replicated", {"at_least": 2})):
            page.goto(web.address)
            expect(page.locator("#option-model")).to_be_hidden()
            page.select_option("[name=dataset]", "gwas")
            expect(page.locator("[name=question][value=III]")).to_be_checked()
            page.check(f"[name=question][value={question}]")
            expect(page.locator("#option-alternative")).to_be_hidden()
            page.select_option("[name=model]", "stouffer")
            page.check("[name=genomic_control]")
            assert fits_a_phone(page)
            page.click("text=Start the run")
            expected = pool(tables, model="stouffer", genomic_control=True, **options)
            expect(page.locator("h1")).to_contain_text(expected.answer)
            assert page.inner_text("#top tbody td") == expected.ids[0] and fits_a_phone(page)
            assert page.inner_text("#overview h2") == "Manhattan plot"
            assert page.locator(".forest").count() == page.locator("#loci tbody tr").count() == 3
            assert [
                row["id"] for row in rows_of(download(page, "Discoveries (CSV)"))
            ] == expected.ids


def test_the_form_starts_a_joint_model_of_raw_tables(page, tmp_path):
    tables, config = dict(zip(DATA, clinics()[0].values(), strict=True)), {}
    for name, table in tables.items():
        table.write_csv(tmp_path / f"{name}.csv")
        config[name] = {"d": {"file": f"{name}.csv", "outcome": "y", "allow": ["cross-products"]}}
    with Sites(tmp_path).start(**config) as sites, page_of(sites.center.address) as web:
        page.goto(web.address)
        assert page.inner_text("#site-list").count("30 features") == 3
        page.fill("[name=alpha]", "0.3")
        page.fill("[name=draws]", "5")
        page.click("text=Start the run")
        expected = run(tables, outcome="y", alpha=0.3, draws=5)
        expect(page.locator("h1")).to_contain_text(expected.answer)
        assert expected.ids[0] in page.inner_text("#stability") and fits_a_phone(page)
        assert [row["id"] for row in rows_of(download(page, "Discoveries (CSV)"))] == expected.ids


def test_after_back_the_form_hides_no_option_and_starts_a_new_run(page, tmp_path):
    with Sites(tmp_path).start(**DATA) as sites, page_of(sites.center.address) as web:
        page.goto(web.address)
        spent = page.input_value("[name=once]")
        page.evaluate("dispatchEvent(new PageTransitionEvent('pageshow', {persisted: true}))")
        assert page.input_value("[name=once]") not in ("", spent)
        page.click("text=More options")
        page.fill("[name=sites]", "n1,n2")
        page.click("text=Start the run")
        expect(page.locator("header")).to_contain_text("over 2 nodes")
        page.go_back()
        page.click("text=Start the run")
        expect(page.locator("header")).to_contain_text("over 3 nodes")


def test_a_center_that_is_down_gets_a_page_that_mends_itself(page, tmp_path):
    address = closed_port()
    with page_of(address) as web:
        page.goto(web.address)
        assert page.inner_text("h1") == "The center does not answer" and fits_a_phone(page)
        assert address in page.inner_text("#cause")
        with starfdr.serve_center(expect=2, listen=address, state=tmp_path):
            expect(page.locator("h1")).to_have_text("No sites yet")
            assert "--expect 2" in page.inner_text("#state")
        expect(page.locator("h1")).to_have_text("The center does not answer")


def test_names_and_errors_stay_text(page, tmp_path):
    names = ["<script>window.hit=1</script>", '"><img src=x onerror="window.hit=1">', "W" * 200]
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(starfdr.serve(w, name=n, allow="probe"))
            for n, w in zip(names, DATA.values(), strict=True)
        ]
        center = starfdr.serve_center(node=[f"{n.name}={n.address}" for n in nodes], state=tmp_path)
        web = stack.enter_context(page_of(stack.enter_context(center).address))
        page.goto(web.address)
        assert sorted(page.locator("li strong").all_inner_texts()) == sorted(names)
        assert fits_a_phone(page)
        page.fill("[name=alpha]", names[1])
        page.click("text=Start the run")
        assert (
            names[1] in page.inner_text("#cause") and page.input_value("[name=alpha]") == names[1]
        )
        page.fill("[name=alpha]", "0.1")
        page.select_option("[name=method-I]", "pooled-bc")
        page.click("text=Start the run")
        expect(page.locator("#cause")).to_contain_text(names[0])
        assert page.locator("main img, main script").count() == 0 and fits_a_phone(page)
        page.select_option("[name=method-I]", "exact-bc")
        page.click("text=Start the run")
        expect(page.locator("td.name")).to_have_text(names)
        assert page.evaluate("window.hit") is None and fits_a_phone(page)


def test_among_300_sites_the_one_that_is_down_stands_first(page, tmp_path):
    with ExitStack() as stack:
        center = stack.enter_context(starfdr.serve_center(expect=300, state=tmp_path))
        dialling = (
            starfdr.serve([n], name=f"site-{n}", center=center.address, allow="probe")
            for n in range(300)
        )
        nodes = list(map(stack.enter_context, dialling))
        eventually(lambda: all_healthy(center.address, 300))
        page.goto(stack.enter_context(page_of(center.address)).address)
        assert page.locator("li.site:visible").count() == 8 and fits_a_phone(page)
        page.click("#more-sites summary")
        nodes[217].stop()
        expect(page.locator("h1")).to_have_text("299 of 300 sites up")
        assert page.inner_text("li.site strong") == "site-217"
        assert page.locator("li.site:visible").count() == page.locator(".star .site").count() == 300


def test_shared_discoveries_are_named_by_the_agreed_ids(page, processes, tmp_path, no_stillness):
    agreed = [f"h{row}" for row in range(300)]
    (tmp_path / "ids.txt").write_text("\n".join(agreed))
    with Sites(tmp_path) as sites:
        sites.start(**{name: {"d": {"values": own}} for name, own in DATA.items()})
        result = sites.run("d", method="meta-bc", hypotheses=agreed)
        with page_of(sites.center.address) as web:
            assert "starfdr web --hypotheses" in fetch(f"{web.address}runs/{result.run_id}")[1]
        web = processes.web(sites.center.address, "--hypotheses", tmp_path / "ids.txt")
        page.goto(f"{web.address}runs/{result.run_id}")
        assert [row["id"] for row in rows_of(download(page, "(CSV)"))] == result.ids != []


def test_the_form_recommends_only_what_the_sites_allow(page, tmp_path, no_stillness):
    rules = {"allow": ["quantize"], "levels": 4}
    with (
        Sites(tmp_path).start(
            **{n: {"d": {"values": own} | rules} for n, own in DATA.items()}
        ) as sites,
        page_of(sites.center.address) as web,
    ):
        page.goto(web.address)
        assert page.inner_text("[name=method-I] :checked") == "quantized-bc (recommended)"
        page.check("[name=question][value=III]")
        assert page.inner_text("[name=method-III] :checked") == "averaged-bc (recommended)"
        assert "refuse meta-bc" in page.inner_text("#why-III")
        page.click("text=Start the run")
        expected = run(DATA, method="averaged-bc", levels=4)
        expect(page.locator("h1")).to_contain_text(expected.answer)
        assert sites.client.get_run(sites.client.runs()[0].run_id).parameters == expected.parameters


def test_the_page_proposes_a_study_and_shows_who_has_approved(page, tmp_path):
    data = dict(zip(["a", "<b>", "c"], DATA.values(), strict=False))
    with (
        SealedStudy(tmp_path, data, None) as study,
        page_of(study.listen, certs=tmp_path / "ana") as web,
    ):
        page.goto(web.address)
        page.click("#propose summary")
        page.fill("[name=study-held_by]", "9")
        page.click("text=Propose a sealed study")
        expect(page.locator("#cause")).to_contain_text("There are only 3 sites")
        page.fill("[name=study-held_by]", "")
        page.fill("[name=study-steps]", "8")
        page.click("text=Propose a sealed study")
        listed = page.locator("#study-list")
        expect(listed).to_contain_text("0 of 3 sites approved")
        study.approve("<b>")
        expect(listed).to_contain_text("<b> approved a yet to approve c yet to approve")
        study.approve("a"), study.approve("c")
        expect(listed.locator(".tag")).to_have_text("sealed")
        expect(page.locator("#site-list")).to_contain_text(", sealed")
        page.click("text=Start the run")
        expect(page.locator("#masked")).to_contain_text("a grid of 8 steps")


def test_a_sealed_study_offers_only_its_methods_and_says_that_it_is_sealed(page, tmp_path):
    with (
        SealedStudy(tmp_path, DATA, "--method", "meta-bc") as study,
        page_of(study.listen, certs=tmp_path / "ana") as web,
    ):
        page.goto(web.address)
        assert page.inner_text("#site-list").count(", sealed") == 3
        offered = page.locator("[name=question]:enabled").evaluate_all(
            "all => all.map(o => o.value)"
        )
        assert offered == ["III", "replicated"] and page.is_checked("[value=III]")
        assert page.locator("[name=method-III] option:enabled").all_inner_texts() == [
            "meta-bc (recommended)"
        ]
        page.click("text=Start the run")
        expect(page.locator("#masked")).to_contain_text("The study is sealed")
        assert study.run().answer in page.inner_text("h1").lower()


def test_sealed_effects_offer_no_option_that_needs_a_site_alone(page, tmp_path):
    with (
        SealedStudy(tmp_path, studies(3, 300), "--method", "meta-analysis") as study,
        page_of(study.listen, certs=tmp_path / "ana") as web,
    ):
        page.goto(web.address)
        shown = page.locator(".option [name]:visible").evaluate_all("all => all.map(o => o.name)")
        assert shown == ["adjust", "p_below", "locus_kb", "all_rows"]
