import contextlib
import copy
import tomllib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import ROOT, SMALL_CASE

from fe_efa import Dirichlet, InputError
from fe_efa.io.read.case import from_tables, read_case


def read(tmp_path, content):
    (tmp_path / "case.toml").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return read_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    "content",
    [
        SMALL_CASE.encode("utf-8-sig"),
        SMALL_CASE.encode("utf-16"),
        SMALL_CASE.encode("utf-16-be"),
        SMALL_CASE.replace("\n", "\r\n").encode(),
        ("# Schallgeschwindigkeit in µm\n" + SMALL_CASE).encode("cp1252"),
        SMALL_CASE.replace("[medium]", "[Medium]")
        .replace("A =", "a =")
        .replace("periodic", "Periodic")
        .replace("end", "END")
        .encode(),
    ],
    ids=["mark", "UTF-16", "UTF-16 without a mark", "CRLF", "code page", "letter case"],
)
def test_case_files_as_people_save_them_give_the_clean_case(content, tmp_path):
    assert read(tmp_path, content).resolved == read(tmp_path, SMALL_CASE).resolved


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("epsilon =", "epsilom =", "medium: unknown key 'epsilom'; did you mean 'epsilon'"),
        ("[time]", "[tim]", "did you mean 'time'"),
        ("end = 0.5", "", "time.end is missing"),
        ("end = 0.5", "end = 0,5", "decimal point"),
        ("end = 0.5", "end = -1", "time.end must be a positive"),
        ("end = 0.5", "end = nan", "time.end must be a finite"),
        ("degree = 3", 'degree = "3"', "domain.degree must be a valid integer"),
        ("[6, 6]", "[6]", "domain.cells needs 2"),
        ('"periodic"', '"periodc"', "did you mean 'periodic'"),
        ("[[0, 1], [0, 1]]", "[[1, 0], [0, 1]]", "must rise along x"),
        (
            "[initial]",
            "[fields.v]\nfile = 'v.npy'\n[initial]",
            "fields.v: the data file .*v.npy does not exist",
        ),
        (
            "[initial]",
            "[fields.g]\nrandom = 'gaussian'\n[initial]",
            "correlation_length is missing",
        ),
        ("[initial]", "[[source]]\nat = [0, 0]\n[initial]", "needs a frequency"),
        ("[initial]", "density = 2\n[initial]", "needs form"),
        ("[initial]", "z = " + "[" * 5000 + "\n[initial]", "nests too deeply"),
        ("[initial]", "z." * 50000 + "z = 1\n[initial]", "nests too deeply"),
        ("[initial]", "#" * 5 * 2**20, "larger than the limit"),
    ],
    ids=lambda text: text[:24],
)
def test_mistakes_are_named(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, SMALL_CASE.replace(old, new))


def test_boundary_tables_and_receiver_lines_are_expanded(tmp_path):
    text = SMALL_CASE.replace('"periodic"', '{ XMIN = { dirichlet = "t" }, default = "neumann" }')
    problem = read(
        tmp_path, text + "lines = [{ start = [0, 0], end = [1, 0.5], count = 3 }]"
    ).problem
    assert problem.conditions == {"default": "neumann", "xmin": Dirichlet("t")}
    assert problem.receivers == [[0.3, 0.4], [0, 0], [0.5, 0.25], [1, 0.5]]


def test_a_resolved_example_reads_back_as_itself():
    paths = sorted((ROOT / "fe_efa/examples").glob("*.toml"))
    hashes = [read_case(path).fingerprints() for path in paths]
    assert len(paths) > 1 and hashes[0] != hashes[1]
    assert [from_tables(read_case(p).resolved, p.parent).fingerprints() for p in paths] == hashes


VALUES = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.dates()
    | st.sampled_from(["x", "gaussian", "periodic", 10**400]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["dirichlet", "A", "xmin", "count", ""]), inner, max_size=2
        )
    ),
    max_leaves=6,
)
FULL = tomllib.loads(SMALL_CASE) | {
    "fields": {"g": {"random": "gaussian", "correlation_length": 0.1}},
    "source": {"at": [0.5, 0.5], "frequency": 2},
    "upscaling": {},
}
KEYS = {
    "domain": "box cells mesh degree boundary layer",
    "medium": "A epsilon form density period groups",
    "fields": "g x",
    "source": "f at wavelet frequency delay cycles",
    "time": "end step",
    "upscaling": "tolerance eta p q degree samples max_frequency field boundary",
    "output": "receivers lines snapshots window",
}


def test_the_case_that_is_fuzzed_is_valid():
    assert from_tables(copy.deepcopy(FULL), ROOT / "absent").problem.end == 0.5


@settings(max_examples=800)
@given(
    st.sampled_from([(table, key) for table, keys in KEYS.items() for key in keys.split()]), VALUES
)
def test_any_value_under_any_key_gives_a_case_or_an_input_error(place, value):
    tables = copy.deepcopy(FULL)
    tables[place[0]][place[1]] = value
    with contextlib.suppress(InputError):
        assert from_tables(tables, ROOT / "absent").problem.end > 0


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(SMALL_CASE)), st.integers(0, 9), st.binary(max_size=4))
def test_any_damage_to_the_bytes_gives_a_case_or_an_input_error(tmp_path, start, length, junk):
    raw = SMALL_CASE.encode()
    with contextlib.suppress(InputError):
        assert read(tmp_path, raw[:start] + junk + raw[start + length :]).problem.end > 0
