# These rules watch every site in the database, and notify the contact point in contacts.yaml.
# Each looks back two days, since InfluxDB 3 Core refuses a query over more than three.
#
# Only a site's own report ends one of its alerts. KeepLast carries them through an outage of the database or an empty
# answer, and missing_series_evals_to_resolve, at ten years of minutes, through the silence of one site among others.
# The last rule tells of the outage itself. To drop the alerts of a site that has been taken down, set `isPaused: true`
# on their rules, restart Grafana, and then undo that.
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
        noDataState: KeepLast
        execErrState: KeepLast
        missing_series_evals_to_resolve: 5256000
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
        noDataState: KeepLast
        execErrState: KeepLast
        missing_series_evals_to_resolve: 5256000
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

      # A standing alert that names a layer with capping in its name among its suspects. The level is railmon's own, by
      # each site's thresholds and after any correction for the season. A site with no such layer never fires it.
      - uid: railmon-capping-drop
        title: Capping layer may be softening
        condition: C
        for: 0s
        noDataState: KeepLast
        execErrState: KeepLast
        missing_series_evals_to_resolve: 5256000
        labels:
          severity: warning
          kind: ground
        annotations:
          summary: >-
            {{ .Labels.site }}, at {{ .Labels.position }} m: the ground has softened, and {{ .Labels.layer }} is among
            the layers that may have changed. The Layers dashboard gives the size of the drop.
        data:
          - refId: A
            datasourceUid: railmon-influxdb
            relativeTimeRange: {from: 172800, to: 0}
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT last("alert_level") FROM "layers" WHERE "layer" =~ /(?i)capping/ AND $timeFilter GROUP BY "site",
                "position", "layer"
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

      # A site with no complete baseline can raise no alert, and would otherwise look healthy for ever.
      - uid: railmon-not-watched
        title: Ground is not being watched
        condition: C
        for: 24h
        noDataState: KeepLast
        execErrState: KeepLast
        missing_series_evals_to_resolve: 5256000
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
        noDataState: KeepLast
        execErrState: KeepLast
        missing_series_evals_to_resolve: 5256000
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
      # stopped in the answer for as long as the range reaches back. The newest interval is empty for up to a minute
      # at a sound site too, which the pending time outlasts.
      - uid: railmon-silent-site
        title: Site is not reporting
        condition: C
        for: 7m
        noDataState: KeepLast
        execErrState: KeepLast
        missing_series_evals_to_resolve: 5256000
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
                SELECT count("feed") FROM "health" WHERE $timeFilter GROUP BY time(5m), "site", "stretch" fill(0)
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
        noDataState: KeepLast
        execErrState: KeepLast
        missing_series_evals_to_resolve: 5256000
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

      # The rules above keep their last state when InfluxDB fails or holds nothing, so this one says that it does. Its
      # answer has no labels, and it keeps Grafana's own short wait for a missing series, so it ends with the trouble.
      - uid: railmon-no-reports
        title: No site can be seen
        condition: C
        for: 5m
        noDataState: Alerting
        execErrState: Alerting
        labels:
          severity: warning
          kind: equipment
        annotations:
          summary: >-
            InfluxDB does not answer, or holds no report of any site from the last two days. The other rules keep their
            last state until it does.
        data:
          - refId: A
            datasourceUid: railmon-influxdb
            relativeTimeRange: {from: 172800, to: 0}
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT count("feed") FROM "health" WHERE $timeFilter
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
