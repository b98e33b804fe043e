# The three boundaries with 3,000 events and confounders whose odds ratios are all 3. Any confounding left within the
# exact test's strata shows here.
name: error_rate_many_events
seed: 1
replicates: 5000
effects: [1, 1.1]

population:
  sites: {a: 0.10, b: 0.45, c: 0.45}
  covariates:
    sex: {share: 0.5}
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.5
    ratios: {sex: 3, age: 3, site=b: 3, site=c: 3}
  outcome:
    risk: 0.3
    effect: risk_ratio
    ratios: {sex: 3, age: 3, site=b: 3, site=c: 3}

follow_up: {window: [1, 1]}    # a look has everyone who entered before its day
looks: {days: [180, 270, 360, 450, 540, 630, 720], max_sample_size: 10000}

analyses:
  exact: {method: iptw, boundary: {kind: exact}}
  lan_demets: {method: iptw, boundary: {kind: lan_demets}}
  permutation: {method: iptw, boundary: {kind: permutation, permutations: 1000}}
  exact_10_strata: {method: iptw, boundary: {kind: exact, strata: 10}}
