"""The care setting of an OMOP visit, from its concept or that concept's ancestors."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sentinel_spark.engine.functions import place_among
from sentinel_spark.inputs import notes
from sentinel_spark.inputs.columns import joined_notes, lookup

# The top of the hierarchy of visits. A concept that is under several takes the first.
_ROOTS = {"9201": "IP", "262": "IP", "9203": "ED", "42898160": "IS", "9202": "AV"}
# For a site whose concept_ancestor lacks them.
_COMMON = {
    # Inpatient hospital, hospital, intensive care, inpatient intensive care facility
    **dict.fromkeys(("8717", "38004515", "32037", "581382"), "IP"),
    # Emergency room of a hospital, emergency room critical care facility
    **dict.fromkeys(("8870", "581381"), "ED"),
    # Skilled nursing facility, nursing facility, custodial care facility
    **dict.fromkeys(("8863", "8676", "8827"), "IS"),
    # Outpatient hospital on and off campus, office, office visit, clinics, ambulatory surgery,
    # urgent care
    **dict.fromkeys(("8756", "5084", "8940", "581477", "8716", "38004207", "8883", "8782"), "AV"),
    # Home, telehealth, pharmacy, laboratory, ambulance
    **dict.fromkeys(("581476", "5083", "581458", "32036", "581478"), "OA"),
}


def with_settings(visits: DataFrame, ancestors: DataFrame | None) -> DataFrame:
    """Canonical encounters, from those whose `setting` still holds the visit's concept."""
    columns = visits.columns
    inherited = F.lit(None).cast("string")
    if ancestors is not None:
        rank = place_among(_ROOTS, F.col("ancestor"))
        below = ancestors.where(F.col("ancestor").isin(*_ROOTS)).groupBy(
            "site", F.col("descendant").alias("setting")
        )
        roots = below.agg(F.min_by("ancestor", rank).alias("root"))
        visits = visits.join(F.broadcast(roots), ["site", "setting"], "left")
        inherited = lookup(F.col("root"), _ROOTS)
    concept = F.col("setting")
    setting = F.coalesce(lookup(concept, _ROOTS), inherited, lookup(concept, _COMMON))
    note = joined_notes(F.col("note"), F.when(setting.isNull(), notes.UNKNOWN_VISIT))
    settled = visits.withColumns({"setting": F.coalesce(setting, F.lit("OA")), "note": note})
    return settled.select(columns)
