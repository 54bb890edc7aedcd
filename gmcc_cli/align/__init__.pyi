from .alignment import Alignment as Alignment, align as align
from .frames import LEAST_ROWS as LEAST_ROWS
from .outline import Outline as Outline, Route as Route, find_route as find_route
from .rates import derivative as derivative
from .slips import Slip as Slip, jumps_text as jumps_text
