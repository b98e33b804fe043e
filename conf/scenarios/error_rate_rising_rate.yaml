# Uptake rises through the year while the background rate doubles.
name: error_rate_rising_rate
seed: 1
replicates: 2000
effects: [1]

population:
  sites: {a: 0.5, b: 0.5}
  covariates:
    sex: {share: 0.5}
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.5
    ratios: {sex: 2, age: 2, years: 20}
  outcome:
    risk: 0.1
    effect: hazard_ratio
    ratios: {sex: 2, age: 2, years: 2}

follow_up: {max_days: 42}
looks: {days: [91, 182, 273, 365], max_sample_size: 5000}

analyses:
  exact: {method: cox, stratify: ps, boundary: {kind: exact}}
  estimate: {method: cox, stratify: ps}
