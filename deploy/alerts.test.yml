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
