"""Files in the layouts of rheometers' programs give the numbers that went into them."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from measured import FREQUENCIES, SWEEP, fit, moduli, read, refusal, rows, save

from hpcsolver.fitting.exports import cells, units
from hpcsolver.fitting.exports.numbers import value_of

W, G = FREQUENCIES, moduli()
HZ, COUNT, ONES = W / (2 * np.pi), np.arange(1, 22), np.ones(21)
SIZE, ANGLE = np.hypot(*G.T), np.degrees(np.arctan2(G[:, 1], G[:, 0]))
VISCOSITY = 40 / (1 + W) ** 0.6
TAB = {"separator": "\t"}
GERMAN = {"separator": ";", "decimal": ","}


def is_the_sweep(curve):
    assert curve.kind == "frequency sweep"
    np.testing.assert_allclose(np.column_stack([curve.x, curve.y]), np.c_[W, G], rtol=2e-5)
    return True


SWEEPS = {
    "rheocompass": (
        "Project:\tMelts\n\nTest:\tPE 7\nResult:\tFrequency sweep 1\n"
        "Interval and data points:\t1\t21\nInterval data:\tPoint No.\tAngular Frequency\t"
        "Storage Modulus\tLoss Modulus\tComplex Viscosity\tTemperature\tStatus\n\t\t\t\t\t\t\t\n"
        "\t\t[rad/s]\t[kPa]\t[kPa]\t[mPa·s]\t[°C]\t\n"
        + rows(COUNT, W, G / 1e3, SIZE / W * 1e3, 190 * ONES, before="\t", decimal=",", **TAB)
        .replace("\n", "\tTruStrain™\n"),
        "utf-16",
    ),
    "label that the rows lack": (
        "Temperature:\t190.0 °C\n\nInterval data:\tAngular Frequency\tG'\tG''\n"
        "\t[rad/s]\t[Pa]\t[Pa]\n" + rows(W, G, **TAB),
        "utf-16-le",
    ),
    "rheoplus": (
        "Data Series Information\nName:;;;PE 7\nNumber of Data Points:;;;21\n\n"
        "Messpkt.;Kreisfrequenz;Speichermodul;Verlustmodul;Temperatur\n;[1/s];[Pa];[Pa];[°C]\n"
        + rows(COUNT, W, G, 190 * ONES, **GERMAN),
        "cp1252",
    ),
    "trios lims": (
        "[Header]\nTemperature limit\t620.000 [°C]\n[Step]\nStep name\tFrequency sweep (190.0 °C)\n"
        "Number of points\t21\nVariables\tFrequency\tStress (step)\tLoss modulus\tStorage modulus\n"
        "Units\tHz\tMPa\tMPa\tMPa\n"
        + rows(HZ, ONES, G[:, ::-1] / 1e6, before="Data point\t", **TAB),
        "utf-8-sig",
    ),
    "trios text": (
        "Filename\tpe\nTemperature tolerance (results)\t1.00000 °C\n[step]\nTime sweep - 1\n"
        "Storage modulus\tLoss modulus\tAngular frequency\tStep time\nPa\tPa\trad/s\ts\n"
        + rows(ONES, ONES, ONES, COUNT, **TAB)
        + "\n[step]\nFrequency sweep - 2\nStorage modulus\tLoss modulus\tTan(delta)\t"
        "Angular frequency\tTemperature\nPa\tPa\t\trad/s\t°C\n"
        + rows(G, G[:, 1] / G[:, 0], W, 190 * ONES, **TAB),
        "cp1252",
    ),
    "rspace": (
        "Action Name;Frequency(Hz);Shear modulus (complex component)(Pa);Phase angle(°);"
        "Temperature(°C)\n" + rows(HZ, SIZE, ANGLE, 190 * ONES, before="Sweep;", **GERMAN),
        "cp1252",
    ),
    "rheowin": (
        "ω in rad/s\tG′ in Pa\tG″ in Pa\tT in K\n" + rows(W, G, 463.15 * ONES, **TAB)[:-1],
        "utf-8",
    ),
    "blanks": (
        "# T = 190 C\n# Angular frequency (rad/s) G' (dyn/cm²) G\" (dyn/cm²)\n"
        + rows(W[::-1], G[::-1] * 10, separator="   ", before=" "),
        "utf-8",
    ),
    "quoted": (
        'Run 7 at 190°C\r"f [Hz]","|η*| [Pa·s]","tan δ"\r'
        + rows(HZ, SIZE / W, G[:, 1] / G[:, 0], separator='","', before='"', decimal=",")
        .replace("\n", '"\r'),
        "utf-8",
    ),
    "broken headings": (
        "Temperature,374 °F\nAngular,Storage,Loss\nfrequency,modulus,modulus\nrad/s,Pa,Pa\n"
        + rows(W, G),
        "utf-8",
    ),
    "chinese": ("ω (rad/s),G' (Pa),G'' (Pa),Temp (℃),样品\n" + rows(W, G, 190 * ONES), "gbk"),
    "korean": (f"주파수 스윕 190 ℃\n{SWEEP}\n" + rows(W, G), "cp949"),
    "wide korean": (f"시료\n스윕 190 ℃\n{SWEEP}\n" + rows(W, G), "utf-16-be"),
    "wide russian": (f"образец полиэтилена, 190 C\n{SWEEP}\n" + rows(W, G), "utf-16-le"),
}  # fmt: skip


@pytest.mark.parametrize("layout", SWEEPS)
def test_a_sweep_is_read_in_any_layout(layout):
    text, encoding = SWEEPS[layout]
    (curve,), said = read(text, encoding=encoding)
    assert is_the_sweep(curve)
    assert curve.temperature == pytest.approx(463.15)
    assert "no unit" not in said


def test_reptate_files_need_no_headings():
    (curve,), _ = read("Mw=9;T=-35;\n" + rows(W, G, COUNT, separator=" "), "a.tts")
    assert is_the_sweep(curve)
    assert curve.temperature == pytest.approx(238.15)
    head = "T=10;\nFreq\tG'\tG\"\tTemp\tEta*\nrad/s\tPa\tPa\t°C\tPa-s\n"
    assert is_the_sweep(read(head + rows(W, G, COUNT, separator="  "), "a.osc")[0][0])
    (curve,), _ = read("gdot=0.5;T=160\t\r" + rows(W, SIZE, **TAB), "a.uext")
    assert (curve.kind, curve.rate) == ("start-up of extension", 0.5)
    np.testing.assert_allclose(curve.y[:, 0], SIZE, rtol=1e-6)


SEVERAL = {
    "one column": f"{SWEEP},T (°C)\n" + rows(W, G, 170 * ONES) + rows(W, G, 190 + 0.01 * COUNT),
    "titles": f"170 °C\n{SWEEP}\n{rows(W, G)}\nT = 190.1 °C\n{rows(W, G)}",
    "bare titles": f"{SWEEP}\n170 C\n{rows(W, G)}190.1 C\n{rows(W, G)}",
    "side by side": f"170 °C,,,190.1 °C,,\n{SWEEP},{SWEEP}\n" + rows(W, G, W, G),
    "own columns": f"T (°C),{SWEEP},T (°C),{SWEEP}\n" + rows(170 * ONES, W, G, 190 * ONES, W, G),
    "in headings": "w (rad/s),G' 170C (Pa),G' 190C (Pa),G'' 170C (Pa),G'' 190C (Pa)\n"
    + rows(W, G[:, [0, 0, 1, 1]]),
}


@pytest.mark.parametrize("layout", SEVERAL)
def test_one_file_may_hold_several_temperatures(layout):
    curves, _ = read(SEVERAL[layout])
    assert all(map(is_the_sweep, curves))
    assert [curve.temperature for curve in curves] == pytest.approx([443.15, 463.2], abs=0.1)


def test_a_workbook_gives_a_curve_for_each_sheet():
    book = openpyxl.Workbook()
    book.active.append(["Operator", "Kim"])
    for title in ("Sweep 170C", "Sweep 190 °C"):
        sheet = book.create_sheet(title)
        for row in ([], [None, "Frequency", "G'", "G''"], [None, "Hz", "kPa", "kPa"]):
            sheet.append(row)
        for f, storage, loss in np.c_[HZ, G / 1e3]:
            sheet.append([None, f, storage, f"{loss:.6e}"])
    book.save("book.xlsx")
    curves, said = read(None, "book.xlsx")
    assert all(map(is_the_sweep, curves))
    assert [curve.temperature for curve in curves] == pytest.approx([443.15, 463.15])
    assert "sheet 'Sweep 170C', rows 4-24" in said


@pytest.mark.parametrize(
    ("name", "kelvin"),
    [
        ("ps-145c", 418.15),
        ("PI_-10C_a", 263.15),
        ("T-35C", 238.15),
        ("pe-300k", None),
        ("c12", None),
    ],
)
def test_a_name_may_give_the_temperature(name, kelvin):
    assert read(f"{SWEEP}\n{rows(W, G)}", f"{name}.csv")[0][0].temperature == pytest.approx(kelvin)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Shear rate (s-¹),Viscosity (cP)", (W, VISCOSITY * 1e3)),
        ("Shear rate （１/s）,Viscosity [Pa\ufffds]", (W, VISCOSITY)),
        ("Viscosity [P],Shear Rate [1/min]", (VISCOSITY * 10, W * 60)),
        ("γ̇ / s⁻¹,τ / kPa", (-W, -VISCOSITY * W / 1e3)),
        ("shear_rate_1/s,viscosity_mPas,Step time (s)", (W, VISCOSITY * 1e3, 30 * COUNT)),
    ],
)
def test_a_flow_curve_is_read_in_any_units(header, columns):
    (curve,), _ = read(f"{header}\n{rows(*columns)}")
    assert curve.kind == "flow curve"
    np.testing.assert_allclose(np.c_[curve.x, curve.y], np.c_[W, VISCOSITY * W], rtol=1e-5)


def test_start_ups_in_one_table_are_told_apart():
    body = "".join(rows(rate * ONES, W, VISCOSITY) for rate in (0.1, 3))
    curves, _ = read("Hencky rate (1/s),Time (s),Elongation viscosity (Pa.s)\n" + body)
    assert [(c.kind, c.rate) for c in curves] == [("start-up of extension", r) for r in (0.1, 3)]
    np.testing.assert_allclose(curves[1].y[:, 0], 3 * VISCOSITY, rtol=1e-6)
    (curve,), _ = read("Time (s),Hencky strain,Stress (Pa)\n" + rows(W, W / 4, SIZE))
    assert (curve.kind, curve.rate) == ("start-up of extension", pytest.approx(0.25))
    np.testing.assert_allclose(curve.x, W, rtol=1e-6)


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1,234", ".", 1234), ("1,234", ",", 1.234), ("1.234", ",", 1234), ("0,123", ".", 0.123),
        ("1.234,5", ".", 1234.5), ("1,234,567", ",", 1234567), ("1 234,5", ".", 1234.5),
        ("1'234.5", ".", 1234.5), ("1,234E+0003", ".", 1234), ("2.5D-01", ".", 0.25),
        ("1,23,4", ".", np.nan), ("<0.1", ".", np.nan),
    ],
)  # fmt: skip
def test_numbers(cell, mark, value):
    assert value_of(cell, mark) == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("unit", "si", "value"),
    [
        ("mPas", "Pa*s", 1e-3), ("cps", "Pa*s", 1e-3), ("P", "Pa*s", 0.1), ("KPA", "Pa", 1e3),
        ("dyn/cm2", "Pa", 0.1), ("psi", "Pa", 6894.757), ("deg C", "K", 274.15),
        ("F", "K", 255.9278), ("min-1", "1/s", 1 / 60), ("°", "rad", np.pi / 180), ("%", "1", 0.01),
    ],
)  # fmt: skip
def test_units_mean_what_they_do_on_a_rheometer(unit, si, value):
    assert units.to_si(1.0, units.spelled(unit), si) == pytest.approx(value)


@pytest.mark.parametrize("encoding", [*cells.CODE_PAGES, "utf-32"])
def test_the_symbols_survive_any_code_page(encoding):
    (curve,), _ = read(f"{SWEEP},T (°C)\n" + rows(W, G, 190 * ONES), encoding=encoding)
    assert is_the_sweep(curve) and curve.temperature == pytest.approx(463.15)


def test_the_rows_that_are_left_out_are_named():
    lines = rows(W, G).splitlines()
    lines[2] = f"{W[2]},n/a,3"
    lines[5] = f"{W[5]},-4,3"
    lines[10] = f"{W[10]},{G[10, 0] * 1000},{G[10, 1]}"
    lines[15] = f"{W[15]},12,345.6,{G[15, 1]}"
    (curve,), said = read("\n".join([SWEEP, *lines]))
    np.testing.assert_allclose(curve.y, np.delete(G, [2, 5, 10, 15], axis=0), rtol=1e-6)
    for line in (
        "4: a number is missing",
        "7: a number is zero",
        "12: it lies far",
        "17: it has 4",
    ):
        assert f"left out line {line}" in said


@pytest.mark.parametrize("first", ["NaN,7", ",7", "0.001,n/a", "#DIV/0!,7"])
@pytest.mark.parametrize("header", ["Shear rate,Stress", "rate (1/s),stress (Pa)"])
def test_a_first_row_with_a_gap_is_not_taken_for_a_title(header, first):
    (curve,), said = read(f"{header}\n{first}\n{rows(W, 3 * W**0.5)}")
    np.testing.assert_allclose(curve.x, W, rtol=1e-6)
    assert "left out line 2: a number is missing" in said


def test_units_that_are_assumed_are_announced():
    (curve,), said = read("Angular Frequency,Storage Modulus,Loss Modulus\n" + rows(W, G))
    assert is_the_sweep(curve)
    assert "gives no unit" in said


SETTLED = {  # the file, words of the message, and the flags that settle it
    "frequency": ("Frequency,G' (Pa),G'' (Pa)\n" + rows(HZ, G), "Hz or rad/s", "--unit 1=Hz"),
    "per second": ("f (1/s),G' (Pa),G'' (Pa)\n" + rows(W, G), "Hz or rad/s", "--unit f=rad/s"),
    "milli or mega": (
        "W (RAD/S),G' (MPA),G'' (MPA)\n" + rows(W, G / 1e6), "milli or mega", "--unit modulus=MPa",
    ),
    "unknown unit": ("w (rad/s),G' (Pa),G'' (kgf)\n" + rows(W, G), "column 3", "--unit 3=Pa"),
    "wrong kind": ("w (rad/s),G' (Pa),G'' (Pa s)\n" + rows(W, G), "column 3", "--unit 3=Pa"),
    "one unit": ("w (rad/s),G',G'' (kPa)\n" + rows(W, G / 1e3), "column 2", "--unit 2=kPa"),
    "unit in a title": ("In kPa\nw,G',G''\n" + rows(W, G / 1e3), "kPa", "--unit modulus=kPa"),
    "two units": (f"{SWEEP}\nrad/s,Pa,kPa\n" + rows(W, G), "Pa or kPa", "--unit 3=Pa"),
    "strange row of units": (
        "w,G',G''\nper s,kgf,kgf\n" + rows(W, G), "per s", "--unit w=rad/s --unit modulus=Pa",
    ),
    "swapped": (f"{SWEEP}\n" + rows(W, G[:, ::-1]), "swapped", "--column 2=Gpp --column 3=Gp"),
    "no headings": (rows(W, G), "no headings", "--column 1=omega --column 2=Gp --column 3=Gpp"),
    "unknown heading": (
        "w (rad/s),G' (Pa),Verlust (kPa)\n" + rows(W, G / [1, 1e3]), "Verlust (kPa)) is unknown",
        "--column Verlust=loss-modulus",
    ),
    "twice": (f"{SWEEP},G' (Pa)\n" + rows(W, G, 2 * G[:, 0]), "column 4", "--column 4=ignore"),
    "contradiction": (
        f"{SWEEP},Eta* (Pa.s)\n" + rows(HZ, G, SIZE / W), "0.159 times", "--unit omega=Hz",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", SETTLED)
def test_what_is_in_doubt_is_refused_until_a_flag_settles_it(case):
    text, words, flags = SETTLED[case]
    Path("data.csv").write_text(text, encoding="utf-8")
    message = refusal("data.csv")
    assert message.startswith("data.csv, line")
    assert words in message
    assert flags.split()[0] in message
    assert is_the_sweep(read(None, flags=flags)[0][0])


def test_a_comma_that_may_group_thousands_is_refused():
    text = "w (rad/s);G' (Pa);G'' (Pa)\n" + "".join(f"{k};{k},250;{k},500\n" for k in (1, 2, 4))
    Path("data.csv").write_text(text)
    assert "--decimal" in refusal("data.csv")
    assert read(None, decimal=".")[0][0].y[0, 0] == 1250
    assert read(None, decimal=",")[0][0].y[0, 0] == 1.25


FALLING = G[-1] / (1 + W[:, None])
REFUSED = {
    "amplitude sweep": f"{SWEEP},Strain (%)\n" + rows(ONES, FALLING, W),
    "an amplitude sweep": "Oscillation strain (%),G' (Pa),G'' (Pa)\n" + rows(W, FALLING),
    "as in an amplitude sweep": f"{SWEEP}\n" + rows(W, FALLING),
    "temperature sweep": f"{SWEEP},T (°C)\n" + rows(ONES, FALLING, 150 + COUNT),
    "line 1: the table is empty": f"{SWEEP}\n",
    "no row holds": "",
    "fewer than 3": f"{SWEEP}\n" + rows(W[:2], G[:2]),
    "no start-up from rest": "t (s),rate (1/s),stress (Pa)\n" + rows(200 + COUNT, ONES, SIZE),
    "states no rate": "t (s),stress (Pa)\n" + rows(W, SIZE),
    "under 3 headings": f"{SWEEP}\n" + rows(COUNT, W, G),
    "neither text nor": "\1\2\3\4" * 99,
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_holds_no_test_is_refused(words):
    Path("data.csv").write_text(REFUSED[words], encoding="utf-8")
    message = refusal("data.csv")
    assert message.startswith("data.csv")
    assert words in message


def test_a_file_has_a_limit_of_size(monkeypatch):
    monkeypatch.setattr(cells, "MAX_BYTES", 100)
    assert "limit" in refusal(save("data.csv", SWEEP, W, G))


def test_flags_choose_files_and_tables_and_must_apply():
    Path("two.csv").write_text(f"{SWEEP}\n{rows(W, G)}\n{SWEEP}\n{rows(W, 3 * G)}")
    assert "--table" in refusal("two.csv")
    assert "differs by a factor of 3" in refusal(save("one.csv", SWEEP, [*W, *W], [*G, *3 * G]))
    assert "applies to nothing" in refusal("two.csv", "--table", "1", "--unit", "other*:2=kPa")
    assert "tables 1 to 2" in refusal("two.csv", "--table", "3")
    fluid, _ = fit("two.csv", "--table", "two*:2")
    assert sum(mode["viscosity"] for mode in fluid["mode"]) == pytest.approx(32700, rel=1e-3)
