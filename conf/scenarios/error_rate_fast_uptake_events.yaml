# error_rate_fast_uptake.yaml with information counted in events.
name: error_rate_fast_uptake_events
seed: 1
replicates: 2000
effects: [1, 1.6]

population:
  covariates:
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.5
    ratios: {age: 1.5}
  outcome:
    baseline: 0.00016    # a day
    effect: hazard_ratio
    ratios: {age: 1.5}

people: 6000
follow_up: {max_days: null}
looks: {days: [90, 180, 270, 360, 450, 540, 630, 720], max_events: 160}

analyses:
  exact: {method: cox, boundary: {kind: exact}}
