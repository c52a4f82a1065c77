"""Well logs as lasio writes them, and as they are found."""

import io
import re

import lasio
import numpy as np
import pytest

from fe_efa import AccuracyWarning, InputError, read_field


def las(rows, stop):
    header = f"~V\nVERS. 2.0:\nWRAP. NO:\n~W\nSTRT.M {rows[0][0]}:\nSTOP.M {stop}:\n"
    header += "NULL. -999.25:\n~C\nDEPT.M :\nDT.US/F :\n~A\n"
    return header + "".join(f"{depth} {value}\n" for depth, value in rows)


def test_a_falling_log_with_a_gap_is_interpolated_with_a_warning(tmp_path):
    (tmp_path / "w.LAS").write_text(
        las([(5, -999.25), (4, 80), (3, 70), (2, -999.25), (1, 50), (0, 40)], 0)
    )
    with pytest.warns(AccuracyWarning, match=r"missing values \(1\)"):
        field = read_field(tmp_path / "w.LAS", column="dt")
    assert (list(field.values), field.origin, field.spacing) == ([40, 50, 60, 70, 80], 0, 1)


DEPTH = 100 + 0.5 * np.arange(12)
DT = 80.0 + np.arange(12)


def written(curves=2, **options):
    log = lasio.LASFile()
    log.append_curve("DEPT", DEPTH, unit="F")
    for k in range(curves - 1):
        log.append_curve(f"GR{k}", np.full(12, -55.5), unit="GAPI")
    log.append_curve("DT", DT, unit="US/F")
    text = io.StringIO()
    log.write(text, fmt="%.2f", **options)
    return text.getvalue()


def in_data(text, pattern, new):
    header, mark, rest = text.partition("~A")
    title, _, data = rest.partition("\n")
    return f"{header}{mark}{title}\n{re.sub(pattern, new, data)}"


def stop_at(text, value):
    return re.sub(r"(STOP\.F +)\S+", rf"\g<1>{value}", text)


WHOLE = {
    "version 2": written(),
    "version 1.2": written(version=1.2),
    "wrapped": written(curves=15, wrap=True),
    "wrapped, but said not to be": written(curves=15, wrap=True).replace("YES", "NO"),
    "depths on their own lines": in_data(written(wrap=True), r"(?m)^ *(1\d\d\.\d+)", r"\1\n"),
    "commas": in_data(written(), r"(?<=\d) +", ","),
    "commas and blanks": in_data(written(), r"(?<=\d) +", ", "),
    "decimal commas": in_data(written(), r"\.", ","),
    "columns that run on": in_data(written(), r" +-", "-"),
    "null STOP": stop_at(written(), -9999.25),
    "early STOP": stop_at(written(), 0),
    "a repeated row": in_data(written(), r"(.*103\.00.*\n)", r"\1\1"),
    "stars in another curve": in_data(written(), r" +-55.50", "********"),
    "text in another curve": in_data(written(), r"-55.50", '"wet sand"'),
    "a stray line": re.sub(r"(~C.*\n)", r"\1Logged by Acme Inc. in 1987\n-----\n", written()),
    "titles among the data": in_data(written(), r"^", "DEPT GR0 DT\n# 3 curves\n"),
}


@pytest.mark.parametrize("variant", WHOLE)
def test_logs_that_lack_nothing_are_read_without_a_warning(variant, tmp_path):
    (tmp_path / "w.las").write_text(WHOLE[variant])
    field = read_field(tmp_path / "w.las", column="DT")
    assert (field.values.tolist(), field.origin, field.spacing) == (DT.tolist(), 100, 0.5)
    assert (field.unit, field.length_unit) == ("US/F", "F")


@pytest.mark.parametrize(
    ("text", "count", "message"),
    [
        (stop_at(written(), 120), 12, "may be cut short"),
        (in_data(written(), "85.00", "********"), 12, r"missing values \(1\)"),
        (in_data(written(), r"(.*)85.00\n", r"\g<1>84.00\n\g<1>86.00\n"), 12, "their mean"),
        (written().rstrip()[:-10], 11, "cut short in its last row"),
        (stop_at(written(), 120).rstrip()[:-4], 11, "may be cut short"),
    ],
    ids=["late STOP", "stars", "two values at a depth", "half a row", "half a number"],
)
def test_logs_that_may_lack_data_are_read_with_a_warning(text, count, message, tmp_path):
    (tmp_path / "w.las").write_text(text)
    with pytest.warns(AccuracyWarning, match=message):
        field = read_field(tmp_path / "w.las", column="DT")
    assert field.values == pytest.approx(DT[:count])


def test_a_row_that_lacks_a_value_is_named_and_shifts_nothing(tmp_path):
    (tmp_path / "w.las").write_text(in_data(written(), r"(102.00) +-55.50", r"\1"))
    with pytest.raises(InputError, match=r"line \d+ has 2 values"):
        read_field(tmp_path / "w.las", column="DT")


def test_feet_become_metres_on_request(tmp_path):
    (tmp_path / "w.las").write_text(written())
    field = read_field(tmp_path / "w.las", column="DT", unit="µs/m", length_unit="m")
    assert field.values == pytest.approx(DT / 0.3048)
    assert (field.origin, field.spacing) == pytest.approx((30.48, 0.1524))
