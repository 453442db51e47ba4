# Critical means that the battery is stopped or acts wrongly until someone steps in. What a healthy
# site can meet, or what the controller works around, is a warning.
groups:
  - name: bess
    rules:
      - alert: BessDown
        expr: up{job="bess"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The controller does not answer"
          action: "See `systemctl status bess@SITE` and its journal. If it runs, its HTTP port may be taken. If not, make sure that the battery has gone to zero, or back to its own control."
      - alert: BessBrokerLost
        expr: bess_problem{check="broker"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The controller has no connection to the broker"
          action: "Run `bess check`, which tells a stopped broker from a refused login or certificate."
      - alert: BessSetpointLost
        expr: bess_problem{check="setpoint_lost"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The broker swallows the setpoints"
          action: "Give the controller's user read and write access to the setpoint topic in the ACL."
      - alert: BessPublishRefused
        expr: bess_problem{check="refused"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The broker closes the connection at some of the controller's messages"
          action: "`bess status` names them. Allow them in the broker's ACL or settings, then reload."
      - alert: BessHomeAssistantLost
        expr: bess_problem{check="home_assistant"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The controller has no connection to Home Assistant"
          action: "Run `bess check`, which tells a stopped Home Assistant from a refused token."
      - alert: BessEntityUnusable
        expr: bess_problem{check="entity"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "An entity is missing, unavailable, frozen or stale"
          action: "`bess status` names it, and the cause. Mend its integration, or correct `[inputs]`."
      - alert: BessInverterNotCommanded
        expr: bess_problem{check="inverter"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The inverter cannot be commanded, or cannot be handed back"
          action: "`bess status` names the entity or the write. Check in Home Assistant that the inverter is in self-consumption."
      - alert: BessNoWayBack
        expr: bess_problem{check="watchdog"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The automation that hands the battery back is off or cannot be set up"
          action: "Turn it on in Home Assistant, or do as `bess status` says. Nothing is traded until then."
      - alert: BessWritesSpent
        expr: bess_problem{check="writes"} == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The inverter's budget of writes is spent"
          action: "Nothing: it trades again as the writes of a day ago lapse."
      - alert: BessSteppedAside
        expr: bess_problem{check="stepped_aside"} == 1
        for: 180m
        labels: {severity: warning}
        annotations:
          summary: "Something else keeps changing the inverter's mode"
          action: "If that is not you, turn off the automation or the retailer's control that does it."
      - alert: BessNotFollowing
        expr: bess_problem{check="not_following"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The battery does not do as its setpoint says"
          action: "Stop trading with `bess override --power-kw 0 --for 24h`. Check that the consumer runs, and that it takes positive as discharge."
      - alert: BessNoSoc
        expr: bess_problem{check="soc"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "There is no fresh SoC, so the battery is idle"
          action: "Check the gateway and its clock. `bess check` shows what it sends."
      - alert: BessSocStuck
        expr: bess_problem{check="soc_stuck"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The SoC stands still while energy moves, so a count stands in for it"
          action: "Compare it with the battery's own display. Restart the gateway, and check that the consumer runs."
      - alert: BessSocLow
        expr: bess_problem{check="soc_low"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The SoC has drained under its floor"
          action: "`bess status` says whether it is being topped up. If not, charge it with an override, or turn battery.top_up on."
      - alert: BessReserveOutOfReach
        expr: bess_problem{check="reserve"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The reserve will not be there in time"
          action: "`bess status` says how far the battery will get. Allow more time, ask for less, or shed load."
      - alert: BessLongUnavailable
        expr: bess_problem{check="unavailable"} == 1
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "The battery has said for half a day that it is not available"
          action: "Nothing, if the grid is down or it is being serviced. Otherwise check the inverter, and [inputs.available]."
      - alert: BessNoMeter
        expr: bess_problem{check="meter"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "There is no fresh meter reading, so nothing is traded"
          action: "`bess status` names the reading that is missing. Check the gateway and its clock."
      - alert: BessNoMeterHistory
        expr: bess_problem{check="meter_history"} == 1
        for: 36h
        labels: {severity: warning}
        annotations:
          summary: "There is still less than a day of load and solar to plan on"
          action: "See that the meter's readings keep coming, or give `bess train` a file of them."
      - alert: BessFeedFails
        expr: bess_problem{check="feed"} == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The market operator's site gives no prices"
          action: "`bess status` has the cause. Check the network and the clock."
      - alert: BessNoPriceHistory
        expr: bess_problem{check="history"} == 1
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "The market's history has not all been fetched"
          action: "`bess status` has the cause, and what to download by hand."
      - alert: BessFieldRejected
        expr: bess_problem{check="input"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "One field of a message keeps being rejected, while the rest is used"
          action: "`bess status` names it. Correct the sender, or its field and scale under [inputs]."
      - alert: BessNoPlan
        expr: bess_problem{check="plan"} == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "There is no plan, so nothing is traded"
          action: "Publish day-ahead prices, or in a market that has none run `bess train` on recent prices. Look in the journal for a failed planning job."
      - alert: BessPricesMissing
        expr: avg_over_time(bess_problem{check="price"}[30m]) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Real-time prices are missing or late most of the time"
          action: "Check the feed and both clocks. If prices always come after their interval, set market.late_prices."
      - alert: BessPricesEarly
        expr: bess_problem{check="stamps"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Prices come an interval early, so their stamps may mark its end"
          action: "Set inputs.real_time_price.stamps to `end`, or to `start` if they really are early."
      - alert: BessDayAheadMissing
        expr: bess_problem{check="day_ahead"} == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The plan rests on a stand-in for day-ahead prices"
          action: "Check the feed, and have it publish them again. In a market that has none, set market.day_ahead = false."
      - alert: BessUnitsDiffer
        expr: bess_problem{check="units"} == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Real-time and day-ahead prices seem to be in different units"
          action: "Stop trading with an override, and correct the scale of the price inputs. Both must be per MWh."
      - alert: BessPlanningFails
        expr: bess_problem{check="planning"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Planning jobs fail, and the old plan will run out"
          action: "Read the journal. Check the free memory, and raise planning.job_timeout_s on a slow machine."
      - alert: BessTrainingFails
        expr: bess_problem{check="training"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The model could not be refitted, so the old one stays"
          action: "Read the cause in `bess status`. `bess train` on a longer history replaces the model."
      - alert: BessDiskFails
        expr: bess_problem{check="disk"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The state directory cannot be written"
          action: "Free some space or replace the disk. Do not restart first: the records wait in memory."
      - alert: BessDamagedFile
        expr: bess_problem{check="damaged_file"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A stored file was damaged, and has been set aside"
          action: "Check the disk and the power supply. If it was the database, set the cycles to the battery's own count with `bess cycles --set N`."
      - alert: BessSettingsRefused
        expr: bess_problem{check="settings"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A reload was refused, so the old settings still apply"
          action: "Correct the file that `bess status` names, and reload. Until then a restart may fail."
      - alert: BessClockUnsteady
        expr: bess_problem{check="clock"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The clock keeps jumping, or the process keeps stalling"
          action: "Check `timedatectl` and the machine's load."
      - alert: BessReadingsOdd
        expr: bess_problem{check="readings"} == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The load or the solar reading does not fit the others, or the time of day"
          action: "`bess status` names the reading. Trading goes on by the grid's."
      - alert: BessGridLimitPassed
        expr: bess_problem{check="grid_limit"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The import or the export limit is being passed"
          action: "The battery is full, empty or too small to keep it. Limit the solar or the load."
      - alert: BessInternalError
        expr: bess_problem{check="internal"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A part beside the control loop has failed, and is being tried again"
          action: "Report the traceback in the journal as a bug."
      - alert: BessMessagesRejected
        expr: sum without (cause) (increase(bess_rejected_messages_total[15m])) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Messages keep being rejected"
          action: "The journal names the topic and the cause. Correct the sender, or the [inputs] settings."
      - alert: BessWarrantySpent
        expr: bess_warranty_cycles_left < 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "This year's cycles are all but spent"
          action: "Trading resumes with the next warranty year. Raise battery.cycles_per_year only if the warranty allows."
