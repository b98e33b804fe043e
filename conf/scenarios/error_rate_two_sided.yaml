# A two-sided exact test with 10% exposed, whose lower side can spend little of its error.
name: error_rate_two_sided
seed: 1
replicates: 2000
effects: [1, 0.3]

population:
  covariates:
    sex: {share: 0.5}
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.1
    ratios: {sex: 2, age: 2}
  outcome:
    risk: 0.02
    effect: risk_ratio
    ratios: {sex: 2, age: 2}

follow_up: {window: [1, 1]}
looks: {days: [91, 182, 273, 365], max_sample_size: 3000}

analyses:
  exact: {method: iptw, boundary: {kind: exact, direction: two_sided}}
