# The three boundaries with 50% exposed, in the design of risk_difference_2012.yaml.
name: error_rate_exposed_50
seed: 1
replicates: 5000
effects: [1, 1.5]

population:
  sites: {a: 0.10, b: 0.45, c: 0.45}
  covariates:
    sex: {share: 0.5}
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.5
    ratios: {sex: 2, age: 2, site=b: 2, site=c: 2}
  outcome:
    risk: 0.01
    effect: risk_ratio
    ratios: {sex: 2, age: 2, site=b: 2, site=c: 2}

follow_up: {window: [1, 1]}    # a look has everyone who entered before its day
looks: {days: [180, 270, 360, 450, 540, 630, 720], max_sample_size: 10000}

analyses:
  exact: {method: iptw, boundary: {kind: exact}}
  lan_demets: {method: iptw, boundary: {kind: lan_demets}}
  permutation: {method: iptw, boundary: {kind: permutation, permutations: 1000}}
  exact_10_strata: {method: iptw, boundary: {kind: exact, strata: 10}}
