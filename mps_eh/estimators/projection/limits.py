"""How large a window may be, and which cuts windows do not suit."""

import math

from mps_eh.errors import InputError
from mps_eh.estimators.projection.growth import LEAST_SIZE, NoLogarithmError
from mps_eh.estimators.projection.line import Line
from mps_eh.estimators.protocol import Subsystem
from mps_eh.options import MAX_WINDOW, Options

# In states of a window. Its time grows about as their square.
USUAL_DIMENSION = 4096  # 12 spins 1/2
MAX_DIMENSION = 16384  # 14 spins 1/2, on request
CHEAP_DIMENSION = 1024  # for what comes with another method, where the windows repeat along A
CHEAP_VARYING_DIMENSION = 256  # and where each has to be contracted


def allowed_dimension(options: Options) -> int:
    """The most states that a window may have."""
    return USUAL_DIMENSION if options.max_window is None else MAX_DIMENSION


def is_one_window(subsystem: Subsystem, options: Options) -> bool:
    """Whether the options let the whole of A be one window."""
    if subsystem.length is None or len(subsystem.spaces) > (options.max_window or math.inf):
        return False
    return subsystem.dimension <= allowed_dimension(options)


def longest_window(line: Line, options: Options, exact: bool) -> int:
    """The most sites that a window may have. If rho_A is `exact`, that is all of them unless the user says less."""
    if exact and options.max_window is None:
        return line.counted_sites
    longest = min(line.longest_within(allowed_dimension(options)), options.max_window or math.inf)
    return _usable(int(longest), line)


def longest_cheap_window(line: Line, options: Options) -> int:
    """The same for what comes beside another method, at a small cost."""
    if line.longest_within(USUAL_DIMENSION) == line.length:
        longest = line.counted_sites
    else:
        longest = line.longest_within(CHEAP_DIMENSION if line.period else CHEAP_VARYING_DIMENSION)
    return _usable(min(longest, options.max_window or longest), line)


def check_cut(subsystem: Subsystem, options: Options) -> None:
    """Refuse a cut whose rho_A is known beforehand to have eigenvalues that are zero or noise."""
    if subsystem.singular:
        raise InputError(
            "A has more states than the rest can pair with, so rho_A has zero eigenvalues and H_E is infinite on "
            f"them. Method 'projection' cannot take that logarithm: {without_windows(subsystem)}."
        )
    if subsystem.block and not is_one_window(subsystem, options):
        raise InputError(
            f"A is a block of {subsystem.length} sites, too large for one window, and nearly all eigenvalues of such "
            f"a rho_A are noise. Method 'projection' cannot take their logarithm: {without_windows(subsystem)}."
        )


def without_windows(subsystem: Subsystem) -> str:
    """Return the remedy where windows fail. No other method takes a purification."""
    if subsystem.mixed:
        return "use a state at a higher temperature, with no charge fixed, or fewer sites in A"
    return "use method 'eigenstate'" + (" or 'commutator'" if subsystem.depths else "") + ", and give it a basis"


def longest_on_request(line: Line) -> int:
    """Return the most sites that `max_window` can ask for."""
    return min(MAX_WINDOW, line.longest_within(MAX_DIMENSION))


def _usable(size: int, line: Line) -> int:
    if size < min(LEAST_SIZE, line.length or LEAST_SIZE):
        dim = max(space.dim for space in line.spaces)
        raise NoLogarithmError(f"Sites of {dim} states are too large for a window of two")
    return size
