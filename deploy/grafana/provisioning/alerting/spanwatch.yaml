# Spanwatch cannot report that it has stopped, so Grafana does.
#
# With each forecast, Spanwatch writes a row of `freshness` at the future moment when that forecast will be stale.
# The first subquery finds every structure and the second those with a row still ahead, so a stale one counts 0.
# The second alone would leave it out, and Grafana does not alert on a series that is absent.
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
                SELECT count("last") - 1 AS "current" FROM
                (SELECT last("period") FROM "freshness" GROUP BY "structure"),
                (SELECT last("period") FROM "freshness" WHERE time > now() GROUP BY "structure")
                GROUP BY "structure"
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
