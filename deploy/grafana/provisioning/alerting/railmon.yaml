# These rules watch every site in the database. They notify whoever Grafana's default contact point names.
apiVersion: 1

groups:
  - name: railmon
    folder: railmon
    interval: 1m
    rules:
      # -3 is railmon's default warning_percent, and stands twice below. A drop that is within its own error is passed
      # over, so it neither raises nor ends the alert. For sites with [seasons], put corrected_percent for change_percent.
      - uid: railmon-capping-drop
        title: Capping layer is softening
        condition: C
        for: 0s
        noDataState: OK
        execErrState: KeepLast
        labels:
          severity: warning
          kind: ground
        annotations:
          summary: >-
            {{ .Labels.site }}, at {{ .Labels.position }} m: Vs of {{ .Labels.layer }} has changed by
            {{ printf "%.1f" .Values.B.Value }} % from its baseline.
        data:
          - refId: A
            datasourceUid: railmon-influxdb
            relativeTimeRange: {from: 2592000, to: 0}
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT last("change_percent") FROM "layers"
                WHERE "layer" =~ /(?i)capping/ AND "resolved" = true
                AND ("significant" = true OR "change_percent" > -3) AND $timeFilter
                GROUP BY "site", "position", "layer"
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

      # A daemon writes a health row each minute. Counting them, with empty intervals as 0, keeps a site that has
      # stopped in the answer for as long as the range reaches back: a week.
      - uid: railmon-silent-site
        title: Site is silent
        condition: C
        for: 20m
        noDataState: Alerting
        execErrState: Alerting
        labels:
          severity: warning
          kind: equipment
        annotations:
          summary: >-
            {{ .Labels.site }}, {{ .Labels.stretch }} m: railmon has stopped reporting.
            Check the cabinet's power, its link and the service.
        data:
          - refId: A
            datasourceUid: railmon-influxdb
            relativeTimeRange: {from: 604800, to: 0}
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT count("feed") FROM "health" WHERE $timeFilter
                GROUP BY time(10m), "site", "stretch" fill(0)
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
        noDataState: OK
        execErrState: KeepLast
        labels:
          severity: warning
          kind: equipment
        annotations:
          summary: >-
            {{ .Labels.site }}, {{ .Labels.stretch }} m: railmon is running, but has had no samples for over 12 hours.
        data:
          - refId: A
            datasourceUid: railmon-influxdb
            relativeTimeRange: {from: 86400, to: 0}
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: SELECT last("silent_s") FROM "health" WHERE $timeFilter GROUP BY "site", "stretch"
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
