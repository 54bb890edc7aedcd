from .applying import (
    model_stream as model_stream,
    range_warnings as range_warnings,
    resting_level as resting_level,
    start_warnings as start_warnings,
)
from .batch.channels import clean_each as clean_each, needs_both as needs_both
from .batch.recording import Cleaning as Cleaning
from .finishing.finisher import Finisher as Finisher
from .finishing.request import (
    Finishing as Finishing,
    flags_for as flags_for,
    given_settings as given_settings,
)
from .library import (
    Inversion as Inversion,
    StreamFilter as StreamFilter,
    clean as clean,
    invert as invert,
)
from .outcome import NO_INPUT as NO_INPUT, WORTH_NAMING_DB as WORTH_NAMING_DB, Outcome as Outcome
from .stream.bank import Bank as Bank
from .stream.engine import LONGEST_LOOK as LONGEST_LOOK, Stream as Stream
from .stream.guard import Guard as Guard
from .stream.handover import fresh_tracker as fresh_tracker
from .stream.subband import SubbandFilter as SubbandFilter
from .stream.watch import CHECK_ROWS as CHECK_ROWS, Watch as Watch
from .stream.whitened import WhitenedFilter as WhitenedFilter
from .tally import Tally as Tally
from .windows.schedule import (
    LEAST_AUDIO_LOOK_AHEAD as LEAST_AUDIO_LOOK_AHEAD,
    LEAST_LOOK_AHEAD as LEAST_LOOK_AHEAD,
    MOST_LOOK_AHEAD as MOST_LOOK_AHEAD,
    MOST_WHOLE_ROWS as MOST_WHOLE_ROWS,
)
from .windows.windows import Windows as Windows
