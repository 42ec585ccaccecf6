"""Sweeps over a user's class, file or function, against single runs and closed forms."""

import functools
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
from distributed import Client, LocalCluster
from matplotlib.figure import Figure
from support import DATA, codes
from tenpy.models.spins import SpinModel
from tenpy.networks.site import SpinHalfSite
from tenpy.tools import hdf5_io

import mps_eh as eh
from mps_eh.output.tables import csv_rows
from mps_eh.sweeps.digest import Digests

LADDER = {"lattice": "Ladder", "L": 3}
LEG = {"leg": 0, "basis": "xxz", "reach": 1, "solver": "ed", "method": "projection"}
FIELD = {"subsystem": [0], "basis": {"h": [(1.0, [("Sz", 0)])]}, "method": "projection"}
YAML = "model_class: SpinModel\nmodel_params: {lattice: Ladder, L: 3, Jx: 1e0, Jy: 10e-1}\n"


def pair(field):
    """Two spins, of which the first has H_E = field Sz."""
    return eh.tenpy_io.from_vector([0, np.exp(-field / 4), np.exp(field / 4), 0], SpinHalfSite("Sz"))


def fields(points):
    return [round(point.couplings[0], 9) for point in points]


def stamps(folder):
    return {file.name: file.stat().st_mtime_ns for file in folder.iterdir()}


def lines(ax):
    return [bars.lines[0].get_xydata().round(9).tolist() for bars in ax.containers]


def test_a_class_gives_what_single_runs_give_and_resumes(tmp_path, answers):
    points = eh.sweep(SpinModel, tmp_path, params=LADDER, vary={"Jz": np.linspace(0.1, 0.5, 3)}, **LEG)
    singles = [eh.reconstruct(SpinModel(LADDER | {"Jz": jz}), **LEG) for jz in (0.1, 0.3, 0.5)]
    np.testing.assert_allclose([p.couplings for p in points], [s.couplings for s in singles], atol=1e-9)
    before = stamps(tmp_path)
    eh.sweep(SpinModel, tmp_path, params=LADDER, vary={"Jz": [0.5, 0.3, 2]}, **LEG)
    assert ["unchanged" in answer for answer in answers[3:]] == [True, True, False]
    assert before.items() < stamps(tmp_path).items()
    frame = eh.load_sweep(tmp_path).to_pandas()
    np.testing.assert_allclose(frame["Jz"], [0.1, 0.3, 0.5, 2])
    assert "fingerprint" not in frame


def test_a_stored_folder_resumes(tmp_path, answers):
    folder = shutil.copytree(DATA / "own_sweep", tmp_path / "scan")
    assert len(eh.sweep(SpinModel, folder, params=LADDER, vary={"Jz": [0.5, 1]}, **LEG)) == 2
    assert ["unchanged" in answer for answer in answers] == [True, True]


SCRIPT = """
import sys, functools, numpy as np, mps_eh as eh, helpers
from tenpy.networks.site import SpinHalfSite
from tenpy.models.spins import SpinModel
helpers.FACTOR = float(sys.argv[1])

@functools.cache
def site():
    print("a function may print")
    return SpinHalfSite("Sz")

def state(h):
    h = helpers.scaled(h)
    return eh.tenpy_io.from_vector([0, np.exp(-h / 4), np.exp(h / 4), 0], site())

class Own(SpinModel):
    def init_terms(self, params):
        super().init_terms(params)
        self.add_onsite(params.get("h", 0.0) * helpers.FACTOR, 0, "Sz")

basis = {"h": [(1.0, [("Sz", 0)])]}
points = eh.sweep(state, "scan", vary={"h": [1, 2]}, subsystem=[0], basis=basis, method="projection", workers=1)
print([round(float(point.couplings[0]), 9) for point in points])
if len(sys.argv) > 2:
    keywords = {"leg": 0, "basis": "xxz,field-z", "solver": "ed"}
    (point,) = eh.sweep(Own, params={"lattice": "Ladder", "L": 3}, vary={"h": [0.1]}, workers=1, **keywords)
    assert abs(point.energy - eh.reconstruct(Own({"lattice": "Ladder", "L": 3, "h": 0.1}), **keywords).energy) < 1e-9
"""


def test_a_script_resumes_in_another_process_until_a_helper_changes(tmp_path):
    def run(*words):
        command = [sys.executable, "script.py", *words]
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout.strip()

    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "helpers.py").write_text("FACTOR = 7\ndef scaled(h):\n    return FACTOR * h\n")
    assert run("1") == "[1.0, 2.0]"
    before = stamps(tmp_path / "scan")
    (tmp_path / "script.py").write_text("# a comment moves every line\n" + SCRIPT)
    assert run("1") == "[1.0, 2.0]"
    assert stamps(tmp_path / "scan") == before
    assert run("3", "and a class") == "[3.0, 6.0]"
    assert before.items() < stamps(tmp_path / "scan").items()


VERSIONS = [
    "def f(h): return pair({} * h)",
    "def f(h, c={}): return pair(c * h)",
    "def f(h, *, c={}): return pair(c * h)",
    "C = {}\ndef f(h): return pair(C * h)",
    "C = np.array([{}])\ndef f(h): return pair([C[0] * x for x in [h]][0])",
    "def g(h): return {} * h\ndef f(h): return pair(g(h))",
    "f = (lambda c: lambda h: pair(c * h))({})",
    "f = functools.partial(lambda c, h: pair(c * h), {})",
    "@functools.cache\ndef g(): return {}\ndef f(h): return pair(g() * h)",
    "class A:\n  c = {}\nclass B(A):\n  def __call__(self, h): return pair(self.c * h)\nf = B()",
    "class A:\n  @functools.cached_property\n  def c(self): return {}\nf = lambda h: pair(A().c * h)",
    "class A:\n  def f(self, h): return pair({} * h)\nf = A().f",
    "g = np.vectorize(lambda h: {} * h)\ndef f(h): return pair(g(h))",
    "import dataclasses\n@dataclasses.dataclass\nclass A:\n  c: int\na = A({})\ndef f(h): return pair(a.c * h)",
]


@pytest.mark.parametrize("text", VERSIONS)
def test_a_changed_function_is_computed_again_and_the_same_one_is_not(text, tmp_path, answers):
    for factor in (2, 3, 2):
        names = {"__name__": "__main__", "pair": pair, "np": np, "functools": functools}
        exec(text.format(factor), names)
        assert fields(eh.sweep(names["f"], tmp_path, vary={"h": [0.5]}, **FIELD)) == [factor / 2]
    assert sum("unchanged" not in answer for answer in answers) == 2


def test_of_the_stored_states_only_one_is_built_again(tmp_path, answers):
    for values in ([1, 2], [1, 2, 3], [1, 2, 3]):
        assert fields(eh.sweep(pair, tmp_path, vary={"field": values}, **FIELD)) == values
    assert ["unchanged" in answer for answer in answers] == [False, False, True, False, True]


def test_a_function_that_reads_a_file_follows_the_file(tmp_path, answers):
    file, folder = tmp_path / "field.npy", tmp_path / "scan"

    def run():
        return eh.sweep(lambda h: pair(h * np.load(file)), folder, vary={"h": [1]}, **FIELD)

    for value in (1, 2):
        np.save(file, value)
        assert fields(run()) == [value]
    file.unlink()
    assert (len(run()), len(eh.load_sweep(folder).failures)) == (0, 1)
    np.save(file, 1)
    assert fields(run()) == [1]
    assert "unchanged" in answers[-1]
    stored = eh.load_sweep(folder)
    assert (fields(stored), stored.failures) == ([1], [])
    np.save(file, 2)  # earlier releases left both results in the folder, and a plot keeps those apart
    stored = [*stored, *run()]
    assert sorted(lines(eh.plots.couplings(stored, Figure().subplots(), against="h", quantity="couplings"))) == [
        [[1, 1]],
        [[1, 2]],
    ]


@pytest.mark.parametrize(
    ("line", "complete"),
    [
        ("import elsewhere", False),
        ("import scipy.linalg, math", True),
        ("return list(open('h.txt'))", False),
        ("return list(open(str('a')))", False),
        ("open('log', 'a').write(next(open('h.txt')))", False),
        ("open('log', 'a').write('called')", True),
        ("return get('h.npy')", False),
        ("return os.environ['H']", False),
    ],
)
def test_code_that_depends_on_the_outside_is_recognised(line, complete, tmp_path, monkeypatch):
    (tmp_path / "elsewhere.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    names, digests = {"__name__": "__main__", "get": np.load}, Digests()
    exec(f"def f():\n  {line}", names)
    digests.of(names["f"])
    assert digests.complete == complete


def test_a_class_follows_its_globals_after_a_sweep_in_its_own_process(tmp_path, answers):
    names = {"__name__": "__main__", "SpinModel": SpinModel}
    exec("class Own(SpinModel):\n  def __init__(self, params): super().__init__(params | {'Jz': JZ})", names)
    for jz in (1, 2):
        names["JZ"] = jz
        (point,) = eh.sweep(names["Own"], tmp_path, params=LADDER, **LEG)
        assert point.energy == pytest.approx(eh.reconstruct(SpinModel(LADDER | {"Jz": jz}), **LEG).energy)


def test_points_do_not_see_what_others_did_and_one_failure_stops_none(tmp_path, answers):
    seen = []

    def state(h):
        seen.append(h)
        return sys.exit("no such h") if h == 2 else pair(sum(seen))

    points = eh.sweep(state, tmp_path, vary={"h": [1, 2, 3]}, **FIELD)
    assert fields(points) == [1, 3]
    assert "failed: h = 2: SystemExit: no such h" in repr(eh.load_sweep(tmp_path))
    assert [row["h"] for row in csv_rows(eh.load_sweep(tmp_path).to_csv())] == ["1", "2", "3"]


def test_on_dask(tmp_path):
    layout = {"n_workers": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**layout, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as local, Client(local) as made:
        assert fields(eh.sweep(lambda h: pair(2 * h), tmp_path, vary={"h": [1, 2]}, client=made, **FIELD)) == [2, 4]
    assert fields(eh.load_sweep(tmp_path)) == [2, 4]


@pytest.mark.parametrize("name", ["theta", "length", "scale", "model", "h", "failure"])
def test_a_parameter_keeps_its_name(name, tmp_path, answers):
    eh.sweep(lambda **given: pair(given[name] / 2), tmp_path, vary={name: [4, 2]}, **FIELD)
    points = eh.load_sweep(tmp_path)
    frame = points.to_pandas()
    assert frame[name].tolist() == [2, 4]
    np.testing.assert_allclose(frame["coupling_h"], [1, 2])
    np.testing.assert_allclose(frame["result_scale" if name == "scale" else "scale"], [1, 2])
    assert frame["operator_h" if name == "h" else "h"].tolist() == [1, 1]
    assert frame["input_length" if name == "length" else "length"].tolist() == [1, 1]
    ax = eh.plots.couplings(points, Figure().subplots(), against=name, quantity="couplings")
    assert (lines(ax), ax.get_xlabel()) == ([[[2, 1], [4, 2]]], name)


def test_text_stays_text(tmp_path, answers, cli):
    words, folder = ["../../up", "=1+1", r"$\nonsense{$", "é" * 300], tmp_path / "a" / "b"
    eh.sweep(lambda word: pair(1 + words.index(word)), folder, vary={"word": words}, **FIELD)
    assert [file.parent for file in tmp_path.rglob("*.json")] == [folder] * 4
    assert {row["word"] for row in csv_rows(cli("show --csv", folder)[1])} == {*words, "'=1+1"} - {"=1+1"}
    ax = eh.plots.couplings(eh.load_sweep(folder)[:3], Figure().subplots(), against="word")
    ax.figure.savefig(tmp_path / "words.png")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == [r"\$\nonsense{\$", "../../up", "=1+1"]


def test_results_saved_by_hand_know_their_parameters(tmp_path, cli):
    for number, (jz, length) in enumerate([(2, 3), (1, 3), (2, 4), (1, 4), (1, 2)]):
        eh.reconstruct(SpinModel(LADDER | {"Jz": jz, "L": length}), **LEG).save(tmp_path / f"{number}.json")
    points = eh.load_sweep(tmp_path)
    assert points.to_pandas()[["L", "Jz"]].values.tolist() == [[2, 1], [3, 1], [3, 2], [4, 1], [4, 2]]
    for against, places in (("Jz", [[1], [1, 2], [1, 2]]), ("L", [[2, 3, 4], [3, 4]])):
        ax = eh.plots.couplings(points, Figure().subplots(), against=against, labels=["Jzz1"])
        assert [[x for x, _ in line] for line in lines(ax)] == places
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Jz = 1", "Jz = 2"]
    assert len(lines(eh.plots.couplings_vs_length(points, Figure().subplots(), labels=["Jzz1"]))) == 2
    assert "no parameter 'Jq'" in cli("plot --against Jq", tmp_path, "--output", tmp_path / "a.png")[2]
    with pytest.raises(eh.InputError, match="differ in Jz"):
        eh.extrapolate(points)
    assert len(eh.extrapolate([p for p in points if p.input["model_params"]["Jz"] == 1]).results) == 3


def test_keywords_may_follow_the_size(answers):
    keywords = {"basis": "heisenberg", "reach": 1, "solver": "ed", "boundary": "open"}
    points = eh.sweep(SpinModel, vary={"L": [6, 8]}, subsystem=lambda L: range(L // 2), **keywords)
    exact = [eh.reconstruct(eh.Chain(n, boundary="open"), solver="ed").energy for n in (3, 4)]
    assert [point.input["subsystem"] for point in points] == [[0, 1, 2], [0, 1, 2, 3]]
    np.testing.assert_allclose([point.energy for point in points], exact)


def test_a_built_in_model_takes_vary_and_may_come_from_a_function(answers):
    usual = eh.sweep(eh.Ladder, length=4, theta=[1.1, 1.2], solver="ed")
    by_name = eh.sweep(eh.Ladder, params={"length": 4}, vary={"theta": [1.1, 1.2]}, solver="ed")
    by_function = eh.sweep(lambda x: eh.Ladder(4, 1 + x), vary={"x": [0.1, 0.2]}, solver="ed")
    assert fields(usual) == fields(by_name) == fields(by_function)
    assert len(lines(eh.plots.couplings(by_function, Figure().subplots(), against="x"))) == 1


def test_a_yaml_file_from_the_command_line(tmp_path, cli, answers):
    (file := tmp_path / "model.yml").write_text(YAML)
    options = "--leg 0 --basis xxz --reach 1 --solver ed --method projection --output"
    assert cli("sweep", file, "--vary Jz=-0.5:1.5:3 --vary L=3:4:2", options, tmp_path / "scan")[0] == 0
    points = eh.load_sweep(tmp_path / "scan")
    assert [(p.input["params"]["Jz"], p.input["length"]) for p in points][1:4] == [(-0.5, 4), (0.5, 3), (0.5, 4)]
    np.testing.assert_allclose(points[2].couplings, eh.reconstruct(SpinModel(LADDER | {"Jz": 0.5}), **LEG).couplings)
    eh.sweep(file, tmp_path / "scan", vary={"Jz": [0.5]}, **LEG)
    assert "unchanged" in answers[-1]
    assert cli("plot", tmp_path / "scan", "--against Jz --output", tmp_path / "scan.png")[0] == 0


def test_a_point_without_the_search_is_another_point(tmp_path, cli, answers):
    start = "initial_state_params: {method: lat_product_state, product_state: [[up, down]]}\n"
    (file := tmp_path / "model.yml").write_text(YAML + start)
    for switch in ("--no-search", ""):
        cli("sweep", file, "--leg 0 --basis xxz --reach 1 --no-fidelity", switch, "--output", tmp_path / "scan")
    assert sorted("no_search" in codes(point) for point in eh.load_sweep(tmp_path / "scan")) == [False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (YAML.replace("1e0", """!py_eval "open('ran', 'w')\""""), "could run code"),
        (YAML + "x: !!python/object/apply:os.mkdir [ran]", "could run code"),
        (YAML + "initial_state_params: {method: fill_where, fill_where: \"open('ran', 'w')\"}", "no product state"),
        (YAML + "model_class: SpinChain", "twice"),
        (YAML + "x: &x [*x]", "aliases"),
        ("model_class: Nothing", "--import"),
        ("[1, 2", "not valid YAML"),
        ("", "no model_class"),
    ],
)
def test_a_bad_file_is_refused_and_runs_nothing(text, message, tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.yml").write_text(text)
    status, _, error = cli("sweep model.yml --vary Jz=1,2 --leg 0 --output scan")
    assert (status, message in error) == (2, True)
    assert [file.name for file in tmp_path.iterdir()] == ["model.yml"]


LOCK = threading.Lock()


@pytest.mark.parametrize(
    ("source", "keywords", "message"),
    [
        (SpinModel, {"vary": {"Jzz": [1, 2]}}, "does not read the parameter 'Jzz'"),
        (SpinModel, {"vary": {"Jz": []}}, "no values"),
        (SpinModel, {"vary": [1, 2]}, "not a mapping"),
        (SpinModel, {"vary": {"Jz": range(10**12)}}, "points"),
        (SpinModel, {"vary": {"lattice": ["Nothing"]}}, "cannot be built"),
        (SpinModel, {"leg": 5}, "leg 5"),
        (SpinModel, {"basis": None}, "no default basis"),
        (SpinModel, {"theta": 1.0}, "built-in"),
        (pair, {"params": None, "vary": {"time": [1]}}, "cannot be called"),
        (lambda: LOCK, {"params": None}, "cannot be sent"),
        (eh.Ladder, {"params": {"length": 4, "theta": 1.0}}, "'leg' does not apply"),
    ],
)
def test_bad_input_is_refused_before_a_folder_is_made(source, keywords, message, tmp_path):
    with pytest.raises(eh.InputError, match=message):
        eh.sweep(source, tmp_path / "scan", **{"params": LADDER} | LEG | keywords)
    assert not list(tmp_path.iterdir())


def test_a_fixed_parameter_that_is_not_read_is_warned_of(answers):
    assert "unused_parameter" in codes(eh.sweep(SpinModel, params=LADDER | {"Jzz": 2}, **LEG)[0])


def test_several_saved_runs_go_into_one_folder(tmp_path, cli, answers):
    def save(name, field):
        run = {"model_class": "SpinChain", "model_params": {"L": 2, "hz": field}}
        hdf5_io.save({"psi": pair(field), "simulation_parameters": run}, str(tmp_path / name))

    def fit():
        files = sorted(tmp_path.glob("*.h5"))
        return cli("fit", *files, "--subsystem 0 --basis field-z --method projection --output", tmp_path / "scan")[0]

    save("a.h5", 2.0)
    save("b.h5", 1.0)
    (tmp_path / "c.h5").write_text("damaged")
    assert fit() == 3
    save("c.h5", 3.0)
    assert fit() == 0
    assert ["unchanged" in answer for answer in answers[3:]] == [True, True, False]
    points = eh.load_sweep(tmp_path / "scan")
    assert (fields(points), points.to_pandas()["hz"].tolist(), points.failures) == ([1, 2, 3], [1, 2, 3], [])
    assert len(lines(eh.plots.couplings(points, Figure().subplots(), against="hz"))) == 1
    save("a.h5", 4.0)
    fit()
    assert fields(eh.load_sweep(tmp_path / "scan")) == [1, 3, 4]
