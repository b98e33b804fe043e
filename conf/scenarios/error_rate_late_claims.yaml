# Outcome claims arrive 45 days late on average, and the exposed enter 21 days earlier than the comparators, so at any
# look more of their events are known.
name: error_rate_late_claims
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
    delay_days: -21
    ratios: {sex: 2, age: 2}
  outcome:
    risk: 0.1
    effect: risk_ratio
    claim_delay_days: 45
    ratios: {sex: 2, age: 2}

follow_up: {window: [1, 1]}
looks: {days: [91, 182, 273, 365], max_sample_size: 5000}

analyses:
  exact: {method: stratified, boundary: {kind: exact}}
  estimate: {method: stratified}
