"""Traffic and tariffs as series in time, and what the tables refuse to guess."""

from datetime import datetime, timedelta
from pathlib import Path
from random import Random

import openpyxl
import pytest

import edgerun

SERVICES = "Service,Deadline ms,Reliability,Core-ms per request,Cores per request"
TABLES = {
    "sites": "Site\nX\nY\nZ",
    "servers": "Site,Count,Cores,Idle W,Peak W\nY,2,16,80,240",
    "links": "From,To,Gbit/s,ms\nX,Y,2,0.5\nY,Z,2,0.5",
    "services": f"{SERVICES}\napp,60,0.9,4,1",
    "traffic": "Site,Service,Requests/s,Mbit/s\nX,app,300,30",
}
MONDAY = datetime(2026, 3, 2)


def imported(**changes):
    Path("net").mkdir(exist_ok=True)
    for file in Path("net").iterdir():
        file.unlink()
    for name, text in (TABLES | changes).items():
        Path(f"net/{name}.csv").write_text(text, encoding="utf-8")
    return edgerun.import_tables("net")


def traffic(heading="Hour", **sites):
    """Each site has its requests by their time, and a tenth of that in Mbit/s."""
    rows = (f"{site},app,{time},{rate},{rate / 10}" for site, own in sites.items() for time, rate in own.items())
    return "\n".join([f"Site,Service,{heading},Requests/s,Mbit/s", *rows])


def tariff(heading, prices, column="Price"):
    return "\n".join([f"{heading},{column}", *(f"{time},{price}" for time, price in prices.items())])


def rates(instance):
    return [
        {
            period.id: round(1000 * load / flow.arrival.mean, 6)
            for period, load in zip(instance.periods, flow.load, strict=True)
        }
        for _, flow in instance.flows
    ]


def prices(instance):
    return {period.id: period.price for period in instance.periods}


@pytest.mark.parametrize(
    "times", [("00:01", "08:02", "16:01"), ("23:58", "07:59", "15:57"), ("0:00:20", "8:00:20", "16:00:20")]
)
def test_sites_that_are_sampled_minutes_apart_have_the_same_periods(times):
    aligned = {"0": 100, "8": 500, "16": 200}
    staggered = imported(traffic=traffic(X=aligned, Z=dict(zip(times, aligned.values(), strict=True))))
    assert rates(staggered) == [aligned] * 2
    assert staggered.digest() == imported(traffic=traffic(X=aligned, Z=aligned)).digest()


def test_each_flow_has_its_own_steps():
    uneven = imported(traffic=traffic(X={0: 1, 8: 2, 18: 3}, Z={0: 4, 9: 5, 17: 0}))
    assert rates(uneven) == [{"0": 1, "8": 2, "9": 2, "17": 2, "18": 3}, {"0": 4, "8": 4, "9": 5, "17": 0, "18": 0}]
    coarse = imported(traffic=traffic(X={0: 1, 6: 2, 12: 3, 18: 4}, Z={0: 5, 12: 6}))
    assert rates(coarse)[1] == {"0": 5, "6": 5, "12": 6, "18": 6}
    assert rates(imported(traffic=traffic(X={"8:00": 900, "8:05": 1, "20:00": 2})))[0] == {
        "8": 900,
        "8.08333": 1,
        "20": 2,
    }


HOURLY = dict.fromkeys(range(24), 7)
QUARTERS = {MONDAY + timedelta(minutes=15 * i): 7 for i in range(96)}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (traffic(X={0: 1, 7: 2, 19: 3}, Z={0: 1, 7: 2}), "'app' at 'Z' has no row for 19:00"),
        (traffic(X={0: 1, 12: 2}, Z={0: 1}), "'app' at 'Z' has no row for 12:00"),
        (traffic(X={h: 7 for h in HOURLY if h != 5}, Z={h: 7 for h in HOURLY if h != 13}), "'X' has no row for 05:00"),
        (traffic(X={time: 7 for time in QUARTERS if time.hour < 17}), "'X' has no row for 17:00"),
        (traffic("Day", X={"Mon-Sat": 5}), "'app' at 'X' has no row for Sun"),
        (traffic("Day", X={"Mon-Sun": 5}, Z={"Weekend": 5}), "'Z' has no row for Mon, Tue, Wed, Thu, Fri"),
        (traffic(X={MONDAY + timedelta(hours=12 * i): 5 for i in range(6)}), "no row for Thu, Fri, Sat, Sun"),
        (traffic(X=dict.fromkeys(range(1, 25), 5)), "'Hour beginning' .* or 'Hour ending'"),
        (traffic(X=dict.fromkeys(range(1, 24), 5)), "'Hour beginning' .* or 'Hour ending'"),
        (traffic(X={"2026-03-02 00:00": 1, "12:00": 2}), "row 3, column 'Hour': lacks a date"),
        (traffic(X={"01/02/2026 00:00": 1, "03/04/2026 00:00": 2}), "could be read two ways"),
        (traffic("Hour (min)", X={0: 1}), "'min' is not known"),
        (traffic("Hour,Time zone", X={"0,EST": 1}), "column 'Time zone': is not read"),
    ],
)
def test_a_missing_row_or_a_doubtful_time_is_refused_by_name(table, words):
    with pytest.raises(edgerun.InputError, match=words):
        imported(traffic=table)


def test_a_flow_s_peak_is_its_most_requests_and_its_most_bandwidth():
    instance = imported(traffic="Site,Service,Hour,Requests/s,Mbit/s\nX,app,0,50,1600\nX,app,12,100,5")
    assert (instance.flows[0][1].bandwidth, instance.flows[0][1].arrival.mean) == (1600, 10)
    assert edgerun.growth(instance, backend="highs").fits == pytest.approx(2000 / 1600, rel=0.01)


@pytest.mark.parametrize(
    ("heading", "hours", "dear"),
    [
        ("Hour ending", range(1, 25), "8"),
        ("HE", range(1, 24), "8"),
        ("Hour (end)", range(1, 25), "8"),
        ("Hour beginning", range(1, 25), "9"),
        ("Period from", range(1, 24), "9"),
    ],
)
def test_the_heading_says_whether_an_hour_begins_or_ends_at_its_time(heading, hours, dear):
    instance = imported(tariff=tariff(heading, {hour: 0.9 if hour == 9 else 0.1 for hour in hours}))
    assert [period for period, price in prices(instance).items() if price > 0.1] == [dear]
    busy = imported(traffic=traffic(heading, X={hour: 90 if hour == 9 else 10 for hour in hours}))
    assert [period for period, rate in rates(busy)[0].items() if rate > 10] == [dear]


def test_zones_are_converted_to_the_traffic_s_clock_or_refused():
    busy, dear = {0: 1, 19: 5, 20: 1}, {0: 0.1, 16: 0.7, 17: 0.1}
    expected = {"0": 0.1, "19": 0.7, "20": 0.1}
    assert prices(imported(traffic=traffic("Hour (UTC+3)", X=busy), tariff=tariff("Time (UTC)", dear))) == expected
    west = {f"2026-03-02T{hour:02}:00:00-05:00": rate for hour, rate in busy.items()}
    in_utc = {"2026-03-02T05:00Z": 0.1, "2026-03-03T00:00Z": 0.7, "2026-03-03T01:00Z": 0.1}
    assert prices(imported(traffic=traffic(X=west), tariff=tariff("Hour", in_utc))) == expected
    east = {f"2026-03-02T{hour + 1:02}:00:00-04:00": rate for hour, rate in busy.items()}
    assert rates(imported(traffic=traffic(X=west, Z=east))) == [{"0": 1, "19": 5, "20": 1}] * 2
    same = imported(traffic=traffic("Hour (CET)", X=busy), tariff=tariff("Hour (CET)", {0: 0.1, 19: 0.7, 20: 0.1}))
    assert prices(same) == expected
    for heading in ("Hour (CET)", "Hour"):
        with pytest.raises(edgerun.InputError, match=r"another zone.*UTC\+1"):
            imported(traffic=traffic(heading, X=busy), tariff=tariff("Hour (UTC)", dear))


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M:%S"])
def test_dates_make_a_week_and_further_weeks_are_laid_over_it(form):
    def rows(days, value):
        times = (MONDAY + timedelta(days=2, hours=12 * i) for i in range(2 * days))
        return {time.strftime(form): value(time) for time in times}

    week = imported(tariff=tariff("Time", rows(7, lambda time: 0.1 if time.weekday() == 6 else 0.3)))
    assert len(week.periods) == 14 and [name for name, price in prices(week).items() if price < 0.3] == [
        "Sun-0",
        "Sun-12",
    ]
    two = imported(
        traffic=traffic(X=rows(14, lambda time: time.day)), tariff=tariff("Time", rows(14, lambda time: time.day / 10))
    )
    assert (rates(two)[0]["Wed-0"], prices(two)["Wed-0"]) == (11, 0.75)


def test_a_column_of_dates_may_stand_beside_the_hours():
    rows = {f"2026-03-{day:02},{hour}": 0.1 * day + hour / 100 for day in range(2, 9) for hour in (0, 12)}
    assert prices(imported(tariff=tariff("Date,Hour", rows)))["Tue-12"] == pytest.approx(0.42)


def test_the_change_of_clocks_is_read_with_offsets_and_named_without():
    autumn = {"00:00+01:00": 0.1, "01:00+01:00": 0.2, "01:00+00:00": 0.4, "02:00+00:00": 0.5}
    rows = {f"2026-10-25T{time}": price for time, price in autumn.items()}
    assert prices(imported(tariff=tariff("Time", rows))) == {"0": 0.1, "1": 0.3, "2": 0.5}
    with pytest.raises(edgerun.InputError, match="If the clocks changed"):
        imported(tariff=tariff("Time", rows).replace("+01:00", "").replace("+00:00", ""))


@pytest.mark.parametrize("times", [("0", "12", "24"), ("2026-03-02 00:00", "2026-03-02 12:00", "2026-03-03 00:00")])
def test_an_export_may_have_both_midnights(times):
    rows = dict(zip(times, (1, 5, 2), strict=True))
    instance = imported(traffic=traffic(X=rows), tariff=tariff("Hour", rows))
    assert (rates(instance), prices(instance)) == ([{"0": 2, "12": 5}], {"0": 1, "12": 5})


def test_a_week_of_five_minute_samples_gives_hours_with_the_highest_sample_of_each():
    rng = Random(0)
    sites = {
        site: {
            MONDAY + timedelta(minutes=5 * i, seconds=late): rng.randrange(1, 999) for i in range(2016) if i % 97 != 5
        }
        for site, late in (("X", 0), ("Z", 130))
    }
    instance = imported(traffic=traffic("Timestamp", **sites))
    assert [period.hours for period in instance.periods] == [1] * 168
    for samples, found in zip(sites.values(), rates(instance), strict=True):
        hours = [int((time - MONDAY).total_seconds() // 3600) for time in samples]
        for hour, rate in enumerate(found.values()):
            first, last = hours.index(hour), hours.index(hour) + hours.count(hour)
            values = list(samples.values())
            # The sample before the hour may still hold at its start.
            assert max(values[first:last]) <= rate <= max(values[first - 1], *values[first:last])


@pytest.mark.parametrize(
    ("table", "price", "co2"),
    [
        ("Hour,Price (snt/kWh)\n0,12", 0.12, None),
        ("Hour,Price (sen/kWh)\n0,12", 0.12, None),
        ("Hour,Price (gr/kWh)\n0,12", 0.12, None),
        ("Hour,Price (GBp/kWh)\n0,12", 0.12, None),
        ("Hour,Price (GBP/kWh)\n0,12", 12, None),
        ("Hour,CO2 (g/kWh)\n0,0.4", None, 0.4),
        ("Period from,Period to,Price (p/kWh)\n2026-03-02T00:00Z,2026-03-03T00:00Z,20", 0.2, None),
        (
            "Datetime (UTC),Zone Name,Carbon Intensity gCO₂eq/kWh (LCA),Carbon Intensity gCO₂eq/kWh (direct),"
            "Low Carbon Percentage\n2026-03-02 00:00:00,North,90,60,71",
            None,
            60,
        ),
    ],
)
def test_a_tariff_s_units_and_headings(table, price, co2):
    assert [(period.price, period.co2) for period in imported(tariff=table).periods] == [(price, co2)]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tariff": "Hour,Price (zxq/kWh)\n0,1"}, "the unit 'zxq/kWh' is not known"),
        ({"tariff": "Hour,Price (EUR)\n0,95"}, "95 is much for a kWh"),
        ({"tariff": "Hour,gCO2/kWh\n0,0.4"}, r"'CO2 \(kg/kWh\)'"),
        ({"links": "From,To,Gbit/s,km,Delay\nX,Y,2,5,20"}, "'Delay': is not known. If it is 'ms'"),
        ({"links": "From,To,Gbit/s,km,Lag (ms)\nX,Y,2,5,20"}, r"'Lag \(ms\)': is not known. If it is 'ms'"),
        ({"services": f"{SERVICES},Spares\napp,60,0.9,4,1,2"}, "If it is 'Spare'"),
        ({"services": f"{SERVICES},Work CV (%)\napp,60,0.9,4,1,1.5"}, "could be 1.5% or 150%"),
        ({"services": f"{SERVICES}\napp,60,0.9,4,"}, "column 'Cores per request': is missing.*all"),
        ({"servers": "Site,Count,Cores,Idle W,Peak W,Max lod\nY,2,16,80,240,0.5"}, "If it is 'Max load'"),
        ({"servers": "Site,Count,Cores,Idle W,Peak W,Memory\nY,2,16,80,240,512"}, "If it is 'RAM GB'"),
        ({"tarrif": "Hour,Price\n0,0.1"}, "Name it 'tariff'"),
        ({"traffic (2)": TABLES["traffic"]}, "Put its rows into 'traffic'"),
        ({"traffic": TABLES["traffic"] + "\nTotal Care Ltd,app,300,30"}, "no site is named 'Total Care Ltd'"),
        ({"traffic": TABLES["traffic"] + "\nZ,app,0,40"}, "row 3, column 'Requests/s': is 0.*40 Mbit/s"),
    ],
)
def test_a_guess_is_refused(changes, words):
    with pytest.raises(edgerun.InputError, match=words):
        imported(**changes)


def test_a_round_trip_is_twice_the_delay():
    assert imported(links="From,To,Gbit/s,RTT (ms)\nX,Y,2,7").links[0].delay == 3.5


def test_a_few_loads_are_fitted_with_the_idle_point_and_many_without(caplog):
    few = imported(servers="Site,Count,Cores,Idle W,Peak W,50% W\nY,1,16,60,180,150").nodes[1].servers[0]
    assert (few.idle_w, few.peak_w) == (70, 190) and "16.7%, at 0% load" in caplog.text
    many = "Site,Count,Cores,Idle W,20% W,40% W,60% W,80% W,100% W\nY,1,16,50,120,140,160,180,200"
    assert imported(servers=many).nodes[1].servers[0].idle_w == pytest.approx(100) and "100.0%, at 0%" in caplog.text


def test_a_cell_that_is_shown_as_a_percentage_is_not_divided_again():
    book = openpyxl.Workbook()
    for name, text in (TABLES | {"services": f"{SERVICES},Work CV (%)\napp,60,0.9,4,1"}).items():
        sheet = book.create_sheet(name)
        for line in text.split("\n"):
            sheet.append(line.split(","))
    for value, shown in ((2.5, "0%"), (250, "General"), (250, '0"%"')):
        book["services"].cell(2, 6, value).number_format = shown
        book.save("net.xlsx")
        assert edgerun.import_tables("net.xlsx").slices[0].ops_cv == 2.5


def test_an_option_gives_cores_per_request_to_the_rows_that_lack_it(edgerun_cli):
    imported(services=f"{SERVICES}\napp,60,0.9,4,All")
    assert edgerun.import_tables("net", cores_per_request=2).slices[0].worker_cpu is None
    Path("net/services.csv").write_text("Service,Deadline ms,Reliability,Core-ms per request\napp,60,0.9,4")
    for given, cores in (("2", 2), ("all", None)):
        edgerun_cli("import", "net", "--cores-per-request", given, "--out", "i.json")
        assert edgerun.load("i.json").slices[0].worker_cpu == cores
    assert "or all" in edgerun_cli("import", "net", "--cores-per-request", "x", "--out", "i.json", code=2).stderr
