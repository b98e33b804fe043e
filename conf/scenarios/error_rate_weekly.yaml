# Weekly looks at eight small sites, each with about seven entrants a week, and confounders whose odds ratios are 2.
name: error_rate_weekly
seed: 1
replicates: 2000
effects: [1, 2]

population:
  sites: {a: 0.125, b: 0.125, c: 0.125, d: 0.125, e: 0.125, f: 0.125, g: 0.125, h: 0.125}
  covariates:
    sex: {share: 0.5}
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.5
    ratios: {sex: 2, age: 2}
  outcome:
    risk: 0.02
    effect: risk_ratio
    ratios: {sex: 2, age: 2}

follow_up: {window: [1, 1]}
looks:
  days: [14, 21, 28, 35, 42, 49, 56, 63, 70, 77, 84, 91, 98, 105, 112, 119, 126,
         133, 140, 147, 154, 161, 168, 175, 182, 189, 196, 203, 210, 217, 224, 231, 238, 245,
         252, 259, 266, 273, 280, 287, 294, 301, 308, 315, 322, 329, 336, 343, 350, 357, 364]
  max_sample_size: 3000

analyses:
  exact: {method: iptw, boundary: {kind: exact}}
  stratified: {method: stratified, boundary: {kind: exact}}
  estimate: {method: stratified}
