# 20 events, with 15% exposed.
name: error_rate_few_events
seed: 1
replicates: 2000
effects: [1]

population:
  sites: {a: 0.5, b: 0.5}
  covariates:
    sex: {share: 0.5}
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.15
    ratios: {sex: 1.5, age: 1.5}
  outcome:
    risk: 0.01
    effect: risk_ratio
    ratios: {sex: 1.5, age: 1.5}

follow_up: {window: [1, 1]}
looks: {days: [365], max_sample_size: 2000}

analyses:
  exact: {method: iptw, boundary: {kind: exact}}
  aiptw: {method: aiptw, boundary: {kind: lan_demets}}
