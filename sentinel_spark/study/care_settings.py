"""Care settings, as a study names them."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from sentinel_spark.study.base import listed, upper_case

# The five of the SCDM, then those that PCORnet adds.
Setting = Literal["AV", "ED", "IP", "IS", "OA", "EI", "OS", "IC", "TH"]
Settings = Annotated[
    list[Annotated[Setting, BeforeValidator(upper_case)]],
    Field(min_length=1),
    BeforeValidator(listed),
    AfterValidator(lambda settings: sorted(set(settings))),
]
