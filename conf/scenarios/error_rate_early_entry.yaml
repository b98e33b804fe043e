# 90% enter in the first 80 of 720 days, so the people hardly grow while the events do.
name: error_rate_early_entry
seed: 1
replicates: 2000
effects: [1]

population:
  covariates:
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.5
    ratios: {age: 1.5}
  outcome:
    overall_risk: 0.07
    effect: hazard_ratio
    ratios: {age: 1.5}

follow_up: {max_days: null}
looks:
  days: [81, 180, 270, 360, 450, 540, 630, 720]
  expected_sizes: [2700, 2747, 2789, 2831, 2873, 2915, 2958, 3000]
  max_sample_size: 3000

analyses:
  exact: {method: cox, boundary: {kind: exact}}
  lan_demets: {method: cox, boundary: {kind: lan_demets}}
