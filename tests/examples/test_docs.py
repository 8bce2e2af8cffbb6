"""The manual's code runs, its links lead somewhere, and it names every algorithm's options."""

import re
import tomllib

import pytest

from stormproof.optimizers import catalogue
from stormproof.optimizers.catalogue import plugins
from stormproof.spec import StudySpec
from stormproof_client.study_file import read_study_file
from tests.support.driving import Driver, floats
from tests.support.manual import code_blocks
from tests.support.processes import ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*/README.md")]


def test_the_studies_are_valid(tmp_path):
    for page in "README.md", "docs/study.md", "docs/distributions.md":
        (tmp_path / "study.yaml").write_text(code_blocks(page, "yaml")[0])
        assert catalogue.choose(StudySpec.parse(read_study_file(tmp_path / "study.yaml").spec))


def test_the_guide_s_algorithm_works_through_its_entry_point(tmp_path, monkeypatch):
    [source], [declaration] = (code_blocks("docs/architecture.md", kind) for kind in ("python", "toml"))
    [(name, target)] = tomllib.loads(declaration)["project"]["entry-points"][plugins.GROUP].items()
    (tmp_path / "second_look.py").write_text(source)
    (tmp_path / "guide-1.dist-info").mkdir()
    (tmp_path / "guide-1.dist-info/METADATA").write_text("Name: guide\nVersion: 1\n")
    (tmp_path / "guide-1.dist-info/entry_points.txt").write_text(f"[{plugins.GROUP}]\n{name} = {target}\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(catalogue.ALGORITHMS, name, plugins.installed(catalogue.ALGORITHMS)[name])
    study = {"parameters": floats(1), "noisy": True, "algorithm": name, "budget": {"simulations": 600}}
    driver = Driver(lambda x, _scenario, _environment, rng: (x["x0"] - 2) ** 2 + rng.gauss(0, 0.01), **study)
    assert driver.run(restore_every=7).verified
    assert abs(driver.x["x0"] - 2) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("index", [0, 1])
def test_the_scripts_run_and_print_a_design(index, capsys):
    exec(code_blocks("docs/scripts.md", "python")[index], {})
    assert re.search(r"finished after .*\nDesign\n", capsys.readouterr().out, re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page} links to {path}"
            assert not anchor or anchor in anchors(target), f"{page} links to {path}#{anchor}"


def test_every_option_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    options = {name for algorithm in catalogue.ALGORITHMS.values() for name in algorithm.options.model_fields}
    assert {name for name in [*options, *catalogue.ALGORITHMS] if f"`{name}`" not in manual} == set()
