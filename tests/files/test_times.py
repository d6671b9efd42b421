from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanwatch.errors import InputError
from tests.support import instant

BERLIN = "Europe/Berlin"


def table(*stamps, title="time"):
    return f"{title};A\n" + "".join(f"{stamp};{n}\n" for n, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "stamp",
    [
        *("2026-03-14 20:30", "2026/3/14 20:30:00", "2026.03.14 20:30:00.000", "2026-03-14_20-30-00"),
        *("20260314203000", "202603142030", "20260314T203000", "'2026-03-14 20:30", '="2026-03-14 20:30"'),
        *("2026-03-14T12:30:00Z", "2026-03-14T13:30+01:00", "2026-03-14 07:30 -0500", "2026-03-14 13:30 CET"),
        *("14.03.2026 20:30", "14/03/2026 20:30", "3/14/2026 8:30 PM", "14/3/2026 8:30:00 p. m.", "20:30 14/03/2026"),
        *("14-Mar-26 20:30", "March 14th, 2026 8:30pm", "14. März 2026 20:30", "14 mars 2026 20h30"),
        *(
            "Sat, 14 Mar 2026 12:30:00 GMT",
            "Sat Mar 14 20:30:00 2026",
            "2026年3月14日 20时30分",
            "2026/3/14 下午 8:30:00",
        ),
        *("1773491400", "1773491400.000", "1773491400000", "1773491400000000", "1773491400000000000"),
        *("46095.854167", "46095,8541666667", "740055.854166667", "3856336200"),
    ],
)
def test_every_spelling_gives_the_same_instant(read, stamp):
    assert read(table(stamp), zone="+08:00").times == [instant("2026-03-14 12:30")]


@pytest.mark.parametrize(
    ("stamp", "meant"),
    [
        ("2026-12-31 24:00", "2027-01-01"),
        ("2026-03-14 12:05 AM", "2026-03-14 00:05"),
        ("2026-03-14 12:05 PM", "2026-03-14 12:05"),
        ("2026-03-14 08", "2026-03-14 08:00"),
        ("2026-03-14 08:00:00,1234567", "2026-03-14 08:00:00.123456"),
        ("46095.33333", "2026-03-14 08:00"),
        ("1970-01-01 00:00", "1970-01-01"),  # these two are for ingest to reject
        ("2099-01-01 00:00", "2099-01-01"),
    ],
)
def test_corner(read, stamp, meant):
    assert read(table(stamp)).times == [instant(meant)]


@given(
    st.lists(st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)), min_size=1, max_size=20),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S.%f", "%d/%m/%Y %H:%M", "%b %d, %Y %I:%M:%S %p", "%d-%b-%y %H:%M", "%Y%m%d%H%M"]
    ),
)
def test_stamps_agree_with_strptime(read, moments, pattern):
    stamps = [moment.strftime(pattern) for moment in [datetime(2026, 3, 14)] * 20 + moments]
    assert read(table(*stamps)).times == sorted(instant(str(datetime.strptime(each, pattern))) for each in stamps)


@pytest.mark.parametrize(
    "stamp", ["2026-02-30 08:00", "2026-03-14 24:01", "2026-03-14 13:00 PM", "0001-01-01", "soon", ""]
)
def test_a_stamp_that_is_none_is_rejected_with_its_line(read, stamp):
    result = read(table("2026-03-14 08:00", stamp, "2026-03-14 09:00"))
    assert result.values == [0, 2]
    assert [(each.reason, each.value, each.detail[:15]) for each in result.rejected] == [
        ("bad_time", "1", "log.csv, line 3")
    ]


def test_half_a_time_is_not_midnight(read):
    result = read("Date,Time,A\n2026-03-14,08:00,1\n2026-03-14,,2\n,09:00,3\n,10:00,4\n,11:00,5\n,12:00,6\n")
    assert result.readings == [("A", instant("2026-03-14 08:00"), 1)]
    assert [each.reason for each in result.rejected] == ["bad_time"] * 5


def test_an_ambiguous_date_order_is_refused_until_it_is_set(read):
    text = table("03/04/2026 08:00", "03/04/2026 09:00")
    with pytest.raises(InputError, match=r"'03/04/2026 08:00'.*date_order"):
        read(text)
    assert read(text, date_order="dmy").times[0] == instant("2026-04-03 08:00")
    assert read(text, date_order="mdy").times[0] == instant("2026-03-04 08:00")


@pytest.mark.usefixtures("small_reads")
def test_the_last_row_may_settle_the_date_order(read):
    assert read(table(*["03/04/2026"] * 50, "03/13/2026")).times[0] == instant("2026-03-04")


def test_both_orders_in_one_file_are_refused(read):
    with pytest.raises(InputError, match="'13/04/2026' has the day first, but '04/14/2026' the month"):
        read(table("13/04/2026", "04/14/2026"))


def test_a_short_year_in_front_is_not_taken_for_a_day(read):
    text = table("26-03-14 08:00", "26-03-15 08:00")
    with pytest.raises(InputError, match='date_order = "ymd"'):
        read(text)
    assert read(text, date_order="ymd").times[0] == instant("2026-03-14 08:00")
    assert read(table("31/12/25 23:00", "01/01/26 00:00")).times[1] == instant("2026-01-01")


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (table("03.04.2026 00:00"), "day, month, year"),
        (table("740075", title="datenum"), "MATLAB"),
        (table("2026-04-02 19:00", title="Date Time, GMT-05:00"), "-05:00"),
        ("time,A\nUTC+1,mm\n2026-04-03 01:00,1\n", "+01:00"),
        ("Timezone,Europe/Madrid\ntime,A,B\n2026-04-03 00:00,1,2\n", "'Europe/Madrid' in the file is not applied"),
    ],
)
def test_a_convention_that_is_assumed_is_told(read, text, told):
    result = read(text)
    assert result.times == [instant("2026-04-03")]
    assert told in result.warnings[0]


def test_a_pattern_reads_any_other_form(read):
    text = "Year,Day,Time,A\n2026,73,0830,1\n"
    with pytest.raises(InputError, match="time_format"):
        read(text)
    result = read(text, time_column=["Year", "Day", "Time"], time_format="%Y %j %H%M")
    assert result.times == [instant("2026-03-14 08:30")]


def test_a_logger_may_keep_another_zone_than_its_structure(read):
    assert read(table("2026-07-01 08:00"), zone=BERLIN, timezone="+01:00").times == [instant("2026-07-01 07:00")]


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.usefixtures("small_reads")
def test_the_order_of_rows_settles_the_repeated_hour(read, minutes, direction):
    moments = [datetime(2025, 10, 25, 22, tzinfo=UTC) + timedelta(minutes=m) for m in range(0, 360, minutes)]
    lines = [f"{t.astimezone(ZoneInfo(BERLIN)):%F %R},{name},{n}\n" for n, t in enumerate(moments) for name in "AB"]
    result = read("time,sensor,value\n" + "".join(lines[::direction]), "A", "B", zone=BERLIN)
    assert result == ([(name, instant(str(t)), n) for n, t in enumerate(moments) for name in "AB"], [], [])


@pytest.mark.parametrize(("day", "why"), [("2025-10-26", "occurs twice"), ("2025-03-30", "does not exist")])
def test_a_time_that_the_clock_change_leaves_open_is_rejected(read, day, why):
    result = read(table(f"{day} 01:30", f"{day} 02:30", f"{day} 03:30"), zone=BERLIN)
    assert result.values == [0, 2]
    assert [(each.reason, why in each.detail) for each in result.rejected] == [("bad_time", True)]


def test_each_time_column_has_its_own_repeated_hour(read):
    text = "Time,A,Time,B,C\n2025-10-26 02:30,1,2025-10-26 01:00,10,20\n2025-10-26 02:30,2,2025-10-26 04:00,11,21\n"
    result = read(text, "A", "B", "C", zone=BERLIN)
    assert [(name, value) for name, _, value in result.readings] == list(
        zip("BCAABC", [10, 20, 1, 2, 11, 21], strict=True)
    )


@pytest.mark.usefixtures("small_reads")
def test_json_keys_may_change_within_the_repeated_hour(read):
    lines = [f'{{"time": "2025-10-26 02:{minute}0", "A": 1, "B": {n}}}\n' for n, minute in enumerate("024024")]
    result = read("".join(lines) + '{"time": "2025-10-26 03:00", "A ": 1, "B": 6}\n', "A", "B", zone=BERLIN)
    assert [value for name, _, value in result.readings if name == "B"] == list(range(7))


def test_elapsed_seconds_run_on_through_a_clock_change(read):
    result = read(table(0, 7200), zone=BERLIN, time_origin="2025-03-30T01:00:00")
    assert result.times == [instant("2025-03-30 00:00"), instant("2025-03-30 02:00")]
