import csv

import pytest

from utils_py.io.spreadsheet import read_rows, write_rows


@pytest.mark.parametrize(("name", "delimiter"), [("words.tsv", "\t"), ("words.csv", ",")])
def test_a_table_reads_back_whole_and_holds_no_formula(tmp_path, name, delimiter):
    plain = ['"a', 'a"b', "a,b", "a\tb", "a\nb", "'tis", "", "ɬ", "-2.50", "-1e-05"]
    formulas = ["=1+1", "+k+a+t", "-ing", "@", "@U", "-", "-inf", "+1", " =A1", "'=A1", "''@", "-2+3"]
    write_rows(tmp_path / name, [[word, -3, ""] for word in plain + formulas])

    with (tmp_path / name).open(encoding="utf-8", newline="") as file:
        seen = list(csv.reader(file, delimiter=delimiter))
    assert seen == [[word, "-3", ""] for word in plain + ["'" + word for word in formulas]]
    assert list(read_rows(tmp_path / name)) == [[word, "-3", ""] for word in plain + formulas]


def test_one_huge_cell_costs_no_row(tmp_path):
    write_rows(tmp_path / "words.tsv", [["a" * 200_000, 1], ["b", 2]])
    assert [(len(word), count) for word, count in read_rows(tmp_path / "words.tsv")] == [(32_767, "1"), (1, "2")]
