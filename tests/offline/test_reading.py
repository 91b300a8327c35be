"""Each way of saving a table must give the numbers that were put in, or an error that says where to look."""

import re
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from openpyxl import Workbook

from rkhs_pi_agent.offline import plant_log, read_log
from rkhs_pi_agent.offline.tables import sheet

pytestmark = pytest.mark.filterwarnings("error")

X = np.array([-1234.5, 0.25, 1.125, 2000.75, -0.5, 7.0])
U = np.array([0.5, -1.25, 1.0, 0.125, -2.0, 0.75])
HEADER = ["run", "Höhe", "Force 1", "reward", "note"]
ROWS = [["ab"[row // 3], str(X[row]), str(U[row]), str(-row / 2), "ok"] for row in range(6)]
OPTIONS = {"observations": ["Höhe"], "actions": ["Force 1"], "action_bounds": (-2, 2), "reward": "reward"}


def text(rows=(HEADER, *ROWS), separator=",", spell=str):
    def cell(value):
        return spell(value) if re.fullmatch(r"-?[\d.]+", value) else value

    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def changed(row, column, value):
    rows = [list(each) for each in ROWS]
    rows[row][column] = value
    return text([HEADER, *rows])


def european(value):
    return f"{float(value):,}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def transitions(content, **options):
        if isinstance(content, str | bytes):
            (tmp_path / "log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
            content = tmp_path / "log.csv"
        return read_log(content, **OPTIONS | options).transitions

    return transitions


def assert_clean(found):
    rows = np.array([0, 1, 3, 4])
    assert np.array_equal(np.hstack(found.arrays()[:2]), np.column_stack([X[rows], U[rows]]))
    assert np.array_equal(found.next_observations[:, 0], X[rows + 1]) and np.array_equal(found.rewards, -rows / 2)
    assert found.truncated.tolist() == [False, True, False, True] and not found.terminated.any()


SAME = {
    "clean": text(),
    "tabs": text(separator="\t"),
    "spaces": text([["#", "run", "Höhe", '"Force 1"', "reward", "note"], *ROWS], "   "),
    "padded": text(separator=" , "),
    "decimal commas": text(separator=";", spell=lambda value: value.replace(".", ",")),
    "thousands points": text(separator=";", spell=european),
    "quoted decimal commas": text(spell=lambda value: f'"{european(value)}"'),
    "thousands commas": text(spell=lambda value: f'"{float(value):,}"'),
    "thousands spaces": text(separator=";", spell=lambda value: european(value).replace(".", "\u00a0")),
    "minus signs": text(spell=lambda value: value.replace("-", "−")),
    "brackets": text(spell=lambda value: re.sub("-(.*)", r"(\1)", value)),
    "exponents": text(spell=lambda value: f"{float(value):E}"),
    "Windows": text().replace("\n", "\r\n").encode("cp1252"),
    "old Mac": text().replace("\n", "\r").encode("mac-roman"),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text(separator="\t").encode("utf-16"),
    "UTF-16 with no mark": text().encode("utf-16-le"),
    "titles": "sep=;\nRig 3, reward trial\n\n" + text(separator=";"),
    "units": text([HEADER, ["", "[m]", "N", "1", ""], *ROWS]),
    "empty rows": text([HEADER, ROWS[0], [], [" "], [""] * 5, *ROWS[1:], [""] * 5]),
    "comments": text([HEADER, ROWS[0], ["# valve checked"], *ROWS[1:]]),
    "names": text([[" RUN", "ho\u0308he ", "force  1", "Reward", ""], *ROWS]),
    "trailing separators": text([HEADER, *([*row, ""] for row in ROWS)]),
    "note over two lines": changed(1, 4, '"one,\ntwo"'),
    "a stray quotation mark": changed(1, 4, '"open'),
    "ditto marks": text([HEADER, *([*row[:4], '"'] for row in ROWS)], "\t"),
    "a cell padded with NULs": changed(0, 0, "a\0\0"),
    "padded with NULs": text() + "\0" * 200_000,
    "many titles and units": "Setting,on\n" * 300 + text([HEADER, *[["", "m", "Float32", "AI", ""]] * 4, *ROWS]),
    "no last action": changed(2, 2, ""),
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, name, monkeypatch):
    monkeypatch.setattr(sheet, "BLOCK_ROWS", 2)
    assert_clean(read(SAME[name], episode="run"))


def test_the_code_page_is_the_one_that_spells_the_names(read):
    assert_clean(read(text().replace("Höhe", "Высота").encode("cp1251"), observations=["высота"], episode="run"))


def test_frames_parquet_and_workbooks(read, tmp_path):
    frame = pd.DataFrame(ROWS, columns=HEADER).astype(dict.fromkeys(HEADER[1:4], float))
    frame["t"] = pd.date_range("2024-03-01", periods=6, freq="250ms", tz="Europe/Berlin")
    frame.to_parquet(tmp_path / "log.parquet")
    book = Workbook()
    book.active.append(["About this log"])
    data = book.create_sheet("data")
    for row in (["Rig 3"], [], [*HEADER, "t"], [None, "m", "N"]):
        data.append(row)
    for row in frame.itertuples(index=False):
        data.append([*row[:-1], row[-1].tz_localize(None)])
    book.save(tmp_path / "log.xlsx")
    frames = frame, frame.set_index("t"), frame.astype(str), frame.convert_dtypes(), pa.table(frame), dict(frame)
    for source in (*frames, tmp_path / "log.parquet", tmp_path / "log.xlsx"):
        assert_clean(read(source, episode="run", time="t"))

    book.copy_worksheet(data)
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(ValueError, match="--sheet"):
        read(tmp_path / "log.xlsx")
    assert_clean(read(tmp_path / "log.xlsx", episode="run", sheet="Data"))


def test_a_workbooks_numbers_are_never_ambiguous_and_its_rows_keep_their_numbers(read, tmp_path):
    book = Workbook()
    for row in ([], [], HEADER[1:4], [1.234, 1, 1], [2.345, 1, 2]):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert read(tmp_path / "log.xlsx").observations.tolist() == [[1.234]]
    book.active.append(["off", 1, 1])
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(ValueError, match="'Höhe', row 6: 'off'"):
        read(tmp_path / "log.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed(1, 1, "about 3"), "column 'Höhe', row 3: 'about 3' is not a number"),
        (changed(1, 1, "1_0"), "row 3: '1_0' is not a number"),
        (changed(4, 2, '"1,5"'), "column 'Force 1', row 6: '1,5' has another decimal mark"),
        (changed(1, 1, "0,25"), "row 3: it has 6 cells, and the header 5"),
        (changed(5, 1, '"open\n'), "row 7: a quotation mark is not closed"),
        (text().replace("Force 1", "Force_1"), "no column 'Force 1': did you mean 'Force_1'"),
        (text().replace("note", "reward"), "'reward' in columns 4 and 5"),
        (text([HEADER]), "no rows below its header"),
        (text([HEADER, ROWS[0]]), "no row is followed by another"),
        (text([HEADER, *([*row[:3], "", ""] for row in ROWS)]), "column 'reward': 6 of 6 cells have no value"),
        ("1,2,3\n4,5,6\n", "has no header"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "is not a table"),
        (b"PK\x03\x04 cut short", "save it again"),
        (b"PAR1 cut short", "export the log again"),
    ],
)
def test_an_error_names_the_cause_and_the_place(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_mark_that_may_set_off_thousands_is_settled_by_other_columns_or_by_the_user(read):
    table = "Höhe;Force 1;reward\n1.234;1;{}\n2.500;1;0\n"
    with pytest.raises(ValueError, match=r"column 'Höhe', row 2: '1.234' is ambiguous.*--decimal"):
        read(table.format(0))
    for reward, decimal, expected in (("0.5", None, 1.234), ("0,5", None, 1234), (0, ".", 1.234), (0, ",", 1234)):
        assert read(table.format(reward), decimal=decimal).observations.item() == expected


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "-inf"])
def test_an_empty_cell_breaks_the_episode_and_is_counted(read, cell):
    with pytest.warns(UserWarning, match="1 cell with no value, the first in row 4, column 'Höhe'"):
        found = read(changed(2, 1, cell))
    pairs = np.hstack([found.observations, found.next_observations])
    assert np.array_equal(pairs, X[[[0, 1], [3, 4], [4, 5]]])
    assert found.truncated.tolist() == [True, False, True]


@pytest.mark.parametrize("row", [HEADER, ["a", "0.5", "1", "-1"], ["Total", "1", "1", "1", ""]])
def test_a_second_header_a_cut_row_and_a_total_are_no_data(read, row):
    with pytest.warns(UserWarning, match="row 5"):
        assert_clean(read(text([HEADER, *ROWS[:3], row, *ROWS[3:]])))


def timed(times):
    return text([[*HEADER, "t"], *([*row, f'"{time}"'] for row, time in zip(ROWS, times, strict=True))])


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M:%S+02:00", "%d.%m.%Y %H:%M:%S,%f", "%d/%m/%y %H:%M:%S"),
        *("%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M:%S", "%B %d, %Y, %H:%M:%S", "%Y/%m/%d %H:%M:%S", "%Y%m%dT%H%M%S"),
    ],
)
def test_no_transition_crosses_a_gap_however_dates_are_spelled(read, spelling):
    times = [datetime(2024, 1, 31, 23, 59, 59) + timedelta(seconds=seconds) for seconds in (0, 1, 2, 9, 10, 11)]
    with pytest.warns(UserWarning, match="1 gap in time, the first before row 5"):
        assert_clean(read(timed(time.strftime(spelling) for time in times), time="t"))


def test_times_that_jitter_restart_or_change_zone(read):
    with pytest.warns(UserWarning, match="1 gap"):
        assert_clean(read(timed([0, 0.11, 0.19, 0, 0.1, 0.21]), time="t"))
    zoned = [f"2024-03-31 {time}" for time in ("01:58+01:00", "01:59+01:00", "03:00+02:00")]
    assert_clean(read(timed(zoned * 2), time="t", episode="run"))


def test_the_newest_row_may_come_first(read):
    header, *lines = timed(range(6)).splitlines(keepends=True)
    assert_clean(read(header + "".join(lines[::-1]), time="t", episode="run"))


def test_the_order_of_day_and_month_is_asked_for_only_where_it_matters(read):
    assert len(read(timed(f"01/02/2024 10:0{minute}" for minute in range(6)), time="t")) == 5
    clock = ("01/02/2024 23:57", "01/02/2024 23:58", "01/02/2024 23:59", *(f"02/02/2024 0:0{n}" for n in range(3)))
    with pytest.raises(ValueError, match=r"column 't', row 5: the date is ambiguous.*--date-order"):
        read(timed(clock), time="t")
    assert len(read(timed(clock), time="t", date_order="day-first")) == 5
    with pytest.warns(UserWarning, match="1 gap"):
        assert_clean(read(timed(clock), time="t", date_order="month-first"))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([0, 0, 0, 1, 1, 1], "too coarse"),
        ([0, 1, 5, 6, 20, 22], "uneven"),
        (["10:00", "10:01", "soon", "10:03", "10:04", "10:05"], "row 4: 'soon' is not a time"),
    ],
)
def test_times_that_cannot_be_used(read, times, message):
    with pytest.raises(ValueError, match=message):
        read(timed(times), time="t")


def columns(**extra):
    return {"Höhe": X, "Force 1": U, "reward": -np.arange(6) / 2} | extra


def test_each_source_is_an_episode_and_labels_may_interleave(read):
    halves = [{name: values[part] for name, values in columns().items()} for part in (slice(3), slice(3, 6))]
    assert_clean(read(halves))
    with pytest.warns(UserWarning, match="row 4: an earlier episode's label comes back"):
        assert_clean(read(text([HEADER, *(ROWS[row] for row in (0, 3, 1, 4, 2, 5))]), episode="run"))
    with pytest.raises(ValueError, match="different periods, 1 and 2"):
        read([columns(t=np.arange(6)), columns(t=2 * np.arange(6))], time="t")


def test_an_ending_never_gets_a_made_up_or_foreign_next_observation(read):
    found = read(columns(done=["no", "", "TRUE", "0", "0", "0"]), terminated="done")
    assert np.array_equal(found.next_observations[:, 0], X[[1, 2, 4, 5]])
    assert found.terminated.tolist() == [False, True, False, False] and found.rewards.tolist() == [0, -1.5, -1.5, -2]

    final = columns(done=[0, 0, 0, 0, 1, 0]) | {"Force 1": [*U[:5], None]}
    found = read(final, terminated="done")
    assert found.terminated.tolist() == [False] * 4 + [True] and found.rewards[-1] == -2 and not found.truncated.any()
    with pytest.raises(ValueError, match="row 2: '2' is not a flag"):
        read(columns(done=[0, 2, 0, 0, 0, 0]), terminated="done")


def test_set_points_and_weights_make_the_reward(read):
    found = read(columns(), reward=None, target={"höhe": 0.5}, weights={"Force 1": 0.1})
    assert found.rewards == pytest.approx(-((X[:5] - 0.5) ** 2) - 0.1 * U[:5] ** 2)
    assert read(columns(), reward=None, weights={"Höhe": 3}).rewards == pytest.approx(-3 * X[:5] ** 2)
    with pytest.warns(UserWarning, match="will seek the endings"):
        read(columns(done=[0, 0, 1, 0, 0, 0]), reward=None, target={"Höhe": 0}, terminated="done")


def test_a_placeholder_for_a_failed_reading_is_pointed_out(read):
    heights = np.where(np.arange(200) == 50, -9999, np.sin(np.arange(200)))
    with pytest.warns(UserWarning, match="row 51: -9999 lies far"):
        read({"Höhe": heights, "Force 1": np.ones(200), "reward": np.ones(200)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reward": None}, "say what is good"),
        ({"target": {"Höhe": 1}}, "say what is good"),
        ({"reward": None, "target": {"speed": 1}}, "no column 'speed'"),
        ({"reward": None, "weights": {"Höhe": -1}}, "the weight of 'Höhe'"),
        ({"reward": None, "weights": {"Force 1": 1}}, "nothing to control"),
        ({"action_bounds": (2, -2)}, "the lower first"),
        ({"action_bounds": (0, 1, 2)}, "give one pair"),
        ({"actions": ["höhe"]}, "the same column"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(columns(), **options)


def test_bounds_come_as_one_pair_or_one_for_each():
    options = OPTIONS | {"actions": ["Force 1", "w"]}
    for bounds, high in (((-2, 2), [2, 2]), ((-2, 2, 0, 9), [2, 9]), ([(-2, 2), (0, 9)], [2, 9])):
        assert read_log(columns(w=U), **options | {"action_bounds": bounds}).action_space.high.tolist() == high


def test_too_many_rows_are_refused_before_any_is_parsed(read):
    with pytest.raises(ValueError, match="5,000,001 rows, and the limit is 5,000,000"):
        read(b"x\n" * (plant_log.MAX_ROWS + 2))
