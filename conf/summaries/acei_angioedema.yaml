# ACE inhibitors against beta blockers, with angioedema as the outcome, at five sites.
#
# As published, from a sample of 150,000: people and margins (Table 1), correlations (Table B 1), chain (Tables B 2
# and B 3), exposure (Table 4), and censoring (Tables 7 to 10). The event ratios are those of the whole cohort
# (Table 18 b), because in the sample site 5 has no events among comparators.
#
# Corrected: Table B 2 gives hospital stays a probability, which is turned into log odds here. Table 8 prints 114 days
# for site 2, where the report's text has 104.
#
# Not published, so derived:
# - event: the hazard is taken as constant (scale 1), with the intercept that gives comparators the risk in Table 15.
# - censoring.covariates: the scale is that of Table 7, with the intercept that keeps its mean of log days.
source: >-
  Safety Signaling Methods for Survival Outcomes to Control for Confounding in the Mini-Sentinel Distributed Database,
  sections II and IV
sites:
  site_1:
    people: 48127
    margins:
      hospital_stay: {'0': 0.899, '1': 0.101}
      emergency_visit: {'0': 0.807, '1': 0.193}
      comorbidity: {'0': 0.789, '1': 0.211}
      sex: {M: 0.508, F: 0.492}
      age: {18-44: 0.281, 45-54: 0.285, 55-64: 0.267, 65-99: 0.167}
      year: {'2008': 0.132, '2009': 0.27, '2010': 0.231, '2011': 0.19, '2012': 0.178}
    correlations:
      hospital_stay: {emergency_visit: 0.436, comorbidity: 0.331, sex: 0.014, age: 0.077, year: -0.013}
      emergency_visit: {comorbidity: 0.277, sex: 0.02, age: 0.007, year: 0.007}
      comorbidity: {sex: 0.027, age: 0.14, year: 0.005}
      sex: {age: -0.014, year: -0.007}
      age: {year: 0.005}
    chain:
      hospital_stay:
        '1': {intercept: -2.186}
      emergency_visit:
        '1': {intercept: -1.859, hospital_stay=1: 2.734}
      comorbidity:
        '1': {intercept: -1.779, hospital_stay=1: 1.593, emergency_visit=1: 0.942}
      sex:
        F: {intercept: -0.069, hospital_stay=1: 0.008, emergency_visit=1: 0.064, comorbidity=1: 0.114}
      age:
        45-54: {intercept: 0.069, hospital_stay=1: -0.175, emergency_visit=1: -0.129, comorbidity=1: 0.065, sex=F: -0.055}
        55-64: {intercept: 0.009, hospital_stay=1: 0.111, emergency_visit=1: -0.351, comorbidity=1: 0.283, sex=F: -0.114}
        65-99: {intercept: -0.729, hospital_stay=1: 0.476, emergency_visit=1: -0.345, comorbidity=1: 0.997, sex=F: -0.072}
      year:
        '2009': {intercept: 0.719, hospital_stay=1: -0.075, emergency_visit=1: -0.033, comorbidity=1: -0.015, sex=F: 0.004,
          age=45-54: 0.011, age=55-64: 0.035, age=65-99: -0.01}
        '2010': {intercept: 0.557, hospital_stay=1: -0.115, emergency_visit=1: -0.008, comorbidity=1: 0.0, sex=F: -0.019,
          age=45-54: 0.024, age=55-64: 0.036, age=65-99: 0.047}
        '2011': {intercept: 0.412, hospital_stay=1: -0.186, emergency_visit=1: 0.003, comorbidity=1: 0.007, sex=F: -0.011,
          age=45-54: -0.07, age=55-64: -0.002, age=65-99: -0.042}
        '2012': {intercept: 0.296, hospital_stay=1: -0.229, emergency_visit=1: 0.109, comorbidity=1: 0.054, sex=F: -0.043,
          age=45-54: -0.027, age=55-64: 0.062, age=65-99: 0.046}
    exposure:
      baseline: 1.39
      ratios: {hospital_stay=1: 0.54, emergency_visit=1: 0.8, comorbidity=1: 0.53, sex=F: 0.61, age=45-54: 1.64,
        age=55-64: 1.67, age=65-99: 1.28, year=2009: 1.16, year=2010: 1.14, year=2011: 1.09, year=2012: 1.02}
    event:
      intercept: 12.38
      scale: 1
      ratios: {exposed: 2.4, hospital_stay=1: 1.93, emergency_visit=1: 0.89, comorbidity=1: 1.51, sex=F: 1.2, age=45-54: 0.97,
        age=55-64: 0.9, age=65-99: 0.89, year=2009: 1.11, year=2010: 1.17, year=2011: 1.07, year=2012: 1.19}
    censoring:
      simple: {intercept: 4.83, scale: 0.88}
      common_days:
        days: {44: 0.336, 104: 0.058, 365: 0.107}
        others: {intercept: 4.85, scale: 0.78}
      covariates:
        intercept: 4.58
        scale: 0.88
        ratios: {exposed: 0.83, hospital_stay=1: 1.0, emergency_visit=1: 1.07, comorbidity=1: 1.03, sex=F: 1.03,
          age=45-54: 0.81, age=55-64: 0.74, age=65-99: 0.66, year=2009: 1.02, year=2010: 1.0, year=2011: 0.99, year=2012: 0.97}
  site_2:
    people: 19275
    margins:
      hospital_stay: {'0': 0.903, '1': 0.097}
      emergency_visit: {'0': 0.809, '1': 0.191}
      comorbidity: {'0': 0.775, '1': 0.225}
      sex: {M: 0.488, F: 0.512}
      age: {18-44: 0.223, 45-54: 0.243, 55-64: 0.249, 65-99: 0.284}
      year: {'2008': 0.265, '2009': 0.227, '2010': 0.193, '2011': 0.163, '2012': 0.152}
    correlations:
      hospital_stay: {emergency_visit: 0.462, comorbidity: 0.367, sex: 0.007, age: 0.098, year: 0.012}
      emergency_visit: {comorbidity: 0.318, sex: 0.016, age: 0.058, year: 0.045}
      comorbidity: {sex: 0.034, age: 0.165, year: 0.059}
      sex: {age: 0.029, year: 0.011}
      age: {year: 0.021}
    chain:
      hospital_stay:
        '1': {intercept: -2.231}
      emergency_visit:
        '1': {intercept: -1.884, hospital_stay=1: 2.964}
      comorbidity:
        '1': {intercept: -1.74, hospital_stay=1: 1.778, emergency_visit=1: 1.085}
      sex:
        F: {intercept: 0.007, hospital_stay=1: -0.072, emergency_visit=1: 0.05, comorbidity=1: 0.167}
      age:
        45-54: {intercept: 0.154, hospital_stay=1: -0.443, emergency_visit=1: -0.08, comorbidity=1: 0.09, sex=F: -0.076}
        55-64: {intercept: 0.136, hospital_stay=1: -0.171, emergency_visit=1: -0.205, comorbidity=1: 0.252, sex=F: -0.045}
        65-99: {intercept: -0.082, hospital_stay=1: 0.282, emergency_visit=1: -0.074, comorbidity=1: 0.937, sex=F: 0.128}
      year:
        '2009': {intercept: -0.164, hospital_stay=1: -0.113, emergency_visit=1: 0.082, comorbidity=1: 0.114, sex=F: -0.044,
          age=45-54: -0.007, age=55-64: 0.04, age=65-99: -0.022}
        '2010': {intercept: -0.412, hospital_stay=1: -0.29, emergency_visit=1: 0.205, comorbidity=1: 0.198, sex=F: 0.023,
          age=45-54: 0.016, age=55-64: 0.035, age=65-99: 0.052}
        '2011': {intercept: -0.636, hospital_stay=1: -0.176, emergency_visit=1: 0.184, comorbidity=1: 0.246, sex=F: 0.084,
          age=45-54: -0.014, age=55-64: 0.049, age=65-99: 0.091}
        '2012': {intercept: -0.648, hospital_stay=1: -0.288, emergency_visit=1: 0.297, comorbidity=1: 0.385, sex=F: -0.01,
          age=45-54: -0.099, age=55-64: -0.024, age=65-99: 0.028}
    exposure:
      baseline: 1.46
      ratios: {hospital_stay=1: 0.52, emergency_visit=1: 0.74, comorbidity=1: 0.56, sex=F: 0.64, age=45-54: 1.88,
        age=55-64: 1.68, age=65-99: 1.31, year=2009: 1.04, year=2010: 1.03, year=2011: 0.96, year=2012: 0.93}
    event:
      intercept: 12.66
      scale: 1
      ratios: {exposed: 3.62, hospital_stay=1: 1.34, emergency_visit=1: 0.79, comorbidity=1: 1.5, sex=F: 1.08, age=45-54: 1.27,
        age=55-64: 1.28, age=65-99: 1.15, year=2009: 1.08, year=2010: 0.88, year=2011: 0.93, year=2012: 0.88}
    censoring:
      simple: {intercept: 5.22, scale: 0.68}
      common_days:
        days: {44: 0.057, 104: 0.375, 365: 0.186}
        others: {intercept: 5.04, scale: 0.78}
      covariates:
        intercept: 5.02
        scale: 0.68
        ratios: {exposed: 0.82, hospital_stay=1: 1.04, emergency_visit=1: 1.06, comorbidity=1: 1.05, sex=F: 1.01,
          age=45-54: 0.83, age=55-64: 0.75, age=65-99: 0.72, year=2009: 0.99, year=2010: 0.99, year=2011: 0.96,
          year=2012: 1.04}
  site_3:
    people: 33399
    margins:
      hospital_stay: {'0': 0.84, '1': 0.16}
      emergency_visit: {'0': 0.844, '1': 0.156}
      comorbidity: {'0': 0.639, '1': 0.361}
      sex: {M: 0.486, F: 0.514}
      age: {18-44: 0.095, 45-54: 0.118, 55-64: 0.155, 65-99: 0.632}
      year: {'2008': 0.215, '2009': 0.212, '2010': 0.194, '2011': 0.188, '2012': 0.192}
    correlations:
      hospital_stay: {emergency_visit: 0.17, comorbidity: 0.378, sex: -0.016, age: 0.096, year: 0.008}
      emergency_visit: {comorbidity: 0.167, sex: 0.031, age: -0.027, year: 0.029}
      comorbidity: {sex: -0.014, age: 0.181, year: 0.038}
      sex: {age: 0.022, year: 0.008}
      age: {year: 0.048}
    chain:
      hospital_stay:
        '1': {intercept: -1.658}
      emergency_visit:
        '1': {intercept: -1.905, hospital_stay=1: 1.045}
      comorbidity:
        '1': {intercept: -1.036, hospital_stay=1: 2.1, emergency_visit=1: 0.685}
      sex:
        F: {intercept: 0.06, hospital_stay=1: -0.092, emergency_visit=1: 0.198, comorbidity=1: -0.055}
      age:
        45-54: {intercept: 0.227, hospital_stay=1: -0.16, emergency_visit=1: -0.163, comorbidity=1: 0.307, sex=F: -0.056}
        55-64: {intercept: 0.371, hospital_stay=1: 0.022, emergency_visit=1: -0.244, comorbidity=1: 0.656, sex=F: -0.007}
        65-99: {intercept: 1.545, hospital_stay=1: 0.255, emergency_visit=1: -0.53, comorbidity=1: 1.149, sex=F: 0.111}
      year:
        '2009': {intercept: -0.067, hospital_stay=1: -0.068, emergency_visit=1: 0.057, comorbidity=1: 0.103, sex=F: -0.038,
          age=45-54: 0.007, age=55-64: 0.06, age=65-99: 0.043}
        '2010': {intercept: -0.263, hospital_stay=1: -0.05, emergency_visit=1: 0.069, comorbidity=1: 0.143, sex=F: 0.032,
          age=45-54: 0.059, age=55-64: 0.096, age=65-99: 0.106}
        '2011': {intercept: -0.482, hospital_stay=1: -0.101, emergency_visit=1: 0.183, comorbidity=1: 0.172, sex=F: 0.025,
          age=45-54: 0.103, age=55-64: 0.201, age=65-99: 0.339}
        '2012': {intercept: -0.394, hospital_stay=1: -0.106, emergency_visit=1: 0.197, comorbidity=1: 0.188, sex=F: 0.015,
          age=45-54: -0.048, age=55-64: 0.193, age=65-99: 0.259}
    exposure:
      baseline: 1.46
      ratios: {hospital_stay=1: 0.5, emergency_visit=1: 0.8, comorbidity=1: 0.65, sex=F: 0.83, age=45-54: 1.6, age=55-64: 1.56,
        age=65-99: 1.29, year=2009: 1.14, year=2010: 1.12, year=2011: 1.06, year=2012: 1.11}
    event:
      intercept: 12.74
      scale: 1
      ratios: {exposed: 3.39, hospital_stay=1: 1.2, emergency_visit=1: 1.19, comorbidity=1: 1.38, sex=F: 1.09, age=45-54: 0.85,
        age=55-64: 0.99, age=65-99: 1.07, year=2009: 1.0, year=2010: 1.02, year=2011: 1.28, year=2012: 1.01}
    censoring:
      simple: {intercept: 5.03, scale: 0.85}
      common_days:
        days: {44: 0.251, 104: 0.095, 365: 0.166}
        others: {intercept: 4.94, scale: 0.77}
      covariates:
        intercept: 4.65
        scale: 0.85
        ratios: {exposed: 0.85, hospital_stay=1: 1.08, emergency_visit=1: 1.09, comorbidity=1: 1.04, sex=F: 1.0,
          age=45-54: 0.83, age=55-64: 0.74, age=65-99: 0.67, year=2009: 0.95, year=2010: 0.93, year=2011: 0.89,
          year=2012: 0.89}
  site_4:
    people: 45012
    margins:
      hospital_stay: {'0': 0.856, '1': 0.144}
      emergency_visit: {'0': 0.871, '1': 0.129}
      comorbidity: {'0': 0.757, '1': 0.243}
      sex: {M: 0.511, F: 0.489}
      age: {18-44: 0.22, 45-54: 0.243, 55-64: 0.258, 65-99: 0.279}
      year: {'2008': 0.235, '2009': 0.218, '2010': 0.195, '2011': 0.184, '2012': 0.168}
    correlations:
      hospital_stay: {emergency_visit: 0.091, comorbidity: 0.394, sex: 0.018, age: 0.114, year: 0.003}
      emergency_visit: {comorbidity: 0.123, sex: 0.035, age: -0.056, year: 0.011}
      comorbidity: {sex: 0.038, age: 0.181, year: 0.012}
      sex: {age: 0.053, year: -0.004}
      age: {year: 0.031}
    chain:
      hospital_stay:
        '1': {intercept: -1.782}
      emergency_visit:
        '1': {intercept: -2.028, hospital_stay=1: 0.663}
      comorbidity:
        '1': {intercept: -1.649, hospital_stay=1: 2.167, emergency_visit=1: 0.643}
      sex:
        F: {intercept: -0.106, hospital_stay=1: 0.009, emergency_visit=1: 0.185, comorbidity=1: 0.157}
      age:
        45-54: {intercept: 0.232, hospital_stay=1: -0.046, emergency_visit=1: -0.457, comorbidity=1: -0.029, sex=F: -0.114}
        55-64: {intercept: 0.219, hospital_stay=1: -0.02, emergency_visit=1: -0.73, comorbidity=1: 0.212, sex=F: 0.006}
        65-99: {intercept: -0.137, hospital_stay=1: 0.398, emergency_visit=1: -0.658, comorbidity=1: 1.001, sex=F: 0.252}
      year:
        '2009': {intercept: -0.153, hospital_stay=1: 0.002, emergency_visit=1: -0.002, comorbidity=1: 0.003, sex=F: 0.036,
          age=45-54: 0.118, age=55-64: 0.132, age=65-99: -0.015}
        '2010': {intercept: -0.248, hospital_stay=1: -0.045, emergency_visit=1: 0.031, comorbidity=1: 0.021, sex=F: 0.033,
          age=45-54: 0.05, age=55-64: 0.108, age=65-99: 0.013}
        '2011': {intercept: -0.31, hospital_stay=1: -0.049, emergency_visit=1: 0.049, comorbidity=1: 0.02, sex=F: 0.011,
          age=45-54: 0.013, age=55-64: 0.047, age=65-99: 0.147}
        '2012': {intercept: -0.389, hospital_stay=1: -0.028, emergency_visit=1: 0.093, comorbidity=1: 0.032, sex=F: -0.047,
          age=45-54: -0.058, age=55-64: 0.073, age=65-99: 0.194}
    exposure:
      baseline: 1.39
      ratios: {hospital_stay=1: 0.51, emergency_visit=1: 0.84, comorbidity=1: 0.54, sex=F: 0.64, age=45-54: 1.58,
        age=55-64: 1.53, age=65-99: 1.26, year=2009: 1.08, year=2010: 1.13, year=2011: 1.12, year=2012: 1.03}
    event:
      intercept: 12.88
      scale: 1
      ratios: {exposed: 2.96, hospital_stay=1: 1.59, emergency_visit=1: 1.25, comorbidity=1: 1.55, sex=F: 1.0, age=45-54: 1.19,
        age=55-64: 0.93, age=65-99: 1.17, year=2009: 0.94, year=2010: 1.17, year=2011: 1.06, year=2012: 0.92}
    censoring:
      simple: {intercept: 4.94, scale: 0.87}
      common_days:
        days: {44: 0.304, 104: 0.059, 365: 0.143}
        others: {intercept: 4.9, scale: 0.76}
      covariates:
        intercept: 4.65
        scale: 0.87
        ratios: {exposed: 0.81, hospital_stay=1: 1.05, emergency_visit=1: 1.09, comorbidity=1: 1.01, sex=F: 1.02,
          age=45-54: 0.82, age=55-64: 0.76, age=65-99: 0.69, year=2009: 0.99, year=2010: 0.96, year=2011: 0.96,
          year=2012: 0.97}
  site_5:
    people: 4187
    margins:
      hospital_stay: {'0': 0.893, '1': 0.107}
      emergency_visit: {'0': 0.788, '1': 0.212}
      comorbidity: {'0': 0.772, '1': 0.228}
      sex: {M: 0.51, F: 0.49}
      age: {18-44: 0.254, 45-54: 0.3, 55-64: 0.318, 65-99: 0.128}
      year: {'2008': 0.215, '2009': 0.222, '2010': 0.192, '2011': 0.192, '2012': 0.178}
    correlations:
      hospital_stay: {emergency_visit: 0.444, comorbidity: 0.341, sex: 0.025, age: 0.023, year: 0.012}
      emergency_visit: {comorbidity: 0.281, sex: 0.023, age: -0.016, year: 0.022}
      comorbidity: {sex: 0.038, age: 0.072, year: -0.005}
      sex: {age: -0.015, year: 0.022}
      age: {year: 0.067}
    chain:
      hospital_stay:
        '1': {intercept: -2.122}
      emergency_visit:
        '1': {intercept: -1.742, hospital_stay=1: 2.765}
      comorbidity:
        '1': {intercept: -1.697, hospital_stay=1: 1.626, emergency_visit=1: 0.903}
      sex:
        F: {intercept: -0.09, hospital_stay=1: 0.066, emergency_visit=1: 0.046, comorbidity=1: 0.151}
      age:
        45-54: {intercept: 0.324, hospital_stay=1: -0.521, emergency_visit=1: 0.086, comorbidity=1: -0.144, sex=F: -0.192}
        55-64: {intercept: 0.311, hospital_stay=1: -0.306, emergency_visit=1: -0.148, comorbidity=1: 0.133, sex=F: -0.104}
        65-99: {intercept: -0.75, hospital_stay=1: 0.266, emergency_visit=1: -0.331, comorbidity=1: 0.612, sex=F: -0.139}
      year:
        '2009': {intercept: 0.099, hospital_stay=1: 0.196, emergency_visit=1: -0.162, comorbidity=1: -0.031, sex=F: -0.059,
          age=45-54: -0.124, age=55-64: 0.013, age=65-99: 0.149}
        '2010': {intercept: -0.278, hospital_stay=1: -0.265, emergency_visit=1: 0.017, comorbidity=1: -0.065, sex=F: 0.158,
          age=45-54: 0.022, age=55-64: 0.177, age=65-99: 0.523}
        '2011': {intercept: -0.2, hospital_stay=1: 0.102, emergency_visit=1: -0.001, comorbidity=1: -0.269, sex=F: 0.079,
          age=45-54: 0.068, age=55-64: 0.105, age=65-99: 0.385}
        '2012': {intercept: -0.404, hospital_stay=1: 0.07, emergency_visit=1: 0.158, comorbidity=1: -0.072, sex=F: 0.086,
          age=45-54: -0.061, age=55-64: 0.2, age=65-99: 0.773}
    exposure:
      baseline: 1.24
      ratios: {hospital_stay=1: 0.5, emergency_visit=1: 0.67, comorbidity=1: 0.54, sex=F: 0.56, age=45-54: 1.95,
        age=55-64: 1.94, age=65-99: 1.76, year=2009: 1.11, year=2010: 1.14, year=2011: 1.13, year=2012: 1.05}
    event:
      intercept: 13.11
      scale: 1
      ratios: {exposed: 2.39, hospital_stay=1: 1.36, emergency_visit=1: 0.82, comorbidity=1: 1.85, sex=F: 1.58,
        age=45-54: 1.76, age=55-64: 1.47, age=65-99: 1.45, year=2009: 1.33, year=2010: 1.65, year=2011: 0.87, year=2012: 1.44}
    censoring:
      simple: {intercept: 4.95, scale: 0.87}
      common_days:
        days: {44: 0.297, 104: 0.048, 365: 0.143}
        others: {intercept: 4.9, scale: 0.75}
      covariates:
        intercept: 4.73
        scale: 0.87
        ratios: {exposed: 0.81, hospital_stay=1: 1.16, emergency_visit=1: 0.97, comorbidity=1: 1.04, sex=F: 1.03,
          age=45-54: 0.82, age=55-64: 0.72, age=65-99: 0.76, year=2009: 0.94, year=2010: 0.94, year=2011: 0.94,
          year=2012: 1.43}
