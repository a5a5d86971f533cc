"""The constants that tune the solver and the search. Lengths are in a problem's own frame."""

# When a descent stops
TOLERANCE = 1e-4  # Newton's method squares the error, so a last step this short leaves 1e-8
VALLEY = 100  # a step under 1/100 of the curvatures' ratio cannot be what makes them positive
SINGULAR = 1e-11  # a pivot this far below the largest cannot be told from rounding error
NOISE = 1e-13  # the rounding error of an objective, relative to its size
MAX_STEPS = 200  # a true minimum takes about ten; only a runaway needs more
MAX_IDLE_STEPS = 6  # so many steps in a row that gain only noise mean a plateau
FAR = 200.0  # coordinates are of order one, so this far out nothing is left to find
SECANTS = 20  # a root that so many secants have not found is left to bisection

# How far it steps
SHRINK, GROW = 3, 1.5  # the trust radius retreats faster than it advances, so it cannot cycle
SURE_STEP = 1e-3  # below this the gain drowns in rounding error, but the derivatives do not

# When a further start is given up, or loses
HOMING = 0.4  # a step that leaves this share of the way to a known minimum is bound for it
REVIEW_STEPS, PATIENCE = 6, 5  # give up a run that 5 more spells of 6 steps would not save
CLEARLY_BEHIND = 1e-6  # but not one that is all but level with its rival
UNFINISHED_MARGIN = 1e3 * NOISE  # a run with no minimum must win by more than rounding error

# Further starts for counts. benchmarks/search.py measures what they miss.
COUNT_STARTS, COUNT_PROBES = 80, 12  # the full search, and the probe that decides if it is needed
START_BUDGET, FEWEST_STARTS = 300_000, 3  # starts × conditions; large tables have few rival minima
TRUSTED_SHARE = 0.3, 0.8  # of the conditions: few enough to miss an outlier, enough for a line
TRUSTED_PER_PARAMETER = 6  # and of at most this many, or every start would be the same line
DISTRUST = 1e-3  # the others' weight; not zero, so that the line always exists
NUDGE = 0.2, 1.0  # the spread of the first and last start about its line, for basins off any line
LEAST_RISE = 0.1  # of a line over one sd of log time; a flat or falling line has no log shape
FEW_DEVICES = 25  # per parameter; with fewer, basins are too small for a probe to be trusted
SAFE_CURVATURE, BETA_FLOOR = 1.2, 0.1  # see ByDevice._doubtful; found by simulation

# Further starts by batch. benchmarks/batches.py measures what they miss.
BATCH_STARTS = 200  # random subsets; one of 4 batches in 12 avoids 3 bad ones one time in four
BATCH_SCREENED = 100  # of those subsets, whose lines are ranked
BATCH_PROBES = 24  # the best of those lines; the best few all lie beside the minimum already found
ALWAYS_PROBE_BETA = 0.5  # from here up, a rival can win though no batch looks bad
FEW_BATCHES = 4  # per parameter
LEAVE_OUT = 24  # with more batches than this, one alone pulls too little to need a start of its own
DISCOUNTED = 0.6  # a batch that has lost this share of its weight makes a rival plausible
SMOOTHING = 0.1  # of a device, added to each count so that every subset has a finite estimate
LEAST_EXCESS, LEAST_TAU = 0.3, 0.05  # starts keep off zero dispersion, where the slope vanishes

# A background and an immune share
LEAST_SHARE = 1e-5  # at which a search starts: not zero, and below any B-life's fraction
LEVELLED_OFF = 0.02  # of the susceptible, still working; at two conditions, that is a plateau

# Further starts for lifetimes: stretches of the sorted sample, each taken to be the population
WINDOWS = [(0, 1), *((i / 8, i / 8 + 1 / 2) for i in range(5)), (0, 0.7), (0.3, 1)]
WINDOWS += [(i / 10, i / 10 + 0.3) for i in range(8)]
FEW_LIFETIMES, MANY_LIFETIMES = 25, 20_000  # always search with fewer; use FEWEST_STARTS with more
MISFIT, MISFIT_RANKS = 0.13, 17  # a Kolmogorov distance that suggests a rival; where it is read
ALL_PROBES_BETA = 0.75  # a smaller β cannot side with so small a part, so needs fewer probes
SHAPE_MARGIN = 0.1  # keeps a start above the shape at which the divergence is infinite
REFILLS = 3, 40  # rounds of filling in a censored tail, if Newton's method alone finds no root
NEARBY_ROOT = 0.5  # a root further than this from where the filling led is another estimate

ANCHOR_GAP = 0.25  # along a grid of β, a fresh search this often catches a change of branch
SMOOTH_PATH = 0.1  # a polynomial that strays this far from a straight line spans two branches
SAME_MINIMUM = 1e-5  # estimates this close are on one branch

# Profile limits
AT_CUT, NEAR_CUT = 1e-3, 1.0  # in the root: one more step leaves 1e-5; a point worth starting from
AT_JUMP = 0.1  # far out, a root that jumps by more than this shows only that the solver is lost
CONSTANT = 1e-7  # a quantity that is known to this relative error is as good as constant
SETTLED = 1e-4  # of the statistic: a constrained search that can gain no more than this is over
FIRST_REACH = 1.0  # the Wald limit is the first guess, but no further than this: it can be wild
PROFILE_GROWTH, PROFILE_STEPS = 4, 50  # how fast the search moves outwards, and for how long
UNBOUNDED = 20.0  # a profile still below its cut when a life has moved by e²⁰ or more has no limit
WEAK_LEVER = 0.1  # the cosine with a constraint's gradient, below which a lever is of no use
FEW_STEPS, RELEVERS = 15, 3  # with shares, a descent gets a new lever after so many steps, so often
EDGE = 8.0  # a quantity at 0 or infinity is taken to be e⁸ beyond its value with no shares
DIFFERENCE = 1e-4  # the step that balances rounding against curvature in a second difference

# Sizes of working arrays, in numbers
CACHE = 32_000  # large enough to hide Python's overhead, and still within the processor's cache
SEARCH_BLOCK = 8 * CACHE  # runs × data points searched at once: Python's overhead is then small
BLOCK, BLOCK_SAMPLES = 1_000_000, 5000  # a block of samples stays within some tens of megabytes
MANY_VALUES = 600  # with fewer, looking for repeats costs more than working them out again
