# Tables 4, 5, 7 and 8 of "Safety Signaling Methods for Survival Outcomes to Control for Confounding in the MSDD"
# (2015): 50% exposed, the row with outcome ratios 1.3, 1.2, 0.8 and exposure ratios 1.2, 2, 2. These are the columns
# with continuous age.
name: survival_2015_exposed_50
seed: 1
replicates: 1000
effects: [1, 2]

population:
  sites: {a: 0.3333, b: 0.3333, c: 0.3333}
  covariates:
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.5
    link: log
    ratios: {age: 1.2, site=b: 2, site=c: 2}
  outcome:
    overall_risk: 0.01
    effect: hazard_ratio
    ratios: {age: 1.3, site=b: 1.2, site=c: 0.8}
  censoring: {shape: 2, days: 200}

follow_up: {max_days: null}
looks: {days: [180, 270, 360, 450, 540, 630, 720], max_sample_size: 10000}

analyses:
  cox: {method: cox, boundary: {kind: lan_demets}}
  cox_by_site: {method: cox, stratify: site, boundary: {kind: lan_demets}}
  cox_weekly: {method: cox, time_bin_days: 7, boundary: {kind: lan_demets}}
  site_scores: {method: site_meta, combine: score, site_weights: size, boundary: {kind: lan_demets}}
  cox_permutation: {method: cox, boundary: {kind: permutation, permutations: 1000}}
  site_scores_permutation: {method: site_meta, combine: score, site_weights: size, boundary: {kind: permutation, permutations: 1000}}
