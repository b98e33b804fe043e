# Table 3b of "Statistical Methods for Estimating Causal Risk Differences in the Distributed Data Setting for
# Postmarket Safety Outcomes" (2012): risk 0.02%, half exposed, one look.
name: risk_difference_2012_very_rare
seed: 1
replicates: 1000
effects: [1, 2, 3]

population:
  sites: {a: 0.10, b: 0.45, c: 0.45}
  covariates:
    sex: {share: 0.5}
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.5
    ratios: {sex: 2, age: 2, site=b: 2, site=c: 2}
  outcome:
    risk: 0.0002
    effect: risk_ratio
    ratios: {sex: 2, age: 2, site=b: 2, site=c: 2}

follow_up: {window: [1, 1]}    # a look has everyone who entered before its day
looks: {days: [720], max_sample_size: 100000}

analyses:
  iptw: {method: iptw, boundary: {kind: permutation, permutations: 1000}}
  iptw_pooled: {method: iptw, pooled: true, boundary: {kind: permutation, permutations: 1000}}
  linear: {method: linear, boundary: {kind: permutation, permutations: 1000}}
