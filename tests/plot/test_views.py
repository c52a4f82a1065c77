import numpy as np
import pytest
from assembled import warped_mesh
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image
from reference_media import P2
from support import SMALL_CASE, cli, unestimated

import fe_efa as fe


def shares_of_red_and_blue(path):
    red, _, blue = np.asarray(Image.open(path).convert("RGB"), dtype=int).reshape(-1, 3).T
    return np.mean(red > blue + 40), np.mean(blue > red + 40)


def still(domain, u, degree):
    """A solution whose first snapshot holds the formula u."""
    options = {"degree": degree, "u": u, "boundary": "neumann", "step": 1e-9}
    return fe.solve(unestimated(domain, fe.Medium(1), 1e-9, **options))


def test_a_field_on_curved_cells_fills_the_picture(tmp_path):
    fe.draw(still(warped_mesh(2, 3), "1 + x", 3), tmp_path / "p.png")
    assert shares_of_red_and_blue(tmp_path / "p.png")[0] > 0.4


@pytest.mark.parametrize(("dim", "view"), [(2, "solution"), (2, "warped"), (3, "solution")])
def test_colours_are_centred_on_zero_at_any_scale(dim, view, tmp_path):
    fe.draw(still(fe.Box([[0, 1e-6]] * dim, 2), "1 + 1e6*x", 2), tmp_path / "p.png", view)
    red, blue = shares_of_red_and_blue(tmp_path / "p.png")
    assert red > 0.05 and blue < 0.02  # the only blue is in the colour bar


def test_curves_gathers_and_micro_boxes_are_drawn(tmp_path):
    line = fe.solve(
        unestimated(
            fe.Box([[0, 1]], 10),
            fe.Medium(1),
            2,
            degree=3,
            u="sin(pi*x)",
            receivers=np.linspace(0, 1, 30),
            snapshots=3,
        )
    )
    fe.draw(line, tmp_path / "gather.png", "traces")
    assert min(shares_of_red_and_blue(tmp_path / "gather.png")) > 0.1
    fe.draw(line, tmp_path / "line.gif", "animation")
    assert Image.open(tmp_path / "line.gif").n_frames == 4
    fe.draw(fe.solve_micro(fe.Medium(P2, 0.01), [0.3, 0.4]), tmp_path / "micro.png")
    assert shares_of_red_and_blue(tmp_path / "micro.png")[0] > 0.1


def test_the_command_draws_every_view(tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    for out, options in (("fe", []), ("fd", ["--backend", "fd"])):
        assert cli("run", "case.toml", "--out", out, *options, cwd=tmp_path).returncode == 0
    assert cli("plot", "fe", cwd=tmp_path, ranks=2).stdout.split() == [
        "fe/solution.png",
        "fe/medium.png",
        "fe/traces.png",
    ]
    assert (
        cli(
            "plot", "fe", "--view", "animation", "--view", "micro", "--compare", "fd", cwd=tmp_path
        ).returncode
        == 0
    )
    assert Image.open(tmp_path / "fe/animation.gif").n_frames == 3
    assert (
        Image.open(tmp_path / "fe/comparison.png").width
        == 3 * Image.open(tmp_path / "fe/solution.png").width
    )
    assert min(shares_of_red_and_blue(tmp_path / "fe/comparison.png")) > 0.1
    assert (
        "no display"
        in cli(
            "plot", "fe", "--show", cwd=tmp_path, env={"DISPLAY": "", "WAYLAND_DISPLAY": ""}
        ).stderr
    )


def test_the_micro_view_needs_no_epsilon(tmp_path):
    case = SMALL_CASE.replace("epsilon = 0.001", "").replace("/eps", "/0.001")
    (tmp_path / "case.toml").write_text(case)
    assert cli("run", "case.toml", "--out", "out", cwd=tmp_path).returncode == 0
    assert cli("plot", "out", "--view", "micro", cwd=tmp_path).stdout == "out/micro.png\n"
    assert shares_of_red_and_blue(tmp_path / "out/micro.png")[0] > 0.01


def painted(monkeypatch, *arguments, **options):
    """The figure that `draw` makes."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    fe.draw(arguments[0], "unwritten.png", *arguments[1:], **options)
    return figures[0]


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.fixture(scope="module")
def shot():
    rock = fe.Medium(form="elastic", vp="where(y > 0.5, 3, 2)", vs=1)
    problem = unestimated(
        fe.Box([[0, 2], [0, 1]], [12, 6]), rock, 1, degree=4, depth="y", boundary="absorbing",
        layer="outside", sources=[fe.PointSource([0.5, 0.2], frequency=1.5, force=[0, 1])],
        receivers=[[x, 0.1] for x in np.linspace(0, 2, 21)],
    )  # fmt: skip
    return fe.solve(problem)


def test_a_wave_is_drawn_with_depth_down_its_medium_and_its_experiment(shot, monkeypatch):
    figure = painted(monkeypatch, shot)
    ax = figure.axes[0]
    layer, receivers, sources = (line.get_xydata() for line in ax.lines)
    assert (
        ax.yaxis_inverted()
        and "u along y" in words(figure)
        and "from 2 (white) to 3" in words(figure)
    )
    assert np.ptp(layer, axis=0).tolist() == [2, 1] and len(receivers) == 21
    assert sources.tolist() == [[0.5, 0.2]]
    pixels = ax.images[0].get_array()
    assert pixels[-1, -1, 0] < 0.8 * pixels[0, -1, 0]  # the fast rock is darker


def test_a_gather_has_offsets_and_the_pressure_part_is_labelled(shot, monkeypatch):
    ax = painted(monkeypatch, shot, "traces").axes[0]
    assert ax.get_xlabel() == "offset" and ax.get_xlim() == pytest.approx((-0.55, 1.55))
    assert "div u" in words(painted(monkeypatch, shot, "parts"))


def test_a_constant_field_shows_its_values_and_its_speed_by_direction(monkeypatch):
    layers = fe.Medium("5 + 4*sin(2*pi*x/eps)", 1e-5, form="divergence")
    figure = painted(monkeypatch, fe.upscale(layers, [[0.3, 0.4]], fe.Upscaling(tolerance=1e-6)))
    angles, speeds = figure.axes[-1].lines[0].get_data()
    assert speeds**2 == pytest.approx(3 + 2 * np.sin(angles) ** 2, rel=1e-5)
    assert "speed along y: 2.2361" in words(figure)


def test_compared_runs_are_told_apart(monkeypatch):
    problem = unestimated(fe.Box([[0, 1]], 9), fe.Medium(1), 0.1, u="sin(pi*x)", receivers=[0.5])
    elements, differences = (fe.solve(problem, backend=name) for name in ("fe", "fd"))
    assert "fe minus fd" in words(painted(monkeypatch, elements, compare=differences))
    assert "fd at (0.5)" in words(painted(monkeypatch, elements, "traces", compare=differences))


def test_without_opengl_a_solid_is_drawn_flat_and_nothing_is_printed(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("VTK_DEFAULT_OPENGL_WINDOW", "vtkXOpenGLRenderWindow")
    monkeypatch.setenv("__EGL_VENDOR_LIBRARY_FILENAMES", "none")
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.warns(UserWarning, match="the picture is flat"):
        fe.draw(still(fe.Box([[0, 1]] * 3, 2), "1 + x", 2), tmp_path / "p.png")
    assert shares_of_red_and_blue(tmp_path / "p.png")[0] > 0.3 and not capfd.readouterr().err
