"""CSV files as people and spreadsheets save them."""

import pytest

from fe_efa import InputError, read_field

CLEAN = "depth,vp,rho\n10.0,1500.5,2.1\n10.5,1600.25,2.2\n11.0,1700.0,2.3\n11.5,1800.75,2.4\n"
VP = [1500.5, 1600.25, 1700.0, 1800.75]


_ROWS = CLEAN.splitlines()
VARIANTS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "capitals and units": CLEAN.replace("vp", "VP (m/s)").encode(),
    "semicolons": CLEAN.replace(",", ";").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in row.split(",")) for row in _ROWS
    ).encode(),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace(";1", ";1.").encode(),
    "title and blank lines": (
        "Bohrung Süd, 2019\n\n" + CLEAN.replace("\n", "\n\n") + ",,\n"
    ).encode("cp1252"),
    "units row": CLEAN.replace("rho\n", "rho\nm,m/s,g/cc\n").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "commented header": ("# " + CLEAN.replace(",", " ")).encode(),
    "spaced units": CLEAN.replace(",", " ").replace("depth", "depth (m)").encode(),
    "row numbers": "\n".join(f"{k or ''},{row}" for k, row in enumerate(_ROWS)).encode(),
    "other order": "\n".join(",".join(row.split(",")[::-1]) for row in _ROWS).encode(),
    "title with a number": ("Well,15,7\n" + CLEAN).encode(),
    "mostly text": "\n".join(f"{row},a,b,c,d" for row in _ROWS).encode(),
    "dates": "\n".join(
        f"{row},{'2024-01-01 10:00' if k else 'at'}" for k, row in enumerate(_ROWS)
    ).encode(),
    "x before the depth": "\n".join(
        f"{7 if k else 'x'},{row}" for k, row in enumerate(_ROWS)
    ).encode(),
    "a unit after an underscore": "\n".join(f"{k or 'n'},{row}" for k, row in enumerate(_ROWS))
    .replace("depth", "depth_m")
    .encode(),
    "a unit of 1": CLEAN.replace("rho\n", "rho\nm,m/s,1\n").encode(),
    "a series of pandas": "\n".join(row.rpartition(",")[0] for row in _ROWS)
    .replace("depth", "")
    .encode(),
    "falling depth": "\n".join([_ROWS[0], *_ROWS[:0:-1]]).encode(),
    "missing at the ends": (
        CLEAN.replace("rho\n", "rho\n9.5,,2.0\n") + "12.0,-999.25,2.5\n"
    ).encode(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_csv_variants_give_the_clean_result(variant, tmp_path):
    (tmp_path / "log.csv").write_bytes(VARIANTS[variant])
    field = read_field(tmp_path / "log.csv", column="vp")
    assert (list(field.values), field.origin, field.spacing) == (VP, 10, 0.5)


def test_one_column_with_decimal_commas_needs_no_options(tmp_path):
    (tmp_path / "v.csv").write_text("vp\n1,5\n2,25\n3\n")
    assert list(read_field(tmp_path / "v.csv", 1).values) == [1.5, 2.25, 3]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN, {}, "give column: vp, rho"),
        (CLEAN, {"column": "vs"}, "no column 'vs'"),
        (CLEAN[:-8], {"column": "vp"}, "line 5 has 2 columns"),
        (CLEAN.replace("1700.0", "17OO"), {"column": "vp"}, "line 4: '17OO' is not a number"),
        (CLEAN.replace("11.0", "10.5"), {"column": "vp"}, "10.5 occurs twice"),
        ("z;vp\n1;1,500\n2;1,600\n", {}, "decimal or group thousands"),
        ("z;vp\n1;950\n2;1.600\n", {}, "decimal or group thousands"),
        ("1,5\n2,5\n", {"spacing": 1}, "two columns or one number"),
        ("vp\n1\n2\n", {}, "give spacing"),
    ],
)
def test_ambiguous_or_wrong_tables_are_named(text, options, message, tmp_path):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_field(tmp_path / "log.csv", **options)


@pytest.mark.parametrize("cell", ["15OO", "#VALUE!", "?", "1500 m/s"])
@pytest.mark.parametrize("header", [True, False])
def test_a_bad_cell_in_the_first_row_does_not_make_it_a_title(cell, header, tmp_path):
    text = CLEAN.replace("1500.5", cell)
    (tmp_path / "log.csv").write_text(text if header else text.partition("\n")[2])
    with pytest.raises(InputError, match=f"line {1 + header}: .* is not a number"):
        read_field(tmp_path / "log.csv", column=2)
    assert read_field(tmp_path / "log.csv", column=3).values.tolist() == [2.1, 2.2, 2.3, 2.4]


def test_the_first_row_of_a_lone_column_counts_even_without_a_value(tmp_path):
    (tmp_path / "v.csv").write_text("vp\nNaN\n2\n3\n")
    assert read_field(tmp_path / "v.csv", 0.5).origin == 0.5
    (tmp_path / "v.csv").write_text("vp\n1O\n2\n3\n")
    with pytest.raises(InputError, match="line 2: '1O' is not a number"):
        read_field(tmp_path / "v.csv", 0.5)


def test_a_line_break_within_quotes_does_not_end_the_row(tmp_path):
    text = 'depth,"vp\n(m/s)",remark\n1,10,"soft,\nwet"\n2,20,8.5" hole\n3,30,\n4,40,6" hole\n'
    (tmp_path / "log.csv").write_text(text)
    field = read_field(tmp_path / "log.csv", column="vp")
    assert (field.values.tolist(), field.unit) == ([10, 20, 30, 40], "m/s")
    (tmp_path / "log.csv").write_text(text.replace("30", "3O"))
    with pytest.raises(InputError, match="line 6: '3O'"):
        read_field(tmp_path / "log.csv", column="vp")


@pytest.mark.parametrize("header", ["z [ft],rho (g/cm³)", "z,rho\nfeet,g/cc"])
def test_units_in_the_header_are_converted_on_request(header, tmp_path):
    (tmp_path / "log.csv").write_text(f"{header}\n100,2.0\n110,2.5\n")
    field = read_field(tmp_path / "log.csv", unit="kg/m3", length_unit="m")
    assert field.values == pytest.approx([2000, 2500])
    assert (field.origin, field.spacing) == pytest.approx((30.48, 3.048))
    with pytest.raises(InputError, match='cannot be converted to unit = "m/s"'):
        read_field(tmp_path / "log.csv", unit="m/s")
