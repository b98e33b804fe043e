# Ten sites share 40 events, with 15% exposed, so most sites have no exposed event.
name: error_rate_ten_sites
seed: 1
replicates: 2000
effects: [1]

population:
  sites: {a: 0.1, b: 0.1, c: 0.1, d: 0.1, e: 0.1, f: 0.1, g: 0.1, h: 0.1, i: 0.1, j: 0.1}
  covariates:
    age: {uniform: [-1.5, 1.5]}    # decades from 50
  exposure:
    share: 0.15
    ratios: {age: 1.5}
  outcome:
    overall_risk: 0.01
    effect: hazard_ratio
    ratios: {age: 1.5}

follow_up: {max_days: 42}
looks: {days: [182, 365], max_sample_size: 4000}

analyses:
  exact: {method: site_meta, boundary: {kind: exact}}
  lan_demets: {method: site_meta, boundary: {kind: lan_demets}}
  estimate: {method: site_meta}
