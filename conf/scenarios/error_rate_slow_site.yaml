# One site in four has hardly begun to use the product: it has about three exposed people in a thousand.
name: error_rate_slow_site
seed: 1
replicates: 2000
effects: [1]

population:
  sites: {a: 0.25, b: 0.25, c: 0.25, slow: 0.25}
  covariates:
    sex: {share: 0.5}
  exposure:
    baseline: 0.8
    ratios: {sex: 1.5, site=slow: 0.003}
  outcome:
    risk: 0.05
    effect: risk_ratio
    ratios: {sex: 1.5}

follow_up: {window: [1, 1]}
looks: {days: [365], max_sample_size: 4000}

analyses:
  exact: {method: iptw, boundary: {kind: exact}}
  lan_demets: {method: iptw, boundary: {kind: lan_demets, direction: two_sided}}
