"""The combined comorbidity score of Gagne et al. (J Clin Epidemiol 2011;64:749).

The ICD-10-CM codes are those of Sun et al. (Med Care 2017;55:1046), as the authors' SAS program has
them. A code marked = is one that it matches exactly.

The program compares ranges as text, and so counts C4A, C7A and C7B. Here they do not count, as in
the other scores.
"""

from sentinel_spark.study.comorbidity.conditions import Definition, condition

GAGNE: Definition = {
    "alcohol_abuse": condition(
        1,
        "=291.1 =291.2 =291.5 =291.8 =291.9 =303.9 303.90-303.93 =305.0 305.00-305.03 =V11.3",
        "=E52 F10 =G62.1 =I42.6 K29.2 =K70.0 K70.3 =K70.9 T51 =Z65.8 Z71.4",
    ),
    "any_tumour": condition(
        1,
        "140-171 174-195 200-208 =273.0 =273.3 =V10.46",
        "C00-C26 C30-C34 C37-C41 C43 C45-C58 C60-C76 C81-C93 C94.0-C94.3 C94.8 C95 C96.0-C96.3 "
        "=C96.4 =C96.9 =C96.A =C96.Z =D45 =D89 =Z85.46",
    ),
    "arrhythmia": condition(
        1,
        "=426.10 =426.11 =426.13 426.2 426.3 =426.4 426.50-426.53 426.6 426.7 =426.8 =427.0 "
        "=427.2 =427.31 =427.6 =427.9 =785.0 =V45.0 =V53.3",
        "=I44.0 =I44.1 I44.3-I44.9 =I45 I45.0 I45.1 =I45.2 I45.4-I45.8 =I45.9 I47-I49 =R00.0 "
        "=R00.1 =R00.8 T82.1 Z45.0 =Z95.0 =Z95.810 =Z95.818 =Z95.9",
    ),
    "chronic_pulmonary_disease": condition(
        1,
        "=415.0 =416.8 =416.9 491-494 496",
        "I26.0 I27.2-I27.8 =I27.9 J40-J47 J60-J67 =J68.4 =J70.1 =J70.3",
    ),
    "coagulopathy": condition(
        1, "286.0-286.8 =286.9 =287.1 287.3 287.4 =287.5", "D65-D68 =D69.1 D69.3-D69.5 =D69.6"
    ),
    "diabetes_with_complications": condition(
        1,
        "250.4-250.6 =250.7 250.70-250.73 250.90-250.93",
        "E10.2-E10.7 =E10.8 E11.2-E11.7 =E11.8 E12.2-E12.7 =E12.8 E13.2-E13.8",
    ),
    "heart_failure": condition(
        2,
        "=402.01 =402.11 =402.91 425 428 =429.3",
        "=A18.84 =I09.9 =I11.0 =I13.0 =I13.2 =I25.5 I42 I43 I50 =I51.7 =P29.0",
    ),
    "deficiency_anaemia": condition(
        1, "280.1-280.9 =281 281.0-281.8 =281.9 =285.9", "D50.1-D50.8 =D50.9 D51-D53 =D64.9"
    ),
    "dementia": condition(2, "290 =331.0 =331.1 =331.2", "F01-F03 =F05 G30 =G31.01 =G31.09 =G31.1"),
    "fluid_or_electrolyte_disorder": condition(1, "276", "=E22.2 E86 E87"),
    "aids": condition(-1, "042-044", "B20"),
    "hemiplegia": condition(1, "342 344", "=G04.1 =G11.4 =G80.1 =G80.2 G81-G83"),
    "hypertension": condition(
        -1,
        "=401.1 =401.9 =402.10 =402.90 =404.10 =404.90 =405.11 =405.19 =405.91 =405.99",
        "I10-I13 I15 =N26.2",
    ),
    "liver_disease": condition(
        1,
        "=070.32 =070.33 =070.54 =456.0 =456.1 =456.20 =456.21 =571.0 =571.2 =571.3 "
        "571.40-571.49 =571.5 =571.6 =571.8 =571.9 =572.3 =572.8 =V42.7",
        "B18 I85 =I86.4 K70 =K71.1 K71.3 K71.4 =K71.5 =K71.7 K72.1 K72.9 K73 K74 =K75.4 =K75.81 "
        "=K76.0 K76.2-K76.8 =K76.9 =Z48.23 =Z94.4",
    ),
    "metastatic_tumour": condition(5, "196-199", "=C45.9 C77-C80"),
    "peripheral_vascular_disease": condition(
        1,
        "440 =441.2 =441.4 =441.7 =441.9 443.1-443.8 =443.9 =447.1 =557.1 =557.9 =V43.4",
        "=E08.51 =E08.52 =E09.51 =E09.52 =E10.51 =E10.52 =E11.51 =E13.51 =E13.52 =I67.0 I70 I71 "
        "=I73.1 I73.8 =I73.9 =I77.1 I77.71-I77.73 =I77.74 =I77.79 I79 =K55.1 =K55.8 =K55.9 "
        "Z95.82 =Z95.9",
    ),
    "psychosis": condition(
        1, "295-298 =299.1 =299.11", "F20 F22-F25 F28-F33 =F34.8 =F34.9 F39 =F44.89 =F84.3"
    ),
    "pulmonary_circulation_disorder": condition(1, "416 =417.9", "I26 I27 =I28.0 =I28.8 =I28.9"),
    "renal_failure": condition(
        2,
        "=403.11 =403.91 =404.12 =404.92 585 586 =V42.0 =V45.1 =V56.0 =V56.8",
        "=I12.0 I13 N03.2-N03.6 =N03.7 N05.2-N05.6 =N05.7 N18 N19 =N25.0 =Z39.32 =Z48.22 Z49.0 "
        "=Z49.31 =Z91.15 =Z94.0 =Z99.2",
    ),
    "weight_loss": condition(2, "260-263", "E40-E46 =E64.0 =R63.4 =R64"),
}
