import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from edaopt._tables._date_text import DateForm, read_date_text

DAYS = pd.date_range("2019-01-01", periods=40, freq="37D")
TIMES = DAYS + pd.to_timedelta(np.arange(40) * 35, "min")


def seconds(dates):
    return (pd.DatetimeIndex(dates) - pd.Timestamp(0)).total_seconds()


def assert_read(cells, dates, n_doubts=0, known=None):
    text = read_date_text(list(cells), known)
    assert_array_equal(text.values, seconds(dates))
    assert len(text.doubts) == n_doubts


@pytest.mark.parametrize(
    "form",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%y", "%m/%d/%y", "%d-%m-%Y"),
        *("%d %b %Y", "%b %d, %Y", "%d-%b-%y", "%d%b%Y", "%A, %B %d, %Y", "%a %d/%m/%Y"),
        *("%Y.%m.%d", "%Y. %m. %d.", "%Y年%m月%d日", "%Y-%b-%d", "%d. %m. %Y", "%d %m %Y"),
    ],
)
def test_days_in_any_form(form):
    assert_read(DAYS.strftime(form), DAYS)


@pytest.mark.parametrize(
    "form",
    [
        *(
            "%m/%d/%Y %I:%M %p",
            "%d.%m.%Y, %H:%M Uhr",
            "%d%b%Y:%H:%M:%S",
            "%a %b %d %H:%M:%S UTC %Y",
        ),
        *("%a, %d %b %Y %H:%M:%S +0000", "%B %d, %Y at %I:%M%p", "%Y-%m-%d %H:%M:%S UTC"),
    ],
)
def test_times_in_any_form(form):
    assert_read(TIMES.strftime(form), TIMES)


@pytest.mark.parametrize(
    ("cell", "date"),
    [
        ("3. März 2021", "2021-03-03"),
        ("1er août 2020", "2020-08-01"),
        ("5 de diciembre de 2020", "2020-12-05"),
        ("2 juil. 2020", "2020-07-02"),
        ("March 3rd, 2021", "2021-03-03"),
        ("Sept 2021", "2021-09-01"),
        ("Mar-21", "2021-03-01"),
        ("03/2021", "2021-03-01"),
        ("2021-03", "2021-03-01"),
        ("2021-W05", "2021-02-01"),
        ("Q2 2021", "2021-04-01"),
        ("01.02.2024", "2024-02-01"),
        ("05/05/2024", "2024-05-05"),
        ("13/01/2024 12:00 +02:00", "2024-01-13 10:00"),
    ],
)
def test_a_cell_with_one_reading(cell, date):
    assert_read([cell], [date])


@pytest.mark.parametrize(
    "cell", ["May", "March 21", "31/02/2021", "1.5", "18-24", "2021", "10.1.2.3", "Mark 12 2020", 5]
)
def test_other_text_is_no_date(cell):
    assert np.isnan(read_date_text([cell]).values[0])


def test_two_readings_give_a_doubt():
    assert_read(["01/02/2024", "03/04/2024"], ["2024-01-02", "2024-03-04"], 1)
    months = pd.date_range("2020-01-01", periods=30, freq="MS")
    for form in ("%d/%m/%Y", "%m/%d/%Y"):
        assert_read(months.strftime(form), months, 1)
    assert_read(DAYS.strftime("%y/%m/%d"), DAYS, 1)
    mixed = ["13/01/2024", "14/01/2024", "01/15/2024", "01/02/2024"]
    assert_read(mixed, ["2024-01-13", "2024-01-14", "2024-01-15", "2024-02-01"], 1)


def test_short_years_stay_in_one_run():
    births = pd.date_range("1935-01-20", "2008-01-01", freq="400D")
    cells = births.strftime("%d/%m/%y").tolist()
    assert_read(cells, births)
    assert_read(cells[:1], births[:1], known=read_date_text(cells).form)


def test_a_known_order_reads_a_single_cell():
    assert_read(["01/02/2024"], ["2024-02-01"], known=DateForm("dmy"))
    assert_read(["01/02/2024"], ["2024-01-02"], known=DateForm("mdy"))
    assert_read(["01/02/2024", "01/13/2024"], ["2024-01-02", "2024-01-13"], 1, DateForm("dmy"))
