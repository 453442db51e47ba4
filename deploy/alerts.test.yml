# promtool test rules alerts.test.yml
# Each fault begins at 60 minutes. Its alert must be quiet until its wait is over, and then fire.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series: [{series: 'up{job="bess"}', values: 1x59 0x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 61m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 63m
        exp_samples: [{labels: '{alertname="BessDown"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="broker"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 61m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 63m
        exp_samples: [{labels: '{alertname="BessBrokerLost"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="setpoint_lost"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 60m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 62m
        exp_samples: [{labels: '{alertname="BessSetpointLost"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="refused"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 61m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 63m
        exp_samples: [{labels: '{alertname="BessPublishRefused"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="home_assistant"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 64m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 66m
        exp_samples: [{labels: '{alertname="BessHomeAssistantLost"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="entity"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 69m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 71m
        exp_samples: [{labels: '{alertname="BessEntityUnusable"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="inverter"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 64m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 66m
        exp_samples: [{labels: '{alertname="BessInverterNotCommanded"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="watchdog"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 64m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 66m
        exp_samples: [{labels: '{alertname="BessNoWayBack"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="writes"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 89m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 91m
        exp_samples: [{labels: '{alertname="BessWritesSpent"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="stepped_aside"}', values: 0x59 1x240}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 239m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 241m
        exp_samples: [{labels: '{alertname="BessSteppedAside"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="not_following"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 61m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 63m
        exp_samples: [{labels: '{alertname="BessNotFollowing"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="soc"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 64m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 66m
        exp_samples: [{labels: '{alertname="BessNoSoc"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="plan"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 69m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 71m
        exp_samples: [{labels: '{alertname="BessNoPlan"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="price"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 80m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 90m
        exp_samples: [{labels: '{alertname="BessPricesMissing"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="day_ahead"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 119m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 121m
        exp_samples: [{labels: '{alertname="BessDayAheadMissing"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="units"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 69m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 71m
        exp_samples: [{labels: '{alertname="BessUnitsDiffer"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="planning"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 74m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 76m
        exp_samples: [{labels: '{alertname="BessPlanningFails"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="training"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 74m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 76m
        exp_samples: [{labels: '{alertname="BessTrainingFails"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="disk"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 60m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 62m
        exp_samples: [{labels: '{alertname="BessDiskFails"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="damaged_file"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 60m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 62m
        exp_samples: [{labels: '{alertname="BessDamagedFile"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="settings"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 60m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 62m
        exp_samples: [{labels: '{alertname="BessSettingsRefused"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="clock"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 74m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 76m
        exp_samples: [{labels: '{alertname="BessClockUnsteady"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="readings"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 89m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 91m
        exp_samples: [{labels: '{alertname="BessReadingsOdd"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="grid_limit"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 64m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 66m
        exp_samples: [{labels: '{alertname="BessGridLimitPassed"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="internal"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 64m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 66m
        exp_samples: [{labels: '{alertname="BessInternalError"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_rejected_messages_total{input="soc",cause="bad_value"}', values: 0x59 6+6x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 74m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 80m
        exp_samples: [{labels: '{alertname="BessMessagesRejected"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_warranty_cycles_left', values: 5x59 0.5x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 119m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 121m
        exp_samples: [{labels: '{alertname="BessWarrantySpent"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="soc_stuck"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 64m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 66m
        exp_samples: [{labels: '{alertname="BessSocStuck"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="soc_low"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 60m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 62m
        exp_samples: [{labels: '{alertname="BessSocLow"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="reserve"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 60m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 62m
        exp_samples: [{labels: '{alertname="BessReserveOutOfReach"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="unavailable"}', values: 0x59 1x780}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 779m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 781m
        exp_samples: [{labels: '{alertname="BessLongUnavailable"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="meter"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 64m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 66m
        exp_samples: [{labels: '{alertname="BessNoMeter"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="meter_history"}', values: 0x59 1x2220}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 2219m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2221m
        exp_samples: [{labels: '{alertname="BessNoMeterHistory"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="input"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 74m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 76m
        exp_samples: [{labels: '{alertname="BessFieldRejected"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="stamps"}', values: 0x59 1x120}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 69m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 71m
        exp_samples: [{labels: '{alertname="BessPricesEarly"}', value: 1}]

  # A healthy home's first day: no history, an outage, a drain, a SoC that pauses, an odd field,
  # early prices, and restarts of the gateway and the broker. Only warnings come of it.
  - interval: 1m
    input_series:
      - {series: 'bess_problem{check="meter_history"}', values: 1x1440 0x60}
      - {series: 'bess_problem{check="unavailable"}', values: 0x60 1x480 0x960}
      - {series: 'bess_problem{check="soc_low"}', values: 0x540 1x20 0x940}
      - {series: 'bess_problem{check="soc_stuck"}', values: 0x600 1x20 0x880}
      - {series: 'bess_problem{check="input"}', values: 0x700 1x5 0x795}
      - {series: 'bess_problem{check="stamps"}', values: 0x60 1x1440}
      - {series: 'bess_problem{check="soc"}', values: 0x800 1x3 0x697}
      - {series: 'bess_problem{check="meter"}', values: 0x800 1x3 0x697}
      - {series: 'bess_problem{check="broker"}', values: 0x900 1 0x599}
    promql_expr_test:
      - expr: count by (severity) (count_over_time(ALERTS{alertstate="firing"}[25h]))
        eval_time: 25h
        exp_samples: [{labels: '{severity="warning"}', value: 3}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="feed"}', values: 0x59 1x400}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 89m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 91m
        exp_samples: [{labels: '{alertname="BessFeedFails"}', value: 1}]
  - interval: 1m
    input_series: [{series: 'bess_problem{check="history"}', values: 0x59 1x400}]
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 419m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 421m
        exp_samples: [{labels: '{alertname="BessNoPriceHistory"}', value: 1}]
