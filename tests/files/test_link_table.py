import re

import numpy as np
import pytest

import lsfd_opt as lo
from tests.support import ROOT, close, covariances

CLEAN = (ROOT / "problems" / "links.csv").read_text().replace("North", "Malmö")
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def run(content, **options):
        path = tmp_path / "links.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return lo.load_network(path, antennas=4, **options)

    return run


def without(column):
    rows = [line.split(",") for line in LINES]
    place = rows[0].index(column)
    return "\n".join(",".join(row[:place] + row[place + 1 :]) for row in rows)


def test_the_clean_file(load):
    network = load(CLEAN)
    close(network.gain[:, 0], 10 ** ((np.array([-112.5, -128]) + 96) / 10))
    assert (network.cell.tolist(), network.pilot.tolist()) == ([0, 0, 1, 1], [0, 1, 0, 1])
    assert network.labels.bs == ("Malmö", "South")
    assert "correlation=0.5" in network.notes[-1]
    assert "antennas" not in network.notes[-1]


VARIANTS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "semicolons and decimal commas": EUROPEAN,
    "sep line": "sep=;\r\n" + EUROPEAN.replace("\n", "\r\n"),
    "quoted decimal commas": re.sub(r"(-\d+)\.(\d)", r'"\1,\2"', CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", " ,\u00a0"),
    "header style": "\n".join(["User,CELL,Pilot,BS,Gain (dB),Angle [°]", *LINES[1:]]),
    "column order": "\n".join(",".join(line.split(",")[::-1]) for line in LINES),
    "title and empty rows": "Survey, 2026\n\n" + CLEAN.replace("\n", "\n,,,,,\n\n"),
    "extra column": "\n".join(f"{line},remark" for line in LINES),
    "minus signs": CLEAN.replace("-", "\u2212"),
    "dashes in a code page": CLEAN.replace("-", "\u2013").encode("cp1252"),
    "units": re.sub(r"(\.\d),", r"\1 dB,", CLEAN),
    "repeated row and header": CLEAN + "\n".join(LINES[:2]),
    "units in a row": CLEAN.replace("gain_db,angle_deg", "gain,angle\n-,-,-,-,[dB],°"),
    "other names": CLEAN.replace(
        "user,cell,pilot,bs,gain_db,angle_deg", "user_id,home,pilot_idx,AP,betadB,azimuth_deg"
    ),
    "markdown": "\n".join(
        f"|{x}|".replace(",", "|") for x in [LINES[0], "-,-,-,-,-,-", *LINES[1:]]
    ),
    "printed frame": "\n".join(f"{i or ''} {x}".replace(",", "  ") for i, x in enumerate(LINES)),
    "commented user": CLEAN + "# u5,South,B,South,-100,0",
    "footer": CLEAN + "\nSource: drive test, May 2026\nConfidential,,,,,",
    "footer under aligned text": CLEAN.replace(",", " ") + "Source: drive test",
    "error in a column that is not read": "\n".join(f"{line},#N/A" for line in LINES),
    "merged cells": CLEAN.replace("u1,Malmö,A,South", "u1,,,South"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_result(load, name):
    clean, other = load(CLEAN), load(VARIANTS[name])
    assert np.array_equal(covariances(other), covariances(clean))
    assert (other.labels, other.cell.tolist()) == (clean.labels, clean.cell.tolist())


@pytest.mark.parametrize("column", ["pilot", "cell", "angle_deg"])
def test_a_missing_column_is_filled_and_announced(load, column, caplog):
    network, clean = (
        load(without(column)),
        load(CLEAN, correlation=0 if column == "angle_deg" else 0.5),
    )
    close(lo.evaluate(lo.closed_form(network)).se, lo.evaluate(lo.closed_form(clean)).se)
    assert f"No {column} column" in caplog.text
    assert f"No {column} column" in " ".join(network.notes)


def test_missing_rows_options_and_serving(load):
    for text in ("\n".join(LINES[:2] + LINES[3:]), CLEAN.replace("-128.0", "-Inf")):
        assert (load(text).gain > 0).tolist() == [[True] * 4, [False, True, True, True]]
    assert load(CLEAN, max_power_mw=[1, 2, 3, 4]).max_power_mw.tolist() == [1, 2, 3, 4]
    assert (
        load(CLEAN.replace("Malmö", "Юг").encode("cp1251"), encoding="cp1251").labels.bs[0] == "Юг"
    )
    marks = ["serving", *"11101101"]
    served = load("\n".join(f"{line},{mark}" for line, mark in zip(LINES, marks, strict=True)))
    assert served.serving.tolist() == [[1, 1, 1, 0], [1, 0, 1, 1]]
    assert load(CLEAN.replace("u1", "1.1").replace("u2", "1.10")).users == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-128.0", "n/a"), "row 3, column gain_db: 'n/a' is not a number"),
        (CLEAN.replace("-128.0", "n/a"), "row 3, column gain_db"),
        (CLEAN.replace("-128.0,75", "-128.0,"), "row 3, column angle_deg: the empty cell"),
        (CLEAN.replace("-128.0", "-128.0 dBm"), "row 3, column gain_db"),
        (CLEAN.replace("-128.0", "-128.000.123"), "row 3, column gain_db"),
        (CLEAN.replace("-128.0", "-128000"), "decimal mark"),
        (CLEAN.replace("-128.0", "0"), "row 3, column gain_db.*missing link"),
        (CLEAN.replace("-128.0", "-128,0"), "row 3: 7 cells under 6 columns"),
        (re.sub(r"-\d+\.\d", "1e-12", CLEAN), "looks linear"),
        (CLEAN.replace(",-1", ",1"), "--read path_loss_db="),
        (CLEAN + "u1,Malmö,A,South,-100,75", "row 10, column gain_db.*conflicts with row 3"),
        (CLEAN.replace("u1,Malmö,A,South", "u1,Malmö,B,South"), "row 3, column pilot.*row 2"),
        (CLEAN.replace("u3,South,A", "u3,South,a"), "looks like 'A'"),
        (CLEAN.replace("B,South,-108", "B,south,-108"), "row 9, column bs.*looks like"),
        (CLEAN.replace("u4,South", "u4,East"), "not in the bs column"),
        (CLEAN.replace("u4", ""), "needs a label"),
        (CLEAN.replace("gain_db", "gain"), "gain: -137.4 to -108.1(.|\\n)*--read QUANTITY=COLUMN"),
        (CLEAN.replace("angle_deg", "angle_rad"), "beyond two turns"),
        (CLEAN.replace("\n", "\n,,,,dBm,deg\n", 1), "Take the transmit power"),
        (CLEAN.replace("\n", "\n,,,,dB,rad\n", 1), "not the unit of angle_deg"),
        (CLEAN.replace("\nu2", '\n# a,"b\nu2', 1), "row 4: not CSV"),
        (CLEAN.replace("u1,Malmö,A,South", "u1,South,A,South"), "row 3, column cell.*row 2"),
        (CLEAN.replace("angle_deg", "bs"), "two columns"),
        (CLEAN[:-14], "row 9: 4 cells"),
        (CLEAN + "u4", "row 10: 1 cells"),
        (CLEAN + "u5;South;B;South;-100;0", "row 10: 1 cells"),
        (CLEAN + "u5,,,,-978.1,", "row 10, column bs"),
        (CLEAN.replace("\nu2", "\nIndoors\nu2", 1), "row 4: 1 cells.*start it with '# '"),
        (CLEAN.replace("u4", "#N/A"), "row 8, column user: '#N/A' is a spreadsheet's error"),
        (CLEAN.replace(",B,", ",#REF!,"), "row 4, column pilot: '#REF!' is a spreadsheet's"),
        (LINES[0], "no rows"),
        ("", "no header"),
        (b"PK\x03\x04\0\0\xff\xfe\x81" + bytes(range(256)), "not text"),
    ],
)
def test_bad_tables(load, content, message):
    with pytest.raises(lo.InputError, match=message):
        load(content)


def test_labels_may_start_with_a_mark(load):
    assert load(CLEAN.replace("\nu", "\n#")).labels.user == ("#1", "#2", "#3", "#4")
    assert load(CLEAN.replace("u2", '"#u1"')).labels.user == ("u1", "#u1", "u3", "u4")
    with pytest.warns(lo.LsfdWarning, match="rows 8, 9 as links.*put a space"):
        assert load(CLEAN.replace("u4", "#u4")).users == 4


@pytest.mark.parametrize("title", ["angle", "Bearing (deg)", "tx_power_dbm", "noise_mw"])
def test_a_column_like_ours_is_warned_of(load, title):
    with pytest.warns(lo.LsfdWarning, match="was not read"):
        load(CLEAN.replace("angle_deg", title))


def test_a_field_column_holds_one_value_unless_an_option_overrides_it(load):
    text = "\n".join(f"{line},{-90 - i if i else 'noise_dbm'}" for i, line in enumerate(LINES))
    with pytest.raises(lo.InputError, match=r"row 3, column noise_dbm.*same network"):
        load(text)
    close(load(text, noise_dbm=-96).gain, load(CLEAN).gain)


def test_bad_options(load, tmp_path, monkeypatch):
    for options, message in [
        ({"corelation": 0}, "Did you mean 'correlation'"),
        ({"cells": 9}, "only to a random scenario"),
        ({"angular_spread_deg": 3}, "no effect"),
        ({"setup": 1}, "no effect"),
    ]:
        with pytest.raises(lo.InputError, match=message):
            load(CLEAN, **options)
    with pytest.raises(lo.InputError, match="does not exist"):
        lo.load_network(tmp_path / "absent.csv")
    monkeypatch.setenv("LSFD_OPT_MEMORY_GB", "1e-6")
    with pytest.raises(lo.InputError, match="needs about"):
        load(CLEAN)
