"""Models that Pyomo, PuLP and highspy write, programmes that HiGHS reads back, prices, and spreadsheets."""

import csv
from pathlib import Path

import highspy
import numpy as np
import openpyxl
import pandas as pd
import pulp
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

pytestmark = [pytest.mark.usefixtures("engine"), pytest.mark.filterwarnings("ignore")]

SHOPS, COST, LONG = ["a", "b", "c"], [2.0, 3.0, 4.5], "a_name_that_is_far_longer_than_eight_characters"
DEMAND = pd.DataFrame(np.random.default_rng(1).normal([20, 30, 10], 4, (40, 3)).round(2), columns=["da", "db", "dc"])


def with_pyomo(path):
    m = pyo.ConcreteModel()
    m.ship, m.trucks = pyo.Var(SHOPS, bounds=(0, None)), pyo.Var(within=pyo.NonNegativeIntegers)
    m.profit = pyo.Objective(expr=900 - sum(c * m.ship[s] for c, s in zip(COST, SHOPS, strict=True)) - 11 * m.trucks, sense=pyo.maximize)
    m.demand = pyo.Constraint(SHOPS, rule=lambda m, s: m.ship[s] >= 1)
    m.add_component(LONG, pyo.Constraint(expr=sum(m.ship.values()) <= 9 * m.trucks))
    m.band = pyo.Constraint(expr=pyo.inequality(-3, m.ship["a"] - m.ship["b"], 50))
    m.write(path, io_options={"symbolic_solver_labels": True})
    return "c_l_demand*"


def with_pulp(path):
    m = pulp.LpProblem("plan", pulp.LpMaximize)
    add = getattr(m, "add_variable", pulp.LpVariable)
    ship, trucks, one = [add(f"ship_{s}", 0) for s in SHOPS], add("trucks", 0, cat="Integer"), add("one", 1, 1)
    m += 900 * one - pulp.lpDot(COST, ship) - 11 * trucks  # PuLP writes no constant
    for s, own in zip(SHOPS, ship, strict=True):
        m += own >= 1, f"demand_{s}"
    m += pulp.lpSum(ship) <= 9 * trucks, LONG
    m += ship[0] - ship[1] >= -3
    (m.writeLP if path.endswith(".lp") else m.writeMPS)(path)
    return "demand_*"


def with_highspy(path):
    h = highspy.Highs()
    h.silent()
    ship, trucks = [h.addVariable(obj=-c, name=f"ship_{s}") for c, s in zip(COST, SHOPS, strict=True)], h.addIntegral(obj=-11, name="trucks")
    for s, own in zip(SHOPS, ship, strict=True):
        h.addConstr(own >= 1, name=f"demand_{s}")
    h.addConstr(sum(ship) <= 9 * trucks, name=LONG)
    h.addConstr(-3 <= ship[0] - ship[1] <= 50, name="band")
    h.addConstr(ship[2] <= np.inf, name="spare")
    h.changeObjectiveOffset(900)
    h.changeObjectiveSense(highspy.ObjSense.kMaximize)
    h.writeModel(path)
    return "demand_*"


def best_profit():
    demand, n = DEMAND.to_numpy(), len(DEMAND)
    rows = [LinearConstraint(np.r_[1, 1, 1, -9, np.zeros(n)], ub=0), LinearConstraint(np.r_[1, -1, np.zeros(n + 2)], -3, 50)]
    rows += [LinearConstraint(np.c_[np.tile(np.eye(4)[j], (n, 1)), 60 * np.eye(n)], demand[:, j]) for j in range(3)]
    rows.append(LinearConstraint(np.r_[np.zeros(4), np.ones(n)], ub=4))
    most = Bounds(0, np.r_[np.full(4, np.inf), np.ones(n)])
    return 900 - milp(np.r_[COST, 11, np.zeros(n)], constraints=rows, bounds=most, integrality=np.arange(n + 4) > 2, options={"mip_rel_gap": 0}).fun


def problem_on(file, pattern, more=""):
    chance = f'[[chance]]\nname = "served"\nrisk = 0.1\nrows = ["{pattern}"]'
    return f'[model]\nfile = "{file}"\nlimits = {{ "{pattern}" = "demand" }}\n{more}\n[random]\ndemand = {{ columns = "d*" }}\n{chance}'


@pytest.mark.parametrize("ending", [".lp", ".mps"])
@pytest.mark.parametrize("write", [with_pyomo, with_pulp, with_highspy])
def test_a_model_that_another_tool_wrote(package, write, ending):
    answer = package.solve(problem_on("plan" + ending, write("plan" + ending)), DEMAND, gap=1e-7)
    assert answer.objective == pytest.approx(best_profit(), rel=1e-6)
    assert answer.decisions["x"]["trucks"] % 1 == 0


def test_a_model_is_stored_with_its_dataset(package):
    text = problem_on("plan.mps", with_highspy("plan.mps")).replace('{ columns = "d*" }', '"normal([20, 30, 10], 4)"')
    Path("p.toml").write_text(text)
    stored = package.sample("p.toml", n=50, out="rows.arrow").table
    Path("plan.mps").unlink()
    pd.testing.assert_frame_equal(package.regenerate("rows.arrow").table, stored)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"c_l_demand*" =', '"demand_*" =', 'did you mean "c_l_demand'),
        ('"demand" }', '"demand[0:2]" }', r"matches 3 rows \(c_l_demand\(a\)_"),
        ('rows = ["c_l_demand*"]', 'rows = ["c_l_demand(a)_"]', r"c_l_demand\(b\)_ has a random limit"),
        ("plan.mps", "plan.gms", "must end in .mps or .lp"),
        ("plan.mps", "typo.mps", "shop"),
        ("plan.mps", "comma.mps", "the number -4,5"),
        ("plan.mps", "short.mps", "cut short"),
        ("plan.mps", "names.lp", "write the model as MPS"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(package, old, new, words):
    text = problem_on("plan.mps", with_pyomo("plan.mps"))
    Path("typo.mps").write_text(Path("plan.mps").read_text().replace("ship(a) c_l_demand(a)_", "ship(a) shop"))
    Path("comma.mps").write_text(Path("plan.mps").read_text().replace("4.5", "4,5"))
    Path("names.lp").write_text("minimize\n cost: ship_=1\nsubject to\n demand: ship_=1 >= 1\nend\n")  # as PuLP writes it
    Path("short.mps").write_text(Path("plan.mps").read_text().partition("BOUNDS")[0])
    with pytest.raises(package.Error, match=words):
        package.solve(text.replace(old, new), DEMAND)


def test_a_model_keeps_its_small_coefficients(package):
    Path("small.lp").write_text("minimize\n cost: 1e-10 joules\nsubject to\n demand_a: 1e-10 joules >= 1\nend\n")
    text = problem_on("small.lp", "demand_*").replace('"d*"', '"da"')
    assert package.solve(text, DEMAND).objective == pytest.approx(sorted(DEMAND.da)[-5])
    with pytest.raises(package.Error, match='there are "joules"'):
        package.solve("constraints = [\"x['heat'] >= 0\"]\n" + text, DEMAND)


def test_rows_that_a_writer_has_sorted_get_a_warning(package):
    rows = "".join(f" demand_d{shop}: x{shop} >= 0\n" for shop in "bac")
    Path("sorted.lp").write_text(f"minimize\n cost: xa + xb + xc\nsubject to\n{rows}end\n")
    with pytest.warns(package.Warning, match="demand_db gets the element da"):
        package.solve(problem_on("sorted.lp", "demand_*"), DEMAND)
    Path("sorted.lp").write_text(Path("sorted.lp").read_text().replace("_db", "_1").replace("_da", "_10").replace("_dc", "_2"))
    with pytest.warns(package.Warning, match="demand_10 gets the element db"):
        package.solve(problem_on("sorted.lp", "demand_*"), DEMAND)


def test_both_ends_of_a_range_hold(package):
    Path("band.mps").write_text(
        "NAME\nROWS\n N cost\n G demand\n G band\nCOLUMNS\n a cost 1 demand 1\n b band 1\nRHS\n rhs band 2\nRANGES\n r band 5\nENDATA\n"
    )
    text = problem_on("band.mps", "demand").replace('"d*"', '"da"')
    ends = [package.solve(f"minimize = \"x['a'] {sign} x['b']\"\n{text}", DEMAND).decisions["x"]["b"] for sign in "+-"]
    assert ends == pytest.approx([2, 7])


def read_back(path):
    h = highspy.Highs()
    h.silent()
    assert h.readModel(path) == highspy.HighsStatus.kOk
    h.setOptionValue("mip_rel_gap", 1e-7)
    h.run()
    assert h.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return h


LINEAR = ["blending", "dispatch", "facility", "staffing", "meancvar", "portfolio", "farmer", "capacity"]


@pytest.mark.parametrize(("name", "ending"), list(zip(LINEAR, [".mps", ".lp"] * 4, strict=True)))
def test_an_export_has_our_optimum(package, name, ending):
    Path("p.toml").write_text(package.example(name).text)
    package.sample("p.toml", n=60, out="rows.arrow")
    ours = package.solve("p.toml", "rows.arrow", gap=1e-7)
    package.export("p.toml", "rows.arrow", out="p" + ending)
    h = read_back("p" + ending)
    assert h.getObjectiveValue() == pytest.approx(ours.objective, rel=1e-5)
    assert any(column.startswith(next(iter(ours.decisions))) for column in h.getLp().col_names_)
    assert max(np.abs(h.getLp().a_matrix_.value_)) < 1000


def test_an_export_shrinks_a_large_m_and_takes_recourse_from_a_model(package):
    text = 'minimize = "x + 50*open"\nconstraints = ["x <= 1e9*open"]\n[decisions]\nx = { min = 0 }\nopen = { binary = true }\n'
    package.export(text + '[random]\nda = { column = "da" }\n[[chance]]\nrisk = 0.1\nhold = ["x >= da"]', DEMAND, out="m.lp")
    h = read_back("m.lp")
    assert h.getObjectiveValue() == pytest.approx(50 + sorted(DEMAND.da)[-5])
    assert max(np.abs(h.getLp().a_matrix_.value_)) < 100
    waiting = problem_on("plan.mps", with_highspy("plan.mps"), 'recourse = ["ship_*"]').partition("[[chance]]")[0]
    ships = DEMAND.assign(da=np.maximum(DEMAND.da, DEMAND.db - 3))
    expected = 900 - ships.mean() @ COST - 11 * np.ceil(ships.sum(axis=1).max() / 9)
    package.export(waiting, DEMAND, out="r.mps")
    assert package.solve(waiting, DEMAND).objective == pytest.approx(expected) == read_back("r.mps").getObjectiveValue()


WEIGHTS = 1 + np.arange(len(DEMAND)) % 3
UPPER = DEMAND.da > 20


@pytest.mark.parametrize(
    ("top", "hold", "more", "expected"),
    [
        ("", "1e-10*x >= 1e-10*da", "", sorted(DEMAND.da)[-5]),
        ("", "1e16*x >= 1e16*da", "", sorted(DEMAND.da)[-5]),
        ("", f"x >= log(da - {min(DEMAND.da) + 0.005})", "", np.log(sorted(DEMAND.da)[-4] - min(DEMAND.da) - 0.005)),
        ('weights = "w"', "x >= da", "", np.sort(np.repeat(DEMAND.da, WEIGHTS))[-1 - WEIGHTS.sum() // 10]),
        ("", "x >= da", 'by = "da > 20"', sorted(DEMAND.da)[-1 - UPPER.sum() // 10]),
        ('constraints = ["cvar(da - x, 0.9) <= 0"]', "x >= 0*da", "", np.mean(sorted(DEMAND.da)[-4:])),
    ],
    ids=["small", "large", "undefined", "weights", "groups", "cvar"],
)
def test_an_export_has_a_known_optimum(package, top, hold, more, expected):
    text = f'minimize = "x"\n{top}\ndecisions.x = {{ min = 0 }}\nrandom.da = {{ column = "da" }}\n[[chance]]\nrisk = 0.1\nhold = ["{hold}"]\n{more}'
    package.export(text, DEMAND.assign(w=WEIGHTS)).save("p.mps")
    assert read_back("p.mps").getObjectiveValue() == pytest.approx(expected, rel=1e-5)


def test_what_cannot_be_exported_is_refused(package):
    text = 'minimize = "x"\n[decisions]\nx = { min = 0 }\n[random]\nd = { columns = "d*" }\n[[chance]]\nrisk = 0.1\nhold = ["x >= d",\n "sqrt(x) >= d"]'
    with pytest.raises(package.Error, match="linear") as refusal:
        package.export(text, DEMAND, out="p.lp")
    assert (refusal.value.line, refusal.value.unsupported) == (9, True)
    with pytest.raises(package.Error, match="about 5200000 coefficients"):
        package.export(text.replace("sqrt(x)", "2*x"), DEMAND.sample(400_000, replace=True, ignore_index=True), out="p.lp")
    assert not Path("p.lp").exists()


PRICED = """{goal}
constraints = ["x[0] + x[1] <= most", "x[2] >= least", "x[0] - x[3] == gap", "x[1] <= 1000"{more}]
constants = {{ most = 70, least = 9, gap = 4 }}
random.d = {{ columns = "d*" }}
decisions.x = {{ size = 4, min = 0 }}
{rest}
[[chance]]
risk = 0.1
hold = ["{hold}"]
"""


@pytest.mark.parametrize(
    ("goal", "more", "rest", "hold", "tolerance"),
    [
        ('maximize = "3*x[0] + x[1] - 2*x[2] - x[3]"', "", "", "x[1] >= d[1]", 1e-6),
        ('minimize = "2*x[2] + x[3] - 3*x[0] - x[1] + 7*k"', ', "x[2] <= 20*k"', "decisions.k = { binary = true }", "x[1]*d[0] >= 20*d[1]", 1e-6),
        ('maximize = "30*sqrt(x[0]) + x[1] - x[2]^2 - x[3]"', "", "", "x[1] >= d[1]", 0.02),
        ('maximize = "3*y + x[1] - 2*x[2] - x[3]"', ', "y <= x[0]", "y <= 2*d[0]"', "decisions.y = { recourse = true }", "x[1] >= d[1]", 1e-6),
    ],
)
def test_prices_agree_with_finite_differences(package, goal, more, rest, hold, tolerance):
    text = PRICED.format(goal=goal, more=more, rest=rest, hold=hold)
    prices = package.solve(text, DEMAND).prices
    assert "x[1] <= 1000" not in prices
    for name, value, constraint in [("most", 70, "x[0] + x[1] <= most"), ("least", 9, "x[2] >= least"), ("gap", 4, "x[0] - x[3] == gap")]:
        low, high = (package.solve(text, DEMAND, set={name: value + step}).objective for step in (-0.01, 0.01))
        assert prices[constraint] == pytest.approx((high - low) / 0.02, rel=tolerance)


def test_a_constraint_on_whole_decisions_has_the_price_0(package):
    text = """minimize = "ship[0] + 2*ship[1] + 3*ship[2] + 5*trucks"
    constraints = ["ship <= 20*open", "sum(open) <= 2*trucks"]
    decisions = { ship = { size = 3, min = 0 }, open = { size = 3, binary = true }, trucks = { integer = true, min = 0 }, r = { sees = "da" } }
    random.da = { column = "da" }
    chance = [{ risk = 0.1, hold = ["sum(ship) >= r", "r >= da"] }]"""
    prices = package.solve(text, DEMAND).prices
    assert (prices["sum(open) <= 2*trucks"], prices["ship <= 20*open [0]"]) == (0, pytest.approx(-1))


SHEET = """minimize = "sum(cost*ship[0]) + 2*sum(ship[1]) + sum(spare) + level"
constraints = ["spare >= 1", "ship[0] <= 5", "level >= -2.5"]
constants.cost = [1, 2, 3]
tables.shops = { file = "shops.csv", key = "shop" }
tables.plants = { file = "plants.csv", key = ["land", "plant"] }
decisions.ship = { over = ["plants", "shops"], min = 0 }
decisions.spare = { over = "shops" }
decisions.level = {}
random.d = { columns = "d*" }
[[chance]]
name = "=served"
risk = 0.05
hold = ["ship[0] + ship[1] >= d"]
"""


@pytest.fixture
def keyed(package):
    Path("shops.csv").write_text('shop\n=1+1\n007\n"Ústí, east"\n', "utf-8")
    Path("plants.csv").write_text("land,plant\nCZ,North\nCZ,South\n")
    return package


def test_an_edited_workbook_is_validated(keyed):
    answer = keyed.solve(SHEET, DEMAND, out="answer.xlsx", risk=0.1)
    book = openpyxl.load_workbook("answer.xlsx")
    assert not [cell for page in book for row in page.iter_rows() for cell in row if cell.data_type == "f"]
    assert book["Verdict"]["B1"].value.startswith(answer.message)
    matrix = pd.read_excel("answer.xlsx", "ship", index_col=0)
    assert (list(matrix.index), list(matrix.columns)) == (["CZ, North", "CZ, South"], ["=1+1", "007", "Ústí, east"])
    assert matrix.to_numpy() == pytest.approx(answer.decisions["ship"].to_numpy(), rel=1e-15)
    same = keyed.validate(SHEET, "answer.xlsx", DEMAND)
    assert (same.objective, same.seen, same.chance[0].risk, same.chance[0].failures) == (answer.objective, 40, 0.1, answer.chance[0].failures)
    book["ship"]["B3"] = "=B2+40"
    book.save("answer.xlsx")
    assert keyed.validate(SHEET, "answer.xlsx", DEMAND).objective == pytest.approx(answer.objective + 2 * (45 - matrix.iloc[1, 0]))
    book["ship"]["C3"] = "lots"
    book.save("answer.xlsx")
    with pytest.raises(keyed.Error, match='sheet "ship", row 3 has lots'):
        keyed.validate(SHEET, "answer.xlsx", DEMAND)


def test_keys_that_a_format_cannot_spell_stay_apart_in_an_export(keyed):
    Path("shops.csv").write_text("shop\n東\n西\n南\n", "utf-8")
    keyed.export(SHEET, DEMAND, out="p.lp")
    h = read_back("p.lp")
    assert h.getObjectiveValue() == pytest.approx(keyed.solve(SHEET, DEMAND, gap=1e-7).objective)
    assert len({name for name in h.getLp().col_names_ if name.startswith("spare")}) == 3


def test_a_matrix_goes_back_by_its_labels(keyed):
    answer = keyed.solve(SHEET, DEMAND)
    answer.decisions["ship"] = answer.decisions["ship"].iloc[::-1, ::-1]
    assert keyed.validate(SHEET, answer, DEMAND).objective == answer.objective


def test_a_workbook_that_was_saved_with_15_digits_fails_in_the_same_rows(keyed):
    thirds = DEMAND / 3
    answer = keyed.solve(SHEET, thirds, out="answer.xlsx")
    book = openpyxl.load_workbook("answer.xlsx")
    cells = [cell for row in book["ship"]["B2:D3"] for cell in row]
    assert [cell.value for cell in cells] == list(answer.decisions["ship"].to_numpy().flat)
    for cell in cells:
        cell.value = float(f"{cell.value * (1 - 4e-15):.15g}")
    book.save("answer.xlsx")
    same = keyed.validate(SHEET, "answer.xlsx", thirds)
    assert (same.objective, same.chance[0].failures) == (answer.objective, answer.chance[0].failures)


def test_a_csv_answer_survives_sorting_and_a_spreadsheets_habits(keyed):
    answer = keyed.solve(SHEET, DEMAND, out="answer.csv")
    rows = list(csv.reader(Path("answer.csv").read_text("utf-8-sig").splitlines()))
    assert not [cell for row in rows for cell in row if cell.startswith("=")]
    rows[-2:] = rows[:-3:-1]
    with open("edited.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=";").writerows([cell.replace(".", ",") for cell in row] for row in rows)
    Path("typed.csv").write_text("".join(", ".join(f'"{cell}"' for cell in row) + "\n" for row in rows if any(row)), "utf-8")
    for path in ("answer.csv", "edited.csv", "typed.csv"):
        assert keyed.validate(SHEET, path, DEMAND).objective == answer.objective
    Path("thousand.csv").write_text(Path("edited.csv").read_text("utf-8").replace(";-2,5", ";1.500"), "utf-8")
    with pytest.raises(keyed.Error, match="1.500, which could be read in two ways"):
        keyed.validate(SHEET, "thousand.csv", DEMAND)
    Path("seven.csv").write_text(Path("answer.csv").read_text("utf-8").replace("007", "7"), "utf-8")
    with pytest.raises(keyed.Error, match='North, 007", and has one for "CZ, North, 7"'):
        keyed.validate(SHEET, "seven.csv", DEMAND)
    Path("twice.csv").write_text(Path("answer.csv").read_text("utf-8").replace("spare,007", "spare,'=1+1"), "utf-8")
    with pytest.raises(keyed.Error, match=r"gives spare =1\+1 again"):
        keyed.validate(SHEET, "twice.csv", DEMAND)
    Path("short.csv").write_text("".join(line for line in Path("answer.csv").read_text("utf-8").splitlines(True) if not line.startswith("spare,007")), "utf-8")
    with pytest.raises(keyed.Error, match='no value of spare for "007"'):
        keyed.validate(SHEET, "short.csv", DEMAND)
    ran = keyed.run(SHEET, DEMAND, holdout=0, out="out")
    assert keyed.validate(SHEET, "out/decisions.csv", DEMAND).objective == ran.objective
    keyed.solve(SHEET, DEMAND, out="answer.txt")
    Path("answer.txt").rename("json.xlsx")  # as earlier releases wrote it
    assert keyed.validate(SHEET, "json.xlsx", DEMAND).objective == answer.objective
