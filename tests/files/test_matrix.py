"""A matrix or a workbook reads as it looks, whatever stands around it, or is refused."""

import csv
import datetime
import re
import warnings
import zipfile
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings

import lsfd_opt as lo
from tests.support import CASES, close, seeds

TITLE_WORDS = ["Channel", "gains", "of", "the", "May", "campaign", "near", "Lund", "(draft)"]
NOTES = [["beta", "="], ["Source:", "drive", "test"], ["Campaign", "May 2026"], ["By", "A. Ek"]]
NAMES = ["North", "South", "East", "West", "Centre"]


class Page(NamedTuple):
    """Lines of cells, and the ranges to merge as (top, left, bottom, right)."""

    lines: list
    merged: list


def draw_matrix(rng):
    """The quantity, its values as written, the gains in dB, and the noise in dBm."""
    gain_db = rng.uniform(-135, -85, rng.integers(1, 6, 2)).round(rng.choice([0, 2]))
    for _ in range(2):  # Equal neighbours can be merged.
        row, column = rng.integers(gain_db.shape)
        gain_db[row : row + rng.integers(1, 3), column : column + 2] = gain_db[row, column]
    forms = [
        ("gain_db", gain_db, -96),
        ("path_loss_db", -gain_db, -96),
        ("gain", 10 ** (gain_db / 10), -96),
        ("gain_db", gain_db + 96.5, 0),
    ]
    quantity, values, noise_dbm = forms[rng.integers(len(forms))]
    return quantity, values, gain_db + (96.5 if noise_dbm == 0 else 96), noise_dbm


def draw_labels(rng, count, prefix):
    styles = [NAMES[:count], [f"{prefix}{i + 7}" for i in range(count)]]
    if count > 1:
        styles.append([str(i + 1) for i in range(count)])
    return [None, *styles][rng.integers(len(styles) + 1)]


def draw_text(rng):
    """Up to two lines of any width, in one cell or in a cell for each word, and blank lines."""
    lines = []
    for _ in range(rng.integers(3)):
        words = TITLE_WORDS[: rng.integers(1, len(TITLE_WORDS) + 1)]
        if rng.random() < 0.3:
            words = NOTES[rng.integers(len(NOTES))]
        lines.append([" ".join(words)] if rng.random() < 0.4 else list(words))
        lines += [[]] * rng.integers(2)
    return lines


def surrounded(rng, body, merged):
    """The body between a title and a footer. Lines of one cell may be merged across any width."""
    above = draw_text(rng)
    below = [[]] * rng.integers(2) + draw_text(rng)
    lines = above + body + below
    merged = [(a + len(above), b, c + len(above), d) for a, b, c, d in merged]
    for row in [*range(len(above)), *range(len(above) + len(body), len(lines))]:
        if len(lines[row]) == 1 and rng.random() < 0.5:
            merged.append((row, 0, row, rng.integers(1, 9)))
    return Page(lines, merged)


def equal_neighbours(body, top, left):
    """Pairs of equal cells, such that each row and column keeps a cell of its own."""
    merged = []
    for row in range(top, len(body) - 1, 2):
        for column in range(left + 1, len(body[row])):
            if body[row][column] == body[row + 1][column]:
                merged.append((row, column, row + 1, column))
    last = len(body) - 1
    pair = body[last][left : left + 2]
    if last > top and (last - top) % 2 == 0 and pair == [pair[0]] * 2:
        merged.append((last, left, last, left + 1))
    return merged


def draw_page(rng, values):
    """A page with the matrix, and the labels of its rows and columns, or None."""
    stations = draw_labels(rng, values.shape[0], "AP")
    users = draw_labels(rng, values.shape[1], "u")
    body = [[int(x) if x.is_integer() else x for x in row] for row in values.tolist()]
    if stations:
        body = [[label, *row] for label, row in zip(stations, body, strict=True)]
    if users and stations:
        body.insert(0, [str(rng.choice(["", "bs", "Site"])), *users])
    elif users:
        body.insert(0, users)
    merged = equal_neighbours(body, top=int(bool(users)), left=int(bool(stations)))
    return surrounded(rng, body, merged), stations, users


def write_workbook(path, page, offset=0):
    book = openpyxl.Workbook()
    for row, line in enumerate(page.lines, 1):
        for column, value in enumerate(line, 1):
            book.active.cell(row + offset, column + offset, value if value != "" else None)
    for area in page.merged:
        first_row, first_column, last_row, last_column = (int(x) + 1 + offset for x in area)
        book.active.merge_cells(None, first_row, first_column, last_row, last_column)
    book.save(path)
    return path


def write_page(rng, folder, page):
    """As a workbook, as aligned text, or delimited, where a spreadsheet pads every line."""
    delimiter = str(rng.choice(["xlsx", "xlsx", " ", ",", ";", "\t"]))
    if delimiter == "xlsx":
        return write_workbook(folder / "a.xlsx", page, offset=int(rng.integers(2)))
    path = folder / "a.txt"
    width = max(map(len, page.lines)) * rng.integers(2)
    with path.open("w", newline="") as file:
        if delimiter == " ":
            file.writelines("  ".join(map(str, line)) + "\n" for line in page.lines)
        else:
            lines = [[*line, *[""] * (width - len(line))] for line in page.lines]
            csv.writer(file, delimiter=delimiter).writerows(lines)
    return path


@settings(max_examples=200)
@given(seeds)
def test_no_matrix_is_misread(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    quantity, values, over_noise_db, noise_dbm = draw_matrix(rng)
    page, stations, users = draw_page(rng, values)
    path = write_page(rng, tmp_path_factory.mktemp("matrix"), page)
    read = {quantity: ":bs,user"}
    try:
        with warnings.catch_warnings(action="ignore", category=lo.LsfdWarning):
            network = lo.load_network(path, read=read, antennas=1, noise_dbm=noise_dbm)
    except lo.InputError as error:
        # A refusal needs a number that can be read in two ways.
        if "may hold labels or gains" in str(error):
            assert quantity == "path_loss_db"
            assert not (values[:, 0] % 1).any()
        elif "looks linear" in str(error):
            assert 0 < values.min() <= values.max() < 1
        else:
            assert "If the row is a note" in str(error)
            assert "2026" in str(page.lines)
        return
    if "without links: 'Channel'" in str(network.notes):
        # One word right under names such as North is just how a station without links looks.
        assert not stations[-1][-1].isdigit() or len(stations) == 1
        close(network.gain[: len(values)], 10 ** (over_noise_db / 10))
        assert not network.gain[len(values) :].any()
        return
    assert network.gain.shape == values.shape
    close(network.gain, 10 ** (over_noise_db / 10))
    if stations:
        assert list(network.labels.bs) == stations
    if users and len(users) > 1:
        assert list(network.labels.user) == users


@given(seeds)
def test_no_workbook_of_links_is_misread(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    gain_db = rng.choice([-100.5, -110, -120], rng.integers(2, 5, 2))
    body = [["user", "bs", "gain_db"]]
    merged = []
    for user, gains in enumerate(gain_db.T):
        first = len(body)
        body += [[f"u{user}", NAMES[bs], gain] for bs, gain in enumerate(gains)]
        if rng.random() < 0.5:
            merged.append((first, 0, len(body) - 1, 0))
        if gains[0] == gains[1]:
            merged.append((first, 2, first + 1, 2))
        body += [[]] * rng.integers(2)
    path = tmp_path_factory.mktemp("links") / "a.xlsx"
    write_workbook(path, surrounded(rng, body, merged), offset=int(rng.integers(2)))
    close(lo.load_network(path).gain, 10 ** ((gain_db + 96) / 10))


@pytest.fixture
def load(tmp_path):
    def run(text, quantity="gain_db"):
        (tmp_path / "a.txt").write_text(text)
        read = {quantity: ":bs,user"}
        return lo.load_network(tmp_path / "a.txt", read=read, antennas=1, noise_dbm=-96)

    return run


@pytest.mark.parametrize(
    ("text", "quantity"),
    [
        ("Ann Bo\n101 -100 -110\n205 -120 -130", "gain_db"),
        ("u1 u2\n101 100 110\n205 120 130", "path_loss_db"),
        ("bs,Ann,Bo\n101,100,110\n205,120,130", "path_loss_db"),
        ("     Ann  Bo\n101  100 110\n205  120 130", "path_loss_db"),
        (",101,205\n101,100.0,110\n205,120,130", "path_loss_db"),
        ("Site,0,1\n101,100,110.0\n205,120,130", "path_loss_db"),
        ("bs,101,205\nN,100,110\nS,120,130", "path_loss_db"),
        ("bs,u1,u2\n1.1,-100,-110\n1.2,-120,-130", "gain_db"),
        ('"Ann" "Bo"\n"101" 100 110\n"205" 120 130', "path_loss_db"),
        ("Path loss\n100.0 110\n120 130", "path_loss_db"),
        ("Gains at 3.5 GHz\n-100 -110\n-120 -130\nElapsed time is 2.1 seconds.", "gain_db"),
        ("|bs|u1|u2|\n|-|-|-|\n|N|-100|-110|\n|S|-120|-130|", "gain_db"),
        ("beta = [\n-100, -110\n-120, -130\n];", "gain_db"),
    ],
)
def test_labels_and_titles_are_told_from_gains(load, text, quantity):
    close(10 * np.log10(load(text, quantity).gain) - 96, [[-100, -110], [-120, -130]])


def test_a_station_or_user_may_have_no_link(load):
    network = load("bs,u1,u2,u3\nAP1,,,\nAP2,-100,-110,\nAP3,,,")
    assert np.argwhere(network.gain).tolist() == [[1, 0], [1, 1]]
    assert network.gain.shape == (3, 3)


@pytest.mark.parametrize(
    ("text", "quantity", "message"),
    [
        ("Path loss\n100 110 120\n120 130 140", "path_loss_db", "may hold labels or gains"),
        ("beta =\n\n 1.0e-09 *\n\n 0.1 0.2\n 0.3 0.4", "gain", "row 3: MATLAB.*common factor"),
        ("Columns 1 and 2\n-100 -110\nColumn 3\n-120", "gain_db", "row 3"),
        ("[[-100 -110]\n [-120 -130]]", "gain_db", "row 1, column 1"),
        ("-100,-110\n-120,-130\n-140;-150", "gain_db", "row 3: 1 cells"),
        ("-1O0,-110\n-120,-130", "gain_db", "row 1, column 1: '-1O0' is not a number"),
        ("1O0,110\n120,130", "path_loss_db", "row 1, column 1: '1O0' is not a number"),
        ("AP 101 100 110\nAP 102 120 130", "path_loss_db", "every row is called 'AP'"),
        ("N,-100,-110\nS,(120.0),(130.0)", "gain_db", "row 2, column 2"),
        ("N,-100\nS,-1O0", "gain_db", "row 2, column 2"),
        ("N,-100,-110\nS,n/a,n/a", "gain_db", "row 2, column 2: 'n/a'"),
        ("N,#REF!,#REF!\nS,-100,-110", "gain_db", "row 1, column 2: '#REF!' is a spreadsheet's"),
        ("#N/A,-100,-110\nS,-120,-130", "gain_db", "row 1, column 1: '#N/A' is a spreadsheet's"),
        ("AP gains\n-100 -110\n-120 -130", "gain_db", "may hold labels or gains"),
    ],
)
def test_what_may_be_a_gain_is_never_skipped(load, text, quantity, message):
    with pytest.raises(lo.InputError, match=message):
        load(text, quantity)


def test_labels_that_may_be_gains_are_warned_of(load):
    with pytest.warns(lo.LsfdWarning, match="as labels.*decimal point"):
        assert load(",101,205\n101,100,110\n205,120,130", "path_loss_db").gain.shape == (2, 2)


@pytest.mark.parametrize(
    ("text", "quantity", "message"),
    [
        ("-100,-110\n-120,-130\n\n-101,-111\n-121,-131", "gain_db", "blank line .* before row 4"),
        ("N,-100,-110\nS,-120,-130\n,,\nNoise,-94,", "gain_db", "blank line .* before row 4"),
        ("Ann,Bo\n-100,\n-110,", "gain_db", "the column under 'Bo' is empty"),
        (",-100,-110\n,-120,-130", "gain_db", "from column 2, after empty cells"),
        ("101,102\n120,110\n100,130", "path_loss_db", "row 1 as gains, starting with '101'"),
        ("101,100,95\n102,120,130", "path_loss_db", "the first column as gains"),
        ("205,100.5,95\n101,120,130", "path_loss_db", "the first column as gains"),
        ("Site,Ann,Bo\n101,100.5,95\n102,120,130", "path_loss_db", "the first column as gains"),
    ],
)
def test_what_can_be_read_in_two_ways_is_warned_of(load, text, quantity, message):
    with pytest.warns(lo.LsfdWarning, match=message):
        load(text, quantity)


def test_ids_among_gains_over_noise_are_warned_of(tmp_path):
    (tmp_path / "a.csv").write_text("11,3.5,-2.5\n12,-4.5,8.5")
    with pytest.warns(lo.LsfdWarning, match="the first column as gains"):
        lo.load_network(tmp_path / "a.csv", read={"gain_db": ":bs,user"}, antennas=1, noise_dbm=0)


@pytest.mark.parametrize("text", ["u1,u2\n-100,\n-110,", "Ann,Bo\n-100,-inf\n-110,"])
def test_a_last_column_without_links_is_kept(load, text):
    assert load(text).gain.astype(bool).tolist() == [[True, False]] * 2


def test_whole_path_losses_that_are_no_ids_are_read_in_silence(load):
    close(10 * np.log10(load("120,110\n100,130", "path_loss_db").gain), [[-24, -14], [-4, -34]])


def edited_workbook(path, old, new, member="xl/worksheets/sheet1.xml"):
    with zipfile.ZipFile(CASES / "tables" / "uncomputed-formula.xlsx") as source:
        members = {name: source.read(name).decode() for name in source.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    members[sheet] = members[sheet].replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
    for before, after in zip(old, new, strict=True):
        members[member], count = re.subn(before, after, members[member])
        assert count
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


def test_formulas_give_what_a_spreadsheet_program_stored(tmp_path):
    clean = lo.load_network(CASES / "tables" / "links.xlsx").gain
    computed = edited_workbook(tmp_path / "a.xlsx", ["<v></v>"], ["<v>-128</v>"])
    close(lo.load_network(computed).gain, clean)
    blank = edited_workbook(tmp_path / "b.xlsx", ['<c r="E3"'], ['<c r="E3" t="str"'])
    assert np.argwhere(lo.load_network(blank).gain == 0).tolist() == [[1, 0]]


def test_hidden_rows_are_read_and_named(tmp_path):
    old = ["<v></v>", '<row r="4"']
    path = edited_workbook(tmp_path / "a.xlsx", old, ["<v>-128</v>", '<row r="4" hidden="1"'])
    network = lo.load_network(path)
    assert network.gain.all()
    assert "hidden row 4" in network.notes[0]


@pytest.mark.parametrize(
    ("member", "old", "new"),
    [
        ("xl/styles.xml", "<cellStyles.*</cellStyles>", ""),
        ("xl/styles.xml", "<cellXfs.*</cellXfs>", ""),
        (
            "xl/workbook.xml",
            "<definedNames ?/>",
            '<definedNames><definedName name="a" localSheetId="7">A1</definedName></definedNames>',
        ),
    ],
)
def test_what_openpyxl_warns_of_does_no_harm(tmp_path, member, old, new):
    path = edited_workbook(tmp_path / "a.xlsx", [old], [new], member)
    with pytest.warns(UserWarning):
        openpyxl.load_workbook(path)
    with pytest.raises(lo.InputError, match=r"cell E3.*never computed"):
        lo.load_network(path)


def test_a_date_is_no_number(tmp_path):
    page = Page([["user", "bs", "gain_db"], ["a", "N", datetime.date(2026, 5, 1)]], [])
    with pytest.raises(lo.InputError, match=r"'2026-05-01.*not a number"):
        lo.load_network(write_workbook(tmp_path / "a.xlsx", page))


def test_loading_leaves_the_warning_filters_alone(tmp_path):
    # Excel stores a drop-down list that draws on another sheet as this extension.
    extension = '<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    old = ["<v></v>", "</worksheet>"]
    workbook = edited_workbook(tmp_path / "a.xlsx", old, ["<v>-128</v>", extension])
    paths = [workbook, CASES / "arrays" / "with-string-object.mat"]
    for path in paths:
        lo.load_network(path)  # A library may set a filter when it is first imported.
    with pytest.MonkeyPatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.delattr(warnings, name)
        assert [lo.load_network(path).users for path in paths] == [4, 4]
