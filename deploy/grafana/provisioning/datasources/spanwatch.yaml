# InfluxQL works on InfluxDB 1.x and 2.x alike. Grafana fills in the variables from its environment.
apiVersion: 1
datasources:
  - name: Spanwatch
    uid: spanwatch
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    jsonData:
      dbName: $INFLUX_BUCKET
      httpMode: GET
      httpHeaderName1: Authorization
    secureJsonData:
      httpHeaderValue1: Token $INFLUX_TOKEN
