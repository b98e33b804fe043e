# Tables 4 and 5 of "Statistical Methods for Improving Confounder Adjustment for Emergent Treatment Comparison"
# (2014): scenario 1, rare treatment and moderate outcome, with the coefficients of its Tables 1 and A1. Table 1 also
# lists time for the outcome, but the report's equation has no such term and its yearly counts are flat, so it is left
# out.
name: emergent_2014_rare_moderate
seed: 1
replicates: 1000
effects: [1, 2]

population:
  covariates:
    age: {normal: [0, 5]}    # years from 50
    male: {share: 0.7}
    acute: {share: 0.05}
    chronic: {share: 0.05}
    x5: {share: 0.05}
    x6: {share: 0.05}
    x7: {share: 0.05}
    x8: {share: 0.05}
    x9: {share: 0.05}
    x10: {share: 0.05}
  outcome:
    baseline: 0.00822975    # exp(-4.8)
    effect: odds_ratio
    ratios: &confounders
      age: 1.002    # exp(0.002)
      male: 1.2214    # exp(0.2)
      acute: 1.16183    # exp(0.15)
      chronic: 1.16183
      x5: 1.10517    # exp(0.1)
      x6: 1.10517
      x7: 1.10517
      x8: 1.10517
      x9: 1.10517
      x10: 1.10517
  exposure:
    baseline: 0.00228818    # exp(-6.08)
    ratios: {<<: *confounders, look: 1.10517, chronic * look: 1.2214}

follow_up: {window: [1, 1]}
looks: {days: [365, 730, 1095, 1460, 1825, 2190, 2555, 2920, 3285, 3650], max_sample_size: 50000}

analyses:
  ps_1_to_1: {method: matched, ratio: 1, caliper: null, estimation: lookwise, boundary: {kind: lan_demets}}
  ps_1_to_4: {method: matched, ratio: 4, caliper: null, estimation: lookwise, boundary: {kind: lan_demets}}
  ps_strata: {method: stratified, estimation: lookwise, boundary: {kind: lan_demets}}
  drs_1_to_1: {method: matched, ratio: 1, caliper: null, score: disease_risk, estimation: lookwise, boundary: {kind: lan_demets}}
  drs_1_to_4: {method: matched, ratio: 4, caliper: null, score: disease_risk, estimation: lookwise, boundary: {kind: lan_demets}}
  drs_strata: {method: stratified, score: disease_risk, estimation: lookwise, boundary: {kind: lan_demets}}
