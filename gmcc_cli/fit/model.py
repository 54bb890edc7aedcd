"""The filters found between named signals."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from gmcc_cli.fit.identification import Identification


class Output(NamedTuple):
    desired: str
    inputs: list[str]
    found: "Identification"


class Model(NamedTuple):
    rate: float | None
    outputs: list[Output]
