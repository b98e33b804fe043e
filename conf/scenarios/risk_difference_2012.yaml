# Table 6a of "Statistical Methods for Estimating Causal Risk Differences in the Distributed Data Setting for
# Postmarket Safety Outcomes" (2012): risk 1%, every odds ratio 2, column IPTW_s. Published signal rates: 0.070 and
# 0.625.
name: risk_difference_2012
seed: 1
replicates: 1000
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
  iptw: {method: iptw, boundary: {kind: permutation, permutations: 1000}}
