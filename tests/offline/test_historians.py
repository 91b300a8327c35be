"""A known log, written as historians and loggers write it, gives its own transitions or a message with the remedy."""

import bz2
import gzip
import io
import lzma
import tarfile
import warnings
import zipfile
from datetime import datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from openpyxl import Workbook

from rkhs_pi_agent.cli import main
from rkhs_pi_agent.offline import read_log
from rkhs_pi_agent.offline.tables import archives

NAMES, COUNT = ["PV", "SP", "OP"], 60
OPTIONS = {"observations": ["PV", "SP"], "actions": ["OP"], "action_bounds": (-9, 9), "target": {"PV": "SP"}}
START = datetime(2024, 1, 31, 23, 59, 30)
seeds = st.integers(0, 2**32 - 1)
time_options = st.sampled_from([None, "time"])


def known_log(seed=0):
    return np.random.default_rng(seed).uniform(-9, 9, (COUNT, 3)).round(4)


DATA = known_log()


def stamps(seconds=range(COUNT), spelling="%Y-%m-%d %H:%M:%S.%f"):
    return [f"{START + timedelta(seconds=float(each)):{spelling}}" for each in seconds]


def wide(data=DATA, times=None):
    return [[time, *row] for time, row in zip(times or stamps(), data.tolist(), strict=True)]


def csv(rows, header=("time", *NAMES), separator=";"):
    return "".join(separator.join(map(str, row)) + "\n" for row in [*filter(None, [header]), *rows])


def steps(data=DATA, without=()):
    """The transitions that touch none of the rows `without`."""
    return [[*data[row], *data[row + 1, :2]] for row in range(len(data) - 1) if not {row, row + 1} & set(without)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("logs")


@pytest.fixture(scope="module")
def read(folder):
    def result(*contents, **options):
        sources = list(contents)
        for index, content in enumerate(contents):
            if isinstance(content, str | bytes):
                sources[index] = folder / f"log{index}"
                sources[index].write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            log = read_log(sources, **OPTIONS | options)
        found = np.hstack([log.transitions.observations, log.transitions.actions, log.transitions.next_observations])
        return SimpleNamespace(log=log, steps=found.tolist(), told=" ".join(str(each.message) for each in caught))

    return result


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("../log.csv")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def workbook(*sheets):
    book = Workbook()
    for index, rows in enumerate(sheets):
        sheet = book.create_sheet(f"part {index + 1}")
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


PACKERS = (bytes, gzip.compress, bz2.compress, lzma.compress, tarred, lambda content: zipped(log=content))
PACKERS += (lambda content: pa.compress(content, "zstd", asbytes=True),)
ORDERS = (lambda rows, _: rows, lambda rows, _: rows[::-1], lambda rows, rng: rng.permutation(rows).tolist())


@given(seeds, st.sampled_from(ORDERS), st.sampled_from(PACKERS), st.sampled_from(";,\t|"), time_options)
def test_a_wide_table_in_any_order_and_any_archive(read, seed, order, pack, separator, time):
    data = known_log(seed)
    found = read(pack(csv(order(wide(data), np.random.default_rng(seed)), separator=separator).encode()), time=time)
    assert (found.steps, found.told, found.log.time, found.log.period) == (steps(data), "", "time", 1)


@given(
    seeds,
    st.sampled_from([*ORDERS, lambda rows, _: sorted(rows)]),
    st.permutations(range(3)),
    st.sampled_from([("tag", "time", "value"), ("TagName", "DateTime", "Wert"), ("what", "when", "how much"), None]),
    st.sampled_from([0, 0.1]),
)
def test_a_long_table_with_other_tags_and_a_stamp_for_each_value(read, seed, order, places, header, scatter):
    data, rng = known_log(seed), np.random.default_rng(seed)
    columns = {"Mode": ["AUTO"] * COUNT} | dict(zip(NAMES, data.T.tolist(), strict=True))
    times = {tag: stamps(np.arange(COUNT) + rng.uniform(0, scatter, COUNT)) for tag in columns}
    rows = order([[tag, times[tag][row], str(columns[tag][row])] for row in range(COUNT) for tag in columns], rng)
    found = read(csv([[row[at] for at in places] for row in rows], header and [header[at] for at in places]))
    assert (found.steps, found.told) == (steps(data), "")


def long(data=DATA):
    return [[tag, time, value] for time, *row in wide(data) for tag, value in zip(NAMES, row, strict=True)]


def test_a_long_frame_with_runs_and_its_faults(read):
    frame = pd.DataFrame(long(), columns=["tag", "time", "value"]).astype({"time": "datetime64[ns]"})
    assert read(frame).steps == read(frame.to_parquet()).steps == steps()
    runs = pd.concat([frame.assign(run="b"), frame.assign(run="a", value=-frame["value"])])
    assert read(runs, episode="run").steps == steps() + steps(-DATA)
    with pytest.raises(ValueError, match=r"another value at the same time.*--episode"):
        read(runs)
    with pytest.raises(ValueError, match="no tag 'OUT': did you mean 'OP'"):
        read(frame, actions="OUT")
    with pytest.raises(ValueError, match=r"long format.*--time"):
        read(frame.drop(columns="time"))


def test_a_scan_that_takes_most_of_the_period_is_one_row(read):
    rows = [[tag, row + 0.3 * at, DATA[row, at]] for row in range(COUNT) for at, tag in enumerate(NAMES)]
    found = read(csv(rows, ("tag", "time", "value")))
    assert found.steps == steps() and "not logged together" in found.told


STATUSES = ("Bad", "Bad_NoCommunication", "I/O Timeout", "No Data", "Comm Fail", "[-11059] No Good Data", "-1.#IND")
STATUSES += ("Shutdown", "Over Range", "Scan Off", "(null)", "\\N", "****")


@given(st.dictionaries(st.integers(0, COUNT - 1), st.sampled_from(STATUSES), min_size=1, max_size=5), st.booleans())
def test_a_status_word_is_a_failed_reading(read, words, is_long):
    rows = long() if is_long else wide()
    for row, word in words.items():
        rows[3 * row if is_long else row][2 if is_long else 1] = word
    found = read(csv(rows, ("tag", "time", "value")) if is_long else csv(rows))
    assert found.steps == steps(without=words) and "no value" in found.told


def test_other_words_and_numbers_can_be_named_as_failed_readings(read):
    rows = wide()
    rows[9][1], rows[20][1] = "kaputt", -99.0
    with pytest.raises(ValueError, match=r"row 11: 'kaputt' is not a number.*--missing"):
        read(csv(rows))
    assert read(csv(rows), missing=["Kaputt", -99]).steps == steps(without=[9, 20])


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad"), (192, 24), ("Good", "Uncertain")])
def test_a_column_of_qualities_marks_failed_readings(read, good, bad):
    in_long = [[*row, bad if index == 30 else good] for index, row in enumerate(long())]
    in_wide = [[*row, bad if index == 10 else good] for index, row in enumerate(wide())]
    for text in csv(in_long, ("tag", "time", "value", "status")), csv(in_wide, ("time", *NAMES, "PV.Quality")):
        assert read(text).steps == steps(without=[10])


@given(seeds, st.floats(0, 0.35), st.integers(5, COUNT - 5))
def test_jitter_is_no_gap_and_hides_none(read, seed, jitter, lost):
    rows = wide(times=stamps(np.arange(COUNT) + np.random.default_rng(seed).uniform(-jitter, jitter, COUNT)))
    found = read(csv(rows))
    assert (found.steps, found.told) == (steps(), "")
    found = read(csv(rows[:lost] + rows[lost + 1 :]))
    assert found.steps == steps(without=[lost]) and "1 gap" in found.told


@given(seeds, st.sampled_from(["long", "empty cells", "fewer rows"]), st.sampled_from(ORDERS[:2]), time_options)
def test_values_logged_on_change_are_held_only_when_asked(read, seed, form, order, time):
    changes = np.random.default_rng(seed).random((COUNT, 3)) < 0.25
    changes[[0, -1]] = True
    data = np.take_along_axis(known_log(seed), np.maximum.accumulate(changes * np.arange(COUNT)[:, None]), axis=0)
    if form == "long":
        rows = [row for row, changed in zip(long(data), changes.flat, strict=True) if changed]
    else:
        cells = data if form == "fewer rows" else np.where(changes, data.astype(str), "")
        rows = [row for row, changed in zip(wide(cells), changes, strict=True) if changed.any()]
    text = csv(order(rows, None), ("tag", "time", "value") if form == "long" else ("time", *NAMES))
    found = read(text, period=1, time=time)
    assert (found.steps, found.told) == (steps(data), "")
    try:
        told = read(text, time=time).told
    except ValueError as error:
        told = str(error)
    assert "--period" in told


def test_no_value_is_held_past_a_failure_or_across_an_outage(read):
    rows = wide(times=stamps([*range(40), *range(4_000, 4_020)]))
    rows[9][1], rows[10][1] = "Bad", ""
    found = read(csv(rows), period=1)
    assert found.steps == steps(DATA[:40], without=[9, 10]) + steps(DATA[40:]) and "before row 42" in found.told
    assert read(csv(wide()), period=3).steps == steps(DATA[::3])
    assert "row 3: the time stamp is repeated" in read(csv(wide(times=[0, *range(COUNT - 1)])), period=1).told
    with pytest.raises(ValueError, match="give a longer --period"):
        read(csv(wide()), period=1e-6)


@given(
    st.lists(st.sampled_from(["Total", "Min", "Maximum:", "Avg", "Std Dev", "Count"]), min_size=1, unique=True),
    st.data(),
)
def test_summary_rows_are_no_data(read, labels, data):
    at, times = data.draw(st.sampled_from([0, 30, COUNT])), data.draw(st.sampled_from([stamps(), list(range(COUNT))]))
    rows = wide(times=times)
    rows[at:at] = [[label, 1.5, 2.5, 3.5] for label in labels]
    found = read(csv(rows), time=data.draw(time_options))
    assert found.steps == steps() and f"row {at + 2}" in found.told
    assert read(csv(rows), time=False).steps == steps(DATA[:at]) + steps(DATA[at:])


@pytest.mark.parametrize("summary", [DATA.sum(axis=0), DATA.mean(axis=0).round(2), DATA.max(axis=0)])
def test_a_summary_with_no_label_is_no_data(read, summary):
    for text in csv([*DATA, summary.round(4)], NAMES), csv([*wide(), ["", *summary]]):
        found = read(text)
        assert found.steps == steps() and "row 62" in found.told


@given(st.integers(5, 50), st.integers(0, 5), st.permutations(range(4)), st.booleans(), st.booleans(), time_options)
@example(cut=29, overlap=5, places=[3, 0, 1, 2], swapped=True, titled=True, time=None)
def test_exports_joined_end_to_end(read, cut, overlap, places, swapped, titled, time):
    first, second = (wide()[: cut + overlap], wide()[cut:])[:: -1 if swapped else 1]
    second = [[row[at] for at in places] for row in [["time", *NAMES], ["", "K", "K", "%"], *second]]
    found = read(csv(first) + "Trend export;;;\n" * titled + csv(second, None), time=time)
    assert found.steps == steps()


def test_exports_that_overlap_and_disagree_on_one_row(read):
    found = read(csv([*wide()[:39], [stamps()[39], 0, 0, 0]]) + csv(wide()[20:]))
    assert found.steps == steps(without=[39]) and "repeated with other values" in found.told


def test_a_joined_export_of_other_columns_is_refused(read):
    with pytest.raises(ValueError, match="row 62: another export begins here, and has no column 'OP'"):
        read(csv(wide()) + csv(wide(), ("time", "PV", "SP", "Flow")))


@pytest.mark.parametrize("header", ["time PV time SP time OP", "PV_Time PV SP_Time SP OP_Time OP"])
def test_exports_side_by_side_are_matched_by_their_own_times(read, header):
    sides = [[[row[0], row[1 + at]] for row in wide()[at:]] + [["", ""]] * at for at in range(3)]
    assert read(csv([[*a, *b, *c] for a, b, c in zip(*sides, strict=True)], header.split())).steps == steps(DATA[2:])


def test_a_file_or_sheet_for_each_tag_and_an_idle_day(read):
    parts = [[["time", name], *([row[0], row[1 + at]] for row in wide()[at:])] for at, name in enumerate(NAMES)]
    texts = [csv(part, None) for part in parts]
    archive = zipped(**dict(zip(NAMES, texts, strict=True)), readme="Exported by the night shift.")
    for sources in texts, [archive], [workbook(*parts)]:
        assert read(*sources).steps == steps(DATA[2:])
    with pytest.raises(ValueError, match="log1', row 1, has no column 'SP'"):
        read(csv(wide()), texts[0])
    found = read(csv([]), csv(wide()))
    assert found.steps == steps() and "log0' has no rows below its header" in found.told


SPELLINGS = """%Y-%m-%dT%H:%M:%S.%fZ|%Y-%m-%d %H:%M:%S.%f CET|%Y-%m-%d %H:%M:%S.%f -0500 EST|%I:%M:%S.%f %p %m/%d/%Y
%Y%m%dT%H%M%S.%f|%Y%m%d%H%M%S|%Y%m%d_%H%M%S|%Y%m%d %H:%M:%S|%Y-%m-%d %H:%M:%S:000|%d-%b-%y %I.%M.%S.%f %p
%Y-%m-%d_%H-%M-%S|%Y_%m_%d_%H_%M_%S|%Y-%m-%d-%H.%M.%S.%f|%Y年%m月%d日 %H:%M:%S|%Y年%m月%d日 %H時%M分%S秒|%H:%M:%S|%H%M%S
%a %b %d %H:%M:%S %Y|%a %b %d %H:%M:%S UTC %Y|%a, %d %b %Y %H:%M:%S GMT|%b %d %H:%M:%S|[%d/%b/%Y:%H:%M:%S +0100]
%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)|%Y-%m-%dT%H:%M:%S+01:00[Europe/Berlin]|DT#%Y-%m-%d-%H:%M:%S
%d.%m.%Y %H.%M.%S|%d/%m/%Y %Hh%Mm%Ss|%Y:%m:%d %H:%M:%S|%Y-%jT%H:%M:%S|%d%b%Y:%H:%M:%S|%A, %B %d, %Y at %I:%M:%S %p
%Y. %m. %d. %H:%M:%S|%a %d.%m.%Y %H:%M:%S|%I:%M:%S %p|%m/%d %H:%M:%S|%d.%m.%Y, %H:%M:%S Uhr"""
SPELT = {spelling: stamps(spelling=spelling) for spelling in SPELLINGS.replace("\n", "|").split("|")} | {
    "French": [each.replace("Jan", "janv.").replace("Feb", "févr.") for each in stamps(spelling="%d %b %Y %X")],
    "Chinese": [each.replace("PM", "下午").replace("AM", "上午") for each in stamps(spelling="%Y/%m/%d %p%I:%M:%S")],
    "Unix": [1_706_745_570 + row for row in range(COUNT)],
    "JSON": [f"/Date({1_706_745_570_000 + 1_000 * row})/" for row in range(COUNT)],
    "unit": [f"{row + 0.5} s" for row in range(COUNT)],
    "ISO duration": [f"PT{(row + 30) // 60}M{(row + 30) % 60}S" for row in range(COUNT)],
    "elapsed": [str(pd.Timedelta(seconds=86_370 + row)) for row in range(COUNT)],
}


@pytest.mark.parametrize("name", SPELT)
def test_each_spelling_of_time_shows_the_order_the_period_and_a_lost_row(read, name):
    rows = wide(times=SPELT[name])
    found = read(csv((rows[:9] + rows[10:])[::-1]))
    assert found.steps == steps(without=[9]) and found.log.period == pytest.approx(1) and "1 gap" in found.told


@pytest.mark.parametrize("time", [None, "Date", "Time"])
def test_a_date_and_a_time_of_day_in_two_columns(read, time):
    times = [START + timedelta(hours=row) for row in range(COUNT)]
    rows = [
        ["Date", "Time", *NAMES],
        *([each.date(), each.time(), *row] for each, row in zip(times, DATA, strict=True)),
    ]
    parquet = pd.DataFrame(rows[1:], columns=rows[0]).to_parquet()
    for source in csv(rows, None), workbook(rows), parquet:
        found = read(source, time=time)
        assert (found.steps, found.told) == (steps(), "")


@pytest.mark.parametrize(
    ("header", "spelling", "period"),
    [
        ("Date;Time;Millitm", "%m/%d/%Y;%I:%M:%S %p;%f", 0.25),
        ("Year;Month;Day;Hour;Minute;Second", "%Y;%m;%d;%H;%M;%S", 1),
        ("Date", "%Y%m%d", 86_400),
    ],
)
def test_a_time_in_parts(read, header, spelling, period):
    times = [each.removesuffix("000") for each in stamps(period * np.arange(COUNT), spelling)]
    found = read(csv(wide(times=times)[::-1], (header, *NAMES)))
    assert (found.steps, found.told, found.log.period) == (steps(), "", period)


def test_a_date_that_labels_a_batch_is_no_time(read):
    found = read(csv(wide(times=[f"2024-01-{20 - row // 20}" for row in range(COUNT)]), ("lot", *NAMES)))
    assert (found.steps, found.told) == (steps(), "")


def test_the_hour_when_the_clocks_go_back_needs_its_zone(read):
    times = pd.date_range("2024-10-26 22:00Z", periods=COUNT, freq="10min").tz_convert(ZoneInfo("Europe/Berlin"))
    assert read(csv(sorted(wide(times=list(times.strftime("%F %T %Z")))))).steps == steps()
    found = read(csv(sorted(wide(times=list(times.strftime("%F %T"))))))
    assert found.steps == steps(without=range(12, 24)) and "repeated" in found.told and "gap" not in found.told


@pytest.mark.parametrize("name", ["T", "time left", "level"])
def test_a_falling_column_that_is_not_clearly_time_does_not_turn_the_log_round(read, name):
    found = read(csv(wide(times=list(range(COUNT, 0, -1))), (name, *NAMES)))
    assert found.steps == steps() and found.log.time is None and "falls steadily" in found.told


def test_a_time_that_was_not_named_refuses_nothing(read):
    coarse = csv(wide(times=stamps(np.arange(COUNT) // 10))[::-1])
    uneven = csv(wide(times=np.random.default_rng(0).exponential(size=COUNT).cumsum().tolist()))
    for text, cause in (coarse, "too coarse"), (uneven, "--period"):
        found = read(text)
        assert found.steps == steps() and cause in found.told
    assert read(uneven, time=False).told == ""


def test_runs_whose_times_start_again_are_not_shuffled_together(read):
    found = read(csv(wide(times=[*range(30), *np.arange(30) + 0.5])))
    assert found.steps == steps(DATA[:30]) + steps(DATA[30:]) and "--episode" in found.told
    alike = np.vstack([DATA[:30], DATA[:1], DATA[31:]])  # both runs begin in the same state, at 0
    found = read(csv(wide(alike, [*range(30), *np.arange(30) * 1.001])))
    assert (found.steps, found.told) == (steps(alike[:30]) + steps(alike[30:]), "")


def test_a_file_with_no_header_goes_by_the_columns_numbers(read):
    text = csv(wide(times=list(range(COUNT)))[::-1], None, ",")
    assert read(text, observations=["2"], actions=["4"], target={"2": "3"}).steps == steps()
    with pytest.raises(ValueError, match="has no header: give the columns by their numbers, from 1 to 4"):
        read(text)


def test_parquets_times_of_day_saved_ranges_and_categories(read):
    frame = pd.DataFrame(DATA[::-1], columns=NAMES, index=pd.RangeIndex(2 * COUNT, 0, -2, name="time"))
    assert read(frame.to_parquet(), time="time").steps == steps()
    table = pa.table(
        {
            "time": pa.array(np.arange(COUNT) * 10**8 + 1, pa.time64("ns")),
            "PV": pa.array([None if row == 5 else str(DATA[row, 0]) for row in range(COUNT)]).dictionary_encode(),
            "SP": DATA[:, 1],
            "OP": DATA[:, 2],
        }
    )
    pq.write_table(table, file := io.BytesIO())
    for source in table, file.getvalue():
        found = read(source, time="time")
        assert found.steps == steps(without=[5]) and found.log.period == pytest.approx(0.1)


@pytest.mark.parametrize("header", [[], [["time", *NAMES]]])
def test_a_workbook_that_goes_on_over_a_second_sheet(read, header):
    found = read(workbook([["time", *NAMES], *wide()[:40]], [*header, *wide()[40:]]))
    assert (found.steps, found.told) == (steps(), "")
    assert found.log.origins.describe([41]).startswith(f"rows {2 + len(header)}-{3 + len(header)} of")
    assert found.log.origins.describe([41]).endswith("sheet 'part 2'")


def test_a_workbooks_far_cell_and_its_text_with_decimal_commas(read):
    book = Workbook()
    for row in [], NAMES, *([*row[:2], str(row[2]).replace(".", ",")] for row in DATA):
        book.active.append(row)
    book.active["XFD1048576"] = " "
    book.save(file := io.BytesIO())
    found = read(file.getvalue(), decimal=",")
    assert found.steps == steps() and found.log.origins.rows[0].tolist() == [3, 4]


def test_rows_lost_to_a_power_cut_are_not_bridged(read):
    lines = csv(DATA, NAMES).splitlines(keepends=True)
    found = read("".join(lines[:21]) + lines[21][:4] + "\0" * 500 + "".join(lines[30:]))
    assert found.steps == steps(without=range(20, 30)) and "row 22" in found.told


def test_an_archive_that_is_damaged_or_too_large(read, monkeypatch):
    packed = gzip.compress(csv(wide()).encode())
    for content, message in (packed[:-30], "cannot unpack"), (b"7z\xbc\xaf\x27\x1c", "extract the log"):
        with pytest.raises(ValueError, match=message):
            read(content)
    monkeypatch.setattr(archives, "MAX_BYTES", 2_000)
    with pytest.raises(ValueError, match="more than the limit"):
        read(packed)


def test_a_set_point_in_a_column_becomes_an_observation(read):
    log = read(csv(wide()), observations="PV", target={"pv": "SP"}, weights={"PV": 2, "OP": 0.1}).log
    assert (log.columns.observations, log.track, log.observation_space.shape) == (("PV", "SP"), {0: 1}, (2,))
    assert log.transitions.rewards == pytest.approx(-2 * (DATA[:-1, 0] - DATA[:-1, 1]) ** 2 - 0.1 * DATA[:-1, 2] ** 2)
    assert read(csv(wide()), observations=["SP", "PV"]).log.track == {1: 0}
    assert read(csv(wide()), target={"PV": 1}).log.track == {}
    for target, message in ("PV", "is itself"), ("OP", "is the action"), ("SV", "has no column 'SV'"):
        with pytest.raises(ValueError, match=message):
            read(csv(wide()), target={"PV": target})


def test_each_transition_knows_its_file_and_rows(read, folder):
    origins = read("Rig 3\n\n" + csv(wide()), csv(wide()[::-1])).log.origins
    assert origins.rows[[0, COUNT - 1]].tolist() == [[4, 5], [61, 60]]
    first, second = (repr(str(folder / name)) for name in ("log0", "log1"))
    assert origins.describe([0, 1, 7, COUNT - 1]) == f"rows 4-6, 11-12 of {first}; rows 60-61 of {second}"


def test_the_widest_log_gets_an_agent_with_room_for_it():
    names = [f"c{index}" for index in range(80)]
    columns = dict(zip(names, np.random.default_rng(0).uniform(-1, 1, (80, 30)), strict=True))
    log = read_log(columns, observations=names[:64], actions=names[64:], action_bounds=(-1, 1), target={"c0": 0})
    assert log.new_agent().observe(*log.transitions.arrays()).replay_buffer.size() == 29


def test_the_command_passes_on_its_options_and_checks_where_it_will_write(tmp_path, capsys):
    rows = wide()
    rows[8][1] = -99
    (tmp_path / "log.csv").write_text(csv(rows))
    words = f"fit {tmp_path / 'log.csv'} --observations PV --actions OP --action-bounds -9 9 --target PV=SP".split()
    assert main([*words, "--period", "2", "--missing", "-99", "--out", str(tmp_path / "run")]) == 2
    assert "Read 27 transitions in 2 episodes, one every 2 by the column 'time'." in capsys.readouterr().out
    assert main([*words, "--no-time", "--out", str(tmp_path / "run")]) == 2
    assert "Read 59 transitions in 1 episode." in capsys.readouterr().out
    assert main([*words, "--out", str(tmp_path / "log.csv" / "run")]) == 2
    output = capsys.readouterr()
    assert "log.csv" in output.err and not output.out
