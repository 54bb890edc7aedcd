from .audio.writer import audio_settings as audio_settings
from .blocks import Rows as Rows
from .encodings import decode as decode, wide_encoding as wide_encoding
from .output_files import (
    check_outputs as check_outputs,
    is_direct as is_direct,
    output_file as output_file,
    text_cell as text_cell,
    write_json as write_json,
)
from .pairing import Pair as Pair, open_pair as open_pair
from .selection import Expected as Expected
from .signal_reader import read_signal as read_signal
from .signal_writer import (
    check_sink as check_sink,
    open_sink as open_sink,
    write_audio as write_audio,
)
from .tables.writer import TableWriter as TableWriter
