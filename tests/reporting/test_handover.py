"""The HTML report, read back by a parser."""

import base64
from html.parser import HTMLParser

import control as ct
import matplotlib.pyplot as plt
import pytest

import control_dist as cd
from control_dist import goals
from control_dist.reporting.handover.page import Page

s = ct.tf("s")
HOSTILE = '<script>alert("$x^$")</script>&amp;'


class Read(HTMLParser):
    """The tags of a page with their attributes, and its pieces of text."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def plant(gain=1, **labels):
    return cd.partition(cd.tracking_plant(ct.ss(gain / (s + 1) ** 3, **labels)), 1, 1)


@pytest.fixture(scope="module")
def tuned():
    asked = goals.Step(inputs="r", outputs="e"), goals.Sensitivity(1.4)
    return cd.tune(plant(), *asked, blocks=cd.blocks.PID(kd=0), starts=1)


@pytest.fixture
def without_pictures(monkeypatch):
    monkeypatch.setattr(Page, "picture", lambda *_: None)


def test_the_page_needs_no_other_file_and_labels_stay_text(tmp_path):
    net, path = plant(inputs=HOSTILE, outputs=HOSTILE + "é"), tmp_path / "a&b.html"
    cd.write_report(path, net, 0.5 + 0.2 / s, goals.Margins(gain=2, controls=0))
    page = Read(path)
    assert HOSTILE in page.texts
    assert "Controller report: a&b" in page.texts
    assert "script" not in dict(page.tags)
    sources = [fields["src"].split(",") for _, fields in page.tags if "src" in fields]
    assert [kind for kind, _ in sources] == ["data:image/png;base64"] * 3
    assert all(base64.b64decode(data).startswith(b"\x89PNG") for _, data in sources)
    assert all(fields["href"][0] == "#" for _, fields in page.tags if "href" in fields)
    assert f"{ct.margin((0.5 + 0.2 / s) / (s + 1) ** 3)[1]:#.4g}" in page.texts
    assert plt.get_fignums() == []
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.usefixtures("without_pictures")
def test_the_goals_of_a_design_are_judged_on_the_plant_that_is_given(tmp_path, tuned):
    path = tmp_path / "loop.html"
    cd.write_report(path, plant(), tuned)
    assert "Every hard goal is met." in Read(path).texts
    assert f"{tuned.parameters[0]['kp']:.6g}" in Read(path).texts
    cd.write_report(path, plant(2), tuned)
    assert "Not met: Sensitivity(1.4)." in Read(path).texts

    cd.save(tmp_path / "K.npz", tuned)
    cd.write_report(path, plant(2), cd.load(tmp_path / "K.npz"))
    assert "as they were saved" in Read(path).text
    assert "goal is met." not in Read(path).text


@pytest.mark.usefixtures("without_pictures")
def test_an_unstable_loop_is_called_so(tmp_path):
    cd.write_report(tmp_path / "loop.html", plant(), 9)
    page = Read(tmp_path / "loop.html")
    assert "loop is unstable" in page.text
    assert "Steps" not in page.texts


@pytest.mark.usefixtures("without_pictures")
def test_a_network_has_all_its_margins_and_some_steps(tmp_path):
    net = cd.models.cycle(15)
    cd.write_report(tmp_path / "ring.html", net, cd.h2syn(net), goals.H2(9, inputs=7))
    page = Read(tmp_path / "ring.html")
    assert {f"u[{k}]" for k in range(15)} <= set(page.texts)
    assert page.texts.count("d[7]") == 3
    assert "z[14]" in page.texts


@pytest.mark.usefixtures("without_pictures")
def test_a_search_of_ranges_does_not_pass_for_a_proof(tmp_path):
    cd.write_report(tmp_path / "loop.html", cd.uncertain(plant, gain=(1, 2)), 1)
    text = Read(tmp_path / "loop.html").text
    assert "gain=(1, 2)" in text
    assert "a worse plant may exist" in text
    assert "The loop is stable" not in text


def test_an_error_leaves_the_old_file(tmp_path):
    path = tmp_path / "loop.html"
    path.write_text("old")
    with pytest.raises(ValueError, match="'wind'"):
        cd.write_report(path, plant(), 1, goals.Gain(inputs="wind"))
    with pytest.raises(TypeError, match="path first"):
        cd.write_report(plant(), 1, path)
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        cd.write_report(tmp_path / "absent" / "loop.html", plant(), 1)
    assert path.read_text() == "old"
