"""Files as instruments and other programs write them."""

import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from skbsindy import read_table

pytestmark = pytest.mark.filterwarnings("ignore:In .*, read_table")

BODY = "0,1.5,4\n1,2.5,3\n2,3.5,1\n"
CLEAN = {"a": {0: 1.5, 1: 2.5, 2: 3.5}, "b": {0: 4, 1: 3, 2: 1}}
SETTINGS = "Channels,2\nSamples,3,3\nStart,0,0\nGain,5,5\n--end--\n"


@pytest.mark.parametrize(
    "text",
    [
        SETTINGS + "x,a,b,Comment\n" + BODY,
        "t,a,b\n" + BODY + "\nResults\n,1,2\nA,0.5,0.6,Slope\n",
        "t,a,b\n" + BODY + "\nWell,Max,Lag\nA1,0.5,3\n",
        "Gain,1,2\ns,V,V\nt,a,b\n" + BODY,
        "t,a,b\n" + BODY + "Finished,12:00\n",
        "Run 7\nt,a,b\n0,1.5,4\n\nRun 7\nT,A,B\n1,2.5,3\n2,3.5,1\n",
        "t,a,b\n0s,1.5,4%\n1s,2.5,3%\n2s,3.5,1%\n",
        ",Unnamed: 0,Unnamed: 0.1,t,a,b\n0,0,5,0,1.5,4\n1,1,9,1,2.5,3\n2,2,7,2,3.5,1\n",
        "Gain,80\nCycle Nr.,1,2,3\nTime [s],0,1,2\na,1.5,2.5,3.5\nb,4,3,1\nTotal,5.5,5.5,4.5\n",
        "Well,0,1,2\na,1.5,2.5,3.5\nb,4,3,1\n\nResults\n,1,2\nA,0.5,0.6\n",
    ],
)
def test_the_table_is_found(read, text):
    with pytest.warns(UserWarning, match="left out|as numbers in"):
        assert read(text).to_dict() == CLEAN


LABELLED = "run,t,a,b\n" + "".join(f"{run},{row}\n" for run in "AB" for row in BODY.split())


@pytest.mark.parametrize(
    "footer",
    [
        "\nResults\n,1,2\nA,0.5,0.6,Slope\n",
        "Results\nSlope,0.5,0.6,0.7\nLag,3,2,1\n",
        "\nTemperature,37\nOperator,Ann\n",
        "\nEnd time,2024-01-31 10:00\n",
    ],
)
def test_a_footer_under_labelled_rows_is_left_out(read, footer):
    with pytest.warns(UserWarning, match="left out"):
        table = read(LABELLED + footer)
    assert table.index.unique(0).tolist() == ["A", "B"]
    assert table.loc["A"].to_dict() == table.loc["B"].to_dict() == CLEAN


@pytest.mark.parametrize(
    "text",
    [
        LABELLED + "\nC,0,7,8\n",
        LABELLED + "C,0,7\n",
        LABELLED.replace("B,0", "\nB,0") + "\nC,0,7\n",
    ],
)
def test_a_last_run_of_one_row_is_no_footer(read, text):
    assert read(text).loc[("C", 0), "a"] == 7


def test_a_slip_in_the_last_labelled_row_is_refused(read):
    with pytest.raises(ValueError, match="'7x'"):
        read(LABELLED + "B,3,7x,8\n")


@pytest.mark.parametrize("units", ["second,Volt,Volt", "s,V,A", "s,Kelvin,Kelvin"])
def test_numbered_channels_above_their_units(read, units):
    assert read(f"x,1,3\n{units}\n" + BODY).columns.tolist() == ["1", "3"]


@pytest.mark.parametrize(
    "text",
    [
        "X,a,b,Start,Increment\nSequence,V,V,-1,2.5e-1\n" + BODY,
        "Sample Interval,0.25\nn,a,b\n" + BODY,
        SETTINGS + "Delta_X,0.25,0.25\nx,a,b\n,1.5,4\n,2.5,3\n,3.5,1\n",
    ],
)
def test_a_stated_step_is_asked_for(read, text):
    with pytest.raises(ValueError, match=r"gives as time=0\.25"):
        read(text)
    table = read(text, 0.25)
    assert (table.index.tolist(), table.columns.tolist()) == ([0, 0.25, 0.5], ["a", "b"])


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (f"Warm\nt,a,b\n{BODY}Mean,2.5,2.7\n\nCold\nt,a,b\n{BODY}", ["Warm", "Cold"]),
        (f"t,a,b\nRun,1\n{BODY}Run,2\n{BODY}", ["Run 1", "Run 2"]),
        (f"Run 1\nBy us\nt,a,b\n{BODY}Run 2\nt,a,b\n{BODY}", ["Run 1", "Run 2"]),
        (f"600\nt,a,b\n{BODY}\n450\nt,a,b\n{BODY}", [600, 450]),
        (f"{SETTINGS}x,a,b\n{BODY}" * 2, [1, 2]),
        (f"{BODY}\n{BODY}", [1, 2]),
    ],
)
def test_stacked_runs_are_trajectories(read, text, labels):
    assert read(text).index.tolist() == [(label, t) for label in labels for t in range(3)]
    assert read(text, trajectory=False).index.tolist() == [0, 1, 2] * 2


@pytest.mark.parametrize("rest", [BODY, "\n1,2,3\n2,3,4\n", "Late\n1,2,3\n0,3,4\n"])
def test_rows_that_do_not_start_again_at_a_break_are_replicates(read, rest):
    with pytest.warns(UserWarning, match="as replicates: pass trajectory="):
        assert read("t,a,b\n" + BODY + rest).index.nlevels == 1


def test_a_switch_that_is_logged_twice_labels_no_experiment(read):
    table = read("t,y,heat\n0,1,0\n0,1,50\n1,2,50\n2,3,50\n3,5,50\n4,6,50\n")
    assert table.columns.tolist() == ["y", "heat"]


@pytest.mark.parametrize(
    ("name", "cells", "kept"),
    [
        ("NO", [12, 9, 7], True),
        ("NO", [12, 13, 14], True),
        ("NO", [1, 2, 3], False),
        ("No", [12, 13, 15, 16], False),
        ("obs", [3, 9, 20], True),
        ("id", [3, 9, 20], False),
    ],
)
def test_a_counter_is_told_from_a_state_of_the_same_name(read, name, cells, kept):
    table = read(f"{name},t,a\n" + "\n".join(f"{x},{t},{t * t}" for t, x in enumerate(cells)))
    assert (name in table) == kept


def test_with_no_header_text_picks_a_column_and_a_number_is_a_step(read):
    text = "5,10\n4,11\n2,13\n"
    assert read(text, "2")["x0"].to_dict() == {10: 5, 11: 4, 13: 2}
    with pytest.warns(UserWarning, match="time=2 for the step.*pass time='2'"):
        assert read(text, 2).index.tolist() == [0, 2, 4]


def test_a_row_of_times_can_be_named(read):
    assert read("Dauer,0,1,2\na,1.5,2.5,3.5\nb,4,3,1\n", "Dauer").to_dict() == CLEAN


@pytest.mark.parametrize(
    ("header", "cells", "seconds"),
    [
        ("time (mm:ss),a", ["00:30", "61:00"], [30, 3660]),
        ("time,a\nmin:sec,V", ["0:30", "1:00"], [30, 60]),
        ("time,a", ["59:30", "1:00:00"], [3570, 3600]),
        ("time,a", ["0:30", "1:00"], [1800, 3600]),
        ("time (every 30 min),a", ["0:30", "1:00"], [1800, 3600]),
    ],
)
def test_a_clock_of_two_parts(read, header, cells, seconds):
    with pytest.warns(UserWarning, match="as (hours:minutes|minutes:seconds)"):
        table = read(f"{header}\n{cells[0]},1\n{cells[1]},2\n", header.partition(",")[0])
    assert table.index.total_seconds().tolist() == seconds


def test_each_state_of_a_long_table_has_its_own_limit(read):
    with pytest.warns(UserWarning, match=r"(?s)'A': Noise\(lower=2\).*'B': Noise\(upper=9\)"):
        table = read("t,species,n\n0,A,<1\n0,B,>9\n1,A,<2\n1,B,4\n2,A,3\n2,B,5\n")
    assert table.to_numpy().tolist() == [[1, 9], [2, 4], [3, 5]]


def test_a_dose_with_a_unit_is_no_state(read):
    table = read("run,dose,t,a\np,5 mg,0,1\np,5 mg,1,2\nq,9 mg,0,3\nq,9 mg,1,4\n")
    assert table.columns.tolist() == ["a"]


def test_not_detected_is_not_passed_over_in_silence(read):
    with pytest.warns(UserWarning, match=r"'n.d.' .* as missing.*Noise\(lower=\)"):
        read("t,a,b\n" + BODY + "3,n.d.,1\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a\n0,1\n1,OVRFLW\n2,OVRFLW\n", r"Line 3 .* Write the limit.* Noise\(upper=\)"),
        ("t,a\n0,<LOQ\n1,1\n2,2\n", r"Line 2 .* Write the limit.* Noise\(lower=\)"),
        ("t,a\n0,1\n1,2\n2,Range?\n", r"if nothing was measured.* Noise\(upper=\)"),
        ("t,a\n<1,1\n1,2\n2,3\n", "'<1' in column 't'.* Correct it.$"),
        ("t,a\n0,0.1\n1,0.2\n2,30%\n", "Line 4 has '30%'"),
        ("t,a,b\n" + BODY + "3x,4,5\n", "Line 5 has '3x'"),
        ("t,a\n59:00.0,1\n59:30.0,2\n00:00.0,3\n", "pass the hour on line 4"),
        ("Time,NA,1,2\na,1,2,3\nb,4,5,7\n", "along line 1.* values but no time"),
    ],
)
def test_a_doubtful_cell_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_no_message_advises_what_was_done(read):
    with pytest.warns(UserWarning, match="as replicates$"):
        read("t,a,b\n" + BODY * 2, trajectory=False)
    with pytest.raises(ValueError, match="Leave time= out"):
        read("date,time,a\n2024-01-31,23:00,1\n2024-02-01,00:00,2\n", "time")


def edit(path, change):
    book = openpyxl.load_workbook(path)
    change(book)
    book.save(path)
    return path


def test_a_hidden_sheet_is_read_only_if_named_or_alone(workbook):
    def hide(book):
        book["lookup"].sheet_state = "hidden"

    lookup = [["t", "a"], [0, 5], [1, 6]]
    path = edit(workbook(lookup=lookup, data=[["t", "a"], [0, 1], [1, 3]]), hide)
    with pytest.warns(UserWarning, match="hidden sheet 'lookup'"):
        assert read_table(path)["a"].tolist() == [1, 3]
    assert read_table(path, sheet="lookup")["a"].tolist() == [5, 6]
    assert read_table(edit(workbook(lookup=lookup), hide))["a"].tolist() == [5, 6]


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_days_count_from_the_epoch_of_the_workbook(workbook, epoch):
    days = [0, 0.5, 1, 1.25, 58.5, 61.5]

    def set_up(book):
        book.epoch = epoch
        for cell in book["clock"]["A"][1:]:
            cell.number_format = "h:mm:ss"

    serial = (datetime(2024, 1, 1) - epoch).days
    clock = [["time", "a"], *([day, i] for i, day in enumerate(days))]
    path = edit(workbook(clock=clock, serial=[["date", "a"], [serial, 1], [serial + 1, 2]]), set_up)
    assert read_table(path, sheet="clock").index.tolist() == [timedelta(day) for day in days]
    assert read_table(path, sheet="serial").index[0] == pd.Timestamp("2024-01-01")


def test_dates_in_1900_stay_dates(workbook):
    dates = [datetime(1900, 1, 5), datetime(1900, 7, 1)]
    rows = [["date", "time", "a"], [dates[0], time(0), 1], [dates[1], time(0), 2]]
    assert read_table(workbook(data=rows)).index.tolist() == dates


def with_results(path, *results):
    """Store results in a workbook's formulas, in their order."""
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name).replace(b"<v></v>", b"<v />") for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, xml in parts.items():
            for result in results:
                xml = xml.replace(b"<v/>", b"<v />").replace(b"<v />", b"<v>%d</v>" % result, 1)
            new.writestr(name, xml)
    return path


def test_formulas_that_were_never_calculated(workbook):
    rows = [["t", "a", "b"], [0, 1, 2], [1, 0, "=2*B3"], [2, 3, "=2*B4"]]
    for stand_ins in (), (0, 0):
        with pytest.raises(ValueError, match=r"line 3 of column 'b' was never calc.*Open.*save"):
            read_table(with_results(workbook(data=rows), *stand_ins))
    assert read_table(with_results(workbook(data=rows), 0, 6))["b"].tolist() == [2, 0, 6]


def test_formulas_outside_the_data_need_no_result(workbook):
    rows = [["t", "a"], [0, 1], [1, 3], ["Total", "=SUM(B2:B3)"]]
    path = workbook(data=rows, doubled=[["=data!A2", "=2*data!B2"]] * 3)
    assert read_table(path)["a"].tolist() == [1, 3]
