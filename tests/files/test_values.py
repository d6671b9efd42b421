import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanwatch.errors import InputError


def table(*cells):
    return "time\tA\n" + "".join(f"2026-03-14 08:{n:02}\t{cell}\n" for n, cell in enumerate(cells))


@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=50), st.sampled_from(".,"))
def test_floats_are_read_exactly(read, values, mark):
    values = [0.5, *values]
    assert read(table(*(repr(value).replace(".", mark) for value in values)), no_value=[]).values == values


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["+1.5", ".5", "5.", "1E3", " 7 ", "−2.5", "１２"], [1.5, 0.5, 5, 1000, 7, -2.5, 12]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1 234,5", "1\u202f234", "1'234"], [1234.5, 1234, 1234]),
    ],
)
def test_notations(read, cells, values):
    assert read(table(*cells))[1:] == ([], [])
    assert read(table(*cells)).values == values


def test_a_comma_that_could_be_either_is_refused_until_it_is_set(read):
    text = table("1,234", "2,345")
    with pytest.raises(InputError, match=r"decimals or thousands.*\[files\] decimal"):
        read(text)
    assert read(text, decimal=",").values == [1.234, 2.345]
    assert read(text, decimal=".").values == [1234, 2345]


@pytest.mark.usefixtures("small_reads")
def test_the_last_row_may_settle_the_decimal_mark(read):
    assert read(table(*["1,234"] * 50, "1,5")).values[0] == 1.234


@pytest.mark.parametrize(
    "cell", ["1,234", "1,5", "1_000", "10²", "1.2.3", "12 mm", "<5", "(5)", "#DIV/0!", "0x10", "TRUE"]
)
def test_nothing_is_coerced(read, cell):
    result = read(table("1.5", cell, "2.5"))
    assert result.values == [1.5, 2.5]
    [rejection] = result.rejected
    assert (rejection.structure, rejection.sensor, rejection.value) == ("bridge", "A", cell)
    assert (rejection.reason, rejection.time) == ("bad_value", result.times[0] + 60_000_000)
    assert rejection.detail.startswith("log.csv, line 3: ")


@pytest.mark.parametrize(
    ("cell", "code"),
    [
        *((word, word) for word in ("NAN", "-", "--", "#N/A", "NA", "null", "-7999", "-9999", "-99999", "-1000000")),
        *[("", "empty"), ('"NAN"', "NAN"), ("-9999.000", "-9999"), ("-1.0E+06", "-1000000"), ("1.1e308", "1.1e+308")],
    ],
)
def test_no_value_is_counted_and_not_rejected(read, cell, code):
    result = read(table("1.5", cell, cell, "2.5"))
    assert (result.values, result.rejected) == ([1.5, 2.5], [])
    assert [f": {code} (2);" in warning for warning in result.warnings] == [True]


def test_the_list_of_codes_can_be_replaced(read):
    assert read(table("-9999", "888.8", "OVER"), no_value=[888.8, "OVER"])[:2] == (
        read(table("-9999"), no_value=[])[0],
        [],
    )
    assert read(table("-9999", "888.8"), no_value=[888.8]).values == [-9999]


def test_values_that_only_ingest_can_judge_are_passed_on(read):
    first, *others = read(table("NaN", "inf", "-INF", "1e308")).values
    assert math.isnan(first)
    assert others == [math.inf, -math.inf, 1e308]


@pytest.mark.parametrize("row", ["2026-03-14 09:00,7", "2026-03-14 09:00,7,5,8", '2026-03-14 09:00,"7'])
def test_a_row_of_another_length_is_rejected_whole(read, row):
    result = read(f"time,A,B\n2026-03-14 08:00,1,2\n{row}\n2026-03-14 10:00,3,4\n", "A", "B")
    assert result.values == [1, 2, 3, 4]
    assert [(each.reason, each.value, each.detail[:15]) for each in result.rejected] == [
        ("bad_row", row, "log.csv, line 3")
    ]
