apiVersion: 1

datasources:
  - name: railmon
    uid: railmon-influxdb
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    user: grafana
    jsonData:
      dbName: railmon
      httpMode: POST
      timeInterval: 1m
      # For InfluxDB 2.x and 3.x, drop `user` and `password`, and enable this line and the last one.
      # httpHeaderName1: Authorization
    secureJsonData:
      password: $INFLUXDB_READ_PASSWORD
      # httpHeaderValue1: Token $INFLUXDB_READ_PASSWORD
