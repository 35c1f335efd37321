import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nervelink.files.table import UnusableError
from nervelink.files.text import read_text
from nervelink.simulation.files import open_signal
from nervelink_firmware.errors import NervelinkError

PLAIN = "time (ms),a (µV),b (mV)\n0.00,1.5,-0.25\n0.05,-2.5,0.5\n0.10,1234.5,0.125\n"
VALUES = [[1.5, -0.25], [-2.5, 0.5], [1234.5, 0.125]]
BODY = PLAIN.partition("\n")[2]


def parse(content, rate_hz=None):
    table = read_text(
        io.BytesIO(content.encode() if isinstance(content, str) else content), rate_hz
    )
    return table, np.concatenate(list(table.chunks)).tolist()


def stamped(times, form="{:.5f}", title="time (s),uV\n"):
    return title + "".join(f"{form.format(t)},{n % 7}.5\n" for n, t in enumerate(times))


def quoted(text):
    return re.sub(r"[^,\n]+", r'"\g<0>"', text)


SAME_TABLE = {
    **{code: PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{code: PLAIN.encode(code) for code in ("cp1252", "cp437", "mac-roman")},
    "shift-jis": PLAIN.replace("µ", "μ").encode("shift-jis"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", " "),
    "aligned": PLAIN.replace(",", "    "),
    "padded": PLAIN.replace(",", " , "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": PLAIN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": quoted(PLAIN).replace(".", ","),
    "thousands": quoted(PLAIN).replace("1234", "1,234"),
    "sep line": "sep=|\n" + PLAIN.replace(",", "|"),
    "titles": "Rat 7, left leg\n2024-01-05\n\n" + PLAIN,
    "comments": "# made by hand\n# " + PLAIN + "# end\n",
    "units row": "Time,a,b\n[ms],[uV],[mV]\n" + BODY,
    "suffixes": "t_ms,a_microvolts,b/mV\n" + BODY,
    "other language": "Čas (ms),a (µV),b (mV)\n" + BODY,
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "empty first column": "," + PLAIN.replace("\n", "\n,"),
    "empty rows": PLAIN.replace("\n", "\n,,\n\n"),
    "upper case": PLAIN.upper(),
    "unicode minus": PLAIN.replace("-", "−"),
    "remarks": PLAIN.replace("\n", ",fine\n"),
    "rare remarks": PLAIN.replace("(mV)", "(mV),Comment").replace("0.125", "0.125,touch"),
    "no remarks": PLAIN.replace("(mV)", "(mV),Comment"),
    "pandas index": "".join(
        f"{n},{line}" for n, line in zip(["", 0, 1, 2], PLAIN.splitlines(True), strict=True)
    ),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_way_to_save_a_table_reads_the_same(form):
    table, values = parse(SAME_TABLE[form])
    assert (values, table.rate_hz, table.scales_uv) == (VALUES, 20_000, [1, 1000])


@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=1, max_size=20),
    st.sampled_from(",;\t "),
)
def test_numpy_text_reads_back_exactly(rows, separator):
    file = io.BytesIO()
    np.savetxt(file, rows, delimiter=separator, header=separator.join(["ch0", "ch1", "ch2"]))
    assert parse(file.getvalue())[1] == [list(row) for row in rows]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("1,05\n2,5\n", [[1.05], [2.5]]),
        ("uV\n1,5\n2,5\n", [[1.5], [2.5]]),
        ("a,b\n1,5\n2,5\n", [[1, 5], [2, 5]]),
        ("1,5\n2,-5\n", [[1, 5], [2, -5]]),
        ('"0.00","1500.25"\n"70.83","1481.78"\n', [[0, 1500.25], [70.83, 1481.78]]),
        ("sep=,\n1,234\n2,345\n", [[1, 234], [2, 345]]),
        ("decimal=,\n1,234\n2,345\n", [[1.234], [2.345]]),
        ('decimal=.\n"1,234"\n"2,345"\n', [[1234], [2345]]),
        ("2 034\n987\n", [[2034], [987]]),
        ("0,1,2\n1.5,2.5,3.5\n", [[1.5, 2.5, 3.5]]),
        ("sample,a\n1,5\n2,6\n3,7\n", [[5], [6], [7]]),
        ("sample,a\n4,5\n2,6\n9,7\n", [[4, 5], [2, 6], [9, 7]]),
    ],
)
def test_evidence_settles_what_could_be_read_in_two_ways(content, values):
    assert parse(content)[1] == values


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,234\n2,345\n", "line 1: '1,234' could be two columns"),
        ("a\tb\n1,234\t5\n", "line 2: the mark in '1,234'"),
        ("a;b\n2.017;1.948\n", "line 2: the mark in '2.017'"),
        ("2.010\n987\n", "line 1: the mark in '2.010'"),
        (PLAIN.replace("-2.5", "NaN"), "line 3, column 2: 'NaN'"),
        (PLAIN.replace("-2.5", "1e999"), "line 3, column 2: '1e999'"),
        (PLAIN.replace("-2.5", "1_0"), "line 3, column 2: '1_0'"),
        (PLAIN.replace("-2.5", ""), "line 3, column 2: the value is missing"),
        (PLAIN.replace("-2.5,", ""), "line 3 .* has 2 of 3 columns"),
        (PLAIN.replace("0.00", "about 0.00"), "line 2, column 1"),
        (PLAIN.replace("1.5", "oops"), "line 2, column 2"),
        ("uV\n#N/A\n1\n2\n", "line 2, column 1"),
        ("uV\n1.2x\n1\n2\n", "line 2, column 1"),
        ('uV\n1\n""\n2\n', "line 3, column 1: the value is missing"),
        ('uV\n""\n1\n2\n', "line 2, column 1: the value is missing"),
        ("1.5\n" * 20_000 + "x\n", "line 20001"),
        ("time,a (uV),b (uV)\n0,1.5,\n1,2.5,\n", "names 3 columns"),
        (PLAIN[:-10], "may be cut off"),
        ("1.250\n" * 20 + "1.2", "cut off in line 21"),
        ("Number of samples:\t5\n1\n2\n", "line 1 promises 5 samples, and 2"),
        (PLAIN.encode("utf-16")[:-1], "cut off"),
        ("time,a\n", "no row of plain numbers"),
        ("time (s)\n0\n1\n", "no signal"),
        ("\n \n", "no samples"),
        (("1.5," * 17 + "\n") * 20, "17 columns"),
        ("1.5," * 1000, "transposed"),
        ("index,a\n" + "".join(f"{n},1.5\n" for n in range(30) if n != 9), "line 11"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_fault_is_refused_with_its_place(content, words):
    with pytest.raises(NervelinkError, match=words):
        parse(content)


@pytest.mark.parametrize("rate_hz", [1000, 8000, 24_414.0625, 30_000, 44_100])
@pytest.mark.parametrize("form", ["{:.4f}", "{:.6f}", "{:g}", "{:.18e}"])
def test_rounded_stamps_give_the_rate(rate_hz, form):
    table, _ = parse(stamped(2 + np.arange(3000) / rate_hz, form))
    # Four decimals over a tenth of a second cannot tell 24,414.0625 from 24,400.
    assert table.rate_hz == (rate_hz if rate_hz % 1 == 0 else pytest.approx(rate_hz, rel=1e-3))


@given(st.integers(1, 198), st.sampled_from([(1000, "{:.3f}"), (30_000, "{:.5f}")]), st.booleans())
def test_one_lost_or_doubled_row_is_found(row, clock, lost):
    times = np.arange(200) / clock[0]
    times = np.delete(times, row) if lost else np.insert(times, row, times[row])
    with pytest.raises(NervelinkError, match=rf"line {row + (2 if lost else 3)}: .* gap"):
        parse(stamped(times, clock[1]))


def test_uneven_stamps_are_refused():
    times = np.arange(200) / 1000
    times[70] += 0.0002
    with pytest.raises(NervelinkError, match="uneven"):
        parse(stamped(times))


def test_time_without_a_unit_is_seconds_only_where_nothing_else_is_plausible():
    table, _ = parse(stamped(np.arange(20) / 20_000, title="time,uV\n"))
    assert table.rate_hz == 20_000 and "read as seconds" in table.notes[-1]
    table, _ = parse(stamped(np.arange(20) / 20, title="time,uV\n"))
    assert table.rate_hz is None and "20000 Hz in ms" in table.rate_hint


def test_unnamed_time_column_is_left_out_only_when_the_rate_bears_it_out():
    content = stamped(np.arange(20) / 20_000, title="")
    table, _ = parse(content, rate_hz=20_000)
    assert table.columns == 1 and "not played" in table.notes[-1]
    table, _ = parse(content)
    assert table.rate_hz is None and "looks like time" in table.rate_hint
    with pytest.raises(NervelinkError, match="do not fit 30000 Hz"):
        parse(content, rate_hz=30_000)


@pytest.mark.parametrize(
    ("title", "rate_hz"),
    [
        ("# Sampling Rate (Hz):= 1000.00", 1000),
        ("Sample rate: 24.5 kHz", 24_500),
        ("fs = 30000 Hz", 30_000),
        ("Sampling interval: 50 µs", 20_000),
        ("Sample interval:\t0.033333", None),
        ("Sample rate: 30,000 Hz", 30_000),
        ("Sample rate: 1,250,000 Hz", 1_250_000),
        ("Sample rate: 20,000.5 Hz", 20_000.5),
        ("Sample rate: 30.000 Hz", None),
        ("Sample rate: 1,250 kHz", None),
        ("Sample rate: 1.250 kHz", 1250),
        ("Sample rate (Hz): 30 000", 30_000),
        ("Interval=\t0.001 s", 1000),
        ("Stimulus interval: 2 s", None),
        ("Stimulus rate: 10 Hz", None),
    ],
)
def test_title_gives_the_rate_only_with_a_unit_and_one_meaning(title, rate_hz):
    assert parse(f"{title}\n1\n5\n")[0].rate_hz == rate_hz


@pytest.mark.parametrize(
    ("label", "scale_uv"),
    [("Voltage [V]", 1e6), ("channel 1 nV", 1e-3), ("Units: mV", 1e3)]
    + [(label, None) for label in ("V1", "a (0.1 mV)", "a (?V)", "a (V/div)", "Stimulus 5 V")],
)
def test_only_a_plain_unit_gives_the_scale(label, scale_uv):
    assert parse(f"{label}\n1\n5\n")[0].scales_uv == (scale_uv and [scale_uv])


def test_each_column_has_its_own_scale_until_the_option_overrides_them(tmp_path):
    (tmp_path / "x.csv").write_text(PLAIN, encoding="utf-8")
    np.testing.assert_allclose(open_signal(tmp_path / "x.csv").read(0, 1), [[1.5, -250]], atol=1e-3)
    signal = open_signal(tmp_path / "x.csv", scale_uv=2)
    np.testing.assert_allclose(signal.read(0, 1), [[3, -0.5]], atol=1e-3)
    assert "--scale-uv 2 overrides" in signal.notes[-1]


@pytest.mark.parametrize("count", ["2010", "2,010", "2 010", "2010.0", "2.010000e+03"])
def test_a_stated_length_finds_a_cut_however_it_is_written(count):
    with pytest.raises(UnusableError, match="promises 2010 samples, and 3 are there"):
        parse(f"Number of samples:\t{count}\nuV\n1.5\n2.5\n0.5\n")


def test_time_is_not_played_when_the_signal_beside_it_is_empty():
    with pytest.raises(UnusableError, match="Fill the column 'nerve_mV'"):
        parse("time_ms\tnerve_mV\n0.00\t\n0.05\t\n0.10\t\n", 20_000)
