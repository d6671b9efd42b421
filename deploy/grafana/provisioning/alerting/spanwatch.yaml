# Spanwatch cannot report that it has stopped, so Grafana does.
#
# With each forecast, Spanwatch writes a row of `freshness` at the future moment when that forecast will be stale.
# The query counts each structure's rows in two intervals, before now and after it, and keeps the second.
apiVersion: 1
groups:
  - name: Pipeline
    folder: Spanwatch
    interval: 1m
    rules:
      - uid: spanwatch-stopped
        title: Spanwatch has stopped writing
        condition: stale
        for: 2m
        noDataState: Alerting
        execErrState: Alerting
        labels:
          severity: critical
        annotations:
          summary: A structure's newest forecast is overdue by more than a period, or InfluxDB has none to show.
          description: Until this clears, nothing is watching the structure. Check the loggers, the workers and InfluxDB.
        data:
          - refId: ahead
            datasourceUid: spanwatch
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: ahead
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT count("period") AS "current" FROM "freshness"
                WHERE time >= now() - 10000d AND time < now() + 7d
                GROUP BY time(10000d, now()), "structure" fill(0) ORDER BY time DESC LIMIT 1
          - refId: current
            datasourceUid: __expr__
            model: {refId: current, type: reduce, reducer: last, expression: ahead}
          - refId: stale
            datasourceUid: __expr__
            model:
              refId: stale
              type: threshold
              expression: current
              conditions:
                - evaluator: {type: lt, params: [1]}
