import numpy as np
import pytest

from mabwiser_bart.logs.periods import DATES, Calendar, read_periods
from mabwiser_bart.tables.dates import moments_of


@pytest.mark.parametrize(
    "cells",
    [
        ["30/03/2026", "01/04/2026", "02/04/2026"],
        ["09/03/2026", "10/03/2026", "01/04/2026"],
        ["03/09/2026", "03/10/2026", "04/01/2026"],
        ["2026-03-01T09:00:00+02:00", "2026-03-01T08:00:00Z", "2026-03-01 08:00:00.5"],
        ["31/12/2025 23:59", "01/01/2026 00:00", "1 Jan 2026, 9:30 am"],
        ["Dec 2025", "Jan 2026", "February 2026"],
        ["12/2025", "01/2026", "2026-02"],
        ["9:30", "11:00 am", "1:15 pm"],
        ["20251231T235959", "20260101T000000"],
    ],
)
def test_dates_and_times_are_put_in_their_order(cells):
    assert (np.diff(moments_of(cells)) > 0).all()


def test_what_is_no_date_has_no_moment():
    assert np.isnan(moments_of(["2026-03-01", "soon", "2026-02-30"])).tolist() == [False, True, True]


def test_a_spreadsheets_serial_numbers_are_dates_where_dates_are_expected(read):
    serials = np.array(["46091", "46092.5"], object)
    for name, calendar in {"sent": Calendar(DATES, days=1), "date": Calendar()}.items():
        periods = read_periods(name, serials, calendar)
        assert periods.columns["period_name"].tolist() == ["2026-03-10", "2026-03-11"]
    with pytest.warns(UserWarning, match="left out of the context: 'day' .dates or times.$"):
        assert list(read("day,steps per day\n46091,30500\n46092,41000\n").features()) == ["steps per day"]
