"""The arguments of every command. Nothing here imports NumPy or TeNPy."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from mps_eh.basis import BASIS_NAMES
from mps_eh.cli.values import angle, assignment, charge, integer, number, series, sites
from mps_eh.errors import InputError
from mps_eh.models import MAX_EXACT_LENGTH
from mps_eh.options import GAP_TOLERANCE, INFINITE_CHI_MAX, METHODS, Options
from mps_eh.output.versions import versions

_EXAMPLES = {
    "ladder": [
        "ladder --length 32 --ratio 4",
        "ladder --boundary infinite --theta pi/3 --method projection --output ladder.json",
        "ladder --boundary infinite --theta pi/4 --basis auto",
        "ladder --length 12 --theta -0.3pi --solver ed --json",
    ],
    "chain": [
        "chain --length 10 --delta 0 --solver ed",
        "chain --boundary infinite --length 6 --delta 2",
        "chain --length 32 --delta 0 --boundary open --states 16",
    ],
    "compare": ["compare ladder --length 10 --ratio 4", "compare chain --length 6,8,10 --states 16 --json"],
    "sweep": [
        "sweep ladder --length 10,12 --theta 0.1pi:0.45pi:8 --solver ed --output scan",
        "sweep chain --length 8:16:5 --states 16 --output chains --scheduler tcp://127.0.0.1:8786",
        "sweep model.yml --vary Jz=0.5:1.5:5 --leg 0 --basis xxz --output scan",
    ],
    "fit": [
        "fit ladder.h5 --leg 0 --reach 3",
        "fit cylinder.h5 --subsystem half --basis bonds",
        "fit state.h5 --subsystem 0,2,4,6 --basis xxz,field-z",
        "fit run_*.h5 --leg 0 --output scan",
    ],
    "dispersion": [
        "dispersion ladder --length 24 --theta pi/4 --output levels.json",
        "dispersion ladder --boundary infinite --theta -0.3pi --momenta pi/8:pi:8",
        "dispersion fit state.h5 --leg 0 --operator Cd",
    ],
    "show": ["show ladder.json", "show scan --csv"],
    "plot": [
        "plot scan --output couplings.png",
        "plot scan --against Jz --output scan.png",
        "plot rings --against length --extrapolate --labels J2 --output J2.png",
        "plot levels.json --result ladder.json --output levels.png",
    ],
    "paper": ["paper --output paper --quick"],
}
_FILE = "MODEL.yml"
_STATUS = "exit status: 0 a sound result; 2 bad input; 3 a result that is not converged or not determined"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **keywords)

    def error(self, message: str) -> NoReturn:
        raise InputError(message if message.endswith(".") else f"{message}. See {self.prog} --help.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the arguments. Their `run` names the function that takes them, as "module.function"."""
    words: list[str] = []
    for word in argv:  # argparse would take a value such as -0.3pi for an option
        if words and re.fullmatch(r"--[a-z-]+", words[-1]) and re.match(r"-([\d.]|pi|π|inf|nan)", word, re.IGNORECASE):
            words[-1] += f"={word}"
        else:
            words.append(word)
    if words[:1] == ["sweep"] and words[1:2] and words[1].lower().endswith((".yml", ".yaml")):
        words.insert(1, _FILE)  # the file's name stands where the name of a built-in model does
    if words[:1] == ["dispersion"] and words[1:2] and words[1] not in ("ladder", "chain", "fit", "-h", "--help"):
        words.insert(1, "fit")  # which may be left out before a file's name
    return _build().parse_args(words)


def _build() -> _Parser:
    parser = _Parser(
        prog="mps-eh",
        description="The entanglement Hamiltonian H_E = -ln rho_A of a lattice model, as couplings with error bars.",
        epilog=_epilog([examples[0] for examples in _EXAMPLES.values()]),
    )
    version = f"mps-eh {versions()['mps_eh']}"
    parser.add_argument("--version", action="version", version=version, help="print the version, and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, run: str, summary: str, more: str = "") -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=f"{summary}{more}", epilog=_epilog(_EXAMPLES[name]))
        added.set_defaults(run=run)
        return added

    for model, summary in (
        ("ladder", "a two-leg XXZ ladder, cut between its legs"),
        ("chain", "an XXZ chain, cut in half"),
    ):
        _add_run(command(model, "commands.run_model", summary), model, "single")
    for name, summary in (("compare", "DMRG beside ED, quantity by quantity"), ("sweep", "many points, one file each")):
        models = command(name, f"commands.run_{name}", summary).add_subparsers(dest="model", required=True)
        for model, example in zip(("ladder", "chain"), _EXAMPLES[name]):
            _add_run(models.add_parser(model, help=f"for the {model}", epilog=_epilog([example])), model, name)
    summary = "for the model_class and model_params of a TeNPy file"
    _add_study(models.add_parser(_FILE, prog="mps-eh sweep", help=summary, epilog=_epilog(_EXAMPLES["sweep"][2:])))
    trust = "\n\nTeNPy's files are trusted input: loading one can run code. Result files of mps-eh never do."
    _add_fit(command("fit", "commands.run_fit", "fit states that TeNPy saved", trust))
    _add_dispersion(command("dispersion", "commands.run_dispersion", "the entanglement spectrum by momentum"), trust)
    show = command("show", "viewing.run_show", "print a result, a dispersion, a comparison, or the points of a sweep")
    show.add_argument("path", metavar="RESULT|DIR")
    forms = show.add_mutually_exclusive_group()
    forms.add_argument("--csv", action="store_true", help="one row a point")
    forms.add_argument("--json", action="store_true", help="one JSON object")
    _add_plot(command("plot", "viewing.run_plot", "draw a result, a dispersion, or a sweep against a parameter"))
    paper = command("paper", "commands.run_paper", "the tables and figures of arXiv:1806.08060")
    paper.add_argument("--output", required=True, metavar="DIR", help="the folder for the PNG and CSV files")
    paper.add_argument("--quick", action="store_true", help="up to 24 spins only")
    return parser


def _add_run(parser: argparse.ArgumentParser, model: str, mode: str) -> None:
    parser.set_defaults(model=model)
    sweep, fitting = mode == "sweep", mode != "dispersion"
    lists = {"sweep": "Numbers may be lists A,B or ranges", "compare": "The length may be a list A,B or a range"}
    group = parser.add_argument_group("model", f"{lists[mode]} START:STOP:COUNT." if mode in lists else None)

    def add(target: Any, name: str, reader: Any, summary: str, **more: Any) -> None:
        several = sweep or (mode, name) == ("compare", "--length")
        target.add_argument(name, type=series(reader) if several else reader, help=summary, **more)

    add(
        group,
        "--length",
        integer,
        "sites in A, of twice as many; in an infinite chain, those in the basis",
        required=model == "chain",
        metavar="L",
    )
    if model == "ladder":
        angles = group.add_mutually_exclusive_group(required=True)
        add(angles, "--theta", angle, "J_par = cos T and J_perp = sin T; as 0.785, pi/4, -0.3pi or 45deg", metavar="T")
        add(angles, "--ratio", number, "J_perp/J_par, so theta = atan R", metavar="R")
        _add_reach(group, fitting)
    add(group, "--delta", number, "the anisotropy (1)", default="1")
    group.add_argument("--boundary", choices=["periodic", "open", "infinite"], default="periodic", help="(periodic)")
    if fitting:
        _add_basis(group, None)
    options = _add_options(parser, not sweep, fitting)
    if mode != "compare":
        limits = "ed takes L <= {periodic}, or {open} if open".format(**MAX_EXACT_LENGTH)
        options.add_argument("--solver", choices=["mps", "ed"], help=f"{limits} (mps)")
    if sweep:
        _add_folder(parser)


def _add_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", required=True, metavar="DIR", help="one JSON file a point; finished ones are kept")
    _add_workers(parser)


def _add_workers(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=integer, metavar="N", help="local processes (one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")


def _add_study(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run="commands.run_study")
    parser.add_argument("file", metavar=_FILE, help="a TeNPy file: its model, initial state, seed and list of runs")
    group = parser.add_argument_group("model")
    summary = "a parameter, with a list A,B or a range START:STOP:COUNT; may be repeated"
    group.add_argument("--vary", type=assignment, action="append", default=[], metavar="NAME=VALUES", help=summary)
    summary = "a charge to fix, in place of the file's initial state; may be repeated"
    group.add_argument("--sector", type=charge, action="append", default=[], metavar="NAME=VALUE", help=summary)
    summary = "one DMRG run from the file's initial state, and no search for a lower one"
    group.add_argument("--no-search", dest="search", action="store_false", help=summary)
    _add_shape(_add_subsystem(parser))
    _add_options(parser, False).add_argument("--solver", choices=["mps", "ed"], help="(mps)")
    _add_folder(parser)


def _add_basis(group: Any, default: str | None) -> None:
    summary = (
        f"auto, a JSON file of label: terms, or a list of {', '.join(BASIS_NAMES)} ({default or 'that of the model'})"
    )
    group.add_argument("--basis", default=default, metavar="NAMES|FILE", help=summary)


def _add_reach(group: Any, shown: bool) -> None:
    summary = "the longest distance fitted (4, or what the length holds)"
    group.add_argument("--reach", type=integer, help=summary if shown else argparse.SUPPRESS)


def _add_options(parser: argparse.ArgumentParser, single: bool, fitting: bool = True) -> Any:
    """Add the options of a calculation. A dispersion takes those of a fit too, but has no use for them."""
    group, usual = parser.add_argument_group("calculation"), Options()

    def of_a_fit(summary: str) -> str:
        return summary if fitting else argparse.SUPPRESS

    group.add_argument("--method", choices=METHODS, help=of_a_fit("(the first of these that applies)"))
    judged = f"any weight ({usual.tolerance:g})" if fitting else f"any gap, over the largest gap ({GAP_TOLERANCE:g})"
    for name, reader, metavar, summary in (
        ("--tolerance", number, "X", f"the largest error wanted in {judged}"),
        ("--chi-max", integer, "N", f"cap on every bond dimension ({usual.chi_max}; {INFINITE_CHI_MAX} if infinite)"),
        ("--max-memory", number, "GB", f"cap on the tensor environments ({usual.max_memory:g})"),
    ):
        group.add_argument(name, type=reader, metavar=metavar, help=summary)
    for name, metavar, summary in (
        ("--max-window", "N", "cap on the sites in a window of the projection (12 spins 1/2; at most 14)"),
        ("--states", "K", "fit the K lowest entanglement eigenstates and their levels (1, the paper's fit)"),
        ("--levels", "N", "find the N lowest entanglement levels (those that come with the fit)"),
    ):
        group.add_argument(name, type=integer, metavar=metavar, help=of_a_fit(summary))
    group.add_argument("--threads", type=integer, metavar="N", help="BLAS threads for each point (1)")
    summary = of_a_fit("what the size allows (where cheap)")
    group.add_argument("--fidelity", action=argparse.BooleanOptionalAction, help=summary)
    group.add_argument("--orthonormalize", action="store_true", help=of_a_fit("size H_P by its Hilbert-Schmidt norm"))
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the table")
    if single:
        parser.add_argument("--output", metavar="FILE", help="also save that JSON; or CSV, if the name ends in .csv")
        parser.add_argument("--checkpoint", metavar="FILE", help="keep psi and xi here, and resume from them")
    return group


def _add_fit(parser: argparse.ArgumentParser) -> None:
    summary = "the output of tenpy-run, or an MPS, in HDF5 or as a pickle. For several, --output is a folder"
    parser.add_argument("files", nargs="+", metavar="STATE.h5", help=summary)
    _add_state_key(parser)
    _add_shape(_add_subsystem(parser))
    _add_options(parser, True)
    _add_workers(parser)


def _add_dispersion(parser: argparse.ArgumentParser, trust: str) -> None:
    targets, examples = parser.add_subparsers(dest="model", required=True), _EXAMPLES["dispersion"]
    ladder = targets.add_parser("ladder", help="for the periodic or infinite ladder", epilog=_epilog(examples[:2]))
    chain = targets.add_parser("chain")  # unlisted. It is parsed only to be refused with the reason
    _add_run(ladder, "ladder", "dispersion")
    _add_run(chain, "chain", "dispersion")
    summary = "for a state that TeNPy saved"
    saved = targets.add_parser("fit", help=summary, description=summary + trust, epilog=_epilog(examples[2:]))
    saved.add_argument("file", metavar="STATE.h5", help="the output of tenpy-run, or an MPS, in HDF5 or as a pickle")
    _add_state_key(saved)
    _add_subsystem(saved)
    _add_options(saved, True, fitting=False).add_argument("--solver", choices=["mps", "ed"], help="(mps)")
    targets.metavar = "{ladder,fit}"
    for target in (ladder, chain, saved):
        group = target.add_argument_group("dispersion")
        group.add_argument("--operator", metavar="NAME", help="of A's sites (one that raises the first U(1) charge)")
        summary = "angles, as a list or a range START:STOP:COUNT (2 pi n/L up to pi; 16 of them if infinite)"
        group.add_argument("--momenta", type=series(angle), metavar="K,K", help=summary)
        group.add_argument("--workers", type=integer, metavar="N", help="threads that share the momenta (one a core)")


def _add_state_key(parser: argparse.ArgumentParser) -> None:
    summary = "which state of the file, such as excitations/0 (psi)"
    parser.add_argument("--state", dest="key", metavar="KEY", help=summary)


def _add_subsystem(parser: argparse.ArgumentParser) -> Any:
    summary = "a module or .py file that defines your own model or site class; may be repeated"
    parser.add_argument("--import", dest="imports", action="append", default=[], metavar="MODULE", help=summary)
    group = parser.add_argument_group("subsystem")
    choice = group.add_mutually_exclusive_group(required=True)
    choice.add_argument(
        "--subsystem",
        type=sites,
        metavar="SITES",
        help="MPS sites in order along A: a list, or FIRST:LAST:COUNT; or half",
    )
    choice.add_argument("--leg", type=integer, metavar="K", help="one leg of the simulation's lattice")
    return group


def _add_shape(group: Any) -> None:
    summary = "on an infinite MPS, A is just the sites listed, which may run past the unit cell"
    group.add_argument("--no-repeat", dest="repeat", action="store_false", help=summary)
    _add_basis(group, "heisenberg")
    _add_reach(group, shown=True)
    group.add_argument(
        "--boundary", choices=["periodic", "open"], help="of A (periodic if its sites form a ring, else open)"
    )
    group.add_argument(
        "--depth", type=integer, metavar="N", help="sites (6), or rings (3), from the cut for half or bonds"
    )
    group.add_argument("--per-bond", action="store_true", help="one coupling a bond or site, in place of uniform ones")


def _add_plot(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="RESULT|DIR")
    parser.add_argument("--output", required=True, metavar="FIGURE.png", help="PNG, PDF or SVG")
    summary = "theta, length, delta, or a parameter of your own (whichever takes more values)"
    parser.add_argument("--against", metavar="NAME", help=summary)
    quantities = ["weights", "couplings", "ratios", "projected", "terms"]
    summary = "couplings has H_E's own beside a fit's, projected has those alone, and terms is for one result (weights)"
    parser.add_argument("--quantity", choices=quantities, default="weights", help=summary)
    parser.add_argument("--labels", type=lambda text: text.split(","), metavar="A,B", help="operators (the first ten)")
    parser.add_argument("--extrapolate", action="store_true", help="fit the weights against 1/L, and print the limit")
    parser.add_argument("--result", metavar="RESULT", help="beside a dispersion, draw the levels of this result's H_P")


def _epilog(examples: list[str]) -> str:
    return "\n".join(["examples:", *(f"  mps-eh {example}" for example in examples), "", _STATUS])
