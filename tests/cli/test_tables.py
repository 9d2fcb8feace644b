"""Tables as sources, and summary.csv. The vectors are ready, so no model is needed."""

import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.cli.test_errors import assert_fails
from torchfantom.cli.sources import open_source
from torchfantom.cli.tables.table import MAX_CELL_LETTERS, MAX_FILE_BYTES, Columns

HEADER = ["text", "kind", "price", "vector"]
NAMED = Columns(text="text", group="kind", cost="price", embedding="vector")
FLAGS = ("--text", "text", "--group", "kind", "--embedding", "vector")
TEXTS = ["Où est ma carte ?", 'He said "no"; twice, even', "two\nlines", "#1 costs €5", "NA", "007"]
KINDS = ["café", "bank", "bank", "café", "bank", "café"]
PRICES = [1.5, 2.0, 1200.25, 0.0, 3.0, 4.0]
VECTORS = np.random.default_rng(0).normal(size=(6, 8)).round(3)
ROWS = [list(row) for row in zip(TEXTS, KINDS, PRICES, VECTORS.tolist(), strict=True)]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def delimited(rows, encoding="utf-8", **dialect):
    content = io.StringIO()
    csv.writer(content, **dialect).writerows(rows)
    return content.getvalue().encode(encoding)


def json_lines(records):
    return "".join(f"{json.dumps(record)}\n" for record in records).encode()


def parquet(vectors):
    content = io.BytesIO()
    kinds = pa.array(KINDS).dictionary_encode()
    pq.write_table(pa.table([TEXTS, kinds, PRICES, vectors], names=HEADER), content, row_group_size=4)
    return content.getvalue()


def in_german(row):
    price = f"{row[2]:,.2f}".translate(str.maketrans(",.", ".,"))
    return [*row[:2], price, " ".join(map(str, row[3])).replace(".", ",")]


def written_rows():
    with Path("out/summary/summary.csv").open(newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))


FORMS = {
    "clean.csv": delimited([HEADER, *ROWS]),
    "excel.CSV": delimited([[name.title() for name in HEADER], *ROWS, [], [""] * 4], "cp1252", delimiter=";"),
    "german.csv": b"sep=;\r\n" + delimited([HEADER, *map(in_german, ROWS)], delimiter=";"),
    "title.tsv": delimited([["Text"], [], HEADER, *ROWS[:2], [" "], *ROWS[2:]], "utf-16", delimiter="\t"),
    "no mark.txt": delimited([HEADER, *ROWS], "utf-16-le", delimiter="|"),
    "old mac.csv": delimited([HEADER, *ROWS], "utf-8-sig", lineterminator="\r", quoting=csv.QUOTE_ALL),
    "joined.csv": delimited([HEADER, *ROWS[:3], HEADER, *ROWS[3:], ["Total", "", sum(PRICES), ""]]),
    "numpy.csv": delimited([["", *HEADER], *([7, *row[:3], np.array(row[3])] for row in ROWS)]),
    "wrapped.csv": delimited([[*HEADER, "Two\nlines"], *ROWS]),
    "clean.jsonl": json_lines(RECORDS),
    "mixed.ndjson": b"\xef\xbb\xbf\n" + json_lines([*RECORDS[:5], {k.upper(): v for k, v in RECORDS[5].items()}]),
    "lists.parquet": parquet(VECTORS.tolist()),
    "fixed.parquet": parquet(pa.FixedSizeListArray.from_arrays(VECTORS.astype("f4").ravel(), 8)),
    "strings.parquet": parquet([json.dumps(vector) for vector in VECTORS.tolist()]),
}


@pytest.mark.filterwarnings("ignore:.*(read as cp1252|row of totals)")
@pytest.mark.parametrize("name", FORMS)
def test_every_form_reads_as_the_clean_one(tmp_path, name):
    (tmp_path / name).write_bytes(FORMS[name])
    limit, source = csv.field_size_limit(), open_source(str(tmp_path / name), NAMED)
    assert source.texts == [text.replace("\n", " ") for text in TEXTS]
    assert [source.category(row) for row in range(len(source))] == KINDS
    assert source.columns["price"].tolist() == PRICES
    np.testing.assert_array_equal(source.embeddings, VECTORS.astype("f4"))
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Где моя карта? Я заказал её на прошлой неделе.", "cp1251"),
        ("カードはいつ届きますか。先週注文しました。", "cp932"),
    ],
)
def test_another_script_is_read_with_a_warning(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(delimited([["id", "text"], *enumerate([text] * 5)], encoding))
    with pytest.warns(UserWarning, match="is not UTF-8, and was read as"):
        assert open_source(str(tmp_path / "t.csv"), Columns("text")).texts == [text] * 5


@pytest.mark.parametrize(
    "content", ['text\nyes, please\n"Hi" he said\n', 'id\ttext\n1\tyes, please\n2\t"Hi" he said\n']
)
def test_a_single_column_and_plain_tsv_need_no_quotes(tmp_path, content):
    (tmp_path / "t.csv").write_text(content)
    with pytest.warns(UserWarning, match="line 3: the quotes do not pair up.*each line as a row"):
        assert open_source(str(tmp_path / "t.csv"), Columns("text")).texts == ["yes, please", '"Hi" he said']


def read(path, content, named):
    path.write_text(content)
    return open_source(str(path), named)


@pytest.mark.parametrize(
    "rows",
    [
        [["1", '"Open', "a"], ["2", "between", "b"], ["3", 'a 12"', "c"]],
        [["1", "x", '"a'], ['2"', "y", "b"]],
        [['"1', "x", "a"], ["2", "y", 'b"']],
        [["1", '"x', 'a"'], ["2", "y", "b"]],
        [["1", '"', "a"], ["2", '"', "b"]],
        [["1", '"x', "a"], ["", "y", "b"], ["", 'z"', "c"]],
        [['"', "", '"'], ["2", "y", "b"]],
        [["1", '"Well, yes', ""], ["2", 'no; never"', ""]],
    ],
)
def test_stray_quotes_in_plain_tsv_join_nothing(tmp_path, rows):
    content = "".join("\t".join(cells) + "\n" for cells in [["id", "text", "kind"], *rows])
    with pytest.warns(UserWarning, match="line 2: .*each line as a row"):
        table = read(tmp_path / "t.tsv", content, Columns("text")).table
    assert [table.cells(row) for row in range(len(table))] == rows


@pytest.mark.parametrize("separator", "\t,")
@pytest.mark.parametrize("end", ["", '"'])
def test_a_stray_quote_in_the_header_takes_no_rows(tmp_path, separator, end):
    content = f'text,"note\na,1\nb,2{end}\nc,3\n'.replace(",", separator)
    assert read(tmp_path / "t.txt", content, Columns("text")).texts == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.tsv", 'text\n"a\nb\nc"\n'),
        ("t.tsv", 'id\ttext\tnote\n1\t"a\tx\n2\tb\n3\tc"\ty\n'),
        ("t.tsv", 'id\ttext\n1\t"a\n\tb\n\tc"\n'),
        ("t.csv", 'id,text\n1,"a\n2,b\n3,c"\n'),
        ("t.txt", 'id|text\n1|"a\n2|b\n3|c"\n'),
    ],
)
def test_quotes_that_may_join_rows_draw_a_warning(tmp_path, name, content):
    with pytest.warns(UserWarning, match="lines 2 to 4: .* read as one cell"):
        assert len(read(tmp_path / name, content, Columns("text"))) == 1


def test_so_do_quotes_that_may_join_the_cells_of_a_short_row(tmp_path):
    with pytest.warns(UserWarning, match="line 2: .* read as one cell"):
        read(tmp_path / "t.tsv", 'text\tkind\tnote\n"a\tb"\n', Columns("text"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("separator", "\t,;")
@pytest.mark.parametrize("text", ["1 Main St\nSpringfield, IL", "Error\n\t\tat main", "a\tb", 'a "b"\n\nc'])
def test_a_properly_quoted_cell_is_read_quietly(tmp_path, separator, text):
    content = delimited([["id", "text"], [1, text]], delimiter=separator).decode()
    assert read(tmp_path / "t.txt", content, Columns("text")).table.column("text") == [text]


def read_costs(folder, cells, separator):
    content = delimited([["text", "price"], *(["x", cell] for cell in cells.split())], delimiter=separator).decode()
    return read(folder / "t.txt", content, Columns("text", cost="price")).columns["price"].tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("separator", "\t,;|")
@pytest.mark.parametrize(
    ("cells", "costs"),
    [
        ("1.200 0.350", [1.2, 0.35]),
        ("1.200 950 2.5", [1.2, 950, 2.5]),
        ("1.200 3,50", [1200, 3.5]),
        ("1.200 1.200.000", [1200, 1_200_000]),
        ("1.200e+03 9.500e+02", [1200, 950]),
    ],
)
def test_one_cost_settles_the_decimal_mark_of_all(tmp_path, separator, cells, costs):
    assert read_costs(tmp_path, cells, separator) == costs


@pytest.mark.parametrize("separator", "\t,;|")
@pytest.mark.parametrize("cells", ["1.200 950 12.345", "1,200 950 12,345"])
def test_whole_costs_show_a_thousands_separator(tmp_path, separator, cells):
    with pytest.warns(UserWarning, match="line 2: .* was read as 1200"):
        assert read_costs(tmp_path, cells, separator) == [1200, 950, 12345]


@pytest.mark.filterwarnings("error")
def test_three_decimals_are_in_doubt_unless_the_format_has_decimal_points(tmp_path):
    with pytest.warns(UserWarning, match=re.escape("may be 1.2 or 1200, and was read as 1.2.")):
        assert read_costs(tmp_path, "1.200 2.500", "\t") == [1.2, 2.5]
    assert read_costs(tmp_path, "1.200 2.500", ",") == [1.2, 2.5]
    named = Columns("a", cost="c")
    numbers = '{"a": "x", "c": 1.125}\n{"a": "y", "c": 950}\n'
    assert read(tmp_path / "t.jsonl", numbers, named).columns["c"].tolist() == [1.125, 950]
    with pytest.warns(UserWarning, match="was read as 1200"):
        assert read(tmp_path / "t.jsonl", numbers.replace("1.125", '"1.200"'), named).columns["c"][0] == 1200


def test_a_row_that_passes_for_the_header_draws_a_warning(tmp_path):
    (tmp_path / "t.csv").write_text("body,type\nhello,text\nworld,image\n")
    with pytest.warns(UserWarning, match="line 2 was taken for the header"):
        open_source(str(tmp_path / "t.csv"), Columns("text"))


def test_a_line_with_two_spellings_of_a_key_keeps_both(tmp_path):
    (tmp_path / "t.jsonl").write_bytes(json_lines([{"a": "x"}, {"A": "y"}, {"a": "z", "A": "other"}]))
    assert open_source(str(tmp_path / "t.jsonl"), Columns("a")).texts == ["x", "y", "z"]


def test_float32_costs_in_parquet_mean_what_they_show(run):
    pq.write_table(pa.table({"v": np.eye(10).tolist(), "price": np.full(10, 0.1, "f4")}), "t.parquet")
    record = run("t.parquet", "--embedding", "v", "--cost", "price", "--budget", 1).record
    assert record["costs"] == [0.1] * 10
    assert {row[1] for row in written_rows()[1:]} == {"0.1"}


@pytest.mark.parametrize("name", ["clean.csv", "clean.jsonl", "lists.parquet"])
def test_the_chosen_rows_are_written_whole(run, name):
    Path(name).write_bytes(FORMS[name])
    limits = ("--cost", "price", "--budget", 6, "--min-per-group", 1, "--include", 1, "--exclude", 3)
    record = run(name, *FLAGS, *limits).record
    assert sorted(record["indices"]) in ([0, 1], [1, 5])
    chosen = zip(record["indices"], record["represents"], strict=True)
    assert written_rows() == [[*HEADER, "represents"], *([*map(str, ROWS[row]), str(count)] for row, count in chosen)]
    assert sum(record["represents"]) == 6


def test_no_cell_is_a_formula(run):
    formulas, harmless = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r=1", "＝1"], ["-5", "+1.5e3", "a=b"]
    cells = formulas + harmless
    records = [{"=name": cell, "represents": 0, "v": v} for cell, v in zip(cells, np.eye(11).tolist(), strict=True)]
    Path("t.jsonl").write_bytes(json_lines(records))
    assert run("t.jsonl", "--embedding", "v").status == 0
    header, *rows = written_rows()
    assert header == ["'=name", "represents (in source)", "v", "represents"]
    assert sorted(row[0] for row in rows) == sorted([*(f"'{cell}" for cell in formulas), *harmless])


def test_equal_rows_count_once_and_the_cheapest_stands_for_them(run):
    Path("t.csv").write_text("v,price\n1 0,5\n1 0,2\n0 1,1\n1 0,3\n")
    record = run("t.csv", "--embedding", "v", "--cost", "price", "--budget", 99).record
    assert dict(zip(record["indices"], record["represents"], strict=True)) == {1: 3, 2: 1}


def test_categories_in_another_letter_case_are_one(run):
    Path("t.csv").write_text("v,kind\n1 0,Card\n0 1,card \n1 1,card\n1 -1,\n")
    result = run("t.csv", "--embedding", "v", "--group", "kind", "--per-group", 1)
    assert sorted(result.record["categories"]) == ["(empty)", "card"] and "letter case" in result.err


def test_only_an_earlier_summary_of_a_table_is_removed(run):
    Path("t.csv").write_bytes(FORMS["clean.csv"])
    np.save("set.npy", VECTORS)
    rows = Path("out/summary/summary.csv")
    run("t.csv", *FLAGS)
    assert "would overwrite SOURCE" in run(rows, *FLAGS).err
    run("set.npy")
    assert not rows.exists()
    rows.write_text("someone else's")
    run("set.npy")
    assert "would overwrite" in run("t.csv", *FLAGS).err
    assert rows.read_text() == "someone else's"


@pytest.mark.parametrize(("source", "name"), [("t.csv", "summary.png"), ("set.npy", "summary.csv")])
def test_a_file_of_the_user_is_not_removed(run, source, name):
    Path("t.csv").write_bytes(FORMS["clean.csv"])
    np.save("set.npy", VECTORS)
    Path(name).write_text("mine")
    for _ in range(2):
        assert run(source, "--out", ".", *(FLAGS if source == "t.csv" else ())).status == 0
        assert Path(name).read_text() == "mine"


def test_a_summary_whose_record_was_moved_away_is_replaced(run):
    np.save("set.npy", VECTORS)
    run("set.npy", "--out", ".")
    Path("summary.json").rename("first.json")
    Path("summary.html").write_text("stale")
    assert run("set.npy", "--out", ".").status == 0
    assert Path("summary.html").read_text() != "stale"


MISTAKES = [
    ("t.csv", "a,b\n1,2\n", "", 2, "needs --text COLUMN or --embedding COLUMN. It has: 'a', 'b'"),
    ("t.csv", "Report\n\na;b\n1;2\n", "--text c", 2, "--text 'c' is not a column.*'a', 'b'"),
    ("t.csv", "Text,TEXT\n1,2\n", "--text text", 2, "fits 2 columns"),
    ("t.csv", "", "--text a", 1, "is empty"),
    ("t.csv", "a,b\n", "--text a", 1, "a header but no rows"),
    ("t.csv", "a,b\n,1\n", "--text a", 1, "empty in every row"),
    ("t.csv", 'a,b\n"x\ny",1\nyes, please,2\n', "--text a", 1, "line 4 has 3 cells, but the header has 2"),
    ("t.csv", 'a,b\n"open,1\nx,2\n', "--text a", 1, "line 2: the quotes do not pair up"),
    ("t.csv", "a\néé ààà\n".encode() + b"\xe9\n", "--text a", 1, "line 3: not all of it is utf-8"),
    ("t.csv", b"PK\3\4", "--text a", 1, "is a workbook"),
    ("t.csv", 'a,c\nx,"1,200"\n', "--text a --cost c --budget 1", 1, "line 2: .* may be 1200 or 1.2"),
    ("t.csv", "a;c\nx;1.200\n", "--text a --cost c --budget 1", 1, "may be 1.2 or 1200"),
    ("t.csv", "a,c\nx,1\ny,-1\n", "--text a --cost c --budget 1", 1, "line 3: .*'-1', which is not a cost"),
    ("t.csv", "a,c\nx,1\ny,\n", "--text a --cost c --budget 1", 1, "line 3: .*'', which is not a cost"),
    ("t.csv", "a\nx\n", "--text a --budget 1", 2, "Add --cost COLUMN"),
    ("t.csv", "a\nx\n", "--text a --per-group 1", 2, "Add --group COLUMN"),
    ("t.csv", "a\nx\n", "--text a --model pixels", 1, "model 'pixels' is not a folder.*owner/name"),
    ("t.csv", "a\nx\n", "--text a", 1, "could not download model .*--embedding"),
    ("t.csv", "v\n1 2\n", "--embedding v --model a/b", 2, "--model has no effect"),
    ("t.csv", "v\n1 2\n1 2 3\n", "--embedding v", 1, "line 3: .* has 3 numbers, but the first row has 2"),
    ("t.csv", "v\n[1 2 ... 9]\n", "--embedding v", 1, "line 2: .* is not a vector"),
    ("t.jsonl", '{"v": [1, null]}\n', "--embedding v", 1, "line 1: .* NaN"),
    ("t.jsonl", '{"v": [1, 2]}\n{"w": 1}\n', "--embedding v", 1, "line 2: .* is not a vector"),
    ("t.jsonl", '{"a": "x"}\n[1]\n', "--text a", 1, "line 2: '.1.' is not a JSON object"),
    ("t.parquet", FORMS["lists.parquet"][:-9], "--text text", 1, "could not be read as Parquet"),
]


@pytest.mark.parametrize(("name", "content", "flags", "status", "message"), MISTAKES, ids=[m[-1] for m in MISTAKES])
def test_a_bad_table_is_one_line(run, name, content, flags, status, message):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    assert_fails(run(name, *flags.split()), status, message)


def test_the_limits_on_a_cell_and_on_a_file(run):
    for cell in ("x" * (MAX_CELL_LETTERS + 1), ("x" * 999 + "\n") * (MAX_CELL_LETTERS // 1000 + 1)):
        Path("t.csv").write_text(f'v,a\n1 2,"{cell}"\n')
        assert_fails(run("t.csv", "--embedding", "v"), 1, "line 2.* more than 10,000,000 characters")
    Path("t.csv").write_text(f"v,a\n1 2,{'x' * 1_000_000}\n")
    assert run("t.csv", "--embedding", "v", "--out", "fine").status == 0
    with Path("t.csv").open("ab") as file:
        file.truncate(MAX_FILE_BYTES + 1)  # a sparse file, which takes no room
    assert_fails(run("t.csv", "--embedding", "v"), 1, "the limit is 16 GiB")
