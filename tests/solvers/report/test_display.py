import json
import os
import pty
import subprocess
import sys
from base64 import b64decode
from html.parser import HTMLParser
from io import BytesIO

import numpy as np
import pytest
from matplotlib.image import imread

import flagcore
from flagcore import StoredResult
from flagcore.cli import main
from flagcore_report.plots import overview
from support import ROOT, document

NAME = '</title><script>alert("$\\x$")</script>\x1b[2J'
FRAMES = "".join(f"2\n\nH 0 0 0\nH 0 0 {distance}\n" for distance in (0.7, 0.9, 1.1))
SCAN = ["h2.xyz", "--method", "casscf", "--basis", "6-31g", "--active-space", "2,2"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, task = tmp_path_factory.mktemp("results"), document("reported/h2-no-core")
    task["molecule"]["name"] = NAME
    (folder / "job.json").write_text(json.dumps(task))
    (folder / "h2.xyz").write_text(FRAMES)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        main(["run", "job.json", "-o", "run.json"])
        main(["run", "job.json", "-o", "failed.json", "--set", "max_iterations=1", "--set", "guess=core"])
        main(["run", "job.json", "-o", "search.json", "--set", "goal=lowest", "--set", "search.patience=2"])
        main(["run", *SCAN, "-o", "scan.json"])
    return folder


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    "name, words",
    [("run", "tested minimum"), ("failed", "Failed: not converged"), ("scan", "A scan of 3 points")],
)
@pytest.mark.slow
def test_a_report_is_one_page_in_which_a_name_stays_text(folder, name, words):
    assert main(["report", str(folder / f"{name}.json")]) == 0
    page = Page((folder / f"{name}.html").read_text())
    assert words in page.text and (NAME.replace("\x1b", "?") in page.text or name == "scan")
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    assert {attributes["src"][:22] for tag, attributes in page.tags if tag == "img"} == {
        "data:image/png;base64,"
    }


@pytest.mark.slow
def test_a_stored_result_of_format_1_opens(tmp_path):
    """The file must never be made anew."""
    stored = ROOT / "tests/stored/result-format-1.json"
    assert main(["report", str(stored), "-o", str(tmp_path / "page")]) == 0
    assert flagcore.compute(stored).return_result == pytest.approx(
        json.loads(stored.read_text())["return_result"], abs=1e-9
    )


def test_pictures_show_the_signs_of_an_orbital(folder):
    main(["report", str(folder / "run.json")])
    colours = []
    for tag, attributes in Page((folder / "run.html").read_text()).tags:
        if tag == "img" and attributes["alt"].startswith("orbital"):
            pixels = imread(BytesIO(b64decode(attributes["src"][22:])))
            colours.append(
                sum(np.mean(sign * (pixels[..., 0] - pixels[..., 2]) > 0.3) > 0.02 for sign in (1, -1))
            )
            # Across the middle, an edge goes from white to a lobe's colour within a few pixels.
            row = np.ptp(pixels[len(pixels) // 2, :, :3], axis=1)
            assert len(row) > 400 and np.argmax(row > 0.25) - np.argmax(row > 0.02) <= 3
    assert colours == [1, 2]  # σ and σ*


def test_plots_show_the_figures_of_the_results(folder):
    files = {name: StoredResult.read(str(folder / f"{name}.json")) for name in ("run", "search", "scan")}
    energy, gradient, ladder, curve, _ = overview(files).axes
    history = files["run"][0].data["history"]
    assert gradient.lines[0].get_xydata().tolist() == [
        [row["evaluations"], row["gradient_norm"]] for row in history
    ]
    assert (len(energy.lines), len(ladder.collections)) == (2, len(files["search"][0].data["minima"]))
    assert np.allclose(
        curve.lines[0].get_xydata(),
        [[x, r.data["energy"]] for x, r in zip((0.7, 0.9, 1.1), files["scan"], strict=True)],
    )
    assert main(["plot", *(str(folder / f"{name}.json") for name in files), "-o", str(folder / "all.svg")]) == 0
    assert "<svg" in (folder / "all.svg").read_text()


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["plot", "job.json"], "not the result"),
        (["plot", "run.json", "-o", "x.doc"], "must end in"),
        (["report", "run.json", "-o", "run.json"], "overwrite"),
        (["report", "cut.json"], "damaged"),
    ],
)
def test_refusals(folder, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(folder)
    (folder / "cut.json").write_text((folder / "run.json").read_text().replace('"history"', '"other"'))
    assert main(arguments) == 2
    assert cause in capsys.readouterr().err


def test_the_summary_names_each_active_orbital_and_warns(folder, capsys):
    main(
        [
            "run",
            str(ROOT / "cases/rohf/OH.json"),
            "--method",
            "casscf",
            "--basis",
            "sto-3g",
            "--active-space",
            "5,4",
        ]
    )
    summary = " ".join(capsys.readouterr().err.split())
    assert "1.0000 O2 p 100%" in summary
    assert "warning active orbital 3 has an occupation within 0.01 of 0 or 2" in summary
    main(["run", str(folder / "job.json")])
    assert "\x1b" not in capsys.readouterr().err


@pytest.mark.slow
def test_a_terminal_gets_a_bar_and_a_log_plain_lines(folder):
    command = [sys.executable, "-m", "flagcore", "run", *SCAN, "-o", "again.json"]
    log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    assert "point 2 of 3" in log and "\x1b" not in log and "━" not in log
    screen, terminal = pty.openpty()
    subprocess.run(
        command, cwd=folder, stderr=terminal, env={**os.environ, "TERM": "xterm", "PYTHONUTF8": "1"}, check=True
    )
    assert "━" in os.read(screen, 10**5).decode(errors="replace")
