"""The tensor-network solver as the estimators see it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, islice

import numpy as np

from mps_eh.basis import Basis
from mps_eh.common.arrays import Array
from mps_eh.common.monitor import Monitor
from mps_eh.common.unavailable import Unavailable
from mps_eh.estimators.dispersion.source import Probe
from mps_eh.estimators.entropies.eigenvalues import entropy_of
from mps_eh.estimators.estimate import Bound
from mps_eh.estimators.projection.correlations import Correlations
from mps_eh.estimators.projection.limits import is_one_window
from mps_eh.estimators.protocol import Purify, Subsystem, TopLevel, Weights
from mps_eh.estimators.survey import Survey
from mps_eh.models import Model
from mps_eh.mps.accuracy.checkpoint import Checkpoint
from mps_eh.mps.accuracy.elements import MpsElements, operators_on_cut
from mps_eh.mps.accuracy.history import History
from mps_eh.mps.accuracy.psi import PsiRefinement
from mps_eh.mps.accuracy.series import XiSeries
from mps_eh.mps.accuracy.spectral import MpsSpectral
from mps_eh.mps.accuracy.windows import MpsWindows
from mps_eh.mps.accuracy.xi import MpsEigenstates
from mps_eh.mps.eigenstates.schmidt import SchmidtSolver, schmidt_states
from mps_eh.mps.eigenstates.sectors import SectorSolver
from mps_eh.mps.eigenstates.snapshot import Eigensolver
from mps_eh.mps.eigenstates.uniform import UniformSolver
from mps_eh.mps.ground.state import GroundState, Source
from mps_eh.mps.measure.windows import WindowContractor
from mps_eh.mps.tensors.blocks import RANK_CUTOFF, BlockMps, svd
from mps_eh.mps.tensors.cells import bond_roots
from mps_eh.mps.tensors.spectra import schmidt_values
from mps_eh.operators import Operators
from mps_eh.options import Options

_SWEEP_ACCURACY, _BEST_SWEEP_ACCURACY = 1e-5, 1e-11  # how still sweeps leave xi: for a unit tolerance, and at best
_LENIENCY_OF_GAPS = 3  # an infinite state's gap feels psi's cutoff about this many times less than a weight does
_ROUGH_BOND = 64  # of an infinite psi that is found only to stand beside another method's result


class MpsSolver:
    """One psi and one cut, with every state that has been found for them. It is a `Solver`.

    Args:
        subsystem: the sites of A.
        source: of psi.
        bulk: makes the source of the infinite system's psi, if A is a ring that is alike at every site.
        purification: the ladder whose rung singlets purify exp(-b H_P) close to psi, if there is one.
        options: those that hold for every fit.
        monitor: for progress and timing.
        checkpoint: where the states are kept.
    """

    def __init__(
        self,
        subsystem: Subsystem,
        source: Source,
        bulk: Callable[[bool], Source] | None,
        purification: Model | Unavailable,
        options: Options,
        monitor: Monitor,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.subsystem, self.cut, self._bulk = subsystem, source.cut, bulk
        self._purification, self._options, self.monitor, self._checkpoint = purification, options, monitor, checkpoint
        self._source = source
        self.history = checkpoint.load() if checkpoint else History()
        self._rough_bulk_grounds: list[GroundState] = []

    @cached_property
    def survey(self) -> Survey:
        """psi's charges and gap. Stored states that came with no search are dropped if it finds a lower one."""
        history, known = self.history, self.history.survey
        survey = self._source.survey(known, self._options.chi_max, self.monitor)
        if known is None and history.grounds and not self._source.vouches_for(history.grounds[-1]):
            self.history = History()
        if survey.gap is not None:
            self.history.survey = survey
        return survey

    @cached_property
    def psi(self) -> PsiRefinement:
        """The states that the source has given."""
        survey = self.survey
        return PsiRefinement(
            self._source, self._options, self.monitor, self.history.grounds, self._after_new_psi, survey
        )

    @property
    def purify(self) -> Purify | Unavailable:
        """Finds the scale at which a purification of exp(-scale H_P) overlaps psi most."""
        model = self._purification
        return model if isinstance(model, Unavailable) else partial(self._lower_bound, model)

    def eigenstates(self, basis: Basis, options: Options) -> MpsEigenstates:
        """Return the lowest eigenstates of rho_A, measured in a basis."""
        infinite = self.subsystem.infinite
        operators = Operators(basis, self.subsystem.spaces, None if infinite else self.cut.order, infinite)
        psi = self.psi  # only now, as a bad basis is refused before any work. Its search may replace the history
        return MpsEigenstates(psi, self._eigensolver, self.history, self._save, operators, options, self.monitor)

    def windows(self, options: Options, cheap: bool = False) -> MpsWindows:
        """The windows of psi; or for a ring that is more than one window, those of the infinite system.

        Windows cannot see what wraps round a ring, so that loses nothing, and it saves the folded ring's squared
        bond dimension. It fails if the infinite system breaks a symmetry, which a ring never does.
        """
        if self._bulk and not is_one_window(self.subsystem, options):
            if cheap:
                rough = replace(options, chi_max=min(options.chi_max, _ROUGH_BOND))
                bulk = PsiRefinement(self._bulk(cheap), rough, self.monitor, self._rough_bulk_grounds, lambda: None)
            else:
                bulk = PsiRefinement(self._bulk(cheap), options, self.monitor, self.history.bulk_grounds, self._save)
            bulk.begin(options.tolerance)
            if "ordered" not in bulk.best.faults:
                return MpsWindows(bulk, self.subsystem, self.monitor)
        self.psi.begin(options.tolerance)
        return self._own_windows

    def schmidt_elements(self, basis: Basis, options: Options) -> MpsElements:
        """Return the eigenstates of rho_A for a cut through one bond, to take matrix elements between."""
        operators = operators_on_cut(basis, self.subsystem, self.cut)  # refused before any work
        return MpsElements(self.psi, operators, self.subsystem, options)

    def entropy(self) -> float | None:
        """The von Neumann entropy of rho_A, if A is a block at one end of the MPS."""
        if self.cut.infinite or not self.cut.end:
            return None
        return entropy_of(self._schmidt_weights(self.psi.best).values, 1.0)

    def correlations(self, tolerance: float) -> tuple[Correlations, Sequence[int], float]:
        """Return those of A's sites, each position's place among them, and psi's error."""
        self._begin_for_gaps(tolerance)
        ground, order = self.psi.best, self.cut.order
        found = WindowContractor(ground.state, self.cut).correlations(self.subsystem.spaces)
        own_error = self.survey.truncation if self.survey.looks_truncated else 0.0
        return found, order, ground.amplitude + self.survey.admixture(ground.amplitude) + own_error

    def spectral(self, probe: Probe, options: Options, workers: int, asymmetry: float) -> MpsSpectral:
        """Return the spectral function of a probe."""
        self._begin_for_gaps(options.tolerance)
        return MpsSpectral(self._series, probe, options, workers, asymmetry, self.monitor)

    def spectra_of_rho(self, tolerance: float) -> list[Weights]:
        """Return the squared Schmidt values of the best psi and a coarser one, if A lies on one side of a bond."""
        if not (self.subsystem.half or (self.cut.end and not self.cut.infinite)):
            return []
        psi = self.psi
        psi.begin(tolerance)
        if not psi.source.fixed:
            return [self._schmidt_weights(psi.best), self._schmidt_weights(psi.coarser())]
        if not self.survey.looks_truncated:
            return [self._schmidt_weights(psi.best)]
        best = self._schmidt_weights(psi.best)._replace(amplitude=self.survey.truncation)
        return [best, self._schmidt_weights(psi.cut_further())]

    def top_level(self, tolerance: float) -> TopLevel:
        """Return -ln p_0 for each site of A."""
        self.psi.begin(tolerance)
        return self._series.top_level(tolerance)

    def accurate_xi(self, tolerance: float) -> tuple[BlockMps, float]:
        """Return an xi that has lost at most the amplitude `tolerance` on each site, if the caps allow, and that."""
        self.psi.begin(tolerance)
        if self.cut.end and not self.cut.infinite:
            return schmidt_states(self.psi.best, self.cut, 1)[0].xi, 0.0
        rising, at_hand = self._series.rising(), self.history.current
        for snapshot in chain([at_hand] if at_hand and at_hand.ground is self.psi.best else [], rising):
            top = snapshot.states[0]
            if (amplitude := top.amplitude / math.sqrt(len(self.cut.order))) <= tolerance:
                break
        return top.xi, amplitude

    def xi_vector(self) -> Array:
        """Return the best xi so far, in full."""
        from mps_eh.mps.measure.dense import dense_vector

        assert self.history.current is not None
        return dense_vector(self.history.current.states[0].xi, self.cut.order)

    @cached_property
    def _own_windows(self) -> MpsWindows:
        return MpsWindows(self.psi, self.subsystem, self.monitor)

    @cached_property
    def _eigensolver(self) -> Eigensolver:
        wanted = max(self._options.states, self._options.levels or 1)
        return SchmidtSolver(self.cut, wanted) if self.cut.end and not self.cut.infinite else self._sweeping(wanted)

    @cached_property
    def _uniform_solver(self) -> UniformSolver:
        """The solver of an infinite xi. A checkpoint's xi that loses to a state of another cell is dropped first."""
        solver, history = UniformSolver(self.cut, self.monitor), self.history
        if history.current and not solver.vouches_for(history.current):
            history.forget_fit()
        if history.series and not solver.vouches_for(history.series[0]):
            history.series.clear()
        return solver

    @cached_property
    def _series(self) -> XiSeries:
        return XiSeries(self.psi, self._sweeping(1), self.history, self._save, self._options, self.monitor)

    def _begin_for_gaps(self, tolerance: float) -> None:
        self.psi.begin(tolerance, _LENIENCY_OF_GAPS if self.cut.infinite else 1.0)

    def _schmidt_weights(self, ground: GroundState) -> Weights:
        if self.cut.infinite:
            values = np.concatenate([svd(matrix)[1] for matrix in bond_roots(ground.state)[0].values()])
        else:
            inside = len(self.cut.order)
            bond = inside if self.cut.end == "left" else len(self.cut.sites) - inside
            values = next(islice(schmidt_values(ground.state), bond - 1, None))
        kept = values[values > RANK_CUTOFF]
        return Weights(kept**2, ground.amplitude + self.survey.admixture(ground.amplitude), RANK_CUTOFF**2)

    def _sweeping(self, wanted: int) -> Eigensolver:
        """Return a solver that gives both xi and eta."""
        if self.cut.infinite:
            return self._uniform_solver
        accuracy = max(_BEST_SWEEP_ACCURACY, _SWEEP_ACCURACY * self._options.tolerance)
        return SectorSolver(self.cut, wanted, accuracy, self.survey, self.monitor)

    def _lower_bound(self, model: Model, operators: Operators, weights: Array, guess: float) -> Bound:
        from mps_eh.mps.measure.purification import lower_bound

        with self.monitor.stage("purification"):
            return lower_bound(model, self.psi.best, operators, weights, guess, self.monitor)

    def _after_new_psi(self) -> None:
        self.history.response = None
        self._save()

    def _save(self) -> None:
        if self._checkpoint:
            self._checkpoint.save(self.history)
