from .clock import (
    REACH as REACH,
    interpolate as interpolate,
    resample as resample,
    rotation as rotation,
    source_time as source_time,
)
from .convolution import (
    Convolution as Convolution,
    convolved as convolved,
    fast_size as fast_size,
    gram_matrix as gram_matrix,
)
from .dynamics import (
    Dynamics as Dynamics,
    dynamics as dynamics,
    is_diffuse as is_diffuse,
    onset as onset,
    reverberation_time as reverberation_time,
    rings as rings,
    rise as rise,
)
from .inverse import (
    MOST_BOOST_DB as MOST_BOOST_DB,
    Equaliser as Equaliser,
    check_invertible as check_invertible,
    deconvolved as deconvolved,
    equaliser as equaliser,
    power_gain as power_gain,
)
from .poles import (
    NO_POLES as NO_POLES,
    modes_in as modes_in,
    roots as roots,
    shifted as shifted,
    stabilised as stabilised,
)
from .powers import Powers as Powers
from .response import (
    Response as Response,
    Window as Window,
    free_responses_of as free_responses_of,
    linearised as linearised,
    output_from as output_from,
)
from .stage import (
    FALLBACK_TAPS as FALLBACK_TAPS,
    Plan as Plan,
    Stage as Stage,
    bare_plan as bare_plan,
    lined_up as lined_up,
    turned as turned,
)
from .transfer_function import (
    Mode as Mode,
    TransferFunction as TransferFunction,
    modes_of as modes_of,
)
from .uncertainty import Uncertainty as Uncertainty
