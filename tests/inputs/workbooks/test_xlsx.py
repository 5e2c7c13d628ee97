"""Workbooks and headings that a reader can get wrong without a word."""

import re
import zipfile
from pathlib import Path

import openpyxl
import pytest

import edgerun
from tests.inputs.workbooks.test_importer import TABLES, edited, imported


def workbook():
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in TABLES.items():
        sheet = book.create_sheet(name)
        for line in text.split("\n"):
            sheet.append([float(cell) if re.fullmatch(r"-?[\d.]+", cell) else cell or None for cell in line.split(",")])
    return book


def saved(book, *changes):
    """With changes to its XML, as pairs of patterns, for what openpyxl does not write."""
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("net.xlsx", "w") as changed:
        for name in plain.namelist():
            text = plain.read(name).decode()
            for old, new in changes:
                text = re.sub(old, new, text)
            changed.writestr(name, text)
    return edgerun.import_tables("net.xlsx", cpu_step=1, cores_per_request="all")


def test_a_merged_range_has_its_value_in_every_cell():
    book = workbook()
    for sheet, cells in (("sites", "F2:F3"), ("servers", "A2:A3"), ("traffic", "A2:A3"), ("traffic", "B2:B3")):
        book[sheet].merge_cells(cells)
    assert saved(book).digest() == imported().digest()
    book["sites"].merge_cells("D2:D4")
    assert [node.pue for node in saved(book).nodes] == [1.5] * 3


def test_a_formula_that_was_never_computed_is_not_taken_for_zero():
    book, stored_zero = workbook(), (r"</f><v ?/>|</f><v></v>", "</f><v>0</v>")
    book["traffic"]["E4"] = "=1+1"
    with pytest.raises(edgerun.InputError, match=r"row 4, column 'Mbit/s'.*open the workbook and save it"):
        saved(book, stored_zero)
    assert saved(book, stored_zero, (' fullCalcOnLoad="1"', "")).flows[1][1].bandwidth == 0


def test_an_error_is_no_name_and_a_hidden_row_is_told_of(caplog):
    book = workbook()
    book["servers"].row_dimensions[3].hidden = True
    assert saved(book).digest() == imported().digest()
    assert "hidden rows are read like the others: row(s) 3" in caplog.text
    book["sites"]["F3"] = "#N/A"
    with pytest.raises(edgerun.InputError, match="cell F3 has the spreadsheet's error #N/A"):
        saved(book)


def test_other_formats_are_named():
    with pytest.raises(edgerun.InputError, match="Strict Open XML"):
        saved(workbook(), ("schemas.openxmlformats.org/spreadsheetml/2006", "purl.oclc.org/ooxml/spreadsheetml"))
    with zipfile.ZipFile("net.ods", "w") as archive:
        archive.writestr("content.xml", "<document/>")
    with pytest.raises(edgerun.InputError, match="OpenDocument"):
        edgerun.import_tables("net.ods")


def test_sheets_that_were_exported_keep_their_workbooks_name():
    clean = imported().digest()
    for file in Path("net").iterdir():
        file.rename(file.with_name(f"Our network - {file.name}"))
    assert edgerun.import_tables("net", cpu_step=1, cores_per_request="all").digest() == clean


@pytest.mark.parametrize(
    "changes",
    [
        {"links": "From,To,Capacity [Mbit/s],Distance (m),Idle (kW)\nÎle,Port,2500,100000,0.012\nPort,Hill,10000,,"},
        {"links": "From,To,MBps,Delay (µs),Idle W\nÎle,Port,312.5,500,12\nPort,Hill,1250,,"},
        {"links": "From,To,Gbit/s,km,Idle W\nÎle,Port,2,100,5\nÎle,Port,0.5,80,7\nPort,Hill,10,,"},
        {"links": TABLES["links"] + "\nPort,Île,2.5,100,12"},
        {"tariff": "Hour,Price (EUR/MWh),CO2 [kg/kWh]\n0,100,0.1\n13,300,0.4"},
        {"tariff": "Hour,Price [ct/kWh],gCO2/kWh\n00:00 - 13:00,10,100\n13:00 - 24:00,30,400"},
        {"tariff": "Hour,Price (€/kWh),gCO2/kWh\n2026-03-01 00:00:00,0.1,100\n2026-03-01T13:00,0.3,400"},
        {
            "tariff": "Hour ending,Price,gCO2/kWh\n"
            + "".join(f"{hour},{'0.1,100' if hour <= 13 else '0.3,400'}\n" for hour in range(1, 25))
        },
        {
            "services": "Service,Deadline (s),Reliability (%),CPU (ms),Region\n"
            "video,0.05,95,6,\ncars,0.005,99.9,0.8,West"
        },
    ],
)
def test_units_hours_and_parallel_links_give_the_same_instance(changes):
    assert imported(**changes).model_dump() == imported().model_dump()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (edited("links", ",km,", ",Distance (furlongs),"), "the unit 'furlongs' is not known"),
        (edited("tariff", "Price", "Price [EUR/therm]"), "the unit 'EUR/therm' is not known"),
        (edited("servers", "Idle W", "Idle W (kW)"), "has two units"),
        (edited("tariff", "0,0.1,100\n13,", "0:00 - 6:00,0.1,100\n13:00 - 24:00,"), "must fill the day"),
        (edited("tariff", "0.3", "300"), "300 is much for a kWh"),
        (edited("tariff", "0.3,", ","), "row 3, column 'Price': is empty"),
        (edited("sites", "Router W", "Ruoter"), "'Ruoter': is not known. If it is 'Router W'"),
        (edited("sites", "PUE", "PEU"), "'PEU': is not known. If it is 'PUE'"),
        (edited("links", "2.5,100", "2.5,0.1"), "quicker than light"),
    ],
)
def test_what_is_not_known_is_refused(changes, message):
    with pytest.raises(edgerun.InputError, match=message):
        imported(**changes)


def test_a_site_whose_name_means_sum_is_no_total():
    net = imported(**{name: text.replace("Hill", "Somme") for name, text in TABLES.items()})
    assert [node.id for node in net.nodes] == ["Île", "Port", "Somme"] and len(net.links) == 2
