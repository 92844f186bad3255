"""Tables of numbers, as scanners, spreadsheets and people write them."""

import numpy as np
import pytest

from hemap_common.files.tables import Table

DIALECTS = [
    *((separator, "{:.3f}", ".") for separator in (" ", "   ", "\t", ",", ", ", ";", " | ")),
    *((separator, "{:.3f}", ",") for separator in (" ", "\t", ";", "; ")),
    (",", '"{:.3f}"', ","),
    (";", '"{:.3f}"', "."),
    (",", '"{:,.3f}"', "."),
    (";", "{:,.3f}", "."),
    (" ", "{:>+20.10E}", "."),
]


@pytest.mark.parametrize(("separator", "form", "mark"), DIALECTS)
@pytest.mark.parametrize("between", ["\n", "\n\n", "\n# a note\n", " \n"])
@pytest.mark.parametrize("header", ["{}", "# {}", "Tank 3, scanned 2024 01 05\n\n{}", "//{}\n30"])
def test_any_dialect_gives_the_same_numbers(separator, form, mark, between, header):
    rng = np.random.default_rng(list((separator + form + mark + between + header).encode()))
    names = rng.permutation(["x", "y", "z", "Intensity"]).tolist()
    values = (rng.normal(size=(30, 4)) * [1e6, 10, 1, 1e3]).round(3)
    rows = [separator.join(form.format(v).replace(".", mark) for v in row) for row in values]
    table = Table(f"{header.format(separator.join(names))}\n{between.join(rows)}", 3)
    columns = table.named_columns(list("xyz"))
    assert columns == [names.index(axis) for axis in "xyz"]
    np.testing.assert_allclose(table.numbers(columns), values[:, columns], rtol=0, atol=1e-9)
    assert [row for _, row in table.rows(columns)] == table.numbers(columns).tolist()


@pytest.mark.parametrize("line", [2, 4, 6])
@pytest.mark.parametrize("bad", ["1;2", "1;2;;4", "1;2;5.40.3", "n/a;2;3"])
def test_a_bad_row_is_named_wherever_it_is(line, bad):
    lines = ["x;y;z", *["1,5;2;3"] * 5]
    lines[line - 1] = bad
    with pytest.raises(ValueError, match=f"line {line},"):
        Table("\n".join(lines), 3).numbers(range(3))


@pytest.mark.parametrize("cell", ["5.403.210,5", "5 403 210,5", "5'403'210.5"])
def test_a_spreadsheets_thousands_separators(cell):
    assert Table(f"1,5;{cell};3\n", 3).numbers(range(3)).tolist() == [[1.5, 5403210.5, 3]]


def test_a_header_that_lacks_a_column_is_not_passed_over():
    with pytest.raises(ValueError, match="'id x y', lacks a column"):
        Table("id,x,y\n1,2,3\n", 3).named_columns(list("xyz"))


def test_commas_cannot_be_both_separators_and_decimal_marks():
    with pytest.raises(ValueError, match="both separators and decimal marks"):
        Table("x,y,z\n1,5,2,5,3,5\n", 3).named_columns(list("xyz"))
