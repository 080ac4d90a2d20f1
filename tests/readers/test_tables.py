"""Tables as people save them: each gives the clean file's result, or a message that names the doubt."""

import zipfile
from datetime import UTC, datetime

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import bayesrel as br
from bayesrel._readers import tables
from bayesrel._report.csv_text import csv_text
from tests.readers.writers import save

CLEAN = "run,component,status\n1,web,ok\n2,web,ok\n1,café,failed\n2,db,ok\n"
SPANS = "trace_id,span_id,parent_id,service,start,end,status\n"


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: br.read(save(tmp_path, content, "t.csv"), **options)


def order(evidence):
    """Give the components of a single run, in order."""
    following = dict(list(evidence._data.counts.transitions))
    path = list(evidence._data.counts.starts)
    while following.get(path[-1], "end") != "end":
        path.append(following[path[-1]])
    return "".join(path)


def timed(*times, separator=","):
    rows = [("run", "component", "status", "time"), *(("1", "abcd"[n], "ok", t) for n, t in enumerate(times))]
    return "".join(separator.join(f'"{cell}"' for cell in row) + "\n" for row in rows)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " , ", " ")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n", "\n  \n")),
        CLEAN.rstrip(),
        CLEAN.encode("cp1252"),
        CLEAN.replace("é", "e\u0301"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Status of the nightly run, by component\n\n" + CLEAN,
        "[Report]\nbuild = 7\n" + CLEAN,
        CLEAN.replace("run,component,status", "Run ID,SERVICE_NAME, Status "),
        CLEAN.replace("ok", "PASS").replace("failed", "Error."),
        CLEAN.replace("ok", "200").replace("failed", "503"),
        CLEAN.replace("status", "is_error").replace("ok", "FALSE").replace("failed", "TRUE"),
        CLEAN.replace("status", "success").replace("ok", "1").replace("failed", "0"),
        CLEAN.replace(",web", ', "web"'),
        CLEAN.replace("2,web", "# a comment\n2,web"),
        CLEAN.replace("2,web,ok\n1,café,failed", "1,café,failed\nrun,component,status\n2,web,ok"),
        CLEAN.replace("2,web,ok\n1,café,failed", "run,component,status\n1,café,failed\n2,web,ok"),
        CLEAN.replace("\n", ',"two\nlines, ""quoted"""\n').replace(
            'status,"two\nlines, ""quoted"""', "status,note"
        ),
        CLEAN.replace("\n", ',a 5" disk\n'),
        CLEAN.replace("1,café", "\uff11,café"),
        CLEAN.replace("2,db", "2E+00,db"),
    ],
)
def test_a_visit_table_saved_another_way(read, content):
    assert read(content)._data.counts == read(CLEAN)._data.counts


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (CLEAN + "3,web,perhaps\n", "line 6, column 'status': unknown status 'perhaps'"),
        (CLEAN + "3,web,perhaps", "line 6, column 'status': unknown status 'perhaps'"),
        ("Title\n\n" + CLEAN + "\n3,web,\n", "line 9, column 'status': the status is empty"),
        (CLEAN + "3,web,1\n", 'line 6.*ambiguous.*columns={"error": "NAME"}'),
        (CLEAN + "3,web,2.00\n", "line 6.*unknown status '2.00'"),
        (CLEAN + ",web,ok\n", "line 6, column 'run': it is empty"),
        (CLEAN + "3,web\n4,web,ok\n", "line 6: '3,web' has 2 cells"),
        (CLEAN + "3,a,b,ok\n", "line 6.*4 cells.*quotes"),
        (CLEAN + '3,"web,ok\n4,web,ok\n', "line 6: a quotation mark"),
        (CLEAN + '3,"web,ok\n4,"web,ok\n', "line 6: a quotation mark"),
        (CLEAN + "1.23457E+31,web,ok\n", "line 6.*floating-point"),
        (CLEAN.encode() + b"3,w\xffb,ok\n", "line 6: the text is damaged"),
        ("a,b,c\n1,x,ok\n", "Its columns are 'a', 'b', 'c'"),
        ("run,component\n1,a\n", "no column for the status"),
        ("run,component,status,Status\n1,a,ok,failed\n", "two columns are named"),
        (
            "run,component,status,outcome\n1,a,ok,pass\n1,b,ok,fail\n",
            "run '1' has two outcomes: line 2.*line 3",
        ),
        (timed("01/02/2024", "02/01/2024"), "line 2.*'01/02/2024' is ambiguous"),
        (timed("1,234", "999"), "line 2.*'1,234' is ambiguous"),
        (timed("1.234", "999", separator=";"), "line 2.*'1.234' is ambiguous"),
        (timed("1", ""), "line 3.*other rows have a time"),
        (timed("2024-01-01 10:00 CST"), "line 2.*neither a number nor a date"),
        (timed("2024-02-30"), "line 2.*neither a number nor a date"),
        (timed("9" * 400 + ":00"), "line 2.*neither a number nor a date"),
        pytest.param(timed("9" * 200_000 + "!"), "line 2.*more characters are no number", id="long"),
        (timed("1e30"), "line 2.*out of range"),
        (SPANS + "t,1,,a,0,1,0\nt,2,1,b,0,1,1\n", "line 2.*ambiguous"),
        (SPANS.replace("end", "duration") + "t,1,,a,2024-01-01,5,OK\n", "unit of the column 'duration'"),
    ],
)
def test_doubt_and_damage_are_named(read, content, says):
    with pytest.raises(br.InputError, match=rf"t\.csv.*{says}"):
        read(content)


@pytest.mark.parametrize("tail", ["3", "3,we", "3,web,", "3,web,fai", '3,"we'])
def test_an_unfinished_last_line_is_left_out(read, tail):
    evidence = read(CLEAN + tail)
    assert evidence._data.counts == read(CLEAN)._data.counts
    assert "line 6" in evidence.notes[0]


@pytest.mark.parametrize(
    "times",
    [
        ("10", "9", "-1"),
        ("1,5", "1,25", "1,125"),
        ("1.200,5", "999", "1,5"),
        ("1,200.5", "999", "1.5"),
        ("1 200", "999", "\u22122"),
        ("2 s", "900ms", "5 us"),
        ("1e3", "1E+2", "5"),
        ("20000000000", "8000000000", "5"),
        ("1700000000000000000", "0.2", "0.1"),
        ("1700000002", "1700000001000", "1700000000000000000"),
        ("1700000000.000000003", "1700000000.000000002", "1700000000.000000001"),
        ("2024-01-01T10:00:00Z", "2024-01-01 15:00:00+05:30", "2024-01-01 10:00:00 +0100 CET"),
        ("13/02/2024", "01/02/2024", "02/01/2024"),
        ("2/13/2024 1:00 PM", "2/13/2024 11:00 AM", "1/3/2024 1:00 PM"),
        ("01.03.2024 10:00", "02.02.2024 10:00", "03.01.2024 10:00"),
        ("01/02/2024 10:00:01,5", "01/02/2024 10:00:01,25", "01/02/2024 9:00:00"),
        ("1 Mar 2024", "Feb 2, 2024", "2024/01/03"),
        ("10:00:00", "9:59:59.5", "9:59:59.25"),
    ],
)
def test_spellings_of_time_keep_their_order(read, times):
    assert order(read(timed(*times))) == "cba"


@pytest.mark.parametrize(
    "time",
    [
        *("1700000000", "1700000000000", "1700000000000000", "1.7e18", "2023-11-14 22:13:20"),
        *("14.11.2023 22:13:20", "Tue, 14 Nov 2023 23:13:20 +0100", "Nov 15 2023 00:13:20 GMT+2"),
    ],
)
def test_spellings_of_one_instant(read, time):
    assert list(read(timed(time))._data.timeline.windows) == [1_700_000_000 * 10**9]


def test_a_date_and_a_time_of_day_in_two_columns(read):
    assert (
        order(read("run,component,status,date,time\n1,a,ok,2024-01-02,01:00\n1,b,ok,2024-01-01,23:00\n"))
        == "ba"
    )


def test_names_and_ids_stay_text(read):
    long = "1234567890123456789012345678901"
    runs = ["007", "7", "1e5", "100000", long + "1", long + "2"]
    names = ["NA", "null", "007", "7", "None", "nan"]
    evidence = read(
        "run,component,status\n" + "".join(f"{r},{c},ok\n" for r, c in zip(runs, names, strict=True))
    )
    assert (evidence.runs, evidence._data.names) == (6, tuple(sorted(names)))


def test_suspect_names_and_ids_get_a_note(read):
    notes = " ".join(read(CLEAN + "#N/A,Web,ok\n").notes)
    assert "'#N/A' looks like a missing value" in notes
    assert "'Web', 'web'" in notes


def test_cells_guarded_against_formulas_come_back(read):
    names = ["=SUM(A1)", "+1", "-x", "@a", "'=kept", "'plain"]
    table = pd.DataFrame({"run": range(6), "component": names, "status": "ok"})
    assert read(csv_text(table))._data.names == br.read(table)._data.names == tuple(sorted(names))


@pytest.mark.parametrize(
    "none", ["", "-1", "0", "0" * 16, "0x0", "null", "NULL", "root", "None", "\\N", "-1.0"]
)
def test_spellings_of_no_parent(read, none):
    assert order(read(SPANS + f"t,2,1.0,b,1,2,OK\nt,1,{none},a,0,3,\n")) == "ab"


def test_zero_is_a_parent_where_a_span_has_that_id(read):
    evidence = read(SPANS + "t,1,0,b,0,2,OK\nt,0,-1,a,1,3,OK\n")
    assert (order(evidence), evidence.notes) == ("ab", ())


def test_skywalking_numbers_spans_within_segments(read):
    evidence = read(
        "traceId,segmentId,spanId,parentSpanId,parentSegmentId,serviceCode,startTime,endTime,isError\n"
        "t,A,0,-1,,a,0,9,true\nt,A,1,0,,a,1,8,true\nt,B,0,1,A,b,2,7,true\nt,B,1,0,,c,3,4,true\n"
    )
    assert (order(evidence), evidence._data.counts.failures, evidence.notes) == ("abc", {"c": 1}, ())


def test_numeric_status_codes_of_opentelemetry(read):
    assert read(SPANS + "t,1,,a,0,1,2\nu,1,,a,0,1,1\nv,1,,a,0,1,0\n").failed_runs == 1


def test_an_error_flag_beside_the_status_counts_too(read):
    assert (
        read(SPANS.replace("\n", ",error\n") + "t,1,,a,0,1,UNSET,true\nu,1,,a,0,1,UNSET,\n").failed_runs == 1
    )


def test_a_duration_decides_which_call_ended_last(read):
    rows = ["1,,a,2024-01-01T00:00:00,9e6", "2,1,b,2024-01-01T00:00:01,5000", "3,1,c,2024-01-01T00:00:02,10"]
    content = "trace,span,parent,service,start,took,status\n" + "".join(f"t,{row},ERROR\n" for row in rows)
    assert read(content, columns={"duration_ms": "took"})._data.counts.failures == {"b": 1}
    assert read(content.replace("took", "Duration (ms)"))._data.counts.failures == {"b": 1}
    assert read(content, columns={"duration_us": "took"})._data.counts.failures == {"c": 1}


def test_columns_may_be_named(read):
    content = CLEAN.replace("run,component,status", "build,stage,how")
    named = {"run": "build", "component": "Stage", "status": "how"}
    assert read(content, columns=named)._data.counts == read(CLEAN)._data.counts
    with pytest.raises(br.InputError, match="Did you mean 'build'"):
        read(content, columns={**named, "run": "biuld"})
    with pytest.raises(br.InputError, match="no table has such a column"):
        read(CLEAN, columns={"time": "when"})
    with pytest.raises(br.InputError, match="Unknown role 'staus'"):
        read(CLEAN, columns={"staus": "status"})


def test_a_component_may_be_a_column_or_a_key_in_a_map(read):
    assert read("run,component,status,host\n1,a,ok,h1\n", component="host")._data.names == ("h1",)
    header = SPANS.replace("\n", ",SpanAttributes\n")
    for cell in ("{'db':'pg'}", '{""db"": ""pg""}'):
        assert read(header + f't,1,,a,0,1,OK,\nt,2,1,a,0,1,OK,"{cell}"\n', component="db")._data.names == (
            "a",
            "pg",
        )


def test_only_a_column_of_operations_gives_the_entries_of_visits(read):
    assert list(read("run,component,status,operation\n1,web,ok,buy\n")._data.entries) == ["buy"]
    assert list(read("run,component,status,name\n1,web,ok,buy\n")._data.entries) == ["web"]


def test_typed_columns():
    table = pa.table(
        {
            "trace_id": pa.array([b"\xff" * 16] * 2, pa.binary(16)),
            "span_id": [1, 2],
            "parent_id": [None, 1.0],
            "service": pa.array(["a", "b"]).dictionary_encode(),
            "start": pa.array([datetime(2024, 1, 1, tzinfo=UTC)] * 2, pa.timestamp("ms", "Europe/Oslo")),
            "duration": pa.array([5, 2], pa.duration("ms")),
            "error": [False, True],
            "attributes": pa.array([[], [("db", "pg")]], pa.map_(pa.string(), pa.string())),
        }
    )
    for source in (table, table.drop_columns("attributes").to_pandas().set_index("trace_id")):
        assert br.read(source)._data.counts.nanoseconds == {"a": 3_000_000, "b": 2_000_000}
    assert br.read(table, component="db")._data.counts.handled == {"pg": 1}
    assert br.explain("ff" * 16, table).outcome == "passed"


def test_long_ids_in_a_data_frame():
    table = pd.DataFrame({"run": [10**31, 10**31 + 1], "component": ["a", 7], "status": "ok"})
    assert (br.read(table).runs, br.read(table)._data.names) == (2, ("7", "a"))
    with pytest.raises(br.InputError, match=r"row 1, column 'run'.*floating-point"):
        br.read(table.astype({"run": float}))


def test_a_workbook_with_notes_merged_cells_and_two_days(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title in ("Monday", "Tuesday"):
        sheet = book.create_sheet(title)
        for row in (["Runs"], [], ["Run", "Component", "Status"], [1, "a", "ok"], [None, 7, "failed"]):
            sheet.append(row)
        sheet.merge_cells("A4:A5")
    book.save(tmp_path / "book.xlsx")
    evidence = br.read(tmp_path / "book.xlsx")
    assert evidence._data.counts.transitions == {("a", "7"): 2}
    assert "sheet 'Sheet' was skipped" in evidence.notes[0]
    sheet["A4"] = 1.2345678901234567e31
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(br.InputError, match=r"'Tuesday', row 4.*floating-point"):
        br.read(tmp_path / "book.xlsx")


def workbook_with(folder, old, new):
    """Save a workbook with a merged title, having changed the XML of its sheet."""
    book = openpyxl.Workbook()
    for row in (["Runs"], ["run", "component", "status"], [1, "a", "ok"], [2, "b", "failed"]):
        book.active.append(row)
    book.active.merge_cells("A1:C1")
    book.save(folder / "plain.xlsx")
    with zipfile.ZipFile(folder / "plain.xlsx") as plain, zipfile.ZipFile(folder / "t.xlsx", "w") as changed:
        assert old in plain.read("xl/worksheets/sheet1.xml")
        for name in plain.namelist():
            changed.writestr(name, plain.read(name).replace(old, new))
    return folder / "t.xlsx"


@pytest.mark.parametrize(
    ("old", "new", "runs"),
    [
        (b"</sheetData>", b'<row r="99999"><c r="XFD99999" s="0"/></row></sheetData>', 2),
        (b'ref="A1:C1"', b'ref="E1:XFD1048576"', 2),
        (b'ref="A1:C1"', b'ref="A3:A1048576"', 1),  # What a merge hides is not read.
    ],
)
def test_formatting_that_reaches_the_edge_of_a_sheet(tmp_path, old, new, runs):
    evidence = br.read(workbook_with(tmp_path, old, new))
    assert (evidence.runs, evidence.failed_runs) == (runs, 1)


def test_a_row_past_the_edge_of_a_sheet(tmp_path):
    with pytest.raises(br.InputError, match=r"t\.xlsx: the workbook is damaged: a row is numbered past"):
        br.read(workbook_with(tmp_path, b'<row r="4"', b'<row r="99999999999"'))


def test_text_in_parquet_that_is_not_utf8(tmp_path):
    table = pd.DataFrame({"run": ["first"], "component": "payments", "status": "ok"})
    content = table.to_parquet(compression=None)
    for word in (b"first", b"payments", b"component"):
        with pytest.raises(br.InputError, match=r"t\.parquet: the Parquet file is damaged"):
            br.read(save(tmp_path, content.replace(word, b"\xff" + word[1:]), "t.parquet"))


def test_a_whole_row_behind_a_hash_is_counted_with_a_note(read):
    evidence = read(CLEAN + "#3,web,failed\n")
    assert (evidence.runs, "not taken for comments: 1." in evidence.notes[0]) == (3, True)


def test_damaged_maps_of_attributes(read):
    header = SPANS.replace("\n", ",attributes\n") + "t,1,,a,0,1,OK,"
    with pytest.raises(br.InputError, match="line 2, column 'attributes'"):
        read(header + '"{""db"": ""\\ud800""}"\n', component="db")
    assert read(header + "\"{'db':'pg','cut':'" + "\\'" * 100_000 + '"\n', component="db")._data.names == (
        "pg",
    )


def test_an_edge_table_from_a_european_spreadsheet(read):
    content = "from,to,probability\nstart,a,1\na,end,0.75\na,failed,0.25\n"
    assert (
        read("Edges\r\n" + content.replace(",", ";").replace(".", ","))._data.declared
        == read(content)._data.declared
    )


def test_any_table_as_text_and_numbers(tmp_path):
    path = save(
        tmp_path, "Costs\n\nName;Cost;Share;Works\n a ;1.234,5;50%;OK\n\nNA;2.000;1,5;fail\n".encode("utf-16")
    )
    table = tables.read_table(path, ["name"])
    assert table["Name"].to_dict() == {4: "a", 6: "NA"}
    assert tables.numbers(table, "cost", "f").tolist() == [1234.5, 2000]
    assert tables.numbers(table, "share", "f").tolist() == [0.5, 1.5]
    assert tables.read_table(path).equals(table)
    with pytest.raises(br.InputError, match="f, line 4, column 'Name': 'a' is not a number"):
        tables.numbers(table, "Name", "f")
    with pytest.raises(br.InputError, match=r"line 2.*'1,234' is ambiguous"):
        tables.numbers(tables.read_table(save(tmp_path, "a;b\nx;1,234\n")), "b", "f")
