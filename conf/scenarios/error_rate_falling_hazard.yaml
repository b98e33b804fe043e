# Historical rates, when the hazard falls with time on the drug. The long history has about 50 times the events that
# the exposed are expected to have, and the short one about as many.
name: error_rate_falling_hazard
seed: 1
replicates: 2000
effects: [1]

population:
  covariates:
    sex: {share: 0.5}
  exposure:
    share: 0.9
  outcome:
    risk: 0.05
    effect: hazard_ratio
    shape: 0.5
    ratios: {sex: 1.5}
  history: {people: 24000, days: 7000}

follow_up: {max_days: 365}
looks: {days: [91, 182, 273, 365], max_sample_size: 800}

analyses:
  exact: {method: maxsprt, historical: {days: 7000}, boundary: {kind: exact}}
  short_history: {method: maxsprt, historical: {days: 300}, boundary: {kind: exact}}
