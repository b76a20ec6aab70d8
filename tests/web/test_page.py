"""A real server, and a real Chromium. Expected values are worked by hand, or the command's."""

import io
import re
import shlex
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import httpx
import polars as pl
import pytest
import xlsxwriter
from playwright.sync_api import expect
from polars.testing import assert_frame_equal
from simulated_inputs import fiadb, save

from silvacast import examples

TABLE = "dbh,trees,live,kind\n6,9,5,x\n8,9,7,x\n10,3,0,y\n12,3,0,y\n"
FIXTURES = Path(__file__).parents[1] / "fixtures"


class Server:
    """After a restart it has the same port and workspace."""

    def __init__(self, workspace):
        self.workspace, self.port = workspace, 0
        self.start()

    def start(self):
        command = [sys.executable, "-m", "silvacast", "serve", "--no-browser"]
        command += ["--port", str(self.port), "--workspace", str(self.workspace)]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        self.address = self.process.stderr.readline().split()[1]
        self.port = httpx.URL(self.address).port
        assert httpx.get(self.address, trust_env=False, timeout=60).status_code == 200

    def stop(self, how=signal.SIGINT):
        self.process.send_signal(how)
        said = self.process.communicate(timeout=30)[1]
        assert "Traceback" not in said, said


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("workspace"))
    yield server
    server.stop()


@pytest.fixture
def page(server, chromium):
    context = chromium.new_context(base_url=server.address)
    context.set_default_timeout(120_000)  # a first run compiles
    expect.set_options(timeout=30_000)
    problems = []
    context.on("weberror", lambda error: problems.append(error.error))
    context.on("dialog", lambda dialog: dialog.accept())
    context.on(
        "request",
        lambda sent: sent.url.startswith((server.address, "data:")) or problems.append(sent.url),
    )
    yield context.new_page()
    context.close()
    assert problems == []


def give(page, text, name="a.csv", field="source"):
    content = text.encode() if isinstance(text, str) else text
    page.set_input_files(
        f"#field-{field}", {"name": name, "mimeType": "text/csv", "buffer": content}
    )
    expect(page.locator(f"[data-name={field}] > .drop")).to_contain_text(name[-9:])
    expect(page.locator("#working")).to_be_hidden()


def tick(page, field, *labels):
    page.click(f"#field-{field}")
    for label in labels:
        page.locator(f"[data-name={field}]").get_by_label(label, exact=True).check()


def start(page):
    before = page.url
    page.get_by_role("button", name="Make the report").press("Enter")
    page.wait_for_url(lambda url: url != before and "/runs/" in url)


def finding(page):
    return page.frame_locator("iframe").locator(".finding")


def download(page, link):
    with page.expect_download() as started:
        page.get_by_role("link", name=link).click()
    return io.BytesIO(Path(started.value.path()).read_bytes())


def workbook(page):
    """A new run's main table, without the units in its headers."""
    start(page)
    page.locator("#downloads:visible, .error:visible").first.wait_for()
    assert page.locator(".error:visible").all_inner_texts() == []
    content = download(page, "Download the workbook")
    table = pl.read_excel(content, sheet_id=2, infer_schema_length=None)
    return table.rename(lambda name: name.partition(" (")[0])


def use_example(page, job):
    page.goto(f"/jobs/{job}")
    page.get_by_role("button", name="Use a simulated example").click()
    page.locator(".columns").first.wait_for()


@pytest.mark.parametrize(
    ("job", "verb", "files", "values"),
    [
        ("annual", None, {"source": "plots"}, {"area": "20000000"}),
        (
            "stand",
            "The stand as it was",
            {"source": "cruise", "cores": "cores"},
            {"years": "10", "mortality": "0.01"},
        ),
        ("growth", "Future yield", {"source": "fit"}, {"harvest_dbh": "40"}),
    ],
)
def test_from_upload_to_workbook_with_the_numbers_of_the_command_in_its_zip(
    page, cli, tmp_path, monkeypatch, job, verb, files, values
):
    examples.write(tmp_path)
    (tmp_path / "simulated_fit.fit").write_bytes((FIXTURES / "simulated-2.fit").read_bytes())
    page.goto("/")
    page.locator(f"a[href='/jobs/{job}']").click()
    if verb:
        page.get_by_label(verb).check()
    for name, file in files.items():
        page.set_input_files(f"#field-{name}", next(tmp_path.glob(f"simulated_{file}.*")))
    for name, value in values.items():
        page.fill(f"#field-{name}", value)
    shown = workbook(page)
    assert "Simulated data" in page.frame_locator("iframe").locator("header").inner_text()
    zipfile.ZipFile(download(page, "Download all files")).extractall(tmp_path / "all")
    monkeypatch.chdir(tmp_path / "all")
    assert Path("results/report.html").is_file()
    command = shlex.split(Path("command.txt").read_text())[1:-2]
    expected = cli(*command, "--format", "csv").table.drop(pl.col(pl.String))
    expected = expected.rename(
        lambda name: {"se": "standard error"}.get(name, name.replace("_", " "))
    )
    assert_frame_equal(shown.select(expected.columns), expected, check_dtypes=False, rel_tol=1e-12)


def test_a_zip_as_datamart_has_it_to_the_workbook_with_private_land_by_name(page):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, table in fiadb().items():
            archive.writestr(f"RI_{name}.csv", table.write_csv())
    page.goto("/jobs/annual")
    give(page, content.getvalue(), "RI_CSV.zip")
    expect(page.locator(".found").first).to_contain_text("Rhode Island")
    tick(page, "only", "Owner: private")
    tick(page, "measure", "Trees", "Basal area (square feet)")
    table = workbook(page)
    assert table.filter(variable="Trees")["estimate"][0] == pytest.approx(600 * 6)
    report = page.frame_locator("iframe").locator("body").inner_text()
    assert "the owner is private" in report
    assert not re.search(r"--[a-z]|f64|[0-9a-f]{32}", report)


def test_two_states_are_apart_or_pooled_as_chosen(page, tmp_path):
    for prefix, state in (("RI", 44), ("CT", 9)):
        save(fiadb(state), tmp_path, prefix)
    page.goto("/jobs/annual")
    page.set_input_files("#field-source", list(tmp_path.iterdir()))
    expect(page.locator("#field-pool-error")).to_contain_text("apart, or to add them up")
    page.select_option("#field-pool", label="Added into one region")
    assert workbook(page)["estimate"][0] == pytest.approx(2 * 7200)
    page.select_option("#field-pool", label="Each state apart")
    firsts = workbook(page).unique("source", keep="first").sort("source")
    assert firsts["estimate"].to_list() == pytest.approx([7200, 7200])


def test_a_restart_keeps_a_finished_run_and_says_that_another_was_cut_off(page, server):
    page.goto("/jobs/stand")
    give(page, TABLE)
    page.select_option("#role-source-2", "trees")
    page.fill("#field-area", "80")
    start(page)
    expect(finding(page)).to_contain_text("960 trees")
    other = page.context.new_page()
    use_example(other, "growth")
    start(other)

    server.stop(signal.SIGKILL)
    expect(other.locator("#stage")).to_contain_text("Trying again")
    server.start()
    expect(other.locator("#outcome")).to_contain_text("stopped before this run had finished")

    fresh = page.context.new_page()  # which has nothing stored in the browser
    fresh.goto("/")
    assert str(server.workspace) in fresh.inner_text("footer")
    assert fresh.locator(".runs .state").all_inner_texts()[:2] == ["Cut off", "Done"]
    fresh.locator(".runs a").nth(1).click()
    assert fresh.url == page.url
    expect(finding(fresh)).to_contain_text("960 trees")
    expect(fresh.locator("#role-source-2")).to_have_value("trees")
    assert (fresh.input_value("#field-area"), fresh.is_visible("#stale")) == ("80", False)

    fresh.fill("#field-area", "8")
    expect(fresh.locator("#stale")).to_contain_text("Out of date")
    expect(finding(fresh)).to_contain_text("960 trees")
    fresh.reload()
    give(fresh, "dbh,trees\n6,1\n", "other.csv")
    expect(fresh.locator("#stale")).to_contain_text("another file")
    assert (fresh.inner_text("#result h2"), fresh.is_visible("iframe")) == (
        "The report on a.csv",
        False,
    )


def test_a_run_outlives_edits_a_lost_answer_and_its_tab_and_another_tab_can_end_it(page, server):
    use_example(page, "growth")
    start(page)
    key = page.url.rpartition("/")[2]
    page.route("**/api/runs/*", lambda route: route.abort(), times=1)
    expect(page.locator("#stage")).to_contain_text("Trying again")
    page.get_by_label("Growth rates").press("ArrowRight")
    expect(page.locator("#stale")).to_be_visible()
    other = page.context.new_page()
    page.close()
    other.goto("/")
    row = other.locator(f"[data-run='{key}']")
    expect(row.locator(".state")).to_have_text("Under way")
    row.get_by_role("link").click()
    expect(other.locator("#outcome")).to_contain_text("under way")
    other.get_by_role("button", name="Cancel").click()
    expect(other.locator("#outcome")).to_have_text("It was cancelled.")
    other.get_by_role("button", name="Delete this run").click()
    other.wait_for_url("**/#runs")
    assert not (server.workspace / "runs" / key).exists()
    assert other.goto(f"/runs/{key}").status == 404
    assert other.inner_text("h1") == "There is no such page"


@pytest.mark.parametrize("held", ["**/api/files?*", "**/checks"])
def test_cancel_during_an_upload_or_while_the_file_is_read(page, server, held):
    page.goto("/jobs/stand")
    page.route(held, lambda route: None)
    with page.expect_request(held):
        page.set_input_files(
            "#field-source", {"name": "slow.csv", "mimeType": "text/csv", "buffer": TABLE.encode()}
        )
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#stage")).to_have_text("Cancelled.")
    expect(page.locator(".chosen").first).to_have_text("or drop it here")
    page.unroute(held)
    give(page, TABLE)
    assert not list(server.workspace.rglob("slow.csv"))


def test_settings_belong_to_their_file(page):
    page.goto("/jobs/stand?verb=basis")
    give(page, TABLE, "mine.csv")
    page.fill("#field-years", "12")
    page.fill("#field-plot_size", "0.2")
    page.get_by_role("button", name="Use a simulated example").click()
    expect(page.locator("#field-years")).to_have_value("10")
    assert page.input_value("#field-plot_size") == ""
    give(page, TABLE, "another.csv")
    assert [page.input_value(f"#field-{name}") for name in ("years", "area")] == ["", ""]
    assert page.locator(".file.filled").count() == 1
    give(page, TABLE, "mine.csv")
    assert [page.input_value(f"#field-{name}") for name in ("years", "plot_size")] == ["12", "0.2"]


def test_it_asks_about_unlabelled_centimetres_before_it_runs(page):
    trees = "".join(f"{1 + n % 4},red oak,{25.4 + 2.54 * (n % 18):.2f}\n" for n in range(72))
    page.goto("/jobs/stand")
    give(page, "plot,species,dbh\n" + trees)
    page.fill("#field-plot_size", "0.1")
    page.get_by_role("button", name="Make the report").click()
    expect(page.locator("#stage")).to_have_text("First answer the questions above.")
    assert "/runs/" not in page.url
    assert "--" not in page.inner_text("#doubts")
    page.locator("#doubts").get_by_role("button", name="Centimetres").click()
    expect(page.locator("#field-units")).to_have_value("cm")
    expect(page.locator("#doubts .question")).to_have_count(0)


def test_each_file_has_its_own_sheet_and_columns(page):
    sheets = {
        "A": pl.DataFrame({"trunk": [14, 16], "trees": [10, 10], "species": "red oak", "logs": 2}),
        "B": pl.DataFrame({"species": ["red oak"], "paid": [300]}),
    }
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        for name, table in sheets.items():
            table.write_excel(book, name)
    page.goto("/jobs/stand")
    give(page, content.getvalue(), "both.xlsx")
    page.select_option("#sheet-source", "A")
    page.get_by_label("trunk").select_option("dbh")
    give(page, content.getvalue(), "both.xlsx", "prices")
    page.select_option("#field-rule", "doyle")
    page.select_option("#sheet-prices", "B")
    page.get_by_label("paid").select_option("price")
    table = workbook(page)
    assert table["value"].sum() == pytest.approx(0.3 * table["volume"].sum(), abs=1)


def test_a_typed_table_outlasts_a_reload_and_takes_one_price(page):
    page.goto("/jobs/stand")
    page.get_by_text("Or type or paste").click()
    page.fill("#typed", "dbh\ttrees\tlogs\n14\t5\t2\n16\t7\t2\n")
    page.reload()
    page.get_by_label("One price").fill("200")
    page.select_option("#field-rule", "doyle")
    table = workbook(page)
    assert table["trees"].to_list() == [5, 7]
    assert table["value"].sum() == pytest.approx(0.2 * table["volume"].sum(), abs=1)


def test_an_error_stands_beside_its_field_and_keeps_what_was_entered(page):
    page.goto("/jobs/stand")
    page.fill("#field-area", "80")
    give(page, b"\x00\x01\x02", "photo.csv")
    expect(page.locator("#field-source-error")).to_contain_text("photo.csv is not a table")
    give(page, "plot,dbh\n1,6\n2,8\n", "photo.csv")
    expect(page.locator("#field-plot_size-error")).to_contain_text("Give “Plot size”")
    page.fill("#field-plot_size", "0.1")
    give(page, b"\x00\x01\x02", f"{'long name ' * 8}.csv", "prices")
    expect(page.locator("#field-prices-error")).to_contain_text("is not a table")
    assert page.input_value("#field-area") == "80"
    with page.expect_navigation():
        page.get_by_role("button", name="Clear the form").click()
    assert page.input_value("#field-area") == ""


def test_markup_stays_text_and_a_report_fits_a_dark_phone_and_prints(page):
    markup = "<img src=x onerror=alert(1)>"
    page.set_viewport_size({"width": 360, "height": 700})
    page.emulate_media(color_scheme="dark")
    page.goto("/jobs/stand")
    give(page, f"dbh,trees,species,{markup}\n6,1,{markup},1\n8,2,oak,1\n", f"{markup} cruise.csv")
    assert markup in page.locator(".columns").first.inner_text()
    for button in page.get_by_role("button", name="It is right as it is").all()[::-1]:
        button.click()
    assert markup in workbook(page)["species"]
    assert markup in page.frame_locator("iframe").locator("main").inner_text()
    assert [frame.locator("img[src=x]").count() for frame in page.frames] == [0, 0]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    rows = page.frame_locator("iframe").locator("tbody tr:visible")
    assert max(rows.evaluate_all("rows => rows.map(row => row.offsetHeight)")) < 80
    paper = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert max(map(int, re.findall(r"\d+", paper))) < 60
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    assert (page.is_visible("#printed .finding"), page.is_visible("form")) == (True, False)


def test_several_choices_by_keyboard(page):
    use_example(page, "annual")
    page.locator("#field-measure").press("Enter")
    for key in ("Tab", "ArrowDown"):
        page.keyboard.press(key)
    expect(page.locator("#field-measure")).to_have_text("(not set)")
    page.keyboard.press("Space")
    expect(page.locator("#field-measure")).to_have_text(page.input_value(":focus"))
    page.keyboard.press("Space")
    expect(page.locator("#field-measure")).to_have_text("(not set)")


def test_it_listens_on_loopback_alone(server):
    assert httpx.URL(server.address).host == "127.0.0.1"
