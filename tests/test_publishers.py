"""Invented files in the layouts that weather services, grid operators, central banks and brokers publish give what pandas gives."""

import json
import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.typing import ArrayLike

# A layout writes its file, and returns the file's name with the flags of prepare, the column to look at, and what that must hold.
Case = tuple[str, str, ArrayLike]
LAYOUTS: list[Callable[[], Case]] = []
layout = LAYOUTS.append


def series(index: pd.DatetimeIndex, low: float = 10, high: float = 90) -> pd.Series:
    return pd.Series(np.random.default_rng(1).uniform(low, high, len(index)).round(2), index)


def prices(index: pd.DatetimeIndex) -> pd.Series:
    return (1500 * np.exp(series(index, -1, 1).cumsum() / 100)).round(2)


def write(name: str, header: str, values: pd.Series, line: Callable[[pd.Timestamp, float], str], footer: str = "") -> None:
    Path(name).write_text("\n".join([header, *(line(time, value) for time, value in values.items()), footer]), encoding="utf-8")


def comma(value: float) -> str:
    return f"{value:.2f}".replace(".", ",")


def windows(values: pd.Series, by: ArrayLike, size: int) -> list[np.ndarray]:
    return [own.to_numpy() for _, own in values.groupby(by) if len(own) == size]


def returns(values: pd.Series) -> pd.Series:
    return values.pct_change().dropna()


DAYS = pd.date_range("2018-10-15", "2022-02-10")
WORKDAYS = pd.bdate_range("2021-01-01", "2022-06-30").drop(pd.to_datetime(["2021-04-02", "2021-04-05", "2021-12-24"]))
MONTHS = pd.date_range("1961-01", "1975-12", freq="MS")
HOURS = pd.date_range("2023-06-01", "2023-06-20 23:00", freq="h")
BERLIN = pd.date_range("2023-10-20", "2023-11-03 23:45", freq="15min", tz="Europe/Berlin")
CHICAGO = pd.date_range("2023-03-01", "2023-11-20 23:00", freq="h", tz="America/Chicago")


@layout
def daily_stations_with_quotes() -> Case:
    s = series(DAYS)
    write("d.csv", '"STATION","NAME","DATE","PRCP","PRCP_ATTRIBUTES"', s, lambda t, v: f'"XX0001","ELM PARK, XX","{t:%Y-%m-%d}","{v}",",,N,"')
    return "d.csv --columns PRCP --per month --take sum --window year", "PRCP", s["2019":"2021"].resample("MS").sum().to_numpy().reshape(3, 12)


@layout
def hours_as_one_number() -> Case:
    s = series(HOURS)
    write("d.txt", "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor", s, lambda t, v: f"        433;{t:%Y%m%d%H};    3;{v:7.2f};eor")
    return "d.txt --columns TT_TU --per day --take max", "TT_TU", s.resample("D").max()


@layout
def a_buoy_with_units_newest_first() -> Case:
    s = series(HOURS + pd.Timedelta("50min"))
    write("d.txt", "#YY  MM DD hh mm WDIR WSPD  PRES\n#yr  mo dy hr mn degT m/s    hPa", s[::-1], lambda t, v: f"{t:%Y %m %d %H %M} 240 {v:5.2f} 1013.2")
    return "d.txt --columns WSPD --sort --window day", "WSPD", windows(s, s.index.date, 24)


@layout
def months_with_units_and_marks() -> Case:
    s = series(MONTHS)
    header = "Fellgarth\nEstimates are marked with a *.\n   yyyy  mm   tmax    rain\n              degC      mm"
    write("d.txt", header, s, lambda t, v: f"   {t.year} {t.month:3}    9.5  {v:6.2f}{'*' * (t.month == 4)}{'  Provisional' * (t.year == 1975)}")
    return "d.txt --columns rain --window year", "rain", windows(s, s.index.year, 12)


@layout
def a_gauge_with_a_row_of_widths() -> Case:
    s = series(DAYS)
    header = "# Provisional data\n#\nagency_cd\tsite_no\tdatetime\t101_00060_00003\t101_00060_00003_cd\n5s\t15s\t20d\t14n\t10s"
    write("d.rdb", header, s, lambda t, v: f"XXGS\t01234500\t{t:%Y-%m-%d}\t{v}\tA")
    whole = s["2019":"2021"]
    weeks = whole.groupby([whole.index.year, np.minimum((whole.index.day_of_year - 1) // 7, 51)]).mean()
    return "d.rdb --columns *_00003 --per week --window year", "101_00060_00003", weeks.to_numpy().reshape(3, 52)


@layout
def days_of_the_year_below_a_header() -> Case:
    s = series(DAYS)
    header = "-BEGIN HEADER-\nDaily values\nValue for missing data: -999\n-END HEADER-\nYEAR,DOY,T2M"
    write("d.csv", header, s, lambda t, v: f"{t.year},{t.day_of_year},{v}")
    kept = s[(s.index.month != 2) | (s.index.day != 29)]
    return "d.csv --window year", "T2M", windows(kept, kept.index.year, 365)


@layout
def a_column_for_each_month() -> Case:
    wide = series(MONTHS).to_numpy().reshape(-1, 12)
    pd.DataFrame(wide, pd.Index(MONTHS.year.unique(), name="Year"), MONTHS[:12].strftime("%b")).assign(Annual=wide.sum(axis=1)).to_csv("d.csv")
    return "d.csv --vector rain=???", "rain", wide


@layout
def a_header_in_a_comment_with_hours_to_24() -> Case:
    s = series(HOURS)
    write("d.txt", "# Source: a station\n# STN,YYYYMMDD,   HH,    T", s, lambda t, v: f"  260,{t:%Y%m%d},{t.hour + 1:5},{v:6}")
    return "d.txt --columns T --per day", "T", s.resample("D").mean()


@layout
def quarter_hours_from_and_to() -> Case:
    s = series(BERLIN)
    end = pd.Timedelta("15min")
    write("d.csv", '"MTU (CET/CEST)","Load [MW]"', s, lambda t, v: f'"{t:%d.%m.%Y %H:%M} - {t + end:%d.%m.%Y %H:%M}","{v}"')
    return "d.csv --per day --take sum", "Load [MW]", s.resample("D").sum()


@layout
def german_numbers_with_a_start_and_an_end() -> Case:
    s = series(BERLIN, 1000, 9000)
    write("d.csv", "Datum;Anfang;Ende;Netzlast [MWh]", s, lambda t, v: f"{t:%d.%m.%Y;%H:%M};{t + pd.Timedelta('15min'):%H:%M};{v // 1000:.0f}.{comma(v)[1:]}")
    hours = s.resample("h").mean()
    return "d.csv --per hour --window day", "Netzlast [MWh]", windows(hours, hours.index.date, 24)


@layout
def hours_ending_for_each_hub() -> Case:
    s = series(CHICAGO)
    write("d.csv", "DeliveryDate,HourEnding,Hub,Price", s, lambda t, v: "\n".join(f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{hub},{v}" for hub in ("NORTH", "WEST")))
    return "d.csv --pivot DeliveryDate,Hub,Price --window day", "WEST", windows(s, s.index.date, 24)


@layout
def settlement_periods() -> Case:
    s = series(pd.date_range("2023-03-20", "2023-11-05 23:30", freq="30min", tz="Europe/London"))
    periods = s.groupby(s.index.date).cumcount() + 1
    pd.DataFrame({"SETTLEMENT_DATE": s.index.strftime("%d-%b-%Y").str.upper(), "SETTLEMENT_PERIOD": periods, "ND": s}).to_csv("d.csv", index=False)
    return "d.csv --per day --take sum", "ND", s.resample("D").sum()


@layout
def half_hours_that_end_at_midnight() -> Case:
    s = series(pd.date_range("2023-06-01", "2023-06-20 23:30", freq="30min"))
    write("d.csv", "REGION,INTERVAL_ENDING,DEMAND,TYPE", s, lambda t, v: f"EAST1,{t + pd.Timedelta('30min'):%Y/%m/%d %H:%M:%S},{v},TRADE")
    return "d.csv --window day", "DEMAND", windows(s, s.index.date, 48)


@layout
def a_workbook_with_dates_and_hours() -> Case:
    s = series(HOURS)
    pd.DataFrame({"Date": s.index.normalize(), "Hr_End": s.index.hour + 1, "Demand": s}).to_excel("d.xlsx", index=False, startrow=2)
    return "d.xlsx --per week --take max", "Demand", s["2023-06-05":"2023-06-18"].resample("W").max()


@layout
def a_zoned_index_of_any_name() -> Case:
    s = series(CHICAGO)
    s.rename_axis("valid").to_frame("wind").to_parquet("d.parquet")
    return "d.parquet --per month", "wind", s[:"2023-10"].resample("MS").mean()


@layout
def reference_rates_newest_first() -> Case:
    s = prices(WORKDAYS)
    write("d.csv", "Date,USD,CYP,", s[::-1], lambda t, v: f"{t:%Y-%m-%d},{v},N/A,")
    return "d.csv --sort --per month --take last --returns", "USD", returns(s.resample("ME").last())


@layout
def yields_with_a_dot_on_holidays() -> Case:
    s = prices(WORKDAYS)
    write("d.csv", "observation_date,DGS10", s.asfreq("B"), lambda t, v: f"{t:%Y-%m-%d},{'.' if np.isnan(v) else v}")
    return "d.csv --missing . --per month", "DGS10", s.resample("ME").mean()


@layout
def years_of_two_digits_newest_first() -> Case:
    s = prices(MONTHS + pd.offsets.MonthEnd(0))
    write("d.csv", '"Date","Index"', s[::-1], lambda t, v: f'"{t:%d %b %y}","{v}"')
    return "d.csv --sort --per year --take last --returns", "Index", returns(s.resample("YE").last())


@layout
def quarters_in_a_long_table() -> Case:
    s = prices(MONTHS[::3])
    write("d.csv", "FREQ,REF_AREA,TIME_PERIOD,OBS_VALUE", s, lambda t, v: f"Q,AA,{t.year}-Q{t.quarter},{v}\nQ,BB,{t.year}-Q{t.quarter},{2 * v}")
    return "d.csv --pivot TIME_PERIOD,REF_AREA,OBS_VALUE --per year --take sum", "BB", 2 * s.resample("YE").sum()


@layout
def a_series_between_settings_and_a_note() -> Case:
    s = prices(MONTHS)
    header = ";BBXX1.M.DE.N;BBXX1.M.DE.N_FLAGS\n;Index der Preise;\nEinheit;Punkte;\nStand vom;03.01.1976 10:15:00 Uhr;"
    write("d.csv", header, s, lambda t, v: f"{t:%Y-%m};{comma(v)};", '"";Bemerkung: vorläufig;')
    return "d.csv --drop-bad-rows --returns", "BBXX1.M.DE.N", returns(s)


@layout
def dollars_newest_first() -> Case:
    s = prices(WORKDAYS)
    write("d.csv", "Date,Close/Last,Volume", s[::-1], lambda t, v: f"{t:%m/%d/%Y},${v},1200")
    return "d.csv --columns Close* --sort --per week --take last --returns", "Close/Last", returns(s["2021-01-04":"2022-06-26"].resample("W").last())


@layout
def thousands_and_abbreviations() -> Case:
    s = prices(WORKDAYS)
    write("d.csv", '\ufeff"Date","Price","Vol.","Change %"', s[::-1], lambda t, v: f'"{t:%b %d, %Y}","{v:,.2f}","1.25M","-0.31%"')
    return "d.csv --columns Price --sort --returns", "Price", returns(s)


@layout
def minutes_in_angle_brackets() -> Case:
    s = prices(pd.date_range("2023-06-05", "2023-06-30 23:59", freq="5min"))
    s = s[s.index.weekday < 5].between_time("09:30", "15:55")
    write("d.csv", "<DATE>\t<TIME>\t<CLOSE>", s, lambda t, v: f"{t:%Y.%m.%d}\t{t:%H:%M:%S}\t{v}")
    return "d.csv --per day --take last --returns", "<CLOSE>", returns(s.resample("D").last().dropna())


@layout
def candles_in_milliseconds() -> Case:
    s = prices(HOURS)
    Path("d.json").write_text(json.dumps([{"open_time": int(1000 * t.timestamp()), "close": str(v)} for t, v in s.items()]))
    return "d.json --per day --take last --returns", "close", returns(s.resample("D").last())


@pytest.mark.parametrize("make", LAYOUTS, ids=lambda make: make.__name__)
def test_a_layout_gives_what_pandas_gives(chancery: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch, make: Callable[[], Case]) -> None:
    monkeypatch.chdir(tmp_path)
    flags, column, expected = make()
    done = subprocess.run([chancery, "prepare", *shlex.split(flags), "-o", "r.parquet"], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(np.array(pd.read_parquet("r.parquet")[column].tolist()), expected, rtol=1e-12, atol=1e-15, err_msg=done.stderr)
    subprocess.run([chancery, "regenerate", "r.parquet", "-o", "again.arrow"], capture_output=True, check=True)


@pytest.mark.parametrize("names", [["station"], ["basin", "station"]])
def test_a_pattern_passes_over_an_index_of_any_name(chancery: str, tmp_path: Path, names: list[str]) -> None:
    frame = pd.DataFrame({"basin": [7, 7, 9], "station": [412, 305, 977], "a": [1.0, 2.0, 3.0], "b": [4.0, 6.0, 5.0]})
    frame[[*names, "a", "b"]].set_index(names).to_parquet(tmp_path / "d.parquet")
    (tmp_path / "p.toml").write_text('minimize = "x"\ndecisions.x = {}\nrandom.d = { columns = "*" }\n[[chance]]\nrisk = 0.1\nhold = ["x >= sum(d)"]\n')
    done = subprocess.run([chancery, "solve", "p.toml", "--data", "d.parquet", "--json"], cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(done.stdout)["objective"] == pytest.approx(8, abs=1e-4)
