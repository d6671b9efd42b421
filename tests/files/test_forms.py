"""One small record, saved in the ways that loggers, spreadsheets and people save it."""

import io
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from spanwatch.errors import InputError
from tests.support import instant

ROWS = [(datetime(2026, 3, 14, 8 + n), 1.5 + n, -20.25 - n) for n in range(4)]
EXPECTED = [(name, instant(str(time)), x) for time, *values in ROWS for name, x in zip("AB", values, strict=True)]


def rows(pattern):
    return "".join(pattern.format(t=t, a=a, b=b, n=n, h=t.hour) + "\n" for n, (t, a, b) in enumerate(ROWS))


BODY = rows("{t},{a},{b}")
WIDE = "time,A,B\n" + BODY
LONG = "time,sensor,value\n" + rows("{t},A,{a}\n{t},B,{b}")
TOA5 = '"TOA5","pier","CR6","1","Std.09","CPU:a.CR6","2","Hourly"\n"TIMESTAMP","RECORD","A","B"\n"TS","RN","mm","mm"\n'
TOA5 += '"","","Avg","Avg"\n' + rows('"{t}",{n},{a},{b}')
CATMAN = "HBM_CATMAN_DATAFILE_40\n\n14.03.2026\n12:05\nCHANNELS: 4\n\nZeit 1\tA\tZeit 2\tB\ns\tmm\ts\tkN\n"
CATMAN += "T0 =14.03.2026 08:00:00\t" * 2 + "T0 =14.03.2026 07:00:00\t" * 2 + "\ndt =1 h\t-\t-\t-\n\n"
CATMAN += "".join(f"{3600 * n}\t{a}\t{3600 * n + 3600}\t{b}\t\n".replace(".", ",") for n, (_, a, b) in enumerate(ROWS))


def quoted(text):
    return "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines())


def header_again(text):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:3], lines[0], *lines[3:]])


SAVINGS = {
    "as it is": str,
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": lambda text: ("Brücke über den Fluß\n" + text).encode("cp1252"),
    "gbk": lambda text: ("传感器监测数据报表\n" + text).encode("gbk"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "padded with NUL": lambda text: text + "\0" * 20,
    **{f"by {mark!r}": lambda text, mark=mark: text.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: quoted(text).replace(".", ","),
    "quoted": quoted,
    "trailing delimiter": lambda text: text.replace("\n", ",\n"),
    "empty first column": lambda text: "".join("," + line for line in text.splitlines(keepends=True)),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "titles": lambda text: "West River,,\nExported,2026-04-01 12:00,\n\n" + text,
    "comments": lambda text: "# logger 7, pier 2\n" + text + "# end\n",
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "summary": lambda text: text + "Max,4.5,-20.25\nTime of max,2026-03-14 11:00,2026-03-14 08:00\nMean,3,3\n",
    "header repeated": header_again,
    "letter case": str.swapcase,
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("clean", [WIDE, LONG], ids=["wide", "long"])
def test_saving_it_another_way_changes_nothing(read, clean, saving):
    assert read(SAVINGS[saving](clean), "A", "B") == (EXPECTED, [], [])


LAYOUTS = {
    "TOA5": TOA5,
    "TOA5 twice": TOA5 + "".join(TOA5.splitlines(keepends=True)[:4]),
    "TOACI1": '"TOACI1","pier","Hourly"\n"TMSTAMP","RECNBR","A","B"\n' + rows('"{t}",{n},{a},{b}'),
    "catman": CATMAN.encode("cp1252"),
    "catman, time last": "HBM_CATMAN_DATAFILE_40\n\nA\tB\tTime 1\nmm\tkN\ts\n"
    + "T0 =3/14/2026 12:00:00 AM\t" * 3
    + "\n\n"
    + "".join(f"{a}\t{b}\t{3600 * t.hour}\n" for t, a, b in ROWS),
    "units below": "time,A,B\n,mm,(kN)\n" + BODY,
    "units beside the time": "Sensor,A,B\nTime,mm,°C\n" + BODY,
    "groups above": ",Deck,Deck\ntime,A,B\n" + BODY,
    "names above": ",A,B\nTime,Value,Value\n" + BODY,
    "date and time": "Date,Time,A,B\n" + rows("{t:%d/%m/%Y,%H:%M},{a},{b}"),
    "time and date": "Time,Date,A,B\n" + rows("{t:%I:%M %p,%m/%d/%Y},{a},{b}"),
    "calendar columns": "Year,Month,Day,Hour,A,B\n" + rows("2026,3,14,{h},{a},{b}"),
    "time last": "B,A,time\n" + rows("{b},{a},{t}"),
    "aligned by spaces": "time                A    B\n" + rows("{t}  {a}  {b}"),
    "numpy": "# time A B\n" + rows("{t:%Y-%m-%dT%H:%M} {a} {b}"),
    "pandas": ",time,A,B\n" + rows("{n},{t},{a},{b}"),
    "R": '"A","B"\n' + rows('"{t}",{a},{b}'),
    "a remark on two lines": "time,A,B,note\n" + rows('{t},{a},{b},"wind,\nrain"'),
    "a database": "id,sensor_id,timestamp,value,unit\n" + rows("{n}1,A,{t},{a},mm\n{n}2,B,{t},{b},kN"),
    "stations": "Timestamp,Location,Strain\n" + rows("{t},A,{a}\n{t},B,{b}"),
    "InfluxDB": "#datatype,long,dateTime,dateTime,double,string\n,table,_start,_time,_value,_field\n"
    + rows(",0,2026-03-01T01:02:03Z,{t}Z,{a},A\n,1,2026-03-01T01:02:03Z,{t}Z,{b},B"),
    "JSON Lines, wide": rows('{{"time": "{t}", "A": {a}, "B": "{b}"}}'),
    "JSON Lines, long": rows(
        '{{"time": "{t}", "sensor": "A", "value": {a}}}\n{{"value": {b}, "sensor": "B", "time": "{t}"}}'
    ),
    "a JSON list": "[" + rows('{{"time": "{t}", "A": {a}, "B": {b}}},')[:-2] + "]",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(read, layout):
    assert read(LAYOUTS[layout], "A", "B") == (EXPECTED, [], [])


@pytest.mark.parametrize(
    ("content", "names", "told"),
    [
        (BODY, ("column 2", "column 3"), "no header"),
        ("time,A,B,Event\n" + BODY + "2026-03-14 12:00,,,Stopped\n", "AB", "shorter than the header"),
        ("time,sensor,A,B\n" + rows("{t},S1,{a},{b}"), ("S1 A", "S1 B"), "value_column"),
        ("time,sensor,axis,value\n" + rows("{t},S1,x,{a}\n{t},S1,y,{b}"), ("S1 x", "S1 y"), '["sensor", "axis"]'),
        ("time,tag,channel,value\n" + rows("{t},S,1,{a}\n{t},S,2,{b}"), ("S 1", "S 2"), '["tag", "channel"]'),
        ("time,A,B,saved at time\n" + rows("{t},{a},{b},{t}").replace("00\n", "59\n"), "AB", None),
        ("time,sensor,strain\n" + rows("{t},1,{a}\n{t},2,{b}"), "12", None),
        (",S1,,S2\ntime,max,min,max\n" + rows("{t},{a},0,{b}"), ("S1 max", "S2 max"), None),
        (rows('{{"time": "{t}", "values": {{"A": {a}, "B": {b}}}}}'), ("values.A", "values.B"), None),
        ("time,Träger µ,Zug\n".encode("cp1252") + BODY.encode(), ("Träger μ", "Zug"), None),
        ("采集时间,位移,应变\n".encode("gbk") + BODY.encode(), ("位移", "应变"), None),
        ("time,Балка,Опора\n".encode() + BODY.encode(), ("Балка", "Опора"), None),
    ],
)
def test_sensors_get_these_names_and_assumptions_are_told(read, content, names, told):
    result = read(content, *names)
    assert result.readings == [(names["AB".index(name)], time, value) for name, time, value in EXPECTED]
    assert not result.rejected
    assert told in result.warnings[0] if told else all("cells without" in warning for warning in result.warnings)


@pytest.mark.parametrize("header", ["Time,A,Time,B", "A time,A,B time,B"])
def test_each_sensor_may_have_a_time_column_of_its_own(read, header):
    result = read(f"{header}\n2026-03-14 08:00,1,2026-03-15 09:30,2\n2026-03-14 09:00,3,,\n", "A", "B")
    times = "2026-03-14 08:00", "2026-03-14 09:00", "2026-03-15 09:30"
    assert result.readings == list(zip("AAB", map(instant, times), (1, 3, 2), strict=True))


def test_a_catman_channel_is_not_timed_at_another_rate(read):
    with pytest.raises(InputError, match="a time channel for each rate"):
        read(CATMAN.replace("dt =1 h\t-", "dt =1 h\tdt =2 h"))


def test_a_daily_table_is_not_timed_by_its_peaks(read):
    result = read('TIMESTAMP,A,A_TMx\n"2026-03-15 00:00:00",7,"2026-03-14 13:20:00"\n')
    assert result.readings == [("A", instant("2026-03-15"), 7)]


def test_a_row_id_is_no_sensor(read):
    assert read("id,time,value\n" + rows("{n},{t},{a}"), "value").values == [1.5, 2.5, 3.5, 4.5]


def test_a_second_quantity_far_down_is_not_mixed_with_the_first(read):
    text = "time,sensor,parameter,value\n" + "2026-03-14 08:00,A,strain,1\n" * 600 + "2026-03-14 08:00,A,temp,20\n"
    with pytest.raises(InputError, match=r'sensor_column = \["sensor", "parameter"\]'):
        read(text)
    assert read(text, "A temp", sensor_column=["sensor", "parameter"]).values == [20]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_workbook(read):
    table = [["Report"], [], ["Date", "Time", "A", "B"], *([t.date(), t.time(), a, b] for t, a, b in ROWS)]
    assert read(workbook(Cover=[["West River"]], Data=[*table, ["Max", None, 9, 9]]), "A", "B") == (EXPECTED, [], [])


def test_sheets_that_are_not_read_are_named(read):
    book = workbook(March=[["time", "A"], [ROWS[0][0], 1]], April=[["time", "A"], [ROWS[0][0], 2]])
    assert "not 'April'" in read(book).warnings[0]
    assert read(book, sheet="april").values == [2]
    with pytest.raises(InputError, match="did you mean 'April'"):
        read(book, sheet="Apri")


@pytest.mark.parametrize("zone", [None, "Asia/Shanghai"])
def test_parquet(read, zone):
    frame = pd.DataFrame(ROWS, columns=["time", "A", "B"]).set_index("time")
    frame = frame.tz_localize("UTC").tz_convert(zone) if zone else frame
    long = frame.melt(var_name="sensor", ignore_index=False).astype({"sensor": "category"})
    for table in frame, long:
        assert read(table.to_parquet(), "A", "B") == (EXPECTED, [], [])


def test_stored_numbers_do_not_follow_the_decimal_mark_of_text(read):
    time = ROWS[0][0]
    assert read(workbook(Data=[["time", "A", "B"], [time, 1.234, "2,5"]]), "A", "B").values == [1.234, 2.5]
    parquet = pd.DataFrame({"time": [time], "A": [1.234]}).to_parquet()
    for content in workbook(Data=[["time", "A"], [time, 1.234]]), parquet, f'{{"time": "{time}", "A": 1.234}}':
        assert read(content, decimal=",").values == [1.234]


def test_settings_settle_what_cannot_be_detected(read):
    text = "Date~2026/03/14\n\nX_Value~Опора~B\n" + "".join(f"{3600 * n}~{a}~0\n" for n, (_, a, _) in enumerate(ROWS))
    settings = {"delimiter": "~", "header_row": 3, "time_column": "X_Value", "time_origin": "2026-03-14T08:00:00"}
    result = read(text.encode("cp1251"), "Опора", encoding="cp1251", **settings)
    assert result.readings == [("Опора", time, value) for _, time, value in EXPECTED[::2]]


@pytest.mark.parametrize(
    "content", [WIDE, LONG.encode("utf-16"), WIDE.replace("\n", "\r\n"), LAYOUTS["JSON Lines, long"]]
)
@pytest.mark.usefixtures("small_reads")
def test_chunks_change_nothing(read, content):
    assert read(content, "A", "B") == (EXPECTED, [], [])
