# The three boundaries for time to event, with 10% exposed and 100 events. The design is that of
# survival_2015_exposed_10.yaml, with logistic exposure.
name: error_rate_survival_10
seed: 1
replicates: 5000
effects: [1, 2]

population:
  sites: {a: 0.3333, b: 0.3333, c: 0.3333}
  covariates:
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.1
    link: logit
    ratios: {age: 1.2, site=b: 2, site=c: 2}
  outcome:
    overall_risk: 0.01
    effect: hazard_ratio
    ratios: {age: 1.3, site=b: 1.2, site=c: 0.8}
  censoring: {shape: 2, days: 200}

follow_up: {max_days: null}
looks: {days: [180, 270, 360, 450, 540, 630, 720], max_sample_size: 10000}

analyses:
  exact: {method: cox, boundary: {kind: exact}}
  lan_demets: {method: cox, boundary: {kind: lan_demets}}
  permutation: {method: cox, boundary: {kind: permutation, permutations: 1000}}
