from .arrays import (
    Array as Array,
    columns as columns,
    decibels as decibels,
    frequencies as frequencies,
    minimum_phase as minimum_phase,
    moving_sum as moving_sum,
    padded_slice as padded_slice,
    power as power,
    power_of_two as power_of_two,
    single as single,
    sliding as sliding,
    spans as spans,
    spectrum as spectrum,
    waveform as waveform,
    zero_filled as zero_filled,
)
from .checks import (
    LARGEST as LARGEST,
    as_inputs as as_inputs,
    as_signals as as_signals,
    why_unlearnable as why_unlearnable,
)
from .errors import (
    DataError as DataError,
    DivergenceError as DivergenceError,
    SettingError as SettingError,
)
from .excerpts import EXCERPT_ROWS as EXCERPT_ROWS, most_active as most_active
from .gaps import (
    bridge as bridge,
    find_dropouts as find_dropouts,
    find_spikes as find_spikes,
    has_few_edges as has_few_edges,
    held_readings as held_readings,
    long_runs as long_runs,
    shadow as shadow,
)
from .parallel import forked as forked, in_parallel as in_parallel, side_by_side as side_by_side
from .progress import (
    Progress as Progress,
    counting_rounds as counting_rounds,
    part_of as part_of,
    round_done as round_done,
    unwatched as unwatched,
)
from .resampling import EDGE_ROWS as EDGE_ROWS, at_rest as at_rest, resampled as resampled
from .scale import (
    MEDIAN_TO_DEVIATION as MEDIAN_TO_DEVIATION,
    cauchy_loss as cauchy_loss,
    centre as centre,
    centred_deviation as centred_deviation,
    clipped as clipped,
    deviation as deviation,
    median as median,
    quantum as quantum,
    scattered as scattered,
)
from .stft import (
    OVERLAP as OVERLAP,
    framed as framed,
    inverse_stft as inverse_stft,
    stft as stft,
    taper as taper,
    welch as welch,
)
from .storage import (
    MOST_IN_MEMORY as MOST_IN_MEMORY,
    Pile as Pile,
    by_spans as by_spans,
    pieces as pieces,
    pile_like as pile_like,
    storage_like as storage_like,
)
from .tape import FileTape as FileTape, Tape as Tape
from .uneven import (
    OUTAGE as OUTAGE,
    REACH as REACH,
    even_grid as even_grid,
    fill_between as fill_between,
    usual_intervals as usual_intervals,
)
from .units import (
    frequency_text as frequency_text,
    frequency_unit as frequency_unit,
    lag_text as lag_text,
    rate_text as rate_text,
    rounded as rounded,
    time_text as time_text,
    time_unit as time_unit,
)
