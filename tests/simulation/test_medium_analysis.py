"""A medium is analysed once, and only if the run needs that."""

from dataclasses import replace

import pytest

import fe_efa as fe
from fe_efa.analysis.symbolic.split import SymbolicSplit

SINE = fe.Medium("1.1 + sin(2*pi*x/eps)", 1e-6, form="divergence")
MODE = fe.WaveProblem(fe.Box([[0, 1]], 10), SINE, 0.3, degree=4, u="sin(pi*x)")


@pytest.fixture
def tolerances(monkeypatch):
    """The tolerance of each symbolic split of the user's medium, wherever it is made."""
    found = []
    split = SymbolicSplit.of

    def counting(medium, is_fine, points, tolerance):
        symbolic_split = split(medium, is_fine, points, tolerance)
        if not medium.derived and symbolic_split.length:
            found.append(tolerance)
        return symbolic_split

    monkeypatch.setattr(SymbolicSplit, "of", counting)
    return found


@pytest.mark.parametrize("method", ["efa", "homogenized"])
def test_a_run_its_averaged_data_and_its_comparison_run_share_one_split(method, tolerances):
    problem = replace(MODE, u="sin(pi*x)*(1 + sin(2*pi*x/eps)/9)")
    summary = fe.solve(problem, fe.Upscaling(tolerance=2e-3), method=method).summary
    assert summary["wave_error_estimate"] > 0 and tolerances == [2e-3]


def test_a_refined_mesh_reuses_the_split(tolerances):
    bed = "where(abs(x - 0.7013) < 0.002, 0.02, 1.1 + sin(2*pi*x/eps))"
    medium = fe.Medium(bed, 1e-6, form="divergence")
    problem = fe.WaveProblem(fe.Box([[0, 1]]), medium, 0.5, u="exp(-300*(x - 0.5)^2)")
    summary = fe.solve(problem, fe.Upscaling(tolerance=2e-4)).summary
    assert "discarded runs" in summary["seconds"]
    assert tolerances == [1e-3, 2e-4]  # the first is the rough one that chooses the mesh


def test_a_stored_field_needs_a_split_only_for_the_estimate(tolerances):
    pulse = replace(MODE, u="exp(-60*(x - 0.5)^2)", estimate=False)  # no periodic term to average
    field = fe.solve(pulse).field
    tolerances.clear()
    assert fe.solve(pulse, field=field).summary["micro_solves"] == 0 and tolerances == []
    fe.solve(replace(pulse, estimate=True), field=field)
    assert tolerances == [1e-3]


def test_a_band_limited_run_needs_no_split_and_a_resolved_one_only_a_rough_one(tolerances):
    medium = fe.Medium("2 + sin(2*pi*x/eps)", 0.02, form="divergence")
    problem = replace(MODE, domain=fe.Box([[0, 1]], 100), medium=medium)
    fe.solve(problem, fe.Upscaling(max_frequency=5))
    assert tolerances == []
    fe.solve(problem, method="dns")
    assert tolerances == [0.1, 0.1]  # one for each mesh
