"""The README's example and the tutorials run, and what they claim is true."""

import ast
import re

import nbformat
import numpy as np
import pytest
from manual import NOTEBOOK, blocks, executed, follow
from PIL import Image
from support import ROOT, python

import fe_efa as fe

NUMBER = r"-?\d[\d.]*(?:e[+-]\d+)?"


def followed(page, folder):
    """What its blocks print. What it shows has the same words, whatever the digits."""
    pairs = follow(page, folder)
    for printed, shown in pairs:
        assert (
            shown is None
            or re.sub(NUMBER, "", printed).split() == re.sub(NUMBER, "", shown).split()
        )
    [(_, case)] = blocks(page, "toml")
    assert len(case.splitlines()) <= 40
    return [printed for printed, _ in pairs]


def test_the_readme_example_prints_woods_speed(tmp_path):
    [(_, example)] = blocks("README.md", "python")
    done = python("-W", "error::UserWarning", "-c", example, cwd=tmp_path)
    speeds = np.array([1500, 4000])
    woods = (np.mean(speeds / 1.5) * np.mean(1.5 / speeds**3)) ** -0.5
    assert float(done.stdout) == pytest.approx(woods, rel=1e-3), done.stderr
    assert f"{woods:.0f} m/s" in example and list(tmp_path.glob("*.png"))
    assert len(example.splitlines()) <= 17


@pytest.mark.slow
def test_the_first_steps(tmp_path):
    *_, misfit, reused = followed("docs/tutorial.md", tmp_path)
    solves, speed = map(float, reused.split())
    assert float(misfit) < 0.02 and solves == 0 and speed == pytest.approx(1500 / 0.625**0.5, 1e-3)


@pytest.mark.slow
def test_the_survey_hears_its_direct_wave_and_its_ghost(tmp_path):
    assert followed("docs/survey.md", tmp_path)[-1] == blocks("docs/survey.md", "text")[-1][1]
    shot = fe.load_results(tmp_path / "survey")[6]
    early = shot.times < 0.28  # before the sea floor is heard
    angles = np.arange(0.005, 4, 0.01)

    def green(r):
        t = shot.times[early, None] - r / 1500 * np.cosh(angles) - 0.2
        return (np.sin(12 * np.pi * t) * np.exp(-((t / 0.07) ** 2))).sum(axis=1) / (200 * np.pi)

    exact = 1000 * (green(100) - green(np.hypot(100, 60)))
    assert shot.traces[early, 0] == pytest.approx(exact, abs=0.03 * np.abs(exact).max())


@pytest.mark.slow
def test_the_scan_finds_its_flaw_in_a_plate_within_the_bounds_of_its_mixture(tmp_path):
    assert followed("docs/ultrasound.md", tmp_path)[-1] == "3 mm below the front face\n"
    share = np.mean(np.asarray(Image.open(tmp_path / "micrograph.png")) > 0)
    weights, rho, c = np.array([[1 - share, share], [1150, 3900], [2650, 10500]])
    bounds = np.array([1 / (weights @ rho), weights @ (1 / rho)]) / (weights @ (1 / (rho * c**2)))
    squares = fe.load_field(tmp_path / "scan").at([[0.004, 0.01]]).speeds ** 2
    assert bounds[0] < squares.min() and squares.max() < bounds[1]


@pytest.mark.slow
def test_the_notebook_prints_what_it_shows_and_draws_in_place(tmp_path):
    def outputs(notebook):
        every = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        text = "".join(output.text for output in every if output.output_type == "stream")
        return text, sum("image/png" in output.get("data", {}) for output in every)

    text, pictures = outputs(executed(tmp_path))
    assert (text, pictures) == outputs(nbformat.read(NOTEBOOK, as_version=4))
    assert pictures == 4 and "False" not in text and "Warning" not in text
    assert "degree 1: order 2" in text and "1.000 to 1.000" in text and "[4.5 7.5]" in text


def test_the_jobs_use_public_names_only():
    cells = [cell.source for cell in nbformat.read(NOTEBOOK, 4).cells if cell.cell_type == "code"]
    pages = [
        text for page in ("survey", "ultrasound") for _, text in blocks(f"docs/{page}.md", "python")
    ]
    nodes = [node for text in cells + pages for node in ast.walk(ast.parse(text))]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    assert not [node.attr for node in attributes if node.attr.startswith("_")]
    assert {n.attr for n in attributes if getattr(n.value, "id", "") == "fe"} <= set(fe.__all__)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_fenicsx_page_steps_a_pulse_into_the_laminate(tmp_path):
    [(_, example)] = blocks("docs/fenicsx.md", "python")
    at_the_interface = """
x = stepper.u.function_space.tabulate_dof_coordinates()[:, 0]
print(stepper.u.x.array[np.isclose(x, 0.5)].mean())
"""
    done = python("-W", "error::UserWarning", "-c", example + at_the_interface, cwd=tmp_path)
    transmitted = 2 / (1 + 3**-0.5) * np.exp(-0.25 * 0.5) * np.sin(5 * 0.2) ** 4
    assert float(done.stdout) == pytest.approx(transmitted, rel=0.02), done.stderr
    assert (tmp_path / "wave.xdmf").exists()
