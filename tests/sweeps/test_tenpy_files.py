"""A TeNPy file means what it means to TeNPy's own simulations, and a mistake in it is named."""

import copy
import gc
import warnings

import numpy as np
import pytest
import tenpy
import yaml
from support import codes
from tenpy.models.lattice import Chain
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.models.spins import SpinChain, SpinModel
from tenpy.models.xxz_chain import XXZChain
from tenpy.networks.site import SpinHalfSite

import mps_eh as eh

SITE = {"subsystem": [0], "basis": "field-z", "method": "projection"}
EXACT = SITE | {"solver": "ed"}
OPTIONS = "--subsystem 0 --basis field-z --method projection --solver ed --output scan"
ISING = "model_class: TFIChain\nmodel_params: {L: 4, g: 1.5}\n"
SPINS = "model_class: SpinChain\nmodel_params:\n  L: 4\n  hz: 0.1\n"
NEEL = "initial_state_params: {method: lat_product_state, product_state: [[up], [down]]}\n"


class OwnDisorder(SpinChain):
    def init_terms(self, params):
        super().init_terms(params)
        self.add_onsite(self.rng.uniform(-0.3, 0.3, self.lat.Ls), 0, "Sz")


class GlobalDisorder(SpinChain):
    def init_terms(self, params):
        super().init_terms(params)
        self.add_onsite(np.random.uniform(-0.3, 0.3, self.lat.Ls), 0, "Sz")


class PlainChain(CouplingModel, MPOModel):
    """It takes a dictionary, and keeps no options."""

    def __init__(self, params):
        lattice = Chain(4, SpinHalfSite("Sz"))
        CouplingModel.__init__(self, lattice)
        self.add_terms(params)
        MPOModel.__init__(self, lattice, self.calc_H_MPO())

    def add_terms(self, params):
        self.add_coupling(params.get("Jz", 1.0), 0, "Sz", 0, "Sz", 1)
        self.add_coupling(1.0 if params.get("strong") else 0.5, 0, "Sp", 0, "Sm", 1, plus_hc=True)
        self.add_onsite([-0.3, 0, 0, 0], 0, "Sz")


class ConfigChain(PlainChain):
    """It needs the `Config` that a simulation gives it."""

    def add_terms(self, params):
        super().add_terms({"Jz": params.get("Jz", 1.0, "real")})


class ComplexHopping(PlainChain):
    def add_terms(self, params):
        super().add_terms({})
        self.add_coupling(params["t"], 0, "Sp", 0, "Sm", 2, plus_hc=True)


@pytest.fixture
def sweep(tmp_path, monkeypatch, answers):
    monkeypatch.chdir(tmp_path)

    def run(text, **keywords):
        (tmp_path / "model.yml").write_text(text)
        return eh.sweep("model.yml", "scan", **EXACT | keywords)

    run.write = (tmp_path / "model.yml").write_text
    return run


def energies(points):
    assert not points.failures
    return [point.energy for point in points]


def lowest(model):
    exact = tenpy.ExactDiag(model)
    exact.build_full_H_from_mpo()
    exact.full_diagonalization()
    return exact.E.min()


def by_tenpy(text):
    """The ground-state energy of each model that TeNPy's own simulations build."""
    found = []
    gc.collect()  # the copies of a class that a sweep has made in this process

    class OnlyModel(tenpy.Simulation):
        def run(self):
            self.init_model()
            found.append(lowest(self.model))
            self.engine = self

        def get_resume_data(self, **_):
            return None

    options = tenpy.load_yaml_with_py_eval(yaml_content=text)
    options |= {"simulation_class": OnlyModel, "simulation_class_kwargs": {"setup_logging": False}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if "sequential" in options:
            tenpy.run_seq_simulations(collect_results_in_memory=True, **copy.deepcopy(options))
        else:
            tenpy.run_simulation(**options)
    return found


def messages(points):
    return " ".join(notice["message"] for notice in points[0].warnings if notice["code"] == "ignored_key")


@pytest.mark.parametrize(
    "text",
    [
        ISING.replace("1.5", "[1.5, 3.0]") + "sequential: {recursive_keys: [model_params.g]}",
        ISING + "sequential: {recursive_keys: [model_params.g, model_params.L], value_lists: [[2, 3], [4, 6]]}",
        ISING + "sequential: {recursive_keys: [model_params.g], value_lists: [[0.5, 1, 2]], index: 1}",
        ISING + "sequential: {recursive_keys: [model_params.g], value_lists: [[[1, 2], [2, 3]]]}",
        "model_class: OwnDisorder\nmodel_params: {L: 4}\nrandom_seed: [1, 2]\n"
        "sequential: {recursive_keys: [random_seed]}",
        "model_class: OwnDisorder\nmodel_params: {L: 4}\nrandom_seed: 0",
        "model_class: OwnDisorder\nmodel_params: {L: 4, random_seed: 3}\nrandom_seed: 5",
        "model_class: GlobalDisorder\nmodel_params: {L: 4, random_seed: 3}\nrandom_seed: 5",
        "model_class: ConfigChain\nmodel_params: {Jz: 2}",
        SPINS + "  Jz: !!python/float 1.5\n  conserve: !!python/none ''\n  Jx: !!python/float 1",
        "model_class: ComplexHopping\nmodel_params: {t: !!python/complex 0.3+0.4j}",
        SPINS + "  lattice: !!python/name:tenpy.models.lattice.Chain",
        SPINS + "algorithm_params: {trunc_params: {chi_max: !py_eval '2**5'}}",
    ],
)
def test_the_points_are_the_runs_of_tenpy(text, sweep):
    points = sweep(text)
    np.testing.assert_allclose(energies(points), by_tenpy(text), atol=1e-10)
    assert not {"ignored_key", "unused_parameter"} & set(codes(points[0]))


@pytest.mark.parametrize(
    "runs", ["sequential: {recursive_keys: [%s]}", "job_config: {change_parameters: {recursive_keys: [%s]}}"]
)
def test_a_listed_field_of_the_infinite_chain_does_not_alternate(runs, sweep):
    text = "model_class: TFIChain\nmodel_params: {L: 2, bc_MPS: infinite, g: [1.5, 3.0]}\n" + runs % "model_params.g"
    points = sweep(text, solver="mps", repeat=False)
    k = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    moments = [np.mean((g + np.cos(k)) / abs(g + np.exp(1j * k))) for g in (1.5, 3.0)]  # <sigma_z>
    np.testing.assert_allclose([point.couplings[0] for point in points], -2 * np.arctanh(moments), atol=1e-3)


@pytest.mark.parametrize(
    ("expansion", "pairs"), [("product", [(2, 0.5), (2, 1), (3, 0.5), (3, 1)]), ("zip", [(2, 0.5), (3, 1)])]
)
def test_jobs_are_a_product_or_in_step(expansion, pairs, sweep):
    jobs = {"expansion": expansion, "recursive_keys": ["model_params/g", "model_params/J"], "separator": "/"}
    text = ISING + yaml.dump({"job_config": {"change_parameters": jobs | {"value_lists": [[2, 3], [0.5, 1]]}}})
    exact = [lowest(tenpy.TFIChain({"L": 4, "g": g, "J": j})) for g, j in pairs]
    np.testing.assert_allclose(energies(sweep(text)), exact)
    overridden = sweep(text, vary={"g": [4]})
    assert [(point.input["params"]["g"], point.input["params"]["J"]) for point in overridden] == [(4, 0.5), (4, 1)]


def test_jobs_may_differ_in_their_initial_state(sweep):
    states = "[[[up], [down]], [[up], [up], [down], [up]]]"
    jobs = f"{{recursive_keys: [initial_state_params.product_state], value_lists: [{states}]}}"
    points = sweep(SPINS + NEEL + f"job_config: {{change_parameters: {jobs}}}")
    assert [point.sector for point in points] == [{"2*Sz": 0}, {"2*Sz": 2}]


@pytest.mark.parametrize("kind", ["OwnDisorder", "GlobalDisorder"])
def test_each_seed_is_a_point_with_the_model_of_tenpy(kind, sweep, answers):
    text = f"model_class: {kind}\nmodel_params: {{L: 4}}\nrandom_seed: %d"
    exact = by_tenpy(text % 1) + by_tenpy(text % 2)
    assert abs(exact[0] - exact[1]) > 1e-3
    np.testing.assert_allclose(energies(sweep(text % 1)) + energies(sweep(text % 2)), exact)
    np.testing.assert_allclose(energies(sweep(text % 7, vary={"random_seed": [1, 2]})), exact)
    assert ["unchanged" in answer for answer in answers[2:]] == [True, True]
    assert len(eh.load_sweep("scan")) == 2


def test_a_seed_that_changes_nothing_keeps_the_point_that_was_stored_without_it(sweep, answers):
    sweep(ISING)
    sweep(ISING + "random_seed: 4")
    assert "unchanged" in answers[1]


@pytest.mark.parametrize(
    ("more", "key"),
    [
        ("simulation_class: RealTimeEvolution\nfinal_time: 1", "RealTimeEvolution"),
        ("simulation_class: OrthogonalExcitations", "simulation_class"),
        ("algorithm_class: TEBDEngine", "algorithm_class"),
        ("Jz: 1.5", "'Jz'"),
        (NEEL.replace("params", "param"), "'initial_state_param'"),
        (NEEL.replace("}", ", charge_sector: [2]}"), "initial_state_params.charge_sector"),
        ("initial_state_builder_class: Mine", "initial_state_builder_class"),
        ("sequential: {recursive_keys: [algorithm_params.chi], value_lists: [[8, 16]]}", "algorithm_params.chi"),
        ("sequential: {recursive_keys: [], value_list: []}", "sequential.value_list"),
    ],
)
def test_a_key_that_is_not_followed_is_named(more, key, sweep):
    points = sweep(SPINS + more)
    assert len(points) == 1
    assert key in messages(points)
    assert key in repr(eh.load_sweep("scan"))


def test_a_stored_point_is_warned_of_for_the_file_as_it_is_now(sweep):
    assert not messages(sweep(SPINS + "simulation_class: GroundStateSearch\noutput_filename: a.h5\ngroup_sites: 2"))
    assert "'Jz'" in messages(sweep(SPINS + "Jz: 2"))


def test_code_that_is_not_needed_is_not_run(sweep, tmp_path):
    code = """!py_eval "open('ran', 'w')\""""
    lists = f"{{recursive_keys: [model_params.Jz], value_lists: [{code}]}}"
    text = SPINS + f"  Jz: {code}\nlog_params: {code}\ninitial_state_params: {code}\nsequential: {lists}"
    points = sweep(text, vary={"Jz": [2]}, sector={"2*Sz": 0})
    np.testing.assert_allclose(energies(points), by_tenpy(SPINS + "  Jz: 2"))
    with pytest.raises(eh.InputError, match=r"Jz is needed.*line 5 could run code"):
        sweep(SPINS + f"  Jz: {code}")
    assert not (tmp_path / "ran").exists()


def test_other_initial_states_fix_the_charges_or_give_way(sweep):
    in_sector = SPINS + "initial_state_params: {method: mps_state_in_charge_sector, charge_sector: [2]}"
    assert sweep(in_sector)[0].sector == {"2*Sz": 2}
    assert sweep(in_sector, sector={"2*Sz": 0})[0].sector == {"2*Sz": 0}
    start = "{method: randomized, randomized_from_method: mps_product_state, product_state: [up, up, down, up]}"
    assert sweep(SPINS + f"initial_state_params: {start}")[0].sector == {"2*Sz": 2}


def test_numbers_and_switches_are_read_as_meant(sweep, cli):
    np.testing.assert_allclose(energies(sweep(SPINS + "  Jz: -.5")), by_tenpy(SPINS + "  Jz: -0.5"))
    sweep.write("model_class: PlainChain")
    for words, values in (("no,yes", [False, True]), ("On,off", [True, False])):
        output = cli("sweep model.yml --json --vary", f"strong={words}", OPTIONS)[1]
        found = [result["energy"] for result in yaml.safe_load(output)["results"]]
        np.testing.assert_allclose(found, [lowest(PlainChain({"strong": value})) for value in values])


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        (SPINS + "  Jz: .nan", "", "Jz is nan"),
        (SPINS + "  Jz: [1, .NaN, 1]", "", "Jz is [1, nan, 1]"),
        (SPINS, "--vary Jz=.nan", "for Jz"),
        (SPINS + "  Jz: 1,5", "", "Jz = '1,5'"),
        (ISING.replace("1.5", "1,5"), "", "after g"),
        (SPINS + "  Jz: '1.5'", "", "Jz = '1.5', which holds text"),
        (SPINS + "  Jz:", "", "Jz = None"),
        (SPINS + "  Jz: [1, 2, 3, 4, 5]", "", "Jz = [1, 2, 3, 4, 5]"),
        (SPINS + "  explicit_plus_hc: 'no'", "", "explicit_plus_hc is the text"),
        ("model_class: PlainChain\nmodel_params: {Jz: '2'}", "", "Jz = '2'"),
        (SPINS, "--vary Jz=[1,2]", "Write Jz=A,B"),
        ("model_class: PlainChain", "--vary jz=1,2", "'jz', so the model does not change"),
        ("model_class: XXZChain\nmodel_params: {L: 4}", "--vary jz=1,2", "'jz'"),
        (ISING.replace("4", "100000"), "", "L 100000"),
        (ISING.replace("4", "900"), "", "L = 900"),
        (ISING + "sequential: {recursive_keys: [model_params.g]}", "", "model_params.g"),
        (
            ISING + "sequential: {recursive_keys: [model_params.g, model_params.J], value_lists: [[1], [1, 2]]}",
            "",
            "step",
        ),
        (ISING + "random_seed: -1", "", "random_seed -1"),
    ],
)
def test_a_mistake_is_refused_by_its_name_before_the_work(text, words, message, sweep, cli, tmp_path):
    sweep.write(text)
    status, _, error = cli("sweep model.yml", words, OPTIONS)
    assert (status, error.count("\n")) == (2, 1)
    assert message in error
    assert not (tmp_path / "scan").exists()


def test_a_large_model_is_refused_before_its_terms_are_built(sweep):
    class NoTerms(SpinChain):
        def init_terms(self, params):
            pytest.fail("the terms were built")

    with pytest.raises(eh.InputError, match="limit of exact diagonalisation"):
        eh.sweep(NoTerms, params={"L": 40}, **EXACT)


def test_a_parameter_without_effect_is_warned_of(answers):
    assert "unused_parameter" in codes(eh.sweep(PlainChain, params={"jz": 2}, **EXACT)[0])
    points = eh.sweep(SpinChain, params={"L": 4, "hz": 0.1}, vary={"conserve": ["Sz", "best"]}, **EXACT)
    assert "'conserve'" in messages(points)


@pytest.mark.parametrize("kind", [SpinModel, XXZChain])
def test_a_model_with_nan_is_refused(kind):
    with pytest.raises(eh.InputError, match="nan"):
        eh.reconstruct(kind({"L": 4, "Jz": np.nan}), **EXACT)
    with pytest.raises(eh.InputError, match="Jz is nan"):
        eh.sweep(kind, params={"L": 4, "Jz": np.nan}, **EXACT)


def test_wrong_arguments_are_named():
    with pytest.raises(eh.InputError, match=r"built already.*sweep\(SpinModel"):
        eh.sweep(SpinModel({"L": 4}), vary={"Jz": [1, 2]}, **EXACT)
    with pytest.raises(eh.InputError, match="output 5"):
        eh.sweep(SpinModel, 5)


def test_an_array_with_no_axes_is_one_number(answers):
    ladder = eh.Ladder(4, theta=1.2)
    assert eh.dispersion(ladder, momenta=np.array(np.pi), solver="ed").momenta.tolist() == [np.pi]
    assert eh.sweep(eh.Ladder, length=4, theta=np.array(1.2), solver="ed")[0].input["theta"] == 1.2
