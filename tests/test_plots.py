"""Lines stay whole where the default basis changes, and a wrong kind of object is refused with a way out."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT

import mps_eh as eh
from mps_eh import plots
from mps_eh.basis import named_for_model


def solved(length, basis=None, method=None, **model):
    ladder = eh.Ladder(length, ratio=4, **model)
    basis = named_for_model(basis, ladder) if isinstance(basis, str) else basis
    return eh.reconstruct(ladder, basis=basis, method=method, solver="ed", fidelity=False)


def lines(draw, results, label, **options):
    """The x and y of each line."""
    ax = draw(results, Figure().subplots(), labels=[label], **options)
    return [np.array(container[0].get_data(), float) for container in ax.containers]


def lengths_joined(results, label="J1"):
    return sorted(sorted(np.rint(1 / x).tolist()) for x, _ in lines(plots.couplings_vs_length, results, label))


@pytest.mark.parametrize(
    ("make", "lengths"),
    [
        (solved, [6, 8, 10]),
        (lambda n: solved(n, boundary="open"), [4, 5, 6, 8]),
        (lambda n: solved(n, reach=2), [6, 8, 10]),
        (lambda n: solved(n, "heisenberg"), [6, 8, 10]),
        (lambda n: solved(n, eh.basis.heisenberg(n, 2)), [6, 8, 10]),
    ],
    ids=["default", "open", "one reach", "named", "given"],
)
def test_one_line_joins_the_lengths(make, lengths):
    assert lengths_joined([make(n) for n in lengths]) == [lengths]


def test_reaches_and_bases_that_were_chosen_stay_apart():
    assert lengths_joined([solved(6, reach=1), solved(8, reach=3)]) == [[6], [8]]
    assert lengths_joined([solved(6, "heisenberg"), solved(8, "heisenberg,four-spin")]) == [[6], [8]]
    both = [solved(6), solved(8), solved(10), solved(8, reach=2), solved(10, reach=2)]
    assert lengths_joined(both) == [[6, 8, 10], [8, 10]]


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize("quantity", ["weights", "couplings", "ratios"])
def test_lines_pass_smoothly_through_the_isotropic_point(quantity, boundary):
    deltas = [0.999, 1.0, 1.001]
    results = [solved(8, method="projection", delta=delta, boundary=boundary, reach=2) for delta in deltas]
    before = [result.to_json() for result in results]
    for label in results[0].labels:
        ((x, y),) = lines(plots.couplings_vs_delta, results, label, quantity=quantity)
        assert x.tolist() == deltas
        assert y[1] == pytest.approx((y[0] + y[2]) / 2, abs=1e-5)
    legend = plots.couplings_vs_delta(results, Figure().subplots()).get_legend_handles_labels()[1]
    assert legend == results[0].labels[:10]
    ((x, y),) = lines(plots.couplings_vs_delta, results, "J2")
    assert (x.tolist(), y.tolist()) == ([1.0], [results[1].weights[1]])
    assert [result.to_json() for result in results] == before


@pytest.fixture(scope="module")
def objects():
    solution = eh.solve(eh.Ladder(6, ratio=4), solver="ed")
    result, points = solution.fit(), [solved(n, reach=2) for n in (6, 8, 10)]
    bases = solution.eigenbases(result)
    return {
        "solution": solution,
        "result": result,
        "points": points,
        "bases": bases,
        "limit": eh.extrapolate(points),
        "spectra": eh.validation.resolved_spectra(bases),
        "path": "scan",
        "nothing": None,
    }


TAKES = {
    "result": ["weights", "terms", "bisognano_wichmann"],
    "points": [name for name in plots.__all__ if name.startswith(("couplings", "fidelity", "ratio", "chain"))],
    "limit": ["extrapolation"],
    "levels": ["dispersion"],
    "bases": ["ipr", "spectrum_by_sz", "spectrum_vs_parent"],
    "spectrum": ["momentum_spectrum"],
    "numbers": ["overlap_vs_theta"],
}


@pytest.mark.parametrize("name", plots.__all__)
def test_a_wrong_kind_of_object_gets_a_remedy_that_works(name, objects):
    (right,) = [kind for kind, names in TAKES.items() if name in names]
    more = {"ipr": [1.0], "overlap_vs_theta": [[0.9]]}.get(name, [])
    for kind in objects.keys() - {right}:
        with pytest.raises(eh.InputError) as refusal:
            getattr(plots, name)(objects[kind], *more, Figure().subplots())
        code = re.search("`(.*?)`", str(refusal.value))[1]
        if kind == "result" or right == "result":
            remedy = eval(code, {"eh": eh} | objects)
            if name in ("bisognano_wichmann", "chain_envelope"):  # these draw no ladder
                assert isinstance(remedy, eh.Result | list)
            else:
                given = ([1.3], [remedy]) if right == "numbers" else (remedy, *more)
                assert getattr(plots, name)(*given, Figure().subplots()).has_data()


def test_other_arguments_of_a_wrong_kind(objects):
    result, points = objects["result"], objects["points"]
    assert plots.weights(result, Figure().subplots(), labels="J2").get_xticklabels()[0].get_text() == "J2"
    own = replace(result, input={"model": "own state"})
    for call, message in (
        (lambda: plots.weights(result, Figure()), "Figure, not Axes"),
        (lambda: plots.ipr(objects["bases"], result), "scale"),
        (lambda: plots.chain_envelope([own], Figure().subplots()), "needs finite chains"),
        (lambda: plots.ratio_vs_perturbation([solved(6, delta=2)]), "delta 1"),
        (lambda: plots.overlap_vs_theta([1.0, 1.1], [0.9]), "one length"),
        (lambda: plots.extrapolation(eh.extrapolate(points), labels=["J3"]), "J1, J2"),
    ):
        with pytest.raises(eh.InputError, match=message):
            call()


def test_a_legend_that_is_drawn_again_names_each_curve_once():
    limit = eh.extrapolate(eh.load_sweep(ROOT / "notebooks" / "data" / "lengths"))
    ax = plots.extrapolation(limit, Figure().subplots(), labels=["J2"])
    names = [text.get_text() for text in ax.legend().get_texts()]
    assert len(names) == len(set(names)) > 0
