import numpy as np
import pytest

from fe_efa import GriddedField, InputError, Medium, Region
from fe_efa.model.media.placed import PlacedMedium

UNIT = np.array([[0.0, 1.0], [0.0, 1.0]])
X = [np.array([0.31, 0.6]), np.array([0.5, 0.2])]


@pytest.mark.parametrize(
    "A",
    [
        [["1 + x", "y/2"], ["0.5*y", 2]],
        lambda x: [[1 + x[0], x[1] / 2], [x[1] / 2, 2]],
        lambda x: np.array([1 + x[0], x[1] / 2, x[1] / 2, 2 + 0 * x[2]]),
        [[lambda x: 1 + x[0], "y/2"], ["y/2", 2]],
    ],
)
def test_formulas_and_callables_give_the_same_tensor(A):
    assert PlacedMedium(Medium(A), 2).sample(X).matrices((2,))[0] == pytest.approx(
        np.array([[1.31, 0.25], [0.25, 2]])
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"A": "x - 0.33"},
            r"not positive definite at \(0.31, 0.5\): its smallest eigenvalue is -0.02",
        ),
        ({"A": [[1, 2], [2, 1]]}, "smallest eigenvalue is -1"),
        ({"A": [[1, "x"], ["y", 1]]}, "not symmetric"),
        ({"A": "sqrt(x - 0.5)"}, "not finite"),
        ({"A": "z"}, "uses z"),
        ({"A": np.eye(3)}, "3 by 3"),
        ({"A": [[1, 0]]}, "square"),
        ({"A": lambda x: x}, "returned shape"),
        ({"A": 1, "density": 2}, "needs form"),
        ({"A": 1, "density": "x - 0.5", "form": "divergence"}, "density is not positive"),
        ({"A": "v", "fields": {"v": GriddedField(np.ones((3, 3)), 0.1)}}, "does not cover"),
    ],
)
def test_a_bad_medium_is_named_with_its_place(options, message):
    with pytest.raises(InputError, match=message):
        PlacedMedium(Medium(**options), 2, UNIT).sample(X)


def test_outside_the_domain_a_formula_is_mirrored_only_if_it_is_invalid():
    x = [np.array([-0.25]), np.array([0.5])]
    assert PlacedMedium(Medium("1 + x"), 2, UNIT).sample(x)[0, 0] == 0.75
    assert PlacedMedium(Medium("1 + sqrt(x)"), 2, UNIT).sample(x)[0, 0] == 1.5


def test_gridded_data_are_mirrored_wrapped_or_tiled():
    x, bounds = [np.array([-0.3, 0.3, 1.1])], UNIT[:1]

    def values(periodic=(), tile=False):
        field = GriddedField([1, 2, 3, 4], 0.25, 0.125, tile=tile)
        return list(
            PlacedMedium(Medium("v", fields={"v": field}), 1, bounds, periodic).sample(x)[0, 0]
        )

    assert values() == [2, 2, 4]
    assert values(periodic=(0,)) == values(tile=True) == [3, 2, 1]


def test_one_zero_among_the_pixels_is_found():
    values = np.ones((50, 50))
    values[17, 33] = 0
    medium = PlacedMedium(Medium("v^2", fields={"v": GriddedField(values, 0.02, 0.01)}), 2, UNIT)
    with pytest.raises(InputError, match=r"\(0.35, 0.67\), where v = 0"):
        medium.check_pixels()


def test_later_regions_win_and_take_what_they_lack_from_the_medium():
    regions = {
        "wide": Region("x > 0.2", [["eps", 0.1], [0.1, 3]], epsilon=2),
        "narrow": Region(lambda x: x[0] > 0.5, lambda x: 10 * x[1], density="7*eps"),
    }
    medium = Medium("1 + eps", 0.5, form="divergence", density=4, regions=regions)
    samples = PlacedMedium(medium, 2).sample([np.array([0.1, 0.3, 0.6]), np.full(3, 0.2)])
    expected = [1.5 * np.eye(2), [[2, 0.1], [0.1, 3]], 2 * np.eye(2)]
    assert samples.matrices((3,)) == pytest.approx(np.array(expected))
    assert samples.density == pytest.approx([4, 4, 3.5])


@pytest.mark.parametrize(
    ("A", "region", "message"),
    [
        (1, Region("x > 0.5", "y - 0.3"), r"medium.regions.r.A is not positive definite at \(0.6"),
        (None, Region("x > 0.5", 1), r"no region holds the point \(0.31, 0.5\)"),
        (1, Region("x > w", 1), "medium.regions.r.where = 'x > w': unknown name"),
        (1, Region("x > 0.5", np.eye(3)), "medium.regions.r.A is 3 by 3"),
        (1, Region("x > 0.5", None), "medium.regions.r.A is missing"),
        (1, Medium(2), "must be a Region"),
    ],
)
def test_a_bad_region_is_named(A, region, message):
    with pytest.raises(InputError, match=message):
        PlacedMedium(Medium(A, regions={"r": region}), 2, UNIT).sample(X)


def test_the_data_of_a_region_need_cover_only_that():
    def place(where):
        fields = {"v": GriddedField([1, 2], 0.1, origin=0.55)}
        return PlacedMedium(Medium(5, fields=fields, regions={"r": Region(where, "v")}), 2, UNIT)

    assert list(place("0.5 < x < 0.7").sample(X)[0, 0]) == [5, 2]
    with pytest.raises(InputError, match="does not cover"):
        place("x > 0.5")
