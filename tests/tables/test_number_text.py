import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from edaopt._tables._number_text import NumberForm, read_number_text

AMOUNTS = (np.random.default_rng(0).lognormal(7, 3, 200) * np.resize([1, 1, -1], 200)).round(2)


def local(number, group, mark):
    return f"{number:,.2f}".translate({ord(","): group, ord("."): mark})


@pytest.mark.parametrize(
    ("group", "mark"),
    [("", "."), (",", "."), (".", ","), ("", ","), ("\u202f", ","), ("\xa0", "."), ("\u2019", ".")],
)
@pytest.mark.parametrize(
    "form",
    [
        *("{}", " {} ", "${}", "{} €", "USD {}", "R$ {}", "Fr. {}", "{} kr.", "{}zł", "XOF {}"),
        *("{}%", "{} %", "{} kg", "{}°C", "{} m²", "{} km/h", "{} l/100km", "${}/month", "'{}"),
        *("{} sq ft", "{} wt%", "{} mol/L", "{} Pa·s", "{} €/m2", "\u200e{}", '="{}"', "{} h-1"),
    ],
)
def test_any_local_form_gives_the_numbers(form, group, mark):
    text = read_number_text([form.format(local(x, group, mark)) for x in AMOUNTS[:25]])
    assert_array_equal(text.values, AMOUNTS[:25])
    assert not text.doubts


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (
            ["(1,234.50)", "$(3.00)", "($4.00)", "-$5.00", "$-6", "7.50-"],
            [-1234.5, -3, -4, -5, -6, -7.5],
        ),
        (["\u22121,5", "+2,5", ",5", "1,5E+03", "12,-"], [-1.5, 2.5, 0.5, 1500, 12]),
        (["₹12,34,567", "Rs. 1,000", "INR 5"], [1234567, 1000, 5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1,234", "12,5"], [1.234, 12.5]),
        (["$1,234", "$12,000"], [1234, 12000]),
        (["1,5", "2.5", 3, 4.25], [1.5, 2.5, 3, 4.25]),
        (["950", "1.1k", "2M"], [950, 1100, 2e6]),
        (["$1.5M", "$300K", "$2bn"], [1.5e6, 3e5, 2e9]),
        (["1,5 Mio. €", "800 k€", "20 EUR"], [1.5e6, 8e5, 20]),
        (["300 K", "310 K"], [300, 310]),
        (["5m", "1.5km", "20m"], [5, 1500, 20]),
        (["500 g", "1.2 kg", "2 KG"], [0.5, 1.2, 2]),
        (["1 year", "2 years", "6 months"], [1, 2, 0.5]),
        (["1 visit", "2 visits"], [1, 2]),
        (["2h 30m", "1 h", "45 min"], [2.5, 1, 0.75]),
        (["5'6\"", "6'0"], [5.5, 6]),
        (["1:30", "12:15 AM", "1:00:36 pm"], [1.5, 0.25, 13.01]),
        (["3 days 12:00:00", "1 day, 6:00:00", "2 days"], [3.5, 1.25, 2]),
        (["US $ 1.50", '"2.50"', "US$3.50"], [1.5, 2.5, 3.5]),
        (["€1,095", "€12,500"], [1095, 12500]),
        (["1.245%", "12.500%"], [1.245, 12.5]),
        (["%12,5", "(3%)"], [12.5, -3]),
        (["\uff11\uff12", "\u0661\u066b\u0665"], [12, 1.5]),
        (["$5", "$6", "€7"], [5, 6, np.nan]),
        (["5 mW", "6 mW", "7 MW"], [5, 6, np.nan]),
        (["12", "13", "12B"], [12, 13, np.nan]),
    ],
)
def test_a_column_with_one_reading_is_read_without_doubt(cells, expected):
    text = read_number_text(cells)
    assert_allclose(text.values, expected)
    assert not text.doubts


@pytest.mark.parametrize(
    "cell",
    [
        "C123",
        "Zone 3",
        "INV 2021",
        "18-24",
        "2. North",
        "3+",
        "<5",
        "1,23,4",
        "1.2.3",
        "--5",
        "1_000",
        "3/4",
        "",
    ],
)
def test_codes_and_ranges_are_not_numbers(cell):
    assert np.isnan(read_number_text([cell]).values[0])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "2,500"], [1234, 2500]),
        (["1.234", "2.500"], [1.234, 2.5]),
        (["1.234 €", "2.500 €"], [1234, 2500]),
        (["1,5", "2,5", "3.5", "1,234"], [1.5, 2.5, 3.5, 1.234]),
        (["500", "750", "1.2 kg"], [500, 750, 1.2]),
        (["12%", "15%", "0.2"], [12, 15, 0.2]),
        (["1 kg", "2 kg", "500 g", "3"], [1, 2, 0.5, 3]),
    ],
)
def test_a_guess_is_reported(cells, expected):
    text = read_number_text(cells)
    assert_allclose(text.values, expected)
    assert len(text.doubts) == 1


@pytest.mark.parametrize("group", ",.")
def test_many_whole_numbers_show_that_the_mark_groups_thousands(group):
    numbers = 997 * np.arange(60)
    text = read_number_text([f"{n:,}".replace(",", group) for n in numbers])
    assert_array_equal(text.values, numbers)
    assert not text.doubts


def test_a_known_form_reads_a_single_cell():
    assert read_number_text(["1.234"], NumberForm(",")).values == 1234
    assert read_number_text(["1.234"], NumberForm(".")).values == 1.234
    assert read_number_text(["500 g"], NumberForm(".", "kg")).values == 0.5
    assert read_number_text(["2M"], NumberForm(".", "", True)).values == 2e6
    assert not read_number_text(["1.234"], NumberForm(",")).doubts
    assert read_number_text(["1.234", "1.5"], NumberForm(",")).doubts
