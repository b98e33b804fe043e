"""The built-in comorbidity scores: each one's conditions, codes and weights."""

from sentinel_spark.study.comorbidity.charlson import CHARLSON
from sentinel_spark.study.comorbidity.elixhauser import ELIXHAUSER, VAN_WALRAVEN
from sentinel_spark.study.comorbidity.gagne import GAGNE

SCORES = {
    "charlson": CHARLSON,
    "elixhauser": ELIXHAUSER,
    "van_walraven": VAN_WALRAVEN,
    "gagne": GAGNE,
}
