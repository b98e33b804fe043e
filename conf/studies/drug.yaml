# Do new users of ACE inhibitors have more angioedema while treated than new users of beta blockers?
# The people and the product codes are invented and the angioedema rate is inflated, so that a small example can signal.
# `sentinel-spark demo` writes the claims that this study reads.
name: acei_angioedema
labels: {exposed: ACE inhibitors, comparator: Beta blockers, outcome: Angioedema}
start: 2017-01-01
seed: 1

data:
  model: scdm
  sites:
    north: claims/drug/north
    south: claims/drug/south
    west: claims/drug/west

codes:
  acei: {rx: {ND: ["99999010101", "99999010201", "99999010301"]}}
  beta_blocker: {rx: {ND: ["99999020101", "99999020201", "99999020301"]}}
  angioedema: {dx: {"10": ["T78.3*"]}, settings: [IP, ED]}
  diabetes: {dx: {"10": ["E11*"]}}
  allergy: {dx: {"10": ["J30*"]}}

cohort:
  exposed: acei
  comparator: beta_blocker
  outcome: angioedema
  enrollment: {days_before: 183, max_gap_days: 45}
  washout_days: 183
  age: {min: 18, max: 99}
  exclude: [{codes: angioedema, window: [-183, 0]}]

follow_up:
  on_treatment: {gap_days: 14, extension_days: 14}
  max_days: 365

covariates:
  age: {cuts: [50, 65]}
  sex: {}
  diabetes: {codes: diabetes, window: [-183, -1]}
  allergy: {codes: allergy, window: [-183, -1]}

looks:
  dates: [2017-06-30, 2017-12-31, 2018-06-30, 2018-12-31]
  max_sample_size: 10000

analyses:
  cox:
    method: cox
    adjust: covariates
    boundary: {kind: permutation, permutations: 10000}
  cox_exact:
    method: cox
    adjust: covariates
    boundary: {kind: exact}
