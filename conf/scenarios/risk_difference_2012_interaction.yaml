# Table 4 of "Statistical Methods for Estimating Causal Risk Differences in the Distributed Data Setting for
# Postmarket Safety Outcomes" (2012): risk 1%, half exposed, equal sites, one look. Age affects exposure differently
# at each site, which the pooled score misses. The table names no effect of site itself on exposure, so there is none
# here.
name: risk_difference_2012_interaction
seed: 1
replicates: 1000
effects: [1, 1.5]

population:
  sites: {a: 0.3333, b: 0.3333, c: 0.3333}
  covariates:
    sex: {share: 0.5}
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.5
    ratios: {sex: 2, age * site=a: 0.5, age * site=c: 2}
  outcome:
    risk: 0.01
    effect: risk_ratio
    ratios: {sex: 2, age: 2, site=b: 2, site=c: 2}

follow_up: {window: [1, 1]}    # a look has everyone who entered before its day
looks: {days: [720], max_sample_size: 10000}

analyses:
  iptw: {method: iptw, boundary: {kind: permutation, permutations: 1000}}
  iptw_pooled: {method: iptw, pooled: true, boundary: {kind: permutation, permutations: 1000}}
