# Does MMRV bring more febrile seizures than MMR and varicella vaccine given separately on the same day?
# The people are invented and the seizure rate is inflated, so that a small example can signal.
# `sentinel-spark demo` writes the claims that this study reads.
name: mmrv_seizure
labels: {exposed: MMRV, comparator: MMR + varicella, outcome: Febrile seizure}
start: 2017-01-01
seed: 1

data:
  model: scdm
  sites:
    north: claims/vaccine/north
    south: claims/vaccine/south
    west: claims/vaccine/west

codes:
  mmrv: {px: {C4: ["90710"]}}
  mmr: {px: {C4: ["90707"]}}
  varicella: {px: {C4: ["90716"]}}
  febrile_seizure: {dx: {"10": ["R56.0*"]}, settings: [IP, ED]}
  fever: {dx: {"10": ["R50*"]}}
  preterm: {dx: {"10": ["P07.3*"]}}

cohort:
  exposed: mmrv
  comparator: {all: [mmr, varicella]}
  outcome: febrile_seizure
  enrollment: {days_before: 183, max_gap_days: 45}
  washout_days: 183
  age: {min: 12, max: 23, unit: months}
  exclude: [{codes: febrile_seizure, window: [-183, 0]}]

follow_up:
  window: [7, 10]

covariates:
  age: {unit: months, cuts: [15, 18]}
  sex: {}
  recent_fever: {codes: fever, window: [-183, -1]}
  preterm: {codes: preterm, window: [-183, -1]}

looks:
  dates: [2017-06-30, 2017-12-31, 2018-06-30, 2018-12-31]
  max_sample_size: 30000

analyses:
  iptw:
    method: iptw
    boundary: {kind: permutation, permutations: 10000}
  iptw_exact:
    method: iptw
    boundary: {kind: exact}
  gee:
    method: gee
    boundary: {kind: permutation, permutations: 10000}
