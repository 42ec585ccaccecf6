"""Every factor that makes an error bar wider than its rule alone would, with the case that needs it.

The amplitude of a truncation is the square root of its discarded weight. A change here calls for `make calibrate`.
"""

BARS = 3.0  # an error is trusted not to exceed this many of its bars

# Two calculations at different truncations
MAX_RATIO = 0.75  # of their amplitudes. A closer pair is taken as this, as when a cap allows only a small step
SAFETY = 1.5  # on the remaining error. In starved ladders it follows the amplitude only to within about a half
SMALL_CHANGE = 0.05  # relative. A larger change says nothing of the next one, as in a Haldane ring at chi = 32
STEADY = 0.5  # the share of a change that the change before may fail to predict, in a sequence that counts as steady
ANGLE_PER_AMPLITUDE = 3.0  # psi's angle to the exact state. DMRG's discarded weight misses what it never built up
LEVEL_PER_WEIGHT = 10.0  # the error of xi's level, over its stiffness and discarded weight. A critical xi has about 5
NEARLY_EXACT = 1e-4  # an amplitude of xi below which it is taken as gapped: a larger bond adds little to its range
OWN_SHIFT = 5.0  # tolerances by which a level may be off in a user's psi, whose convergence nothing here can test
OWN_CUT = 0.5  # of the change on cutting a user's psi further: what its own truncation is taken to have done

# The paper's fit
FIT_PSI_EXPONENT = 0.75  # the errors of a folded ring's weights fall only as this power of psi's amplitude
FIT_PSI_SAFETY = 2.0  # and scatter by this factor about that law, unless three states show a steady sequence
FIT_CHANCE = 0.5  # of the largest change: the least that any weight gets, since one can stand still by chance
FIT_LEAST_SOFTNESS = 0.4  # the stiffest weight has this share of the softest one's error, as J1 has on a starved ring
FIT_FATAL_WEIGHT = 2.5e-3  # a discarded weight for each bond that makes the error 1. Two such poor states can agree
FIT_CORRECTION = 0.1  # the share of G's correction for truncation that may be wrong even in a complete basis
FIT_CORRECTION_PER_RATIO = 2.0  # and what a unit sqrt(g0/g1) adds to that share, as at theta = pi/4
FIT_SCALE_CHANCE = 0.2  # of the scale's error from independent weights: kept in case their signed changes cancel

# The projection
MAX_DECAY = 0.9  # from one window size to the next. A slower decay, as in the Haldane phase, is taken as this
PATH_WEIGHT = 0.4  # a term of norm a on a path out of the window passes on this times a^2. Fermions have 0.15
IMPLIED_EXCESS = 2.0  # a term that correlations imply is false, where it is more than this times what a window finds
FORECAST_FALL = 0.3  # a forecast that fell by this factor over two sizes has been tested by them
LEAST_TRUST = 0.1  # the least share of it that then counts. In a leg of a Heisenberg ladder it is 40 times too large
CONFIRMING_STEP = 10.0  # tolerances. A larger last change confirms nothing, even if it was foretold
DRIFT = 0.2  # changes that keep more than this over two sizes are a power law, whose ratio goes on rising
STEP_RISE = 2.0  # from one block of changes to the next. More than this is a step, and no drift
NORM_DECAY = 0.1  # the fastest that the changes of H_E's squared norm are taken to fall, as in a classical chain
WINDOW_WINDING = 0.05  # the norm of the terms that a unit correlation round a ring adds, as on 10 rungs at pi/4
WINDOW_SLOW_EXPONENT = 0.5  # of psi's amplitude, where that drowns the smallest eigenvalues, as in a Haldane ring
WINDOW_CHANCE = 0.35  # as FIT_CHANCE, for the change of the couplings with psi
WINDOW_PSI_FLOOR = 0.7  # of psi's amplitude on one site: the least error of a long term, which truncation cuts first
WINDOW_LONG_TERM = 5  # sites. A shorter term gets less of those two floors

# The commutator method
TRUNCATION_RESIDUAL = 10.0  # the most that truncation adds to the residual of the equations, over psi's amplitude
MISLEADING_RESIDUAL = 0.5  # the share of that which moves a far coupling alike in both states of a pair
MISSING_TERM = 0.05  # the size that a term beyond the basis may well have, over the largest one in it
UNSEEN_TERM = 0.002  # the same, if the equations hold without any. More would warn of the XXZ chain's exact basis
BIAS_SHIFT = 1.5  # on the shift from further operators, since H_E has still more than those
BIAS_BREAKDOWN = 0.5  # if most couplings move by this share, as when a chain's basis has no fields, none is known
TRUNCATION_SHIFT = 10.0  # spreads: the most that truncation alone shifts a coupling. A Kitaev chain shows 6
BIAS_SPREAD = 1.0  # on the shift that the noise of the equations could hide

# Entropies
OWN_ENTROPY = 0.05  # of what a user's psi has lost: the least error for each site, as a block of an XXZ chain has

# The dispersion
GAP_CHANCE = 0.3  # as FIT_CHANCE, for the gaps
GAP_PER_WEIGHT = 1.0  # the least error of a gap over the largest one, for a unit discarded weight of psi or xi
GHOST_BELOW = 12.0  # the coupling to a lower level, over the mixing that a few momenta show. A ring of 32 has 4
GHOST_ABOVE = 2.5  # the same for a higher level. It is smaller, since true weak levels are common there
GHOST_FLOOR = 0.1  # the least mixing, over the largest gap and the truncated amplitude, as a short ring has few momenta
GHOST_WEIGHT = 10.0  # that a unit discarded weight on each site can give to a level which O(k) does not reach
GHOST_DOUBT = 2.5  # a level that stands clear only of errors this many times smaller may be true, so bars cover it
