# Table C 3 of "Safety Signaling Methods for Survival Outcomes to Control for Confounding in the Mini-Sentinel
# Distributed Database": 65% exposed, original confounding, with the ratios of its Tables C 1 and C 2. The covariances
# of the covariates are not published, so they are independent here. Nor is the level of the test; one-sided 0.025 is
# assumed.
name: standardization_exposed_65
seed: 1
replicates: 8000
effects: [1, 2.51]

population:
  covariates:
    heart_disease: {share: 0.003}
    aspirin: {share: 0.014}
    ischemic: {share: 0.063}
    oral_cs: {share: 0.08}
    allergy: {share: 0.084}
    inpatient: {share: 0.105}
    nsaids: {share: 0.122}
    diabetes: {share: 0.156}
    female: {share: 0.473}
    age: {levels: {18-44: 0.325, 45-54: 0.325, 55-64: 0.276, 65-99: 0.074}}
  exposure:
    share: 0.65
    ratios:
      heart_disease: 0.55
      aspirin: 0.54
      ischemic: 0.23
      oral_cs: 0.85
      allergy: 0.33
      inpatient: 0.86
      nsaids: 0.95
      diabetes: 3.0
      female: 0.51
      age=45-54: 1.49
      age=55-64: 1.37
      age=65-99: 1.08
  outcome:
    risk: 0.0005
    effect: odds_ratio
    ratios:
      heart_disease: 1.13
      aspirin: 1.38
      ischemic: 1.07
      oral_cs: 1.58
      allergy: 1.54
      inpatient: 2.18
      nsaids: 0.93
      diabetes: 0.73
      female: 1.63
      age=45-54: 1.08
      age=55-64: 0.84
      age=65-99: 0.92

follow_up: {window: [1, 30]}
looks: {days: [365], max_sample_size: 100000}

analyses:
  matched: {method: matched, ratio: 1, boundary: &test {kind: lan_demets, alpha: 0.025}}
  aiptw: {method: aiptw, trim: 0.05, measure: odds_ratio, boundary: *test}
  covariates: {method: standardized, adjust: covariates, measure: odds_ratio, boundary: *test}
  ps_linear: {method: standardized, adjust: ps_linear, measure: odds_ratio, boundary: *test}
  ps_indicators: {method: standardized, adjust: ps_indicators, measure: odds_ratio, boundary: *test}
  ps_splines: {method: standardized, adjust: ps_splines, measure: odds_ratio, boundary: *test}
