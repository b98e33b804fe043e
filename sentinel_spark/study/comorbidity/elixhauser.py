"""Elixhauser's conditions, and van Walraven's weights for them.

The codes are those of Quan et al. (Med Care 2005;43:1130), as the R package comorbidity has them.
"""

from sentinel_spark.study.comorbidity.charlson import CHARLSON
from sentinel_spark.study.comorbidity.conditions import Definition, condition

VAN_WALRAVEN: Definition = {
    "heart_failure": CHARLSON["heart_failure"] | {"weight": 7},
    "arrhythmia": condition(
        5,
        "426.0 426.10 426.12 426.13 426.7 426.9 427.0-427.4 427.6-427.9 785.0 996.01 996.04 "
        "V45.0 V53.3",
        "I44.1-I44.3 I45.6 I45.9 I47-I49 R00.0 R00.1 R00.8 T82.1 Z45.0 Z95.0",
    ),
    "valvular_disease": condition(
        -1,
        "093.2 394-397 424 746.3-746.6 V42.2 V43.3",
        "A52.0 I05-I08 I09.1 I09.8 I34-I39 Q23.0-Q23.3 Z95.2-Z95.4",
    ),
    "pulmonary_circulation_disorder": condition(
        4, "415.0 415.1 416 417.0 417.8 417.9", "I26 I27 I28.0 I28.8 I28.9"
    ),
    "peripheral_vascular_disease": CHARLSON["peripheral_vascular_disease"] | {"weight": 2},
    "hypertension": condition(0, "401", "I10"),
    "hypertension_with_complications": condition(
        0, "402-405", "I11-I13 I15", replaces="hypertension"
    ),
    "paralysis": CHARLSON["hemiplegia_or_paraplegia"] | {"weight": 7},
    "other_neurological_disorder": condition(
        6,
        "331.9 332.0 332.1 333.4 333.5 333.92 334 335 336.2 340 341 345 348.1 348.3 780.3 784.3",
        "G10-G13 G20-G22 G25.4 G25.5 G31.2 G31.8 G31.9 G32 G35-G37 G40 G41 G93.1 G93.4 R47.0 R56",
    ),
    "chronic_pulmonary_disease": CHARLSON["chronic_pulmonary_disease"] | {"weight": 3},
    "diabetes": condition(
        0, "250.0-250.3", " ".join(f"E1{kind}.{form}" for kind in "01234" for form in "019")
    ),
    "diabetes_with_complications": condition(
        0,
        "250.4-250.9",
        "E10.2-E10.8 E11.2-E11.8 E12.2-E12.8 E13.2-E13.8 E14.2-E14.8",
        replaces="diabetes",
    ),
    "hypothyroidism": condition(0, "240.9 243 244 246.1 246.8", "E00-E03 E89.0"),
    "renal_failure": condition(
        5,
        "403.01 403.11 403.91 404.02 404.03 404.12 404.13 404.92 404.93 585 586 588.0 V42.0 "
        "V45.1 V56",
        "I12.0 I13.1 N18 N19 N25.0 Z49.0-Z49.2 Z94.0 Z99.2",
    ),
    "liver_disease": condition(
        11,
        "070.22 070.23 070.32 070.33 070.44 070.54 070.6 070.9 456.0-456.2 570 571 572.2-572.8 "
        "573.3 573.4 573.8 573.9 V42.7",
        "B18 I85 I86.4 I98.2 K70 K71.1 K71.3-K71.5 K71.7 K72-K74 K76.0 K76.2-K76.9 Z94.4",
    ),
    "peptic_ulcer": condition(
        0,
        "531.7 531.9 532.7 532.9 533.7 533.9 534.7 534.9",
        "K25.7 K25.9 K26.7 K26.9 K27.7 K27.9 K28.7 K28.9",
    ),
    "aids": CHARLSON["aids"] | {"weight": 0},
    "lymphoma": condition(9, "200-202 203.0 238.6", "C81-C85 C88 C90.0 C90.2 C96"),
    "metastatic_tumour": condition(12, "196-199", "C77-C80", replaces="solid_tumour"),
    "solid_tumour": condition(
        4, "140-172 174-195", "C00-C26 C30-C34 C37-C41 C43 C45-C58 C60-C76 C97"
    ),
    "rheumatic_disease": condition(
        0,
        "446 701.0 710.0-710.4 710.8 710.9 711.2 714 719.3 720 725 728.5 728.89 729.30",
        "L94.0 L94.1 L94.3 M05 M06 M08 M12.0 M12.3 M30 M31.0-M31.3 M32-M35 M45 M46.1 M46.8 M46.9",
    ),
    "coagulopathy": condition(3, "286 287.1 287.3-287.5", "D65-D68 D69.1 D69.3-D69.6"),
    "obesity": condition(-4, "278.0", "E66"),
    "weight_loss": condition(6, "260-263 783.2 799.4", "E40-E46 R63.4 R64"),
    "fluid_or_electrolyte_disorder": condition(5, "253.6 276", "E22.2 E86 E87"),
    "blood_loss_anaemia": condition(-2, "280.0", "D50.0"),
    "deficiency_anaemia": condition(-2, "280.1-280.9 281", "D50.8 D50.9 D51-D53"),
    "alcohol_abuse": condition(
        0,
        "265.2 291.1-291.3 291.5-291.9 303.0 303.9 305.0 357.5 425.5 535.3 571.0-571.3 980 V11.3",
        "E52 F10 G62.1 I42.6 K29.2 K70.0 K70.3 K70.9 T51 Z50.2 Z71.4 Z72.1",
    ),
    "drug_abuse": condition(-7, "292 304 305.2-305.9 V65.42", "F11-F16 F18 F19 Z71.5 Z72.2"),
    "psychosis": condition(
        0, "293.8 295 296.04 296.14 296.44 296.54 297 298", "F20 F22-F25 F28 F29 F30.2 F31.2 F31.5"
    ),
    "depression": condition(
        -3, "296.2 296.3 296.5 300.4 309 311", "F20.4 F31.3-F31.5 F32 F33 F34.1 F41.2 F43.2"
    ),
}
ELIXHAUSER: Definition = {name: own | {"weight": 1} for name, own in VAN_WALRAVEN.items()}
