# Table 33 of "Safety Signaling Methods for Survival Outcomes to Control for Confounding in the Mini-Sentinel
# Distributed Database": 150,000 people at five sites, one look, ten strata. The report does not say whether its test
# has one side or two, so `ps_strata` is run both ways.
name: survival_acei
seed: 1
replicates: 2000
effects: [1, 1.5]

summaries:
  files: ../summaries/acei_angioedema.yaml
  covariates: normal
  censoring: common_days

entry_days: 1    # so that the one look sees everyone's whole follow-up
follow_up: {max_days: null}
looks: {days: [3650], max_sample_size: 150000}

analyses:
  covariates: {method: cox, boundary: &test {kind: lan_demets, direction: two_sided, alpha: 0.05}}
  ps_indicators: {method: cox, adjust: ps_indicators, boundary: *test}
  ps_indicators_30_days: {method: cox, adjust: ps_indicators, time_bin_days: 30, boundary: *test}
  ps_strata: {method: cox, stratify: ps, boundary: *test}
  ps_strata_one_sided: {method: cox, stratify: ps, boundary: {kind: lan_demets, alpha: 0.05}}
  site_meta: {method: site_meta, boundary: *test}
  site_meta_splines: {method: site_meta, adjust: ps_splines, boundary: *test}
