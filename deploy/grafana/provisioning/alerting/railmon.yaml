# These rules watch every site in the database, and notify the contact point in contacts.yaml.
# Each looks back two days, since InfluxDB 3 Core refuses a query over more than three. None counts no data as normal.
apiVersion: 1

groups:
  - name: railmon
    folder: railmon
    interval: 1m
    rules:
      # railmon's own verdict, for any layer name, group of layers, soft spot or dv/v, by each site's own levels. It is
      # read from the health row of each minute, so an alert that has stood for months is still seen. `railmon silence`
      # holds it back.
      - uid: railmon-ground-warning
        title: Ground incident
        condition: C
        for: 0s
        noDataState: NoData
        execErrState: Error
        labels:
          severity: warning
          kind: ground
        annotations:
          summary: >-
            {{ .Labels.site }}, {{ .Labels.stretch }} m: railmon has an open incident on the ground. The overview
            dashboard names it.
        data:
          - refId: A
            datasourceUid: railmon-influxdb
            relativeTimeRange: {from: 172800, to: 0}
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT last("unsilenced_ground_level") FROM "health" WHERE $timeFilter GROUP BY "site", "stretch"
          - refId: B
            datasourceUid: __expr__
            model: {refId: B, type: reduce, expression: A, reducer: last}
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator: {type: gt, params: [0]}

      # The same, once it is critical.
      - uid: railmon-ground-critical
        title: Ground incident is critical
        condition: C
        for: 0s
        noDataState: NoData
        execErrState: Error
        labels:
          severity: critical
          kind: ground
        annotations:
          summary: >-
            {{ .Labels.site }}, {{ .Labels.stretch }} m: railmon has a critical incident on the ground. The overview
            dashboard names it.
        data:
          - refId: A
            datasourceUid: railmon-influxdb
            relativeTimeRange: {from: 172800, to: 0}
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT last("unsilenced_ground_level") FROM "health" WHERE $timeFilter GROUP BY "site", "stretch"
          - refId: B
            datasourceUid: __expr__
            model: {refId: B, type: reduce, expression: A, reducer: last}
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator: {type: gt, params: [1]}

      # -3 is railmon's default warning_percent, and stands twice below. A drop that is within its own error is passed
      # over, so it neither raises nor ends the alert. For sites with [seasons], put corrected_percent for
      # change_percent. Where no site has a resolved layer with capping in its name, this rule shows No Data: add
      # `isPaused: true`, and rely on the two above.
      - uid: railmon-capping-drop
        title: Capping layer is softening
        condition: C
        for: 0s
        noDataState: NoData
        execErrState: Error
        labels:
          severity: warning
          kind: ground
        annotations:
          summary: >-
            {{ .Labels.site }}, at {{ .Labels.position }} m: Vs of {{ .Labels.layer }} has changed by {{ printf "%.1f"
            .Values.B.Value }} % from its baseline.
        data:
          - refId: A
            datasourceUid: railmon-influxdb
            relativeTimeRange: {from: 172800, to: 0}
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT last("change_percent") FROM "layers" WHERE "layer" =~ /(?i)capping/ AND "resolved" = true AND
                ("significant" = true OR "change_percent" > -3) AND $timeFilter GROUP BY "site", "position", "layer"
          - refId: B
            datasourceUid: __expr__
            model: {refId: B, type: reduce, expression: A, reducer: last}
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator: {type: lt, params: [-3]}

      # A site with no complete baseline can raise no alert, and would otherwise look healthy for ever.
      - uid: railmon-not-watched
        title: Ground is not being watched
        condition: C
        for: 24h
        noDataState: NoData
        execErrState: Error
        labels:
          severity: warning
          kind: equipment
        annotations:
          summary: >-
            {{ .Labels.site }}, {{ .Labels.stretch }} m: no position has had a complete baseline for a day, so no change
            can be seen.
        data:
          - refId: A
            datasourceUid: railmon-influxdb
            relativeTimeRange: {from: 172800, to: 0}
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT last("watched_positions") FROM "health" WHERE $timeFilter GROUP BY "site", "stretch"
          - refId: B
            datasourceUid: __expr__
            model: {refId: B, type: reduce, expression: A, reducer: last}
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator: {type: lt, params: [1]}

      # Any of railmon's own alerts on the equipment.
      - uid: railmon-equipment
        title: Equipment incident
        condition: C
        for: 0s
        noDataState: NoData
        execErrState: Error
        labels:
          severity: warning
          kind: equipment
        annotations:
          summary: >-
            {{ .Labels.site }}, {{ .Labels.stretch }} m: railmon has an open incident on the equipment.
        data:
          - refId: A
            datasourceUid: railmon-influxdb
            relativeTimeRange: {from: 172800, to: 0}
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT last("unsilenced_equipment_level") FROM "health" WHERE $timeFilter GROUP BY "site", "stretch"
          - refId: B
            datasourceUid: __expr__
            model: {refId: B, type: reduce, expression: A, reducer: last}
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator: {type: gt, params: [0]}

      # A daemon writes a health row each minute. Counting them, with empty intervals as 0, keeps a site that has
      # stopped in the answer for as long as the range reaches back. After that, its alert is kept for 40,320
      # evaluations, which is four weeks.
      - uid: railmon-silent-site
        title: Site is silent
        condition: C
        for: 20m
        noDataState: Alerting
        execErrState: Alerting
        missing_series_evals_to_resolve: 40320
        labels:
          severity: warning
          kind: equipment
        annotations:
          summary: >-
            {{ .Labels.site }}, {{ .Labels.stretch }} m: railmon has stopped reporting. Check the cabinet's power, its
            link and the service.
        data:
          - refId: A
            datasourceUid: railmon-influxdb
            relativeTimeRange: {from: 172800, to: 0}
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT count("feed") FROM "health" WHERE $timeFilter GROUP BY time(10m), "site", "stretch" fill(0)
          - refId: B
            datasourceUid: __expr__
            model: {refId: B, type: reduce, expression: A, reducer: last}
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator: {type: lt, params: [1]}

      # Twelve hours, as a folder of triggered records may get nothing all night.
      - uid: railmon-no-data
        title: Site gets no data from its sensors
        condition: C
        for: 0s
        noDataState: NoData
        execErrState: Error
        labels:
          severity: warning
          kind: equipment
        annotations:
          summary: >-
            {{ .Labels.site }}, {{ .Labels.stretch }} m: railmon is running, but has had no samples for over 12 hours.
        data:
          - refId: A
            datasourceUid: railmon-influxdb
            relativeTimeRange: {from: 172800, to: 0}
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT last("silent_s") FROM "health" WHERE $timeFilter GROUP BY "site", "stretch"
          - refId: B
            datasourceUid: __expr__
            model: {refId: B, type: reduce, expression: A, reducer: last}
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator: {type: gt, params: [43200]}
