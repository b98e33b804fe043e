# Channeling drifts: over the year, a strong risk factor's log odds of exposure go from -0.4 to 0.4.
name: error_rate_drift
seed: 1
replicates: 2000
effects: [1]

population:
  sites: {a: 0.5, b: 0.5}
  covariates:
    frailty: {normal: [0, 1]}
    sex: {share: 0.5}
  exposure:
    share: 0.5
    ratios: {sex: 2, frailty: 0.67, frailty * years: 2.2255}    # exp(-0.4), exp(0.8)
  outcome:
    risk: 0.04
    effect: risk_ratio
    ratios: {sex: 2, frailty: 3}

follow_up: {window: [1, 1]}
looks: {days: [91, 182, 273, 365], max_sample_size: 5000}

analyses:
  exact: {method: iptw, boundary: {kind: exact}}
